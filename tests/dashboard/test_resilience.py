"""Servers that stop, stall or are started in other ways, in a real Chromium."""

import json
import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from urllib.parse import quote

import psutil
import pytest
import skies
from browser import Tab, fetched, free_port, server

pytestmark = pytest.mark.slow
DISCS = [[i % 360, i % 120 - 60, 60] for i in range(1000)]
ONE_BAND = "[estimator]\nmethod = 'paper'\nbands = [[21, 40]]\n[[experiment]]\n"


def test_an_address_too_long_to_work_is_not_made(visit, tmp_path):
    run = tmp_path / "run.toml"
    run.write_text(f"{ONE_BAND}name = 'Many'\nnside = 32\nmask = {{ discs = {DISCS} }}")
    tab = visit("lesson=opening")
    tab.page.set_input_files("input[type=file]", run)
    address = tab.address_has("unshared")
    assert len(address) < 50
    tab.page.reload()
    tab.page.locator("#switches", has_text="Many").wait_for()
    assert tab.text("notices") == ""


def test_ctrl_c_stops_a_server_at_work_and_a_restart_brings_back_the_view(chromium, tmp_path):
    path = skies.write(tmp_path / "m.fits", skies.observed(skies.sky_alm(60, 0), 32))
    (run := tmp_path / "run.toml").write_text(
        f"{ONE_BAND}name = 'Mine'\nmap = 'm.fits'\nbeam = 0\nnoise = 0"
    )
    options = dict(port=free_port(), env=os.environ | {"TMPDIR": str(tmp_path)})
    with server(skies.TINY, **options, stderr=subprocess.PIPE, text=True) as (process, url):
        sockets = psutil.Process(process.pid).net_connections()
        assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}
        tab = Tab(chromium, url)
        tab.page.set_input_files("input[type=file]", [path, run])
        tab.address_has("Mine")
        tab.settle()
        tab.click("Explore")
        before = list(tab.aggregate())
        huge = dict(name="A", nside=2048, lmax=64, mask=dict(discs=DISCS[:400]))
        fetched(f"{url}?experiments={quote(json.dumps([huge]))}")
        tab.settle()  # By now the server is making that mask.
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0 and "Traceback" not in process.stderr.read()
    tab.page.locator(".top .offline").wait_for()
    assert not tab.page.is_visible("#status")
    assert tab.page.evaluate("document.querySelector('aside').inert")
    with server(skies.TINY, **options):
        tab.page.locator(".top .offline").wait_for(state="hidden")
        tab.page.locator("#switches", has_text="Mine").wait_for()
        tab.settle()
        assert list(tab.aggregate()) == before and tab.text("notices") == ""
        tab.page.close()


@contextmanager
def hurried(tab):
    """Meanwhile the seconds for which the page waits between two calls to its server are short."""
    tab.page.evaluate("""() => {
      const wait = (window.unhurried = setTimeout)
      window.setTimeout = (call, time) => wait(call, time >= 1000 ? time / 20 : time)
    }""")
    yield
    tab.page.evaluate("() => { window.setTimeout = window.unhurried ?? setTimeout }")


def test_a_busy_server_is_waited_for_and_a_socket_that_dies_in_silence_is_not(visit, served):
    tab = visit("threshold=0.6")
    tab.page.evaluate("window.same = true")
    before = list(tab.aggregate())
    served.process.send_signal(signal.SIGSTOP)
    try:
        with hurried(tab):
            for _ in range(7):  # After five, a socket that had died would be given up.
                tab.page.wait_for_event("request", lambda request: request.method == "HEAD")
        assert tab.page.is_visible(".busy") and not tab.page.is_visible(".top .offline")
    finally:
        served.process.send_signal(signal.SIGCONT)
    tab.drag("threshold", 0.9)
    assert list(tab.aggregate()) != before and tab.page.evaluate("window.same")
    assert not tab.page.is_visible(".busy")

    # As after a laptop's sleep. The notice is soon gone, so the page itself notes that it stood.
    before = list(tab.aggregate())
    with hurried(tab), tab.page.expect_event("load"):
        tab.page.evaluate("""() => {
          WebSocket.prototype.send = () => {}
          const notice = document.querySelector(".top .offline")
          addEventListener("beforeunload", () => (sessionStorage.said = notice.checkVisibility()))
        }""")
    tab.settle()
    assert list(tab.aggregate()) == before and tab.page.evaluate("sessionStorage.said") == "true"


@contextmanager
def served_with(folder, *options):
    with (
        (folder / "log").open("w") as log,
        server(skies.TINY, last=options, stderr=log) as (process, url),
    ):
        try:
            yield url
        finally:
            for child in psutil.Process(process.pid).children():
                with suppress(psutil.NoSuchProcess):
                    child.kill()
    assert not re.search("Traceback|Error", (folder / "log").read_text())


def test_with_two_processes_a_page_that_is_built_again_asks_nothing_outside(chromium, tmp_path):
    """It is built again if its socket reaches the other process, or comes late, as here."""
    expiry = "--unused-session-lifetime=100", "--check-unused-sessions=100"
    with served_with(tmp_path, "--num-procs", "2", *expiry) as address:
        tab = Tab(chromium, "about:blank", settle=False)
        asked = []
        tab.page.on("request", lambda request: asked.append(request.url))
        tab.page.route("**/bokeh.min.js*", lambda route: (time.sleep(1), route.continue_()))
        tab.page.goto(f"{address}?bands=[[21,40]]")
        tab.settle()
        assert tab.aggregate() > 0 and any("extensions/panel/css" in url for url in asked)
        assert [problem for problem in tab.problems if problem not in asked] == []
        assert all(url.startswith((address[:-4], "data:", "blob:")) for url in asked)
        tab.page.close()


def test_panels_mode_for_developers(tmp_path):
    with served_with(tmp_path, "--dev") as url:
        assert "cosmic microwave background" in fetched(url)
