"""The Galaxy in a map, which gives away a wrong frame or a missing mask."""

from typing import NamedTuple

import numpy as np

from ..instrument.footprint import Footprint
from ..sphere.healpix import Healpix
from ..sphere.healpy_calls import FRAMES, rotation

_PLANE = np.sin(np.radians(3))  # The Galaxy outshines the CMB this far from its plane, in any band.
_LEAST_POINTS = 150  # On the plane and off it, for the two to be compared.


class Plane(NamedTuple):
    """The strip in which one frame would put the Galaxy."""

    observed: float  # The share of it.
    brightness: float  # Its power over that of the other sky.


def galactic_plane(footprint: Footprint, values: np.ndarray) -> dict[str, Plane]:
    """For each frame that a map might be in. `values` is the masked map, less its dipole."""
    points = Healpix(64).centres()
    squares = np.square(footprint.look_up(values, points, footprint.frame), dtype=float)
    observed = np.isfinite(squares)
    planes = {}
    for frame in FRAMES:
        on_plane = np.abs(points @ rotation(frame, "galactic")[2]) < _PLANE
        inside = squares[observed & on_plane]
        outside = squares[observed & ~on_plane]
        is_enough = min(inside.size, outside.size) >= _LEAST_POINTS
        brightness = inside.mean() / (outside.mean() or 1) if is_enough else 0
        planes[frame] = Plane(float(observed[on_plane].mean()), float(brightness))
    return planes
