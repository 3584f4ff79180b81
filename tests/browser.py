"""A real server and a real Chromium, for the tests, the benchmarks and the screenshots."""

import io
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

SETTLED = """() => {
  const flags = document.documentElement.dataset
  if (!flags.fields) return false
  if (flags.screen === "opening") return true
  if (flags.screen === "lesson") return flags.drawn === "fresh" && !!window.numbers.textContent
  if (flags.tab === "cosmology" && flags.forecast !== "fresh") return false
  const maps = !["explore", "data"].includes(flags.tab) || flags.maps === "fresh"
  return flags.state === "fresh" && maps && flags.ready?.split(" ").includes(flags.tab)
}"""
COLUMN = """([name, column]) => {
  const values = [...Bokeh.documents[0].all_models].findLast((m) => m.name === name).data[column]
  const plain = (value) => (typeof value === "object" ? Array.from(value) : value)
  return Array.from(column === "image" ? values[0] ?? [] : values, plain)
}"""


FINGERPRINT = f"""(where) => {{
  let hash = 0
  for (const c of JSON.stringify(({COLUMN})(where))) hash = (31 * hash + c.charCodeAt(0)) | 0
  return hash
}}"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def server(
    *arguments, command=(sys.executable, "-m", "nseapp", "serve"), last=(), port=None, **options
):
    """Yields the process and its URL."""
    port = port or free_port()
    # A job in a shell's background ignores Ctrl-C, and a server would inherit that.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(
        [*map(str, (*command, *arguments)), "--port", str(port), *last], **options
    )
    try:
        while process.poll() is None:
            try:
                socket.create_connection(("127.0.0.1", port)).close()
                break
            except OSError:
                time.sleep(0.02)
        assert process.poll() is None, "the server did not start"
        yield process, f"http://localhost:{port}/app"
    finally:
        process.kill()
        process.wait()


@contextmanager
def chromium():
    """The one named by $CHROMIUM, or one on the PATH, or Playwright's own."""
    names = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield browser
        browser.close()


class Tab:
    """One visitor. `problems` collects console errors, failed requests and other hosts."""

    def __init__(self, browser, url, size=(1440, 900), settle=True):
        self.page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        self.page.set_default_timeout(120_000)
        self.problems = []
        origin = url.split("/app")[0]
        local = (origin, "data:", "blob:")
        self.page.on("console", lambda m: m.type == "error" and self.problems.append(m.text))
        self.page.on("pageerror", lambda error: self.problems.append(str(error)))
        self.page.on("request", lambda r: r.url.startswith(local) or self.problems.append(r.url))
        self.page.goto(url)
        if settle:
            self.settle()

    def settle(self):
        """Wait until the page has been up to date for a while."""
        for _ in range(2):
            # One event loop serves pages and sliders, so its answer means it has caught up.
            self.page.evaluate(
                "fetch('/static/js/bokeh.min.js', {method: 'HEAD', cache: 'no-store'})"
            )
            self.page.wait_for_timeout(200)
            self.page.wait_for_function(SETTLED)

    def column(self, source, column):
        return self.page.evaluate(COLUMN, [source, column])

    def text(self, slot):
        return self.page.locator(f"#{slot}").text_content()

    def handle(self, name, index=0):
        return self.page.locator(f".is-{name} [role=slider]").nth(index)

    def hold(self, name, fraction, index=0, steps=4):
        """Take a slider to a fraction of its track, and keep the button down."""
        handle = self.handle(name, index)
        handle.hover()
        track = self.page.locator(f".is-{name} .noUi-base").bounding_box()
        self.page.mouse.down()
        self.page.mouse.move(track["x"] + fraction * track["width"], track["y"], steps=steps)

    def drag(self, name, fraction, index=0):
        self.hold(name, fraction, index)
        self.page.mouse.up()
        self.settle()

    def select(self, name, label):
        self.page.locator(f".is-{name} select, select[data-choose={name}]:visible").select_option(
            label=label
        )
        self.settle()

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.settle()

    def download(self, name, folder):
        with self.page.expect_download() as waiting:
            self.page.get_by_role("button", name=name, exact=True).click()
        path = folder / waiting.value.suggested_filename
        waiting.value.save_as(path)
        return path

    def fingerprint(self, source, column):
        return self.page.evaluate(FINGERPRINT, [source, column])

    def switch(self, name):
        self.page.get_by_role("checkbox", name=name).click()
        self.settle()

    def unfold(self):
        self.page.locator("aside summary").click()
        self.handle("noise_scale").wait_for()

    def fill(self, **fields):
        self.page.evaluate("document.querySelector('.fields details').open = true")
        for name, value in fields.items():
            self.page.fill(f"[name='{name}']", value)

    def point(self, card, x, y):
        box = self.page.locator(f".card.{card} .plot").bounding_box()
        return box["x"] + x * box["width"], box["y"] + y * box["height"]

    def coloured_pixels(self, locator):
        """Axes and text are grey, so these are the data."""
        pixels = np.array(Image.open(io.BytesIO(locator.screenshot())).convert("RGB"))
        return np.count_nonzero(np.ptp(pixels[:, : 2 * pixels.shape[1] // 3], axis=2) > 80)

    def address_has(self, text):
        """The address bar follows the state a moment later, so this waits for it."""
        self.page.wait_for_function("(text) => location.search.includes(text)", arg=text)
        return self.page.evaluate("location.search")

    def dial(self, name, fraction):
        """Drag one of the plain sliders of a lesson or of the Cosmology tab."""
        box = self.page.locator(f"[type=range][name={name}]:visible").bounding_box()
        self.page.mouse.move(box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + fraction * box["width"], y, steps=4)
        self.page.mouse.up()
        self.settle()
