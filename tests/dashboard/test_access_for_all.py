"""The served page for a screen reader, and in Firefox."""

import pytest
from browser import COLUMN, SETTLED, serious_barriers

import nseapp
from nseapp.dashboard.state import TABS

pytestmark = pytest.mark.slow

SMALL = "scenario=quick&bands=[[21,40],[41,60]]"


@pytest.mark.parametrize("dark", ["false", "true"])
def test_axe_finds_nothing_serious(visit, dark):
    tab = visit(f"{SMALL}&dark={dark}")
    barriers = {}
    for label in (*TABS.values(), "Learn"):
        tab.click(label)
        tab.wait_for_names()
        barriers[label] = serious_barriers(tab.page)
    assert {label: found for label, found in barriers.items() if found} == {}


def test_explore_in_firefox(firefox, served):
    firefox.goto(f"{served[0]}?{SMALL}")
    shown = firefox.evaluate(f"""async () => {{
      while (!({SETTLED})()) await new Promise((done) => setTimeout(done, 100))
      return ({COLUMN})(["points", "dl"])
    }}""")
    result = nseapp.estimate(nseapp.load_run("quick").replace(bands=[[21, 40], [41, 60]]))
    assert shown[-2:] == pytest.approx(result["aggregate"].dl)
