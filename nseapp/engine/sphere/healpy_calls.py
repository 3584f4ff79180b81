"""Pixel work that is not time-critical: the only module that calls healpy.

It is imported on first use. Nothing here downloads, which rules out its pixel windows.
"""

import sys
from functools import cache
from typing import Any

import numpy as np

from .pixelisation import Pixelisation

FRAMES = {"galactic": "G", "equatorial": "C", "ecliptic": "E"}  # With their COORDSYS letters.
_hidden: set[str] = set()


def without_plotting() -> None:
    """Spare this process healpy's own plots, which take three quarters of its import."""
    _hidden.add("matplotlib")


@cache
def _healpy() -> Any:
    hidden = _hidden - set(sys.modules)
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import healpy
    finally:
        for name in hidden:
            sys.modules.pop(name, None)
    return healpy


def gaussian_beam(fwhm: float, lmax: int, spin: int = 0) -> np.ndarray:
    """B_ℓ from ℓ = 0, for a full width at half maximum in arcmin."""
    return _healpy().gauss_beam(np.radians(fwhm / 60), lmax, pol=True)[:, spin // 2].copy()


@cache
def rotation(source: str, target: str) -> np.ndarray:
    """The 3 × 3 matrix that takes a vector's coordinates in one frame to those in another."""
    return _healpy().Rotator(coord=[FRAMES[source], FRAMES[target]]).mat


def to_ring(nested: np.ndarray) -> np.ndarray:
    """A NESTED map in RING order."""
    return _healpy().reorder(nested, n2r=True)


def regraded_healpix(
    values: np.ndarray, pixels: Pixelisation, source: str, target: str
) -> np.ndarray:
    """A RING map on other HEALPix `pixels`, from one frame to another.

    It is averaged if those are coarser, and repeated if they are finer.
    """
    healpy = _healpy()
    old_nside = healpy.get_nside(values)
    nside = healpy.npix2nside(pixels.size)
    if source == target and old_nside == nside:
        return values
    if source == target and healpy.isnsideok([old_nside, nside], nest=True).all():
        return healpy.ud_grade(values, nside)
    # healpy's own rotations interpolate, which would taper a mask. Sub-pixels are looked up.
    split = -(-old_nside // nside)
    out = np.zeros(pixels.size, values.dtype)
    for part in np.array_split(np.arange(out.size), out.size // 2**20 + 1):
        x, y, face = healpy.pix2xyf(nside, part)
        for i, j in np.ndindex(split, split):
            fine = healpy.xyf2pix(nside * split, x * split + i, y * split + j, face)
            points = rotation(target, source) @ healpy.pix2vec(nside * split, fine)
            out[part] += values[healpy.vec2pix(old_nside, *points)]
    return out / split**2


def write_maps(path: str, maps: dict[str, np.ndarray], frame: str, cards: list[Any]) -> None:
    """Write RING maps as the named columns of one FITS table, in single precision."""
    options = {"coord": FRAMES[frame], "extra_header": cards, "dtype": np.float32}
    _healpy().write_map(path, list(maps.values()), column_names=list(maps), **options)
