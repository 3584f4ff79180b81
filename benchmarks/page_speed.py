"""The part of speed.py that times Explore in Chromium, on `six-experiments`."""

import os
import time
from statistics import median

import common
import numpy as np
from browser import Tab, chromium, server

# Keeps the aggregate's points each time that they change, and the time when the page is finished.
RECORDER = """() => {
  clearInterval(window.recorder)
  const start = performance.now(), seconds = () => (performance.now() - start) / 1000
  window.film = {frames: [], finished: null}
  let last, has_worked = false
  window.recorder = setInterval(() => {
    const data = window.Bokeh?.documents[0]?.get_model_by_name("points")?.data
    if (data && data !== last && data.name.length) {
      const of = (key) => [...data[key]].filter((_, i) => data.name[i] === "aggregate")
      film.frames.push([seconds(), of("dl"), of("error")])
    }
    last = data
    const is_fresh = document.documentElement.dataset.state === "fresh"
    has_worked ||= !is_fresh || film.frames.length > 1
    if (is_fresh && has_worked && film.frames.length) film.finished ??= seconds()
  }, 20)
}"""
# From the next move of the pointer to the frame after the needlet has changed.
STOPWATCH = """() => {
  window.lap = new Promise((resolve) => document.addEventListener("mousemove", (event) => {
    const source = Bokeh.documents[0].get_model_by_name("needlet"), before = source.data
    const stop = () => resolve((performance.now() - event.timeStamp) / 1000)
    const poll = () => source.data !== before
      ? requestAnimationFrame(() => setTimeout(stop))
      : setTimeout(poll, 2)
    poll()
  }, {once: true, capture: true}))
}"""


def recorded(tab, action, *arguments):
    """Seconds until the points stay within half an error bar and 5 % of the final ones, and until
    the page is finished."""
    tab.page.evaluate(RECORDER)
    action(*arguments)
    tab.page.wait_for_function("film.finished", polling=200)
    tab.settle()
    film = tab.page.evaluate("film")
    _, final, final_error = film["frames"][-1]
    near = film["frames"][-1][0]
    for seconds, dl, error in reversed(film["frames"]):
        pulls = np.abs(np.subtract(dl, final)) / final_error
        if not (np.all(pulls < 0.5) and np.allclose(error, final_error, rtol=0.05, atol=0)):
            break
        near = seconds
    return near, max(film["finished"], film["frames"][-1][0])


def click_track(tab, name, fraction):
    track = tab.page.locator(f".is-{name} .noUi-base").bounding_box()
    tab.page.mouse.click(track["x"] + fraction * track["width"], track["y"] + 2)


def sliders(tab, edges):
    steps = [recorded(tab, tab.handle("opening").press, "ArrowRight") for _ in range(2)]
    yield f"{edges}: one step of Opening, near", median(near for near, _ in steps)
    yield f"{edges}: one step of Opening, final", median(final for _, final in steps)
    near, final = recorded(tab, click_track, tab, "opening", 0.45)
    yield f"{edges}: Opening to {tab.handle('opening').get_attribute('aria-valuenow')}, near", near
    yield f"{edges}: the same, final", final
    clicks = [recorded(tab, click_track, tab, "threshold", x) for x in (0.3, 0.5, 0.7, 0.4, 0.6)]
    yield f"{edges}: a click on Threshold, final", median(final for _, final in clicks)


def dragged(tab):
    tab.hold("opening", 0.2)
    tab.page.wait_for_timeout(300)
    track = tab.page.locator(".is-opening .noUi-base").bounding_box()
    times = []
    for fraction in np.linspace(0.23, 0.95, 25):
        tab.page.evaluate(STOPWATCH)
        tab.page.mouse.move(track["x"] + fraction * track["width"], track["y"])
        times.append(tab.page.evaluate("lap"))
    return median(times)


def rows(folder):
    """The server's cache on disk starts empty, in `folder`."""
    cached = os.environ | dict(XDG_CACHE_HOME=str(folder), NSEAPP_DISK_CACHE_MB="")
    with chromium() as browser:
        with server(env=cached, **common.QUIET) as (_, url):
            start = time.perf_counter()
            tab = Tab(browser, url, settle=False)
            tab.page.set_default_timeout(600_000)
            tab.page.wait_for_function("document.querySelector('sky-globe canvas')?.width > 300")
            yield "the first request to the opening's globe", time.perf_counter() - start
            tab.settle()
            near, final = recorded(tab, tab.page.get_by_text("Every setting, live").click)
            yield "the first click on Explore, near", near
            yield "the same, final", final
            yield from sliders(tab, "weighted")
            tab.page.goto(f"{url}?edges=threshold&threshold=0.5")
            tab.settle()
            yield from sliders(tab, "threshold 0.5")
            yield "the needlet, while Opening is dragged", dragged(tab)
            tab.page.close()
        start = time.perf_counter()
        with server(env=cached, **common.QUIET) as (_, url):
            tab = Tab(browser, f"{url}?lesson=", settle=False)
            fresh = "['state', 'maps'].every(k => document.documentElement.dataset[k] == 'fresh')"
            tab.page.wait_for_function(fresh, polling=50)
            yield (
                "a second start of the server to the finished Explore",
                time.perf_counter() - start,
            )
