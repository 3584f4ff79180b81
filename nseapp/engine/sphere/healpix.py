"""The HEALPix pixelisation, in RING order."""

from dataclasses import dataclass
from functools import lru_cache
from math import isqrt
from typing import Any

import ducc0
import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.polynomial.legendre import leggauss

from .legendre import legendre_moments
from .pixelisation import Pixelisation
from .rings import Rings


@dataclass(frozen=True)
class Healpix(Pixelisation):
    """12·nside² pixels of equal area."""

    nside: int

    @classmethod
    def of_map(cls, values: np.ndarray) -> "Healpix":
        """That of a whole map."""
        return cls(isqrt(values.size // 12))

    @classmethod
    def for_multipole(cls, lmax: int) -> "Healpix":
        """The paper's choice for a band that ends at `lmax`: a power of two, and 32 at least."""
        return cls(max(2 ** int(np.ceil(np.log2(lmax / 2))), 32))

    def __str__(self) -> str:
        return f"nside {self.nside}"

    def numbering(self, ordering: str = "RING") -> Any:
        """ducc0's, for work that cannot wait for healpy to be imported."""
        return ducc0.healpix.Healpix_Base(self.nside, ordering)

    @property
    def rings(self) -> Rings:
        return _rings(self.nside)

    @property
    def size(self) -> int:
        return 12 * self.nside**2

    @property
    def ring_areas(self) -> np.ndarray:
        return np.full(4 * self.nside - 1, self.mean_area)

    @property
    def lmax(self) -> int:
        return 3 * self.nside - 1

    def pixel_window(self) -> np.ndarray:
        return _pixel_window(self.nside)

    def locate(self, points: np.ndarray) -> np.ndarray:
        return self.numbering().vec2pix(points)

    def neighbours(self, pixels: np.ndarray) -> np.ndarray:
        return self.numbering().neighbors(pixels)

    def coarsened(self, lmax: int) -> "Healpix":
        return Healpix(min(self.nside, (lmax + 1) // 3))

    def angles(self, pixels: np.ndarray) -> np.ndarray:
        return self.numbering().pix2ang(pixels)

    def centres(self, pixels: np.ndarray | None = None) -> np.ndarray:
        return self.numbering().pix2vec(np.arange(self.size) if pixels is None else pixels)


@lru_cache(16)
def _rings(nside: int) -> Rings:
    info = Healpix(nside).numbering().sht_info()
    return Rings(theta=info["theta"], nphi=info["nphi"].astype(np.int64), phi0=info["phi0"])


def _separations(nside: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Squared chords between two points of one pixel, as (2 faces, pixels, pairs of points).

    With them come each pair's weight, and that of the pairs whose points coincide.
    """
    order = 5  # Of the Gauss rule along each side of a pixel.
    subdivisions = 4096
    nodes, weights = leggauss(order)
    offsets = ((nodes + 1) / 2 * subdivisions).astype(np.int64)
    # A Fibonacci lattice on one polar and one equatorial face stands for all the pixels.
    lattice = (np.arange(233)[:, None] * [1, 144] % 233 + 0.5) / 233
    x, y = (lattice * nside).astype(np.int64).T * subdivisions
    places = np.broadcast_arrays(
        x[:, None, None] + offsets[:, None], y[:, None, None] + offsets, [[[[0]]], [[[4]]]]
    )
    fine = Healpix(nside * subdivisions).numbering()
    points = fine.pix2vec(fine.xyf2pix(np.stack(places, -1))).reshape(2, -1, order**2, 3)
    first, second = np.triu_indices(order**2, 1)
    squared_chords = ((points[:, :, first] - points[:, :, second]) ** 2).sum(-1)
    point_weights = np.outer(weights, weights).ravel() / 4
    couple_weights = 2 * point_weights[first] * point_weights[second]
    return squared_chords, couple_weights, float(point_weights @ point_weights)


@lru_cache(16)
def _pixel_window(nside: int) -> np.ndarray:
    """w_ℓ to ℓ = 4·nside: w_ℓ² is the mean of P_ℓ between two points of one pixel.

    The tests hold it to 3e-4 of HEALPix's own tables, which healpy would have to download.
    """
    squared_chords, weights, coincident = _separations(nside)
    # P_ℓ is smooth in the squared chord, so a few separations stand for them all.
    degree = 13
    largest = squared_chords.max()
    basis = chebvander(2 * squared_chords / largest - 1, degree)
    moments = np.array([2 / 3, 1 / 3]) @ (weights @ basis).mean(1)  # 8 faces of 12 are polar.
    knots = chebpts1(degree + 1)
    knot_weights = np.linalg.solve(chebvander(knots, degree).T, moments)
    theta = 2 * np.arcsin(np.sqrt((knots + 1) / 2 * largest) / 2)
    return np.sqrt(coincident + legendre_moments(knot_weights, theta, 4 * nside))
