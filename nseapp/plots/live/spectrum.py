"""The spectrum, over its residuals and its relative errors."""

from typing import Any

import numpy as np
from bokeh.models import (
    BoxAnnotation,
    Column,
    ColumnDataSource,
    FixedTicker,
    HoverTool,
    PanTool,
    WheelZoomTool,
)

from ..chart import PULL, Chart, Series
from ..style import DASHES, PULL_LABEL, Look
from .axes import MultipoleAxis, line_figure, set_range

# Where there is no room for all three plots, the residuals give way.
_ROWS = """
:host { display: grid !important; grid-template: minmax(0, 1fr) 16% calc(16% + 36px) / 100%; }
@container (max-height: 300px) {
  :host { grid-template-rows: minmax(0, 1fr) calc(25% + 36px); }
  :host > div:nth-of-type(2) { display: none !important; }
}"""


def _placed(chart: Chart, series: Series) -> dict[str, np.ndarray]:
    """A point beyond an axis is an arrow. Its marker stays, unseen, to be pointed at."""
    columns: dict[str, np.ndarray] = {}
    for name, (place, way) in zip(("y", "pull"), chart.placed(series), strict=True):
        columns |= {
            name: place,
            f"{name}_arrow": np.array(["", "↑", "↓"])[way],
            f"{name}_inwards": 7.0 * way - 1,
            f"{name}_alpha": 1.0 * (way == 0),
        }
    bar = np.where(columns["y_alpha"], series.bar, np.nan)
    return columns | {"low": series.y - bar, "high": series.y + bar}


class SpectrumPlots:
    def __init__(self, look: Look, log: bool) -> None:
        self.look, self.log = look, log
        self.axis = MultipoleAxis(look, ticks=6 if look.large else 7)
        shared = {"x_range": self.axis.range}
        self.spectrum = line_figure(
            look, "spectrum", "", y_axis_type="log" if log else "linear", **shared
        )
        set_range(self.spectrum.y_range, 1, 2)
        wheel = WheelZoomTool(dimensions="width", zoom_on_axis=False, maintain_focus=False)
        self.spectrum.add_tools(wheel, PanTool(dimensions="width"))
        self.spectrum.toolbar.active_scroll = wheel
        self.residuals = line_figure(look, "residuals", PULL_LABEL, **shared)
        self.errors = line_figure(look, "errors", "", y_axis_type="log", **shared)
        self.figures = self.spectrum, self.residuals, self.errors
        self.layout = self.spectrum  # A projector gives it all the room.
        if not look.large:
            self.layout = Column(*self.figures, stylesheets=[_ROWS], sizing_mode="stretch_both")
        for plot in self.figures:
            self.axis.attach(plot, labelled=look.large or plot is self.errors)
        self.axis.add_angles(self.spectrum)
        set_range(self.residuals.y_range, -PULL - 0.6, PULL + 0.6)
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

        self._theory = ColumnDataSource({"x": [], "y": []}, name="theory")
        self._lines = ColumnDataSource({"xs": [], "ys": [], "colour": []})
        columns = "x y low high pull ratio dl error band name colour fill alpha marker size"
        columns += " residual y_arrow pull_arrow y_alpha pull_alpha y_inwards pull_inwards"
        self._points = ColumnDataSource({name: [] for name in columns.split()}, name="points")
        self.spectrum.line("x", "y", source=self._theory, color=look.muted, width=1.3 * look.scale)
        self._parts = ColumnDataSource({name: [] for name in ("x", *DASHES)}, name="parts")
        for name, dash in DASHES.items() if log else ():
            self.spectrum.line(
                "x",
                name,
                source=self._parts,
                color=look.muted,
                line_dash=dash,
                width=1.6 * look.scale,
            )
        self._ghost = ColumnDataSource({"x": [], "y": [], "low": [], "high": []}, name="pinned")
        ghost: dict[str, Any] = {"source": self._ghost, "color": look.alert, "alpha": 0.35}
        self.spectrum.segment("x", "low", "x", "high", line_width=6 * look.scale, **ghost)
        self.spectrum.scatter("x", "y", size=11 * look.scale, line_width=0, **ghost)
        self._bias = ColumnDataSource({"x": [], "y": []}, name="bias")
        self.residuals.line("x", "y", source=self._bias, color=look.alert, width=2.5 * look.scale)
        ink = {"source": self._points, "line_color": "colour", "line_alpha": "alpha"}
        self.spectrum.segment("x", "low", "x", "high", line_width=1.4 * look.scale, **ink)
        self.errors.multi_line("xs", "ys", source=self._lines, color="colour", alpha=0.6)
        tips = [
            ("", "@name, band @band"),
            ("Dℓ", "@dl{%.4g} ± @error{%.2g} µK²"),
            ("off by", "@residual{+0,0.0} error bars"),
        ]
        formats: dict[str, Any] = {"@dl": "printf", "@error": "printf"}
        arrows: dict[str, Any] = {
            "text_color": "colour",
            "text_alpha": "alpha",
            "anchor": "center",
            "text_font_size": f"{19 * look.scale:.0f}px",
            "text_outline_color": "colour",
        }
        for plot, y in zip(self.figures, ("y", "pull", "ratio"), strict=True):
            own = "" if plot is self.errors else f"{y}_"
            marks: dict[str, Any] = {
                "fill_color": "fill",
                "fill_alpha": f"{own}alpha",
                "line_alpha": f"{own}alpha",
            }
            renderer = plot.scatter("x", y, marker="marker", size="size", **ink | marks)
            if own:
                plot.text(
                    "x",
                    y,
                    text=f"{own}arrow",
                    y_offset=f"{own}inwards",
                    source=self._points,
                    **arrows,
                )
            plot.add_tools(
                HoverTool(renderers=[renderer], tooltips=tips, formatters=formats, limit=3)
            )

    def show(self, chart: Chart, fresh: np.ndarray, pinned: Series | None) -> None:
        """Points that are not `fresh` are hollow."""
        if pinned or len(self._ghost.data["x"]):
            own = _placed(chart, pinned) | {"x": pinned.x} if pinned else {}
            self._ghost.data = {name: own.get(name, []) for name in self._ghost.data}
        if self.log:
            own = chart.parts and chart.parts | {"x": chart.curve[0]}
            self._parts.data = {name: own.get(name, []) for name in self._parts.data}
        self.spectrum.yaxis.axis_label = chart.label
        parts: list[dict[str, Any]] = [
            {
                "x": s.x, "dl": s.dl, **_placed(chart, s),
                "error": s.error, "residual": s.pull, "ratio": s.ratio, "size": s.size,
                "band": np.arange(fresh.size) + 1, "name": s.name, "marker": s.pen.marker,
                "colour": s.pen.colour, "fill": np.where(fresh, s.pen.colour, self.look.paper),
                "alpha": 1.0 if s is chart.series[-1] else 0.8,
            }
            for s in chart.series
        ]  # fmt: skip
        joined = {
            k: np.concatenate([np.broadcast_to(p[k], fresh.size) for p in parts]) for k in parts[0]
        }
        for name in ("y_alpha", "pull_alpha"):
            joined[name] *= joined["alpha"]
        self._points.data = {k: v.tolist() if v.dtype.kind == "U" else v for k, v in joined.items()}
        columns = {"xs": "x", "ys": "ratio", "colour": "colour"}
        self._lines.data = {name: [part[k] for part in parts] for name, k in columns.items()}
        if not np.array_equal(chart.curve[1], self._theory.data["y"]):
            self._theory.data = dict(zip("xy", chart.curve, strict=True))
        self._bias.data = {"x": chart.series[-1].x, "y": chart.bias}
        (axis,), strip = self.errors.yaxis, chart.strip
        axis.update(axis_label=strip.label, major_label_overrides=strip.ticks)
        axis.ticker.ticks = list(strip.ticks)
        set_range(self.errors.y_range, *strip.span)
        now = self.spectrum.y_range.start, self.spectrum.y_range.end
        if not np.allclose(chart.y_span, now, atol=0, rtol=0.03 * (chart.y_span[0] <= 0)):
            set_range(self.spectrum.y_range, *chart.y_span)
