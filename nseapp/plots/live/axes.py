"""The frame that the live line plots share."""

from typing import Any

import numpy as np
from bokeh.models import BoxAnnotation, CustomJSTickFormatter, FixedTicker, LinearAxis, Range1d
from bokeh.plotting import figure

from ...engine.needlets.bands import Band
from ..chart import x_span
from ..style import ELL_LABEL, Look, angle_ticks, restyle, round_ticks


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
        self.range = Range1d(0, 1, min_interval=1)
        self._ticker, self._ticks = FixedTicker(ticks=[]), ticks
        self._look, self._shades = look, list[Any]()
        self._angles = LinearAxis(ticker=FixedTicker(ticks=[]))
        self._top = 0

    def add_angles(self, plot: Any) -> None:
        """A second axis above, in degrees."""
        plot.add_layout(self._angles, "above")
        restyle(plot, self._look)

    @property
    def zoom(self) -> tuple[float, float]:
        return self.range.start, self.range.end

    def unzoom(self) -> None:
        self.range.bounds = x_span(self._top)
        set_range(self.range, *self.range.bounds)
        self.label()

    def label(self) -> None:
        """Choose ticks for the part of the axis that is on screen."""
        first, last = self.zoom
        ticks = round_ticks(last**2, round(self._ticks * last / (last - first)))
        if sum(first**2 < tick for tick in ticks) < 3:
            step = max(10 ** np.floor(np.log10((last**2 - first**2) / 2)), 1)
            ticks = np.arange(
                step, last**2, step * (1 + (last**2 - first**2) // (8 * step))
            ).tolist()
        self._ticker.ticks = np.sqrt(ticks).tolist()
        angles = angle_ticks(first, last, self._ticks)
        self._angles.ticker.ticks, self._angles.major_label_overrides = list(angles), angles

    def attach(self, plot: Any, labelled: bool = True) -> None:
        plot.xaxis.ticker = plot.xgrid.ticker = self._ticker
        plot.xaxis.formatter = CustomJSTickFormatter(code="return `${Math.round(tick * tick)}`")
        plot.xaxis.update(axis_label=ELL_LABEL, visible=labelled)
        shade = BoxAnnotation(left=0, right=0, fill_color=self._look.accent, fill_alpha=0.13)
        shade.update(line_color=None, level="underlay")
        plot.add_layout(shade)
        self._shades.append(shade)

    def show(self, band: Band, top: int) -> None:
        """End at the multipole `top`, and shade the selected band."""
        if self._top != top:
            self._top = top
            self.unzoom()
        for shade in self._shades:
            shade.update(left=(band[0] - 0.5) ** 0.5, right=(band[1] + 0.5) ** 0.5)
