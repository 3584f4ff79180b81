"""A mask or a map of weights, from one pixelisation and frame to another."""

from math import ceil, sqrt

import numpy as np

from ...support.interruption import stop_if_stale
from .cylinder import Cylinder
from .directions import direction
from .healpix import Healpix
from .healpy_calls import regraded_healpix, rotation
from .pixelisation import Pixelisation

_MOST_SPLIT = 4  # A finer source is looked up at no more than this many points along each side.
_BATCH = 2**20


def _on_other_rings(values: np.ndarray, source: Cylinder, target: Cylinder) -> np.ndarray:
    out = np.zeros((target.last - target.first, target.columns), values.dtype)
    first = max(source.first, target.first)
    last = max(min(source.last, target.last), first)
    rings = values.reshape(-1, source.columns)[first - source.first : last - source.first]
    out[first - target.first : last - target.first] = rings
    return out.ravel()


def _looked_up(
    values: np.ndarray, source: Pixelisation, target: Pixelisation, turn: np.ndarray
) -> np.ndarray:
    """The mean over a square of points about each pixel's centre."""
    width = sqrt(target.mean_area)
    split = min(ceil(width / sqrt(source.mean_area) - 0.5), _MOST_SPLIT) or 1
    offsets = np.degrees(width) * ((np.arange(split) + 0.5) / split - 0.5)
    out = np.zeros(target.size, values.dtype)
    for start in range(0, out.size, _BATCH):
        stop_if_stale()
        theta, phi = target.angles(np.arange(start, min(start + _BATCH, out.size))).T
        for north, east in np.ndindex(split, split):
            lon = np.degrees(phi) + offsets[east] / np.maximum(np.sin(theta), width)
            points = direction(lon, 90 - np.degrees(theta) + offsets[north]) @ turn.T
            out[start : start + _BATCH] += source.look_up(values, points, 0)
    return out / split**2


def regraded(
    values: np.ndarray, source: Pixelisation, target: Pixelisation, frames: tuple[str, str]
) -> np.ndarray:
    """It is averaged on coarser pixels, repeated on finer ones, and zero beyond the source.

    The `frames` are those of the source and of the target.
    """
    if isinstance(source, Healpix) and isinstance(target, Healpix):
        return regraded_healpix(values, target, *frames)
    if source.lattice == target.lattice and frames[0] == frames[1]:
        assert isinstance(source, Cylinder) and isinstance(target, Cylinder)
        return values if source == target else _on_other_rings(values, source, target)
    return _looked_up(values, source, target, rotation(frames[1], frames[0]))
