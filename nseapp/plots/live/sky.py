"""Sky maps that zoom together, with a hover that gives the position and the value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from bokeh.models import (
    Column,
    ColumnDataSource,
    CustomJSHover,
    HoverTool,
    LinearColorMapper,
    PanTool,
    Range1d,
    Title,
    WheelZoomTool,
)
from bokeh.plotting import figure

from ..projection import Raster, View
from ..style import DIVERGING, SEQUENTIAL, Look, Pen, plain_text, restyle

# View.to_sky, for the pointer alone. `centre` has no row for the full sky.
_POSITION = """
const {x, y} = special_vars, rad = Math.PI / 180, {sin, cos, asin, atan2, sqrt} = Math
let lon, lat
if (centre.data.lon.length) {
  const lon0 = centre.data.lon[0], lat0 = centre.data.lat[0] * rad, r2 = x * x + y * y
  const west = x * sqrt(1 - r2 / 4), north = y * sqrt(1 - r2 / 4), out = 1 - r2 / 2
  lat = asin(north * cos(lat0) + out * sin(lat0))
  lon = lon0 + atan2(-west, out * cos(lat0) - north * sin(lat0)) / rad
} else {
  const angle = x * x / 4 + y * y < 1 ? asin(y) : NaN
  lat = asin((2 * angle + sin(2 * angle)) / Math.PI)
  lon = -90 * x / cos(angle)
}
if (isNaN(lat)) return "off the sky"
return `lon ${((lon + 720) % 360).toFixed(1)}°, lat ${(lat / rad).toFixed(1)}°`
"""
# Hung on $y, because Bokeh passes no NaN to the formatter of a column.
_VALUE = """
const sent = source.data.image[0][special_vars.image_index.flat_index]
const shown = mapper.tags.includes("log") ? 10 ** sent : sent
return isNaN(sent) ? "none" : `${Number(shown.toPrecision(3))}`
"""


@dataclass(frozen=True)
class Scale:
    """A colour scale, and the symbol and unit of what it shows."""

    label: str
    low: float
    high: float
    log: bool = False
    count: int = 0  # For a map of whole numbers from 1 to this.

    @property
    def palette(self) -> tuple[str, ...]:
        if self.count:
            return tuple(SEQUENTIAL[i] for i in np.linspace(215, 30, self.count, dtype=int)[::-1])
        return DIVERGING if self.low < 0 else SEQUENTIAL

    @classmethod
    def counting(cls, label: str, count: int) -> "Scale":
        return cls(label, 0.5, count + 0.5, count=count)

    @classmethod
    def fitted(cls, label: str, values: np.ndarray, kind: str) -> "Scale":
        """`kind` is "signed", "linear" (from zero) or "log"."""
        size = np.abs(values[np.isfinite(values) & (values != 0)])
        if not size.size:
            return cls(label, 0, 1)
        high = float(np.percentile(size, 99) if kind == "signed" else size.max())
        if kind == "log" and high > 8 * size.min():
            return cls(label, max(float(size.min()), high * 1e-5), high, log=True)
        return cls(label, -high if kind == "signed" else 0, high)


class Viewport:
    """The projection and the zoom that some maps share."""

    def __init__(self) -> None:
        self.x_range, self.y_range = Range1d(), Range1d()
        self.centre = ColumnDataSource({"lon": [], "lat": []})
        self.outline = ColumnDataSource({"x": [], "y": []})
        self.circle = ColumnDataSource({"x": [], "y": []})
        self.look_at(View())

    def look_at(self, view: View) -> None:
        self.view, self.bounds = view, view.bounds
        left, right, bottom, top = view.bounds
        self.x_range.update(start=left, end=right, min_interval=0.01, max_interval=9)
        self.y_range.update(start=bottom, end=top, min_interval=0.005, max_interval=4.5)
        self.centre.data = {
            "lon": list((view.centre or ())[:1]),
            "lat": list((view.centre or ())[1:]),
        }
        self.outline.data = dict(zip("xy", view.outline, strict=True))

    def mark(self, disc: tuple[float, float, float] | None) -> None:
        if disc or len(self.circle.data["x"]):
            self.circle.data = dict(
                zip("xy", self.view.circle(*disc) if disc else ([], []), strict=True)
            )


def _add_image(plot: Any, name: str, mapper: Any) -> Any:
    keys = "image", "x", "y", "dw", "dh"
    source = ColumnDataSource({key: [] for key in keys}, name=name)
    return plot.image(**{key: key for key in keys}, source=source, color_mapper=mapper)


def _columns(raster: Raster, values: np.ndarray) -> dict[str, list[Any]]:
    left, right, bottom, top = raster.bounds
    place = {"x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}
    return {"image": [raster.image(values)], **place}


def _caption(look: Look) -> int:
    return 26 if look.large else 20


def _grid(figures: list[Any], caption: int) -> Any:
    """As large as fits its container, with every map twice as wide as it is high."""
    count = len(figures)
    shapes = sorted({-(-count // c): c for c in range(count, 0, -1)}.items(), reverse=True)
    # More columns pay once the width of one exceeds what the height allowed with more rows.
    rules = [
        f"@container (min-aspect-ratio: {1.75 * columns / before * (columns > 1)}) "
        f"{{ :host {{ --columns: {columns}; --rows: {rows}; }} }}"
        for (rows, columns), (before, _) in zip(shapes, shapes[:1] + shapes, strict=False)
    ]
    fit = f"min(100cqw / var(--columns), 2 * (100cqh / var(--rows) - {caption}px))"
    cell = f"round(down, {fit}, 2px)"  # A canvas of fractional size keeps a line of old paint.
    layout = {
        "display": "grid",
        "grid-template-rows": f"repeat(var(--rows), calc({cell} / 2 + {caption}px))",
        "grid-template-columns": f"repeat(var(--columns), {cell})",
        "place-content": "center",
    }
    return Column(*figures, styles=layout, stylesheets=["".join(rules)], sizing_mode="stretch_both")


class SkyMaps:
    """Maps on one colour scale, each labelled with a name in its pen's colour."""

    def __init__(
        self, name: str, labels: Sequence[tuple[str, Pen] | None], viewport: Viewport, look: Look
    ) -> None:
        self.viewport = viewport
        # A logarithmic scale is sent as logarithms, with a tag that tells the hover so.
        self._mapper = LinearColorMapper(palette=SEQUENTIAL, nan_color="rgba(0, 0, 0, 0)")
        self.screen_width = 320  # Of one map, in CSS pixels, once the browser has reported it.
        self._images: list[Any] = []
        self._veil: Any = None
        self.figures = [self._figure(f"{name}-{i}", label, look) for i, label in enumerate(labels)]
        self.grid = _grid(self.figures, _caption(look) if any(labels) else 0)

    def _figure(self, name: str, label: tuple[str, Pen] | None, look: Look) -> Any:
        port, zoom = self.viewport, WheelZoomTool(zoom_on_axis=False, speed=0.002)
        plot = figure(
            name=name,
            x_range=port.x_range,
            y_range=port.y_range,
            tools=[PanTool(), zoom],
            x_axis_type=None,
            y_axis_type=None,
            toolbar_location=None,
            min_border=0,
            min_border_left=2,
            min_border_right=2,
            min_border_bottom=2,
            min_border_top=2,
            sizing_mode="stretch_both",
        )
        plot.toolbar.active_scroll = zoom
        plot.patch("x", "y", source=port.outline, color=look.masked, line_color=None, level="image")
        image = _add_image(plot, f"{name}-image", self._mapper)
        self._images.append(image)
        for colour, width in (("black", 3.5), ("white", 1.5)):
            plot.line("x", "y", source=port.circle, color=colour, width=width)
        formats = {
            "$x": CustomJSHover(args={"centre": port.centre}, code=_POSITION),
            "$y": CustomJSHover(
                args={"mapper": self._mapper, "source": image.data_source}, code=_VALUE
            ),
        }
        tips = [("at", "$x{custom}"), ("value", "$y{custom}")]
        plot.add_tools(HoverTool(renderers=[image], tooltips=tips, formatters=formats))
        if label:
            text, pen = label
            plot.title = Title(
                text=f"{pen.symbol} {plain_text(text)}",
                text_font_size=look.font,
                text_color=look.ink,
                text_font_style="normal",
                background_fill_color=pen.colour,
                background_fill_alpha=0.3,
                standoff=0,
                padding=(1, 4),
                border_radius=3,
            )
            plot.min_border_top = _caption(look)
        restyle(plot, look).border_fill_color = look.paper
        return plot

    def width(self, pixel_ratio: float) -> int:
        """Pixels across one map on the visitor's screen, in steps of 40."""
        return int(np.clip(np.ceil(self.screen_width * pixel_ratio / 40) * 40, 120, 1200))

    def show(self, raster: Raster, rows: Sequence[np.ndarray], scale: Scale) -> None:
        coded: Any = np.log10 if scale.log else np.asarray
        low, high = coded([scale.low, scale.high]).tolist()
        self._mapper.update(low=low, high=high, palette=scale.palette, tags=["log"] * scale.log)
        for image, values in zip(self._images, rows, strict=True):
            image.data_source.data = _columns(raster, coded(values))

    def veil(self, raster: Raster, mask: np.ndarray) -> None:
        """Darken the first map where `mask` is below one."""
        if self._veil is None:
            shades = [f"rgba(30, 34, 44, {alpha:.2f})" for alpha in np.linspace(0.68, 0, 16)]
            mapper = LinearColorMapper(palette=shades, low=0, high=1, nan_color=shades[-1])
            self._veil = _add_image(self.figures[0], "veil", mapper)
        self._veil.data_source.data = _columns(raster, mask)
