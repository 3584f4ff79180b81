"""What a lesson shows for one position of its controls."""

from dataclasses import dataclass, fields

import numpy as np

from ...files.spectra import to_dl
from ...plots import svg
from ...plots.style import DL_LABEL
from .. import markup


@dataclass(frozen=True)
class Panel:
    """All is markup. What lies `over` the picture is apart, so that it can move alone."""

    title: str = ""
    picture: str = ""
    key: str = ""
    over: str = ""

    def slots(self, prefix: str) -> dict[str, str]:
        return {f"{prefix}_{item.name}": getattr(self, item.name) for item in fields(self)}


@dataclass(frozen=True)
class Scene:
    panels: tuple[Panel, ...]
    numbers: dict[str, str]  # For the blanks of its sentence.


def key(**colours: str) -> str:
    """Underscores in the names stand for spaces."""
    return "".join(markup.swatch(c, name.replace("_", " ")) for name, c in colours.items())


def spectrum_plot(last: int, high: float = 6600) -> svg.Plot:
    return svg.Plot(svg.Axis.multipoles(2, last), svg.Axis.linear(f"power {DL_LABEL}", 0, high))


def name_peaks(plot: svg.Plot, spectrum: np.ndarray) -> None:
    dl = to_dl(spectrum[: int(plot.x.high)])
    peaks = [ell for ell in range(120, dl.size - 30) if dl[ell] == dl[ell - 30 : ell + 30].max()]
    for ell, name in zip(peaks, ("first peak", "second", "third"), strict=False):
        plot.note(ell, min(dl[ell], 0.93 * plot.y.high), name)
