"""Remake the screenshots and the animation in assets/, from a real server and Chromium."""

import io
import sys
from pathlib import Path

import numpy as np
from PIL import Image

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from browser import Tab, chromium, server  # noqa: E402

frames, durations = [], []


def film(tab, action, *arguments):
    action(*arguments)
    tab.settle()
    shoot(tab, 900)


def drag(tab, name, start, end, count):
    """With the button down all the way, so these are the frames that the browser plays."""
    tab.hold(name, start)
    for fraction in np.linspace(start, end, count):
        tab.page.mouse.move(*tab.on_track(name, fraction))
        shoot(tab, 80)
    film(tab, tab.page.mouse.up)
    tab.wait_for_frames("coarse")


def shoot(tab, milliseconds):
    durations.append(milliseconds)
    picture = Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB")
    frames.append(picture.resize((896, 560), Image.LANCZOS))


with server() as (_, url), chromium() as browser:
    tab = Tab(browser, url, (1280, 800), ahead=True)
    tab.page.set_default_timeout(600_000)  # Explore makes its probes first.
    for _ in range(3):
        film(tab, tab.page.locator("sky-globe").press, "ArrowLeft")
    for lesson, dial, fractions in (
        ("ripples", "band", (0.1, 0.3, 0.5)),
        ("chain", "count", (0.02, 0.35, 0.98, 0.66)),
        ("e-and-b", "turn", (0.02, 0.98)),
        ("universe", "baryons", (0.1, 0.5, 0.9)),
    ):
        tab.click("Learn")
        tab.page.locator(f".lesson nav [data-value={lesson}]").click()
        tab.settle()
        for fraction in fractions:
            film(tab, tab.dial, dial, fraction)
        if dial == "count":
            tab.page.screenshot(path=ROOT / "assets/lesson.png")
    tab.page.set_viewport_size(dict(width=1440, height=900))
    tab.click("Explore")
    tab.select("view", "Patch: BOOM-S")
    tab.wait_for_frames()
    tab.page.screenshot(path=ROOT / "assets/explore.png")
    start = len(frames)
    drag(tab, "band", 0.2, 25 / 38, 18)
    drag(tab, "opening", 0.2, 0, 16)
    drag(tab, "threshold", 0.05, 0.98, 16)
    # The animation opens on the drags.
    frames[:], durations[:] = (every[start:] + every[:start] for every in (frames, durations))
    tab.page.goto(f"{url}?scenario=quick&tab=checks")
    tab.settle()
    tab.page.get_by_text("Plant a mistake").click()
    tab.page.select_option("#plant_mistake", "source")
    tab.page.select_option("#plant_experiment", label="Balloon")
    tab.click("Plant it")
    tab.page.locator("#null_title", has_text="Balloon").wait_for()
    tab.page.screenshot(path=ROOT / "assets/checks.png")

first, *rest = (
    frame.quantize(255, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE) for frame in frames
)
first.save(
    ROOT / "assets/nseapp.gif", save_all=True, append_images=rest, duration=durations, loop=0
)
