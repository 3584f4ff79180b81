"""Pictures of polarisation: each experiment's Q, U, E or B, and the pattern of a needlet."""

import numpy as np

from ..engine.needlets.windows import Window
from ..engine.sphere.directions import direction
from ..engine.sphere.harmonics import filtered, lmax_of
from ..engine.sphere.legendre import legendre_series
from ..engine.sphere.transforms import synthesis_at
from ..pipeline.analysis import Analysis
from .projection import Line, Raster, View

_ACROSS = 36  # Sticks in one row.


def observed(
    analysis: Analysis, e: int, view: View, raster: Raster, quantity: str
) -> tuple[np.ndarray, Line | None]:
    """A masked map in µK, blurred to the picture's pixels; and for E or B, its sticks.

    Those two are blurred to the spacing of the sticks, which would otherwise show no pattern.
    """
    own = analysis.of("EE")
    footprint, (left, right, _, _) = own.instrument(e).footprint, raster.bounds
    fields = "EB" if quantity in "qu" else quantity.upper()
    alm = np.array([(f in fields) * analysis.of(2 * f).harmonics(e) for f in "EB"])
    blur = (right - left) / (raster.on_sky.shape[1] * 2 if quantity in "qu" else _ACROSS * 1.3)
    ell = np.arange(min(lmax_of(alm), int(4 / blur)) + 1)
    alm = filtered(alm, np.exp(-((ell * blur) ** 2) / 2))

    def seen(points: Raster) -> np.ndarray:
        return 0 * footprint.look_up(footprint.mask, points.vectors, own.frame)

    if quantity in "qu":
        return synthesis_at(alm, *raster.angles)["qu".index(quantity)] + seen(raster), None
    grid = Raster.of(view, raster.bounds, _ACROSS)
    q, u = synthesis_at(alm, *grid.angles) + seen(grid)
    sticks = view.sticks(grid.lon, grid.lat, q, u, 0.9 * (right - left) / _ACROSS)
    return synthesis_at(alm.sum(0), *raster.angles) + seen(raster), sticks


def needlet_sticks(window: Window, view: View, field: str) -> Line:
    """Around a peak of E they form rings. Those of B are turned by 45°."""
    assert view.centre
    grid, (left, right, _, _) = Raster.of(view, view.bounds, _ACROSS), view.bounds
    centre, points = direction(*view.centre), grid.vectors
    theta = np.arccos(np.clip(points @ centre, -1, 1))
    near, *radial = legendre_series(window.values, np.append(0.1 / window.ell, theta), 2)
    south, east = direction(grid.lon, grid.lat - 90), direction(grid.lon + 90, 0 * grid.lat)
    outwards = np.arctan2(east @ centre, south @ centre)
    stokes = -np.sign(near) * np.array(radial) * np.exp(2j * outwards) * (1j if field == "B" else 1)
    return view.sticks(grid.lon, grid.lat, stokes.real, stokes.imag, 1.1 * (right - left) / _ACROSS)
