"""What a lesson shows for one position of its controls."""

from dataclasses import dataclass, fields

import numpy as np

from ..files.theory import to_dl
from ..plots import markup, svg
from ..plots.style import DL_LABEL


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

    def slots(self, sentence: str) -> dict[str, str]:
        """The markup for the page, which has room for two panels."""
        bold = {name: f"<b>{markup.text(value)}</b>" for name, value in self.numbers.items()}
        slots = {"numbers": markup.text(sentence).format_map(bold)}
        for i, panel in enumerate((*self.panels, Panel(), Panel())[:2]):
            slots |= panel.slots(f"scene{i}")
        return slots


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
