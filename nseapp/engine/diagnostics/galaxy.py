"""The Galaxy in a map, which gives away a wrong frame or a missing mask."""

from typing import NamedTuple

import numpy as np

from ..constants import ENOUGH_MODES
from ..instrument.footprint import Footprint
from ..instrument.instrument import Instrument
from ..sphere.harmonics import energy, filtered, lmax_of
from ..sphere.healpix import Healpix
from ..sphere.healpy_calls import FRAMES, rotation
from ..sphere.multipoles import padded
from .evidence import Size

_PLANE = np.sin(np.radians(3))  # The Galaxy outshines the CMB this far from its plane, in any band.
_HEIGHT = np.radians(15)  # Over which its brightness, and its power, fall by a factor of e.
_PROFILE_LMAX = 32  # That profile has nothing finer.
_COARSE_LMAX = 95  # The mask is taken this finely for the error of its size.
_ROUGHNESS = 0.02  # The share by which that leaves a variance uncertain.
_LEAST_SKY = 0.1  # On less, a dipole takes up the profile.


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
        is_enough = min(inside.size, outside.size) >= ENOUGH_MODES
        brightness = inside.mean() / (outside.mean() or 1) if is_enough else 0
        planes[frame] = Plane(float(observed[on_plane].mean()), float(brightness))
    return planes


def profile(points: np.ndarray, frame: str) -> np.ndarray:
    """The Galaxy's rough shape at unit vectors in a `frame`. It is one on the plane."""
    return np.exp(-np.arcsin(np.abs(points @ rotation(frame, "galactic")[2])) / _HEIGHT)


def emission(
    instrument: Instrument, alm: np.ndarray, frame: str, spectrum: np.ndarray
) -> Size | None:
    """The size of the `profile` in a map of T, in µK, from the masked map's a_ℓm in `frame`.

    The Galaxy only adds brightness, and most just outside a mask. This fit is linear in the map,
    so the mask leaks nothing into it. Its error is that of a map with this `spectrum`.
    """
    if instrument.footprint.fsky < _LEAST_SKY:
        return None
    pixels = Healpix(_PROFILE_LMAX)
    sphere = Footprint.from_mask(np.ones(pixels.size), pixels, frame)
    lmax = min(_PROFILE_LMAX, lmax_of(alm))
    template = sphere.harmonics(profile(sphere.centres(), frame)[None], lmax, frame)
    footprint = instrument.coarsened(_COARSE_LMAX).footprint
    # The map is summed against each even multipole of the profile, and the sums are then fitted.
    sums = energy(template[0].astype(alm.dtype), alm)[2::2]
    parts = (footprint.sample(filtered(template, one), frame) for one in np.eye(lmax + 1)[2::2])
    top = footprint.pixelisation.lmax
    weights = [footprint.harmonics(footprint.masked(part), top, frame)[0] for part in parts]
    responses = np.array([energy(template[0], one).sum() for one in weights])
    # Uneven noise and small holes scatter the largest scales' power. So no spectrum is trusted to
    # fall faster than the CMB's.
    ell = np.arange(top + 1)
    power = np.maximum.accumulate(padded(spectrum, ell.size) * ell**2 * (ell > 1)) / (ell**2 + 1e-9)
    covariance = np.array([[energy(x, y) @ power for y in weights] for x in weights])
    best = np.linalg.solve(covariance + _ROUGHNESS * np.diag(np.diag(covariance)), responses)
    information = best @ responses
    return Size(float(best @ sums / information), float(information**-0.5))
