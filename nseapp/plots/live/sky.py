"""Sky maps that zoom together, with a hover that gives the position and the value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.core.properties import value
from bokeh.models import (
    Column,
    ColumnDataSource,
    CustomJSHover,
    HoverTool,
    Image,
    LinearColorMapper,
    PanTool,
    Patch,
    Range1d,
    Text,
    Title,
    WheelZoomTool,
)
from bokeh.models import Line as LineGlyph
from bokeh.plotting import figure

from ..projection import Line, Raster, View
from ..scale import Scale
from ..style import SEQUENTIAL, TYPEFACE, Look, Pen, plain_text, restyle

_CLOSEST = 0.05  # The least height of a view, which is about 3°.
# View.to_sky, for the pointer alone. `centre` has no row for the full sky.
_POSITION = """
const {x, y} = special_vars, rad = Math.PI / 180, {sin, cos, asin, atan2, sqrt} = Math
let lon, lat
if (centre.data.lon.length) {
  const lon0 = centre.data.lon[0], lat0 = centre.data.lat[0] * rad, r2 = x * x + y * y
  const [root, out] = centre.data.globe[0] ? [1, sqrt(1 - r2)] : [sqrt(1 - r2 / 4), 1 - r2 / 2]
  const west = x * root, north = y * root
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


def _empty_line(name: str | None = None) -> Any:
    return ColumnDataSource({"x": [], "y": []}, name=name)


def _set_line(source: Any, line: Line | None) -> None:
    if line or len(source.data["x"]):
        source.data = dict(zip("xy", np.array(line or ([], []), np.float32), strict=True))


class Viewport:
    """The projection and the zoom that some maps share."""

    def __init__(self) -> None:
        self.x_range, self.y_range = Range1d(), Range1d()
        self.centre = ColumnDataSource({"lon": [], "lat": [], "globe": []})
        self.outline, self.circle, self.graticule = (_empty_line() for _ in range(3))
        self.bar = ColumnDataSource({"x": [], "y": [], "text": []}, name="scale-bar")
        self.look_at(View())

    def look_at(self, view: View, keep_zoom: bool = False) -> None:
        self.view = view
        if not keep_zoom:
            self.bounds = left, right, bottom, top = view.bounds
            closest, widest = min(_CLOSEST, top), max(top, 1.06)
            for axis, start, end, k in (
                (self.x_range, left, right, 2),
                (self.y_range, bottom, top, 1),
            ):
                limits = {"min_interval": k * closest, "bounds": (-k * widest, k * widest)}
                axis.update(start=start, end=end, **limits)
        place = [[part] for part in (*view.centre, view.globe)] if view.centre else [[], [], []]
        self.centre.data = dict(zip(self.centre.data, place, strict=True))
        _set_line(self.outline, view.outline)
        _set_line(self.graticule, view.graticule(10 if view.radius < 40 else 30))
        self.measure()

    def measure(self) -> None:
        """Fit the scale bar to the zoom."""
        left, right, bottom, top = self.bounds
        angle, length = self.view.scale_bar(self.bounds)
        x, y = left + 0.015 * (right - left), bottom + 0.03 * (top - bottom)
        data = {"x": [x, x + length], "y": [y, y], "text": [f"{angle}°", ""]}
        if data != self.bar.data:
            self.bar.data = data

    def mark(self, disc: tuple[float, float, float] | None) -> None:
        _set_line(self.circle, self.view.circle(*disc) if disc else None)


def _add_image(plot: Any, name: str, mapper: Any) -> Any:
    keys = "image", "x", "y", "dw", "dh"
    source = ColumnDataSource({key: [] for key in keys}, name=name)
    return plot.add_glyph(
        source, Image(**{key: key for key in keys}, color_mapper=mapper), level="image"
    )


def _add_line(plot: Any, source: Any, colour: str, width: float, alpha: float = 1.0) -> None:
    """`plot.line` would make two more glyphs, for selecting and muting, and every page has many."""
    plot.add_glyph(source, LineGlyph(line_color=colour, line_width=width, line_alpha=alpha))


def _placed(raster: Raster, image: np.ndarray) -> dict[str, list[Any]]:
    left, right, bottom, top = raster.bounds
    place = {"x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}
    return {"image": [image], **place}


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
        self._dropped: list[Any] = []
        self._sticks: list[Any] = []
        self._veil: Any = None
        self._flat = LinearColorMapper(palette=["rgba(0, 0, 0, 0)", look.dropped], low=0, high=1)
        self.figures = [self._figure(f"{name}-{i}", label, look) for i, label in enumerate(labels)]
        self.grid = _grid(self.figures, _caption(look) if any(labels) else 0)

    def _figure(self, name: str, label: tuple[str, Pen] | None, look: Look) -> Any:
        port, zoom = (
            self.viewport,
            WheelZoomTool(zoom_on_axis=False, speed=0.002, maintain_focus=False),
        )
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
        plot.toolbar.update(active_scroll=zoom, active_drag=plot.tools[0])
        plot.add_glyph(port.outline, Patch(fill_color=look.masked, line_color=None), level="image")
        self._dropped.append(_add_image(plot, f"{name}-dropped", self._flat))
        image = _add_image(plot, f"{name}-image", self._mapper)
        self._images.append(image)
        self._sticks.append(_empty_line(f"{name}-sticks"))
        _add_line(plot, port.graticule, "#808898", 0.7, alpha=0.4)
        _add_line(plot, self._sticks[-1], "#10141c", 1.2 * look.scale)
        if len(self._images) == 1:
            _add_line(plot, port.bar, look.paper, 5)
            _add_line(plot, port.bar, look.ink, 2)
            angle = Text(
                text_font_size=f"{11 + look.large}px",
                text_font=value(TYPEFACE),
                y_offset=-2,
                text_color=look.ink,
                background_fill_color=look.paper,
            )
            plot.add_glyph(port.bar, angle)
        _add_line(plot, port.circle, "black", 3.5)
        _add_line(plot, port.circle, "white", 1.5)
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
                text_font=TYPEFACE,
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
        low, high = scale.coded(np.array([scale.low, scale.high])).tolist()
        self._mapper.update(low=low, high=high, palette=scale.palette, tags=["log"] * scale.log)
        for image, values in zip(self._images, rows, strict=True):
            image.data_source.data = _placed(raster, raster.image(scale.coded(values)))

    def annotate(
        self, raster: Raster, dropped: Sequence[np.ndarray], sticks: Sequence[Line]
    ) -> None:
        """Either may be empty. Sky that is `dropped` is told from that which is masked."""
        for i, (image, strokes) in enumerate(zip(self._dropped, self._sticks, strict=True)):
            _set_line(strokes, sticks[i] if sticks else None)
            if dropped:
                flat = (raster.image(dropped[i]) > 0).astype(np.uint8)
                image.data_source.data = _placed(raster, flat)
            image.visible = bool(dropped)

    def let_pan(self, allowed: bool) -> None:
        """A drag turns a globe, where it slides a flat map."""
        for plot in self.figures:
            plot.toolbar.active_drag = plot.tools[0] if allowed else None

    def veil(self, raster: Raster, mask: np.ndarray) -> None:
        """Darken the first map where `mask` is below one."""
        if self._veil is None:
            shades = [f"rgba(30, 34, 44, {alpha:.2f})" for alpha in np.linspace(0.68, 0, 16)]
            mapper = LinearColorMapper(palette=shades, low=0, high=1, nan_color=shades[-1])
            self._veil = _add_image(self.figures[0], "veil", mapper)
        self._veil.data_source.data = _placed(raster, raster.image(mask))
