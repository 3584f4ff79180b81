"""One look for every plot: colours, markers and type sizes."""

import re
from dataclasses import dataclass
from typing import Any

import colorcet
import numpy as np

from ..settings import Settings

# Okabe and Ito's colours, then Tol's: both sets are safe for colour-blind readers.
# The first four differ in hue.
COLOURS = (
    "#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#0072B2", "#D55E00",
    "#7B6FD0", "#999933", "#AA4499", "#44AA99", "#CC6677",
)  # fmt: skip
# Each marker as Bokeh, matplotlib and plain text know it.
MARKERS = (
    ("square", "s", "■"), ("triangle", "^", "▲"), ("diamond", "D", "◆"),
    ("inverted_triangle", "v", "▼"), ("star", "*", "★"), ("plus", "P", "✚"),
)  # fmt: skip
SEQUENTIAL, DIVERGING = tuple(colorcet.bmy), tuple(colorcet.CET_D1A)
ELL_LABEL = "multipole ℓ"
DL_LABEL = "Dℓ (µK²)"
PULL_LABEL = "resid./σ"
ANGLE_LABEL = "size on the sky"
# Bokeh asks for Helvetica alone, and where that is missing Firefox falls back on a serif.
TYPEFACE = "Helvetica, Arial, sans-serif"
DASHES = {"lensing": "dashed", "tensors": "dotted"}


@dataclass(frozen=True)
class Look:
    """The colours match the page's own, in dashboard/static/page.css."""

    dark: bool = False
    large: bool = False

    @property
    def ink(self) -> str:
        return "#e9edf5" if self.dark else "#1b2436"

    @property
    def muted(self) -> str:
        return "#a3aec2" if self.dark else "#5a6579"

    @property
    def faint(self) -> str:
        return "#2b3548" if self.dark else "#e8ebf1"

    @property
    def paper(self) -> str:
        return "#171e2c" if self.dark else "#ffffff"

    @property
    def masked(self) -> str:
        return "#4a5160" if self.dark else "#c9ccd2"

    @property
    def dropped(self) -> str:
        return "#2f6b62" if self.dark else "#a9dfd2"

    @property
    def accent(self) -> str:
        return "#9db2ff" if self.dark else "#3b4fc4"

    @property
    def alert(self) -> str:
        return "#ff7a7a" if self.dark else "#d3213f"

    @property
    def font(self) -> str:
        return "17px" if self.large else "12px"

    @property
    def scale(self) -> float:
        """For lines and markers."""
        return 1.5 if self.large else 1.0


@dataclass(frozen=True)
class Pen:
    colour: str
    marker: str = "circle"
    print_marker: str = "o"
    symbol: str = "●"


def pen(i: int) -> Pen:
    return Pen(COLOURS[i % len(COLOURS)], *MARKERS[i % len(MARKERS)])


def pens(settings: Settings, look: Look) -> dict[str, Pen]:
    """Every estimate's colour and marker, which stay the same as others are switched off."""
    names = [e.name for e in settings.experiments] + [e.group for e in settings.experiments]
    named = dict.fromkeys(filter(None, names))
    return {name: pen(i) for i, name in enumerate(named)} | {"aggregate": Pen(look.ink)}


def variant_pens(look: Look) -> list[Pen]:
    """For settings that are compared: colours that the first experiments do not have."""
    return [Pen(look.ink), *(pen(i) for i in (8, 7, 6, 10))]


def compared(settings: Settings, groups: bool) -> list[str]:
    """What the aggregate is set against: each experiment, or its group where it has one."""
    on = [e for e in settings.experiments if e.enabled]
    return list(dict.fromkeys((groups and e.group) or e.name for e in on))


def plain_text(text: str) -> str:
    """Text that Bokeh will not take for TeX, nor HoloViews for a format string."""
    return re.sub(r"([$\\])", "\\1\u200b", text).replace("{", "(").replace("}", ")")


def restyle(figure: Any, look: Look) -> Any:
    figure.update(background_fill_color=None, border_fill_color=None, outline_line_color=None)
    figure.toolbar.logo = None
    figure.grid.grid_line_color = look.faint
    bars = [item for item in figure.right if hasattr(item, "color_mapper")]
    for axis in (*figure.axis, *bars):
        axis.update(major_label_text_color=look.muted, major_label_text_font_size=look.font)
        axis.update(major_tick_line_color=look.muted, minor_tick_line_color=None)
        axis.update(major_label_text_font=TYPEFACE)
    for axis in figure.axis:
        axis.update(axis_line_color=look.muted, major_tick_in=0, major_tick_out=4)
        axis.update(axis_label_text_color=look.ink, axis_label_text_font_size=look.font)
        axis.update(axis_label_text_font_style="normal", axis_label_standoff=3)
        axis.update(axis_label_text_font=TYPEFACE)
    for bar in bars:
        bar.update(background_fill_color=None, title_text_color=look.ink, width=12)
        bar.update(title_text_font_style="normal", title_text_font_size=look.font)
        bar.update(title_text_font=TYPEFACE)
    for legend in figure.legend:
        legend.update(background_fill_color=None, border_line_color=None, label_text_font=TYPEFACE)
        legend.update(label_text_color=look.ink, label_text_font_size=look.font)
    return figure


def round_ticks(top: float, count: int = 7) -> list[int]:
    """Round multipoles, about evenly spread on a square-root axis."""
    ladder = np.outer(10 ** np.arange(5), [1, 1.5, 2, 3, 5, 7]).ravel()
    ticks = [2]
    for value in ladder[(ladder <= top) & (ladder % 1 == 0)]:
        if np.sqrt(value) - np.sqrt(ticks[-1]) >= np.sqrt(top) / (1.6 * count):
            ticks.append(int(value))
    return ticks


def angle_ticks(first: float, last: float, count: int = 7) -> dict[float, str]:
    """The √ℓ of round angles 180°/ℓ, between two values of √ℓ."""
    ticks: dict[float, str] = {}
    for angle in (90, 30, 10, 5, 3, 2, 1, 0.5, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02):
        x = round((180 / angle) ** 0.5, 6)
        if first <= x <= last and x - max(ticks, default=-np.inf) > (last - first) / (1.5 * count):
            ticks[x] = f"{angle:g}°"
    return ticks
