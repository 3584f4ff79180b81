"""The spectrum, over its residuals and its relative errors."""

from dataclasses import dataclass
from string import Template
from typing import Any

import numpy as np
from bokeh.models import (
    BoxAnnotation,
    Column,
    ColumnDataSource,
    FixedTicker,
    HoverTool,
)

from ..series import WORST_SHOWN
from ..style import DL_LABEL, Look, Pen
from .axes import MultipoleAxis, line_figure, set_range

# The bottom strip's label, range, ticks and unit: with rivals, and without.
_AGAINST_AGGREGATE = "σ/σ agg.", (0.75, 30), [1, 3, 10], "×"
_AGAINST_THEORY = "σ/Dℓ", (0.2, 150), [1, 10, 100], "%"
_PULL = 4.6  # Residuals beyond this sit on the edge of their axis.
# Where there is no room for all three plots, the residuals give way.
_ROWS = Template("""
:host { display: grid !important; grid-template: minmax(0, 1fr) 18% calc(20% + ${axis}px) / 100%; }
@container (max-height: ${short}px) {
  :host { grid-template-rows: minmax(0, 1fr) calc(25% + ${axis}px); }
  :host > div:nth-of-type(2) { display: none !important; }
}""")


@dataclass(frozen=True, eq=False)
class Points:
    """What is known of a spectrum so far. Bands that are not `fresh` show earlier settings."""

    ell: np.ndarray
    theory: np.ndarray
    fresh: np.ndarray
    values: dict[str, np.ndarray]  # For each estimate, rows of D_ℓ, its error and the sky kept.


class SpectrumPlots:
    def __init__(self, look: Look) -> None:
        self.axis = MultipoleAxis(look, ticks=6 if look.large else 7)
        shared = {"x_range": self.axis.range}
        self.spectrum = line_figure(look, "spectrum", DL_LABEL, **shared)
        self.residuals = line_figure(look, "residuals", "resid./σ", **shared)
        self.errors = line_figure(look, "errors", "", y_axis_type="log", **shared)
        self.figures = self.spectrum, self.residuals, self.errors
        rows = _ROWS.substitute(short=round(300 * look.scale), axis=round(36 * look.scale))
        self.column = Column(*self.figures, stylesheets=[rows], sizing_mode="stretch_both")
        for plot in self.figures:
            self.axis.attach(plot, labelled=plot is self.errors)
        set_range(self.residuals.y_range, -_PULL - 0.6, _PULL + 0.6)
        self.residuals.yaxis.ticker = FixedTicker(ticks=[-3, 0, 3])
        self.residuals.add_layout(
            BoxAnnotation(
                bottom=-1,
                top=1,
                fill_color=look.muted,
                fill_alpha=0.15,
                line_color=None,
                level="underlay",
            )
        )
        self.errors.yaxis.ticker = self.errors.ygrid.ticker = FixedTicker()
        self._label_errors(*_AGAINST_AGGREGATE)

        self._look, self._highest = look, 0.0
        self._theory = ColumnDataSource({"x": [], "y": []}, name="theory")
        self._lines = ColumnDataSource({"xs": [], "ys": [], "colour": []})
        columns = "x y low high pull ratio dl error band name colour fill alpha marker size"
        self._points = ColumnDataSource({name: [] for name in columns.split()}, name="points")
        self.spectrum.line("x", "y", source=self._theory, color=look.muted, width=1.3 * look.scale)
        ink = {"source": self._points, "line_color": "colour", "line_alpha": "alpha"}
        self.spectrum.segment("x", "low", "x", "high", line_width=1.4 * look.scale, **ink)
        self.errors.multi_line("xs", "ys", source=self._lines, color="colour", alpha=0.6)
        tips = [("", "@name, band @band"), ("Dℓ", "@dl{0,0.0} ± @error{0,0.0} µK²")]
        for plot, y in zip(self.figures, ("y", "pull", "ratio"), strict=True):
            marks: dict[str, Any] = {"fill_color": "fill", "fill_alpha": "alpha", "size": "size"}
            renderer = plot.scatter("x", y, marker="marker", **marks, **ink)
            plot.add_tools(HoverTool(renderers=[renderer], tooltips=tips, limit=3))

    def _label_errors(
        self, label: str, span: tuple[float, float], ticks: list[int], unit: str
    ) -> None:
        (axis,) = self.errors.yaxis
        axis.axis_label, axis.ticker.ticks = label, ticks
        axis.major_label_overrides = {tick: f"{tick}{unit}" for tick in ticks}
        set_range(self.errors.y_range, *span)

    def show_theory(self, dl: np.ndarray, top: int) -> None:
        ell = np.unique(np.linspace(2**0.5, min(top, dl.size - 1) ** 0.5, 400) ** 2 // 1).astype(
            int
        )
        self._theory.data = {"x": np.sqrt(ell), "y": dl[ell]}
        self._rescale()

    def show(self, points: Points, pens: dict[str, Pen], rivals: bool) -> None:
        """Draw the estimates in `pens`. Stale points are hollow and pale.

        `rivals` of the aggregate have their errors measured against its own, and may run off the
        top. Without them, errors are in percent.
        """
        look, count = self._look, points.ell.size
        unknown = np.full((3, count), np.nan)
        best_error = points.values.get("aggregate", unknown)[1]
        self._label_errors(*(_AGAINST_AGGREGATE if rivals else _AGAINST_THEORY))
        unit = best_error if rivals else points.theory / 100
        data: dict[str, list[Any]] = {name: [] for name in self._points.data}
        lines, self._highest = [], 0.0
        for i, (name, pen) in enumerate(pens.items()):
            dl, error, _ = points.values.get(name, unknown)
            lead = name == "aggregate"
            # Side by side, so that no error bar hides another.
            x = (
                np.sqrt(points.ell)
                + (not lead) * (i - len(pens) / 2 + 1) * self.axis.range.end / 560
            )
            y = np.where(
                error < (np.inf if lead else WORST_SHOWN) * np.abs(points.theory), dl, np.nan
            )
            if lead or not rivals:
                sure = error < np.fmax(points.theory, np.abs(dl) / 3)
                self._highest = dl[sure].max(initial=self._highest)
            pull = np.clip((y - points.theory) / error, -_PULL, _PULL)
            lines.append((x, error / unit, pen.colour))
            columns = {
                "x": x, "y": y, "low": y - error, "high": y + error, "dl": dl, "error": error,
                "pull": pull, "ratio": error / unit, "band": np.arange(count) + 1,
                "name": name, "colour": pen.colour, "marker": pen.marker,
                "fill": np.where(points.fresh, pen.colour, look.paper),
                "alpha": np.where(points.fresh, 1 if lead else 0.8, 0.35),
                "size": look.scale * (5 if rivals and not lead else 6),
            }  # fmt: skip
            for key, column in columns.items():
                data[key].append(np.broadcast_to(column, count))
        joined = {key: np.concatenate(parts) for key, parts in data.items()}
        self._points.data = {k: v.tolist() if v.dtype.kind == "U" else v for k, v in joined.items()}
        self._lines.data = dict(
            zip(("xs", "ys", "colour"), map(list, zip(*lines, strict=True)), strict=True)
        )
        self._rescale()

    def _rescale(self) -> None:
        """In steps, so that the axis holds still while the points move."""
        step = 0.3 * (np.max(self._theory.data["y"], initial=0) or self._highest or 1)
        top = step * max(np.ceil(self._highest / step + 0.15), 4)
        if abs(top / self.spectrum.y_range.end - 1) > 0.03:
            set_range(self.spectrum.y_range, -0.04 * top, top)
