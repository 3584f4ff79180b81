"""Remake the screenshot and the animation in assets/, from a real server and Chromium."""

import io
import sys
from pathlib import Path

import numpy as np
from PIL import Image

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from browser import Tab, chromium, server  # noqa: E402

with server() as (_, url), chromium() as browser:
    tab = Tab(browser, f"{url}?method=decoupled&view=BOOM-S", settle=False)
    tab.page.set_default_timeout(600_000)  # It calibrates first.
    tab.settle()
    tab.page.screenshot(path=ROOT / "assets/explore.png")
    tab.select("view", "Full sky")
    frames = []
    for fraction in np.linspace(0.1, 0.95, 12):
        tab.drag("band", fraction)
        picture = Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB")
        frames.append(picture.resize((1080, 675), Image.LANCZOS))

# One palette for all the frames, so that what stands still does not flicker.
palette = Image.fromarray(np.vstack(frames)).quantize(255, Image.Quantize.FASTOCTREE)
first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
first.save(ROOT / "assets/slider.gif", save_all=True, append_images=rest, duration=450, loop=0)
