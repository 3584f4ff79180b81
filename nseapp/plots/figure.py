"""The spectrum and its residuals as a matplotlib figure, for print. It needs no display."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..estimation.result import Result
from ..settings import Settings
from .chart import PULL, Points, chart, x_span
from .lettering import families_for
from .style import ANGLE_LABEL, DASHES, ELL_LABEL, PULL_LABEL, Look, angle_ticks, round_ticks

_MOST_WARNINGS = 6  # More would crowd out the plot. They are in the file's metadata.


def printed_name(name: str, settings: Settings) -> str:
    """A name that no installed font can write gives way to its place in the run file."""
    if families_for(name):
        return name.replace("$", r"\$")
    names = [e.name for e in settings.experiments]
    if name in names:
        return f"experiment {names.index(name) + 1}"
    return f"group {settings.names.index(name)}"


def add_warnings(figure: Figure, warnings: Sequence[str]) -> None:
    """Write them under the figure, so that they go wherever it goes."""
    if not warnings:
        return
    width = int(16 * figure.get_figwidth())
    lines = [textwrap.fill(f"Warning: {one}", width) for one in warnings[:_MOST_WARNINGS]]
    if more := len(warnings) - len(lines):
        lines.append(f"There are {more} more in this file's metadata.")
    text = "".join(c if c == "\n" or families_for(c) else "?" for c in "\n".join(lines))
    font = {"family": families_for(text.replace("\n", "")), "size": 8}
    figure.text(0.01, -0.01, text, font, va="top", color=Look().alert, parse_math=False)


def spectrum_figure(result: Result, groups: bool = False) -> Figure:
    """The screen's plot, with the aggregate beside each experiment or else each group."""
    figure, look = Figure(figsize=(8, 6), layout="constrained"), Look()
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3.4, 1, 1])
    points = Points.of(result)
    plot = chart(result.settings, points, look, groups)
    last = points.top(result.settings.bands)
    handles = top.plot(*plot.curve, color=look.muted, lw=1)
    for name, part in plot.parts.items():
        handles += top.plot(plot.curve[0], part, color=look.muted, lw=1, ls=DASHES[name])
    for s in plot.series:
        marks: dict[str, Any] = {
            "marker": s.pen.print_marker,
            "color": s.pen.colour,
            "ms": 0.65 * s.size,
        }
        placed = plot.placed(s)
        y, pull = (np.where(way, np.nan, place) for place, way in placed)
        handles.append(top.errorbar(s.x, y, s.error, ls="", lw=1, **marks))
        middle.plot(s.x, pull, ls="", **marks)
        for axes, (place, way) in zip((top, middle), placed, strict=True):
            for j in np.flatnonzero(way):
                axes.text(
                    s.x[j], place[j], " ↑↓"[way[j]], color=s.pen.colour, ha="center", va="center"
                )
        bottom.plot(s.x, s.ratio, lw=0.6, **marks)
    labels = ["theory", *plot.parts, *(printed_name(s.name, result.settings) for s in plot.series)]
    figure.legend(
        handles[::-1],
        labels[::-1],
        loc="outside upper center",
        ncols=4,
        frameon=False,
        prop={"family": families_for("".join(labels))},
    )
    top.set(ylabel=plot.label, yscale="log" if plot.log else "linear", ylim=plot.y_span)
    angles, above = angle_ticks(*x_span(last)), top.secondary_xaxis("top")
    above.set_xticks(list(angles), list(angles.values()))
    above.set_xlabel(ANGLE_LABEL)
    middle.axhspan(-1, 1, color=look.faint)
    middle.set(ylabel=PULL_LABEL, ylim=(-PULL - 0.6, PULL + 0.6), yticks=[-3, 0, 3])
    bottom.set(ylabel=plot.strip.label, yscale="log", ylim=plot.strip.span, xlabel=ELL_LABEL)
    bottom.set_yticks(list(plot.strip.ticks), list(plot.strip.ticks.values()))
    bottom.set_xticks(np.sqrt(ticks := round_ticks(last + 1)), list(map(str, ticks)))
    bottom.set_xlim(x_span(last))
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.minorticks_off()
    return figure
