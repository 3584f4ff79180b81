"""nseapp in a Jupyter kernel."""

import re
import runpy

import nbformat
import numpy as np
import pytest
import skies
from browser import Tab
from jupyter_client.manager import run_kernel

pytestmark = pytest.mark.slow


def test_plots_show_and_explore_works_on_arrays(chromium, tmp_path):
    def run(code):
        """The value that the kernel shows, and what else it displays."""
        said = []
        reply = kernel.execute_interactive(code, output_hook=said.append)
        assert reply["content"]["status"] == "ok", reply
        kinds = "execute_result", "display_data"
        return [[one["content"]["data"] for one in said if one["msg_type"] == k] for k in kinds]

    np.save(tmp_path / "m.npy", skies.observed(skies.sky_alm(60, 0), 32))
    with run_kernel(cwd=tmp_path) as kernel:
        run(
            "import nseapp, numpy as np\n"
            "mine = nseapp.Experiment(name='Mine', map=np.load('m.npy'), mask=np.arange(12288) > "
            "999, beam=0, noise=0)\n"
            "given = nseapp.Settings(experiments=[mine], bands=[(21, 40)], method='paper')"
        )
        for call, label in (
            ("spectrum(nseapp.estimate(given))", "aggregate"),
            ("windows(given)", "window b"),
            ("weights(given, 1)", "w (1/sr)"),
        ):
            (shown,), scripts = run(f"nseapp.plot_{call}")
            assert label in shown["text/html"]
            # HoloViews itself would leave the page without the script that draws the plot.
            assert any(len(str(data)) > 10**6 for data in scripts) == call.startswith("spectrum")

        shown = str(run("view = nseapp.explore(given)\nview"))
        tab = Tab(chromium, re.search(r'iframe src="(http://localhost:\d+/app)', shown)[1])
        tab.drag("threshold", 0.3)
        on_screen = tab.aggregate().tolist()
        assert tab.text("notices") == "" and tab.problems == []
        tab.page.close()
        run(
            "left = view.wait()\n"
            "assert left.threshold < 0.7\n"
            f"assert np.allclose(nseapp.estimate(left)['aggregate'].dl, {on_screen})"
        )


def test_the_tutorial_is_one_with_its_notebook_and_runs_in_a_kernel(tmp_path):
    notebook = nbformat.read(skies.ROOT / "docs/tutorial.ipynb", 4)
    assert notebook == runpy.run_path(skies.ROOT / "scripts/make_notebook.py")["notebook"]()
    check = (
        "assert not result.warnings and abs(bias).max() < 0.4 and chi2(model) < 20 < "
        "chi2(1.1 * model)\n"
        # As cobaya's provider does, this gives D_ℓ in other units unless it is told not to.
        "from types import SimpleNamespace as Named\n"
        "def get_Cl(ell_factor=True, units='K2'):\n"
        "    assert (ell_factor, units) == (False, 'muK2')\n"
        "    return {'tt': 1.05 * model}\n"
        "found = -2 * log_likelihood(Named(provider=Named(get_Cl=get_Cl)))\n"
        "own = nseapp.estimate(settings)['aggregate']\n"
        "gap = own.power - own.windows @ (1.05 * model[: own.windows.shape[1]])\n"
        "assert np.isclose(found, gap @ np.linalg.solve(own.covariance, gap), rtol=1e-6)\n"
        "assert not combined.warnings and any(check.passed for check in combined.checks)\n"
        "bb = combined.of('BB')['aggregate']\n"
        "assert abs((bb.power - 2e-6) / bb.error).max() < 4\n"
        "assert sigma_r['aggregate'] < min(sigma_r['Satellite'], sigma_r['Ground'])"
    )
    with run_kernel(cwd=tmp_path) as kernel:
        for code in [*(cell.source for cell in notebook.cells if cell.cell_type == "code"), check]:
            reply = kernel.execute_interactive(code, output_hook=lambda _: None)["content"]
            assert reply["status"] == "ok", reply
