"""Breaks, mistakes and heavy neighbours, in a real Chromium."""

import json
import os
import re
import signal
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
import skies
from browser import Tab, free_port, server
from jupyter_client.manager import run_kernel

import nseapp

pytestmark = pytest.mark.slow
DISCS = [[i % 360, i % 120 - 60, 60] for i in range(1000)]


@pytest.fixture(scope="module")
def url():
    with server("quick") as (_, address):
        yield address


def points(tab):
    return np.nan_to_num(np.array(tab.column("points", "dl"), float)).tolist()


def shows(tab, words):
    tab.page.wait_for_function("(words) => history.state.query.includes(words)", arg=words)
    tab.settle()


def test_back_forward_undo_and_bands_that_differ(chromium, url):
    thresholds = ",".join(f"0.{50 + j}" for j in range(len(nseapp.load_run("quick").bands)))
    tab = Tab(chromium, f"{url}?scenario=quick&threshold=[{thresholds}]")
    tuned = points(tab)
    assert "thresholds 0.5–" in tab.text("differences") and tab.page.is_disabled("#undo")
    tab.drag("threshold", 0.9)
    assert "threshold=[0.5," in tab.address_has("threshold=")
    tab.click("All bands")
    assert "makes them equal" in tab.text("differences")
    tab.drag("threshold", 0.7)
    flat = points(tab)
    assert tab.text("differences") == "" and flat != tuned
    tab.click("Data")
    tab.address_has("tab=data")
    tab.page.go_back()
    tab.page.locator("html[data-tab=explore]").wait_for()
    for _ in range(3):
        tab.click("Undo")
    assert points(tab) == tuned and tab.page.is_disabled("#undo")
    tab.click("Redo")
    tab.click("Redo")
    tab.page.go_forward()
    tab.settle()
    assert points(tab) == flat and tab.problems == []
    tab.page.close()


def test_an_address_too_long_to_work_is_not_made(chromium, url, tmp_path):
    run = tmp_path / "run.toml"
    run.write_text(
        "[estimator]\nbands = [[21, 40]]\n[[experiment]]\nname = 'Many'\nnside = 32\n"
        f"mask = {{ discs = {DISCS} }}"
    )
    tab = Tab(chromium, url)
    tab.page.set_input_files("input[type=file]", run)
    address = tab.address_has("unshared")
    assert len(address) < 50
    tab.page.reload()
    tab.page.locator("#switches", has_text="Many").wait_for()
    assert tab.text("notices") == ""
    other = Tab(chromium, url + address)
    assert "too many settings" in other.text("notices") and "Many" not in other.text("switches")
    tab.page.close(), other.page.close()


def test_a_restart_brings_back_the_view_and_the_uploads(chromium, tmp_path):
    path = skies.write(tmp_path / "m.fits", skies.observed(skies.sky_alm(60, 0), 32))
    (tmp_path / "run.toml").write_text(
        "[estimator]\nbands = [[21, 40]]\n[[experiment]]\nname = 'Mine'\nmap = 'm.fits'\n"
        "beam = 0\nnoise = 0"
    )
    options = dict(port=free_port(), env=os.environ | {"TMPDIR": str(tmp_path)})
    with server("quick", **options) as (_, address):
        tab = Tab(chromium, address, delay=150)
        tab.page.set_input_files("input[type=file]", [path, tmp_path / "run.toml"])
        shows(tab, "Mine")
        before = points(tab)
    tab.page.locator(".top .offline").wait_for()
    assert not tab.page.is_visible("#status") and tab.page.evaluate(
        "document.querySelector('aside').inert"
    )
    with server("quick", **options):
        tab.page.locator(".top .offline").wait_for(state="hidden")
        tab.page.locator("#switches", has_text="Mine").wait_for()
        tab.settle()
        assert points(tab) == before and tab.text("notices") == ""
        tab.page.close()


@pytest.mark.parametrize("delay", [0, 150])
def test_a_socket_that_dies_in_silence_is_noticed(chromium, url, delay):
    """As after a laptop's sleep."""
    tab = Tab(chromium, f"{url}?scenario=quick&bands=[[21,40]]&threshold=0.6", delay=delay)
    before = points(tab)
    # The notice stands for only a second, so the page itself notes whether it did.
    with tab.page.expect_event("load"):
        tab.page.evaluate("""() => {
          WebSocket.prototype.send = () => {}
          const notice = document.querySelector(".top .offline")
          addEventListener("beforeunload", () => (sessionStorage.said = notice.checkVisibility()))
        }""")
    tab.settle()
    assert points(tab) == before and tab.page.evaluate("sessionStorage.said") == "true"
    tab.drag("threshold", 0.9)
    assert points(tab) != before
    tab.page.close()


def test_a_busy_server_is_not_offline(chromium):
    with server("quick") as (process, address):
        tabs = [Tab(chromium, f"{address}?bands=[[21,40]]", delay=delay) for delay in (0, 150)]
        for tab in tabs:
            tab.page.evaluate("window.same = true")
        process.send_signal(signal.SIGSTOP)
        tabs[0].page.wait_for_timeout(18_000)
        said = [
            (tab.page.is_visible(".busy"), tab.page.is_visible(".top .offline")) for tab in tabs
        ]
        process.send_signal(signal.SIGCONT)
        assert said == [(True, False)] * 2
        for tab in tabs:
            before = points(tab)
            tab.drag("threshold", 0.3)
            assert points(tab) != before and tab.page.evaluate("window.same")
            assert not tab.page.is_visible(".busy")
            tab.page.close()


def test_a_page_built_again_for_a_late_socket_asks_nothing_outside(chromium):
    """That is also what becomes of a socket that reaches another of `--num-procs`."""
    with server("quick", last=("--unused-session-lifetime=100", "--check-unused-sessions=100")) as (
        _,
        address,
    ):
        tab = Tab(chromium, "about:blank", settle=False)
        asked = []
        tab.page.on("request", lambda request: asked.append(request.url))
        tab.page.route("**/bokeh.min.js*", lambda route: (time.sleep(2), route.continue_()))
        tab.page.goto(f"{address}?bands=[[21,40]]")
        tab.settle()
        assert any(points(tab)) and any("extensions/panel/css" in url for url in asked)
        assert [problem for problem in tab.problems if problem not in asked] == []
        assert all(url.startswith((address[:-4], "data:", "blob:")) for url in asked)
        tab.page.close()


def test_a_heavy_visitor_stops_neither_the_others_nor_ctrl_c(chromium, tmp_path):
    huge = dict(name="A", nside=2048, lmax=64, mask=dict(discs=DISCS[:400]))
    with server("quick", stderr=subprocess.PIPE, text=True) as (process, address):
        tab = Tab(chromium, f"{address}?scenario=quick")
        wide = Tab(chromium, f"{address}?bands=[[2,3201],[3,3202]]")
        assert "empty" in wide.text("reading")
        query = json.dumps([huge, huge | dict(name="B", apodize=1)], separators=(",", ":"))
        heavy = Tab(chromium, f"{address}?experiments={query}", settle=False)
        heavy.page.locator("#status", has_text="Loading maps").wait_for()
        before = points(tab)
        tab.drag("opening", 0.6)
        assert points(tab) != before and "Loading maps" in heavy.text("status")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0 and "Traceback" not in process.stderr.read()
        for each in (tab, wide, heavy):
            each.page.close()


@pytest.mark.parametrize("options", [("--num-procs", "2"), ("--dev",)])
def test_panels_other_ways_to_serve(chromium, options, tmp_path):
    with (
        (tmp_path / "log").open("w") as log,
        server("quick", last=options, stderr=log) as (process, address),
    ):
        try:
            tab = Tab(chromium, f"{address}?scenario=quick")
            assert any(points(tab)) and tab.problems == []
            tab.page.close()
        finally:
            for child in psutil.Process(process.pid).children():
                with suppress(psutil.NoSuchProcess):
                    child.kill()
    assert not re.search("Traceback|Error", (tmp_path / "log").read_text())


def test_explore_in_a_kernel_on_arrays(chromium, tmp_path):
    def run(code):
        said = []
        reply = kernel.execute_interactive(code, output_hook=lambda m: said.append(m["content"]))
        assert reply["content"]["status"] == "ok", reply
        return str(said)

    np.save(tmp_path / "m.npy", skies.observed(skies.sky_alm(60, 0), 32))
    with run_kernel(cwd=tmp_path) as kernel:
        shown = run(
            "import nseapp, numpy as np\n"
            "mine = nseapp.Experiment(name='Mine', map=np.load('m.npy'), mask=np.arange(12288) > "
            "999, beam=0, noise=0)\n"
            "given = nseapp.Settings(experiments=[mine], bands=[(11, 30), (21, 40)])\n"
            "nseapp.plot_windows(given)\n"
            "view = nseapp.explore(given)\n"
            "view"
        )
        tab = Tab(chromium, re.search(r'iframe src="(http://localhost:\d+/app)', shown)[1])
        tab.drag("threshold", 0.3)
        tab.click("Experiments")
        tab.fill(**{"beam.fwhm": "30"})
        tab.page.locator("#experiment_form button.primary").click()
        shows(tab, "beam")
        tab.page.reload()
        tab.settle()
        on_screen = points(tab)
        assert tab.text("notices") == "" and tab.problems == []
        tab.page.close()
        run(
            "left = view.wait()\n"
            "assert left.threshold < 0.7 and left.experiments[0].beam == 30\n"
            f"assert np.allclose(nseapp.estimate(left)['aggregate'].dl, {on_screen})"
        )
