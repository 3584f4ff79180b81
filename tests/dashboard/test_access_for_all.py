"""Every tab for a screen reader and on every size of screen, and Explore in Firefox."""

import pytest
import skies
from browser import AGGREGATE, SETTLED, serious_barriers

import nseapp
from nseapp.dashboard.state import TABS

pytestmark = pytest.mark.slow
CONTROLS = "slider", "combobox", "button", "checkbox", "textbox"


def unnamed_controls(tab):
    lines = [line.strip(" -'") for line in tab.page.locator("body").aria_snapshot().splitlines()]
    controls = [line for line in lines if line.startswith(CONTROLS)]
    assert len(controls) > 25
    return [line for line in controls if '"' not in line]


def assert_fits(tab, label):
    """Nothing scrolls sideways, no name breaks, and no gap lies between cards."""
    # Bokeh gives a plot its new size in the frame after a change of tab or of window.
    tab.page.evaluate("new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)))")
    assert tab.page.evaluate(
        "[...document.querySelectorAll('html, main, aside, .table')]"
        ".every(e => e.scrollWidth <= e.clientWidth)"
    ), label
    lines = tab.page.locator(".table .named:visible").evaluate_all(
        "all => all.map(e => e.offsetHeight / parseFloat(getComputedStyle(e).lineHeight))"
    )
    assert max(lines, default=0) < 1.5, label
    boxes = tab.page.locator(":is(.card, .beside):visible").evaluate_all(
        "all => all.map(e => e.getBoundingClientRect())"
    )
    ends = [min(box["top"] for box in boxes), *(box["bottom"] for box in boxes)]
    assert all(any(-1 < box["top"] - end < 10 for end in ends) for box in boxes), label


def test_every_tab_is_named_fits_and_has_nothing_that_axe_finds_serious(visit):
    """One visit does for all, since building the tabs takes most of the time."""
    tab = visit()
    tab.unfold()
    tab.wait_for_names()

    def walk():
        """Once the tabs are built, the page's flag alone shows one."""
        for name in TABS:
            tab.page.evaluate("(name) => (document.documentElement.dataset.tab = name)", name)
            yield name

    # The header and the sidebar are the same on every tab.
    assert serious_barriers(tab.page, "header.top, aside") == []
    for label in TABS.values():
        tab.click(label)
        assert unnamed_controls(tab) == serious_barriers(tab.page, "main") == [], label

    tab.click("Present")
    for width, height in ((1280, 720), (820, 1180)):
        tab.page.set_viewport_size(dict(width=width, height=height))
        for label in walk():
            assert_fits(tab, (label, width))

    tab.click("Dark")
    tab.page.set_viewport_size(dict(width=360, height=740))
    tab.page.locator("html[data-presenting=false]").wait_for()
    assert serious_barriers(tab.page, "header.top, aside", "color-contrast") == []
    for label in walk():
        assert_fits(tab, (label, "phone"))
        assert serious_barriers(tab.page, "main", "color-contrast") == [], label

    tab.page.get_by_role("button", name="Explain every symbol").click()
    tab.page.locator(".formula svg").last.wait_for()
    symbols = tab.page.locator("[data-tex]").count()
    assert tab.page.locator("[data-tex] > svg").count() == symbols > 30
    assert tab.page.locator("[data-mml-node=merror]").count() == 0


def test_explore_in_firefox(firefox, served):
    firefox.goto(f"{served.url}?tab=explore")
    shown = firefox.evaluate(f"""async () => {{
      while (!({SETTLED})()) await new Promise((done) => setTimeout(done, 100))
      return ({AGGREGATE})("dl")
    }}""")
    assert shown == pytest.approx(nseapp.estimate(nseapp.load_run(skies.TINY))["aggregate"].dl)
