"""A band's maps at one opening, for every threshold at once.

As the threshold rises, a pixel changes only where it passes an experiment's f there. So maps are
made at the lowest threshold, with a list of those changes, and the browser needs no formula for ω
or w.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.constants import HIGHEST_THRESHOLD, LEAST_THRESHOLD
from ..engine.instrument.footprint import Footprint
from ..pipeline.analysis import Analysis
from ..pipeline.sky_maps import BandMaps
from ..plots import markup
from ..plots.layers import Layer, experiment_layer, mapped
from ..plots.pictures import colours_of
from ..plots.projection import Bounds, Raster, View
from ..plots.scale import Scale
from ..settings import Settings
from ..settings.run import for_band
from ..support.cache import RASTERS, stage
from .sight import as_array, raster_of

THRESHOLD_STEPS = tuple(step / 100 for step in range(round(100 * LEAST_THRESHOLD), 101))
_MASKED, _DROPPED, _LOWEST = range(3)
_AGGREGATE = {
    "w": ("density", "w (1/sr)", "log"),
    "coefficients": ("coefficients", "γ (µK √sr)", "signed"),
    "squares": ("squares", "γ² − ñ² (µK² sr)", "signed"),
    "noise": ("noise", "ñ (µK √sr)", "log"),
    "kept": ("kept", "experiments kept", "count"),
}


@dataclass(frozen=True)
class Canvas:
    """The pixels of a picture. One that `is_fine` has the digits for a pointer to read."""

    view: View
    bounds: Bounds
    width: int
    is_fine: bool

    @property
    def raster(self) -> Raster:
        return raster_of(self.view, self.bounds, self.width)


@dataclass(frozen=True, eq=False, kw_only=True)
class Changes:
    """In order: from the threshold of its `step` on, a pixel has other codes."""

    pixels: np.ndarray
    steps: np.ndarray
    codes: np.ndarray  # (maps, changes).


@dataclass(frozen=True, eq=False, kw_only=True)
class Maps:
    """Maps on one colour scale, as (maps, rows from the bottom, columns).

    Code 0 is masked sky, and 1 is dropped sky. The others run evenly over `coded`, which for a
    logarithmic scale is in log₁₀.
    """

    bounds: Bounds
    codes: np.ndarray
    coded: tuple[float, float]
    scale: Scale
    palette: np.ndarray  # (red, green and blue, colours).
    colour_bar: str
    changes: Changes | None = None
    is_density: bool = False  # Its values give w once they are divided by the total weight.
    sticks: Sequence[np.ndarray] = ()


def threshold_steps(analysis: Analysis, j: int) -> np.ndarray:
    """Those of the slider, and the band's own if it lies between them."""
    return np.union1d(THRESHOLD_STEPS, for_band(analysis.settings.threshold, j))


def at_thresholds(
    analysis: Analysis, j: int, theta: np.ndarray, phi: np.ndarray, slider: np.ndarray
) -> BandMaps:
    """With the `slider` at another threshold for each point. An experiment's own one stays."""
    each = [
        np.broadcast_to(for_band(e.threshold, j) if e.threshold else slider, theta.shape)
        for e in analysis.settings.experiments
    ]
    return BandMaps(analysis, j, theta, phi, np.minimum(each, HIGHEST_THRESHOLD))


def _along_threshold(
    analysis: Analysis, j: int, raster: Raster, read: Callable[[BandMaps], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(maps, pixels on the sky and then changes); and the pixel and the step of each change."""
    (theta, phi), steps = raster.angles, threshold_steps(analysis, j)
    lowest = at_thresholds(analysis, j, theta, phi, steps[:1])
    follows = [not analysis.settings.experiments[e].threshold for e in lowest.experiments]
    unmasked = np.vstack([field.unmasked[follows] for field in lowest.weights.fields])
    drops = np.searchsorted(np.minimum(steps, HIGHEST_THRESHOLD), unmasked, "right").astype(
        np.uint8
    )
    drops = np.sort(drops, axis=0)
    is_new = (np.diff(drops, axis=0, prepend=np.uint8(0)) > 0) & (drops < steps.size)
    rank, pixels = np.nonzero(is_new)
    at = drops[rank, pixels]
    later = at_thresholds(analysis, j, theta[pixels], phi[pixels], steps[at])
    return np.hstack([np.atleast_2d(read(maps)) for maps in (lowest, later)]), pixels, at


@stage(RASTERS)
def _is_unmasked(footprint: Footprint, frame: str, canvas: Canvas) -> np.ndarray:
    return footprint.look_up(footprint.mask, canvas.raster.vectors, frame) > 0


def _observed(analysis: Analysis, canvas: Canvas) -> np.ndarray:
    """(experiments that are on, pixels on the sky)."""
    footprints = (analysis.instrument(e).footprint for e in analysis.enabled)
    return np.array([_is_unmasked(one, analysis.frame, canvas) for one in footprints])


def coded_maps(
    canvas: Canvas,
    values: np.ndarray,
    scale: Scale,
    is_observed: np.ndarray | None = None,
    changed: tuple[np.ndarray, np.ndarray] | None = None,
) -> Maps:
    """From (maps, pixels on the sky and then changes), where `changed` has their pixels and steps.

    NaN is dropped sky where it `is_observed`, and else masked sky.
    """
    on_sky = canvas.raster.on_sky
    places = np.flatnonzero(on_sky)
    dtype = np.uint16 if canvas.is_fine else np.uint8
    values, ends = scale.coded(values), scale.coded(np.array([scale.low, scale.high]))
    is_blank = ~np.isfinite(values)
    if canvas.is_fine:  # A pointer reads what lies beyond the colours too.
        ends = np.append(ends, values[~is_blank])
    low, high = float(ends.min()), float(ends.max())
    shade = np.clip((np.where(is_blank, low, values) - low) / (high - low or 1), 0, 1)
    codes = (shade * (np.iinfo(dtype).max - _LOWEST) + (_LOWEST + 0.5)).astype(dtype)
    codes[is_blank] = _MASKED
    changes = None
    if changed and is_observed is not None:
        pixels, steps = changed
        codes[is_blank & np.hstack([is_observed, is_observed[:, pixels]])] = _DROPPED
        at = places[pixels].astype(np.uint32)
        changes = Changes(pixels=at, steps=steps, codes=codes[:, places.size :])
    image = np.zeros((len(codes), on_sky.size), dtype)
    image[:, places] = codes[:, : places.size]
    return Maps(
        bounds=canvas.bounds,
        codes=image.reshape(-1, *on_sky.shape),
        coded=(low, high),
        scale=scale,
        palette=colours_of(scale.palette).T,
        colour_bar=markup.colour_bar(scale, 1 + bool(changes)),
        changes=changes,
    )


def _blank(canvas: Canvas, count: int, label: str) -> Maps:
    return coded_maps(canvas, np.full((count, canvas.raster.lon.size), np.nan), Scale(label, 0, 1))


def aggregate_map(analysis: Analysis, j: int, canvas: Canvas, layer: str) -> Maps:
    """Its colours suit every threshold, so that they hold still under that slider."""
    name, label, kind = _AGGREGATE[layer]
    if not analysis.enabled:
        return _blank(canvas, 1, label)
    values, pixels, steps = _along_threshold(
        analysis, j, canvas.raster, lambda of: getattr(of, name)
    )
    label = "mean γγ′ (µK² sr)" if analysis.settings.is_cross and layer == "squares" else label
    fitted = values
    if layer == "w" and analysis.settings.has_weighted_edges and np.any(values > 0):
        # It fades to nothing at the edges, and those would take most of the colours.
        fitted = np.maximum(values, np.percentile(values[values > 0], 10))
    if kind == "count":
        scale = Scale.counting(label, len(analysis.enabled))
    else:
        scale = Scale.fitted(label, fitted, kind)
    is_observed = _observed(analysis, canvas).max(0, keepdims=True)
    maps = coded_maps(canvas, values, scale, is_observed, (pixels, steps))
    return replace(maps, is_density=layer == "w")


@stage(RASTERS)
def _experiment_layer(settings: Settings, pair: str, canvas: Canvas, quantity: str) -> Layer:
    return experiment_layer(
        Analysis(settings, only_pair=pair), canvas.view, canvas.raster, quantity
    )


def experiment_maps(analysis: Analysis, j: int, canvas: Canvas, quantity: str) -> Maps:
    """One for each experiment that is `mapped`."""
    if quantity != "omega":
        settings = analysis.settings.replace(opening=1, threshold=1)  # Neither shows in these.
        layer = _experiment_layer(settings, analysis.pair, canvas, quantity)
        maps = coded_maps(canvas, np.array(layer.rows), layer.scale)
        return replace(maps, sticks=list(map(as_array, layer.sticks)))
    if not analysis.enabled:
        return _blank(canvas, len(mapped(analysis.settings)), "ω (share)")
    values, pixels, steps = _along_threshold(analysis, j, canvas.raster, lambda of: of.omega)
    is_observed = _observed(analysis, canvas)
    return coded_maps(canvas, values, Scale("ω (share)", 0, 1), is_observed, (pixels, steps))
