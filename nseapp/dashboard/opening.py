"""The first page's sky and spectrum. They are shipped, so that it waits for no computation."""

import base64
from importlib.resources import files

import numpy as np

from ..files.theory import theory
from ..lessons.scene import name_peaks, spectrum_plot
from ..plots import svg


def opening() -> dict[str, str]:
    """scripts/make_opening.py writes both files."""
    data, plot = files("nseapp") / "data", spectrum_plot(1000)
    ell, dl, error = np.loadtxt((data / "opening.txt").read_text("utf-8").splitlines()).T
    plot.curve(theory("planck2018"))
    plot.points(ell, dl, error, svg.WARM)
    name_peaks(plot, theory("planck2018"))
    sky = base64.b64encode((data / "opening.webp").read_bytes()).decode()
    return {"sky": f"data:image/webp;base64,{sky}", "spectrum": plot.markup()}
