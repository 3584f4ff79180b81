"""A real server and real browsers, for the tests, the benchmarks and the screenshots."""

import io
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

# The status says "Up to date" only when none of the visitor's tasks is at work. What goes on until
# the visitor stops it is not waited for.
SETTLED = """() => {
  const flags = document.documentElement.dataset
  if (!flags.fields || document.body.ariaBusy === "true") return false
  if (document.querySelector("#upload_status progress")) return false
  if (flags.screen === "opening") return true
  if (flags.screen === "lesson") return flags.drawn === "fresh" && !!window.numbers.textContent
  if (flags.state !== "fresh" || !flags.ready?.split(" ").includes(flags.tab)) return false
  if (["explore", "data"].includes(flags.tab) && flags.maps !== "fresh") return false
  if (explore.isBusy()) return false
  if (flags.tab === "experiments" && (flags.preview ?? "working") === "working") return false
  if ([flags.simulating, flags.tuning, flags.playing].includes("true")) return true
  return document.getElementById("status").textContent === "Up to date"
}"""
# An answer may overtake the changes that were made with it, but not the answer that follows.
CAUGHT_UP = """async () => {
  // Panel holds a change for 50 ms, and the experiment's form holds its draft for 150.
  const held = document.documentElement.dataset.tab === "experiments" ? 160 : 60
  await new Promise((resolve) => setTimeout(resolve, held))
  await catchUp()
  await catchUp()
  await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)))
}"""
AGGREGATE = "(key) => explore.spectrum.series.at(-1).marks.map((mark) => mark[key])"
# A page that says that it is hidden gets no frames ahead of the hand, which few tests want.
HIDDEN = 'Object.defineProperty(document, "hidden", {value: true, configurable: true})'
# A number for the pixels of each of Explore's pictures that is in sight.
PICTURES = """(stride) => Object.fromEntries(
  [...document.querySelectorAll(".explore :is(.layers, .sky)")].filter((one) => one.offsetParent).map((one) => {
    let hash = 0
    for (const canvas of one.querySelectorAll("canvas")) {
      const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
      const pixels = new Int32Array(data.buffer)
      for (let i = 0; i < pixels.length; i += stride ?? 1) hash = (Math.imul(hash, 31) + pixels[i]) | 0
    }
    return [one.id.split("_")[0], hash]
  })
)"""  # noqa: E501
# Notes in which of the browser's own frames each picture has changed, and what the socket was sent.
# It reads every eleventh pixel, since all of them would take longer than the drawing does.
RECORDER = f"""() => {{
  const film = (window.film = {{changes: {{}}, sent: []}}), pictures = () => ({PICTURES})(11)
  const socket = WebSocket.prototype
  socket.send.isWatched || (socket.send = Object.assign(new Proxy(socket.send, {{
    apply: (send, self, [data]) => (window.film.sent.push(String(data)), send.call(self, data)),
  }}), {{isWatched: true}}))
  let last = pictures()
  const look = () => {{
    if (window.film !== film || film.isOver) return
    const now = pictures()
    for (const name in now) film.changes[name] = (film.changes[name] ?? 0) + (now[name] !== last[name])
    last = now
    requestAnimationFrame(look)
  }}
  look()
}}"""  # noqa: E501

SLOW_SOCKET = """(delay) => {
  window.WebSocket = class extends WebSocket {
    send(data) { setTimeout(() => super.send(data), delay) }
    set onmessage(handler) { super.onmessage = (event) => setTimeout(() => handler(event), delay) }
  }
}"""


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


def fetched(url):
    """A page's text, straight from loopback whatever proxy the environment names."""
    with build_opener(ProxyHandler({})).open(url, timeout=120) as answer:
        return answer.read().decode()


@contextmanager
def chromium():
    """The one named by $CHROMIUM, or one on the PATH, or Playwright's own."""
    names = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield browser
        browser.close()


def firefox_binary():
    return os.environ.get("FIREFOX") or shutil.which("firefox-esr") or shutil.which("firefox")


@contextmanager
def firefox():
    """The one named by $FIREFOX, or one on the PATH, driven through Marionette."""
    from marionette_driver.marionette import Marionette

    port = free_port()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        # The proxy is a closed port on loopback, so that Firefox calls no service of its own.
        preferences = {
            "marionette.port": port,
            "network.proxy.type": 1,
            "network.proxy.failover_direct": False,
            "network.proxy.socks": "127.0.0.1",
            "network.proxy.socks_port": free_port(),
        }
        lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});" for k, v in preferences.items())
        (Path(profile) / "user.js").write_text("\n".join(lines))
        process = subprocess.Popen(
            [firefox_binary(), "--headless", "--marionette", "--no-remote", "--profile", profile],
            env=os.environ
            | {"HOME": profile, "MOZ_HEADLESS_WIDTH": "1440", "MOZ_HEADLESS_HEIGHT": "990"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            driver = Marionette("127.0.0.1", port=port)
            driver.start_session(timeout=120)
            driver.timeout.script = 200
            yield Firefox(driver)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


class Firefox:
    """The two calls of a Playwright page that a walk needs."""

    def __init__(self, driver):
        self.driver = driver
        self.goto = driver.navigate

    def evaluate(self, function, argument=None):
        script = f"""const [argument, done] = arguments
        Promise.resolve(({function})(argument)).then(done, (error) => done(`${{error}}`))"""
        return self.driver.execute_async_script(script, [argument], sandbox=None)


def run_timers(page, milliseconds):
    """Wait by the page's own clock. However busy it is, its shorter timers have then run."""
    page.evaluate("(time) => new Promise((resolve) => setTimeout(resolve, time))", milliseconds)


def serious_barriers(page, within="html", *rules):
    """What axe-core finds serious or critical, once nothing fades. Rules may be singled out."""
    from axe_playwright_python.sync_playwright import Axe

    page.wait_for_function("document.getAnimations().length === 0")
    if not page.evaluate("'axe' in window"):
        page.evaluate(Axe().axe_script)
    options = {"resultTypes": ["violations"]} | ({"runOnly": rules} if rules else {})
    violations = page.evaluate("async (a) => (await axe.run(...a)).violations", [within, options])
    return [
        (one["id"], [node["html"][:200] for node in one["nodes"][:3]])
        for one in violations
        if one["impact"] in ("serious", "critical")
    ]


class Tab:
    """One visitor. `problems` collects console errors, failed requests and other hosts."""

    def __init__(
        self, browser, url, size=(1440, 900), settle=True, delay=0, ahead=False, **options
    ):
        """`delay` is that of its socket each way, in ms. With `ahead` it gets strips of frames."""
        self.page = browser.new_page(viewport={"width": size[0], "height": size[1]}, **options)
        self.delay = delay
        if not ahead:
            self.page.add_init_script(HIDDEN)
        if delay:
            self.page.add_init_script(f"({SLOW_SOCKET})({delay})")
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
        """Wait until the server has answered all that was done, and the page is up to date."""
        self.page.wait_for_function("window.catchUp && document.body.ariaBusy !== 'true'")
        self.page.evaluate(CAUGHT_UP)
        while True:
            self.page.wait_for_function(SETTLED)
            self.page.evaluate(CAUGHT_UP)  # What was drawn may have asked for more.
            if self.page.evaluate(SETTLED):
                return

    def wait_for_names(self):
        """The page gives the widgets their names and hints every 300 ms."""
        run_timers(self.page, 310)

    def pictures(self):
        return self.page.evaluate(PICTURES)

    def text(self, slot):
        return self.page.locator(f"#{slot}").text_content()

    def handle(self, name, index=0):
        return self.page.locator(f".is-{name} [role=slider], [data-slider={name}]").nth(index)

    def on_track(self, name, fraction, index=0):
        box = self.handle(name, index).bounding_box()
        return box["x"] + 9 + fraction * (box["width"] - 18), box["y"] + box["height"] / 2

    def hold(self, name, fraction, index=0, steps=4):
        """Take one of a band's sliders to a fraction of its track, and keep the button down."""
        now = self.handle(name, index).evaluate("(e) => (e.value - e.min) / (e.max - e.min)")
        self.page.mouse.move(*self.on_track(name, now, index))
        self.page.mouse.down()
        self.page.mouse.move(*self.on_track(name, fraction, index), steps=steps)

    def sweep(self, name, start, end, seconds, index=0):
        """Drag steadily, and keep the button down. It gives how often each picture changed, how
        many moves the server was sent meanwhile, and the time that it took."""
        self.hold(name, start, index)
        (left, y), (right, _) = (self.on_track(name, one, index) for one in (start, end))
        run_timers(self.page, 100)
        self.page.evaluate(RECORDER)
        began, done = time.perf_counter(), 0
        while done < 1:
            done = min((time.perf_counter() - began) / seconds, 1)
            self.page.mouse.move(left + done * (right - left), y)
        took = time.perf_counter() - began
        run_timers(self.page, 50)
        film = self.page.evaluate("(film.isOver = true, film)")
        return film["changes"], sum('"slide"' in message for message in film["sent"]), took

    def wait_for_frames(self, which="all"):
        """Or with "coarse", for the first of every slider."""
        self.page.wait_for_function(
            "(which) => [which, 'all'].includes(document.documentElement.dataset.prepared)"
            " && !explore.isBusy()",
            arg=which,
            polling=100,
        )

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

    def unfold(self):
        self.page.locator("aside summary").click()
        self.handle("noise_scale").wait_for()

    def fill(self, **fields):
        for name, value in fields.items():
            field = self.page.locator(f".fields [name='{name}']")
            field.evaluate("field => { (field.closest('details') ?? {}).open = true }")
            if field.evaluate("field => field.tagName") == "SELECT":
                field.select_option(value)
            else:
                field.fill(value)

    def typed(self, name):
        return self.page.input_value(f".fields [name='{name}']")

    def reload(self):
        self.page.reload()
        self.settle()

    def aggregate(self, key="dl"):
        """Its points as Explore draws them."""
        return np.array(self.page.evaluate(AGGREGATE, key), float)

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
