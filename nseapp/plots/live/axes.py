"""The frame that the live line plots share."""

from typing import Any

import numpy as np
from bokeh.models import BoxAnnotation, CustomJSTickFormatter, FixedTicker, Range1d
from bokeh.plotting import figure

from ...engine.bands import Band, last_multipole
from ..chart import x_span
from ..style import ELL_LABEL, Look, restyle, round_ticks


def line_figure(look: Look, name: str, y_label: str, **options: Any) -> Any:
    """Ranges are set by hand: automatic ones would lay the page out anew at every update."""
    options = {"x_range": Range1d(0, 1), "y_range": Range1d(0, 1), "tools": ""} | options
    plot = figure(name=name, y_axis_label=y_label, sizing_mode="stretch_both", **options)
    plot.update(toolbar_location=None, min_border=4, min_border_right=14, min_border_top=7)
    plot.min_border_left = int(58 * look.scale)
    plot.yaxis.ticker.desired_num_ticks = 4
    return restyle(plot, look)


def set_range(axis: Any, start: float, end: float) -> None:
    axis.update(start=float(start), end=float(end))


class MultipoleAxis:
    """An axis in √ℓ, on which the narrow low bands get as much room as the wide high ones."""

    def __init__(self, look: Look, ticks: int) -> None:
        self.range, self._ticker, self._ticks = Range1d(0, 1), FixedTicker(ticks=[]), ticks
        self._look, self._shades = look, list[Any]()

    def attach(self, plot: Any, labelled: bool = True) -> None:
        plot.xaxis.ticker = plot.xgrid.ticker = self._ticker
        plot.xaxis.formatter = CustomJSTickFormatter(code="return `${Math.round(tick * tick)}`")
        plot.xaxis.update(axis_label=ELL_LABEL, visible=labelled)
        shade = BoxAnnotation(left=0, right=0, fill_color=self._look.accent, fill_alpha=0.13)
        shade.update(line_color=None, level="underlay")
        plot.add_layout(shade)
        self._shades.append(shade)

    def show(self, bands: tuple[Band, ...], j: int) -> None:
        top = last_multipole(bands)
        set_range(self.range, *x_span(top))
        self._ticker.ticks = np.sqrt(round_ticks(top + 1, self._ticks)).tolist()
        for shade in self._shades:
            shade.update(left=(bands[j][0] - 0.5) ** 0.5, right=(bands[j][1] + 0.5) ** 0.5)
