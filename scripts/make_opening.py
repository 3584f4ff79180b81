"""Write the first page's simulated sky, and the spectrum that nseapp measures on it."""

from pathlib import Path

import numpy as np
from PIL import Image

import nseapp
from nseapp.engine.needlets.bands import BAND_SETS, ending_by
from nseapp.engine.sphere.harmonics import filtered
from nseapp.engine.sphere.transforms import synthesis_at
from nseapp.pipeline.analysis import Analysis
from nseapp.plots.pictures import coloured
from nseapp.plots.scale import Scale

DATA, ROWS = Path(__file__).parents[1] / "nseapp/data", 720
settings = nseapp.Settings(
    experiments=[dict(name="Sky", nside=512)],
    bands=ending_by(1000, BAND_SETS["paper"]),
)
measured = nseapp.estimate(settings)["aggregate"]
columns = np.column_stack([measured.ell, measured.dl, measured.dl_error])
np.savetxt(DATA / "opening.txt", columns, "%.1f", header="l, D_l and its error in uK^2; simulated")

angles = (np.mgrid[:ROWS, : 2 * ROWS].reshape(2, -1) + 0.5) * np.pi / ROWS
blurred = filtered(Analysis(settings).harmonics(0), np.exp(-((np.arange(600) / 260) ** 2) / 2))
pixels = coloured(synthesis_at(blurred, *angles).reshape(ROWS, -1), Scale("", -190, 190))
Image.fromarray(pixels).save(DATA / "opening.webp", quality=45, method=6)
