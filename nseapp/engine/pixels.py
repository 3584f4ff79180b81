"""Pixel work that healpy is too slow for, or would download: dipoles and pixel windows."""

from functools import lru_cache
from math import isqrt

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.polynomial.legendre import leggauss
from numpy.typing import DTypeLike

from .transforms import Rings, healpix, jit, legendre_moments


def nside_of(pixels: int) -> int:
    """The nside of a whole map with this many pixels."""
    return isqrt(pixels // 12)


def pixel_area(nside: int) -> float:
    """Ω_pix, in sr."""
    return np.pi / (3 * nside**2)


@lru_cache(16)
def pixel_window(nside: int) -> np.ndarray:
    """w_ℓ to ℓ = 4·nside: w_ℓ² is the mean of P_ℓ over pairs of points within one pixel."""
    # These orders meet HEALPix's own tables to 3e-4 up to ℓ = 2·nside.
    fine, order, degree, count = 4096, 5, 14, 233
    nodes, weights = leggauss(order)
    offsets = ((nodes + 1) / 2 * fine).astype(np.int64)
    # A Fibonacci lattice on one polar and one equatorial face stands for all the pixels.
    lattice = (np.arange(count)[:, None] * [1, 144] % count + 0.5) / count
    x, y = (lattice * nside).astype(np.int64).T * fine
    corner = np.broadcast_arrays(
        x[:, None, None] + offsets[:, None], y[:, None, None] + offsets, [[[[0]]], [[[4]]]]
    )
    base = healpix(nside * fine)
    points = base.pix2vec(base.xyf2pix(np.stack(corner, -1))).reshape(2, count, order**2, 3)
    first, second = np.triu_indices(order**2, 1)
    chord2 = ((points[:, :, first] - points[:, :, second]) ** 2).sum(-1)
    point_weight = np.outer(weights, weights).ravel() / 4
    pair_weight = 2 * point_weight[first] * point_weight[second]

    # P_ℓ is smooth in the squared chord, so a few separations stand for all the pairs.
    basis = chebvander(2 * chord2 / chord2.max() - 1, degree - 1)
    moments = np.array([2 / 3, 1 / 3]) @ (pair_weight @ basis).mean(1)
    knots = chebpts1(degree)
    knot_weights = np.linalg.solve(chebvander(knots, degree - 1).T, moments)
    theta = 2 * np.arcsin(np.sqrt((knots + 1) / 2 * chord2.max()) / 2)
    return np.sqrt(point_weight @ point_weight + legendre_moments(knot_weights, theta, 4 * nside))


def direction(lon: float | np.ndarray, lat: float | np.ndarray) -> np.ndarray:
    """Unit vectors, along the last axis, for longitudes and latitudes in degrees."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def lon_lat(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes in degrees, of vectors along the last axis."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


@jit
def _circle(count: int, cos: np.ndarray, sin: np.ndarray) -> None:
    step, phase = np.exp(2j * np.pi / count), 1 + 0j
    for i in range(count // 2):
        cos[i], sin[i] = phase.real, phase.imag
        cos[i + count // 2], sin[i + count // 2] = -phase.real, -phase.imag
        phase *= step


@jit
def _dipole(
    theta: np.ndarray, nphi: np.ndarray, phi0: np.ndarray, terms: np.ndarray, out: np.ndarray
) -> None:
    cos, sin, start = np.empty(nphi.max()), np.empty(nphi.max()), 0
    for ring in range(theta.size):
        if ring == 0 or nphi[ring] != nphi[ring - 1]:
            _circle(nphi[ring], cos, sin)
        across = (terms[1] + 1j * terms[2]) * np.sin(theta[ring]) * np.exp(-1j * phi0[ring])
        level, row = terms[0] + terms[3] * np.cos(theta[ring]), out[start:]
        for i in range(nphi[ring]):
            row[i] = level + across.real * cos[i] + across.imag * sin[i]
        start += nphi[ring]


@jit
def _moments(
    theta: np.ndarray, nphi: np.ndarray, phi0: np.ndarray, weight: np.ndarray, values: np.ndarray
) -> np.ndarray:
    cos, sin, start = np.empty(nphi.max()), np.empty(nphi.max()), 0
    out = np.zeros(4)
    for ring in range(theta.size):
        if ring == 0 or nphi[ring] != nphi[ring - 1]:
            _circle(nphi[ring], cos, sin)
        w, x = weight[start:], values[start:]
        total = real = imaginary = 0.0
        for i in range(nphi[ring]):
            value = np.float64(w[i]) * x[i]
            total += value
            real += value * cos[i]
            imaginary += value * sin[i]
        across = (real + 1j * imaginary) * np.sin(theta[ring]) * np.exp(1j * phi0[ring])
        out += np.array([total, across.real, across.imag, total * np.cos(theta[ring])])
        start += nphi[ring]
    return out


def dipole_map(rings: Rings, terms: np.ndarray, dtype: DTypeLike = float) -> np.ndarray:
    """terms · (1, x, y, z) at every point of HEALPix `rings`."""
    out = np.empty(rings.starts[-1], dtype)
    if out.size:
        _dipole(rings.theta, rings.nphi, rings.phi0, terms, out)
    return out


def dipole_moments(rings: Rings, weight: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σ weight × values × (1, x, y, z) over HEALPix `rings`."""
    return _moments(rings.theta, rings.nphi, rings.phi0, weight, values)


def likely_ordering(values: np.ndarray) -> str | None:
    """The ordering in which a whole map is clearly the smoother, if there is one."""
    nside = nside_of(values.size)
    if nside < 8 or nside & (nside - 1):
        return None
    pixels = np.random.default_rng(0).integers(0, values.size, min(values.size, 30_000))
    pixels, steps = pixels[np.isfinite(values[pixels])], []
    for scheme in ("RING", "NEST"):
        around = healpix(nside, scheme).neighbors(pixels)
        steps.append(np.abs(values[around].astype(float) - values[pixels, None]))
    both = np.isfinite(steps[0] + steps[1]).all(1)
    # The root keeps a few bright sources from deciding it.
    rougher = (np.sqrt(steps[0][both]) - np.sqrt(steps[1][both])).mean(1)
    if rougher.size < 100 or abs(rougher.mean()) <= 8 * rougher.std() / np.sqrt(rougher.size):
        return None
    # A map that is even along its rings has few steps in the wrong ordering too, but large ones.
    if rougher.mean() * np.sum(steps[0][both] ** 2 - steps[1][both] ** 2) <= 0:
        return None
    return "nested" if rougher.mean() > 0 else "ring"


def white_noise(values: np.ndarray, scale: np.ndarray | None = None) -> float:
    """The rms of the white noise in a RING map, times any `scale`; 0 if the sky hides it.

    Differences of a high order across 4 × 4 pixels leave white noise as it is, and little of
    anything smooth. Where those of the first order are much larger, what is left is still sky.
    """
    nside = nside_of(values.size)
    if nside < 4:
        return 0.0
    random = np.random.default_rng(0)
    corner = random.integers(0, [nside - 3, nside - 3, 12], (40_000, 1, 3))
    blocks = healpix(nside).xyf2pix(corner + [(x, y, 0) for x, y in np.ndindex(4, 4)])
    levels = []
    for taps in ([1, -3, 3, -1], [0, 1, -1, 0]):
        kernel = np.outer(taps, taps).ravel() / np.dot(taps, taps)
        sizes = np.abs(values[blocks] @ kernel) * (1 if scale is None else scale[blocks[:, 5]])
        sizes = sizes[sizes > 0]
        levels.append(1.4826 * float(np.median(sizes)) if sizes.size else 0.0)  # As for a Gaussian.
    return levels[0] if levels[1] < 1.25 * levels[0] else 0.0
