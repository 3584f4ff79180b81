"""Rings of constant colatitude, and the monopole and dipole of a map on them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ...support.compiling import inlined, jit


@dataclass(frozen=True, eq=False)
class Rings:
    """Each has `nphi` evenly spaced points from the longitude `phi0`. Angles are in radians.

    A map on them stores its points one ring after another.
    """

    theta: np.ndarray
    nphi: np.ndarray
    phi0: np.ndarray

    def __getitem__(self, rows: slice) -> "Rings":
        return Rings(theta=self.theta[rows], nphi=self.nphi[rows], phi0=self.phi0[rows])

    @property
    def starts(self) -> np.ndarray:
        """The index of each ring's first point, then the number of points."""
        return np.concatenate([[0], np.cumsum(self.nphi)])


@inlined
def _fill_circle(count: int, cos: np.ndarray, sin: np.ndarray) -> None:
    step = np.exp(2j * np.pi / count)
    phase = 1 + 0j
    for i in range(count):
        cos[i] = phase.real
        sin[i] = phase.imag
        phase *= step


@jit
def _fill_dipole(
    theta: np.ndarray, nphi: np.ndarray, phi0: np.ndarray, terms: np.ndarray, out: np.ndarray
) -> None:
    cos = np.empty(nphi.max())
    sin = np.empty(nphi.max())
    start = 0
    for ring in range(theta.size):
        if ring == 0 or nphi[ring] != nphi[ring - 1]:
            _fill_circle(nphi[ring], cos, sin)
        level = terms[0] + terms[3] * np.cos(theta[ring])
        across = (terms[1] + 1j * terms[2]) * np.sin(theta[ring]) * np.exp(-1j * phi0[ring])
        row = out[start:]
        for i in range(nphi[ring]):
            row[i] = level + across.real * cos[i] + across.imag * sin[i]
        start += nphi[ring]


@jit
def _moments(
    theta: np.ndarray, nphi: np.ndarray, phi0: np.ndarray, weight: np.ndarray, values: np.ndarray
) -> np.ndarray:
    cos = np.empty(nphi.max())
    sin = np.empty(nphi.max())
    moments = np.zeros(4)
    start = 0
    for ring in range(theta.size):
        if ring == 0 or nphi[ring] != nphi[ring - 1]:
            _fill_circle(nphi[ring], cos, sin)
        ring_weights = weight[start:]
        ring_values = values[start:]
        total = real = imaginary = 0.0
        for i in range(nphi[ring]):
            value = np.float64(ring_weights[i]) * ring_values[i]
            total += value
            real += value * cos[i]
            imaginary += value * sin[i]
        across = (real + 1j * imaginary) * np.sin(theta[ring]) * np.exp(1j * phi0[ring])
        for term, part in enumerate((total, across.real, across.imag, total * np.cos(theta[ring]))):
            moments[term] += part
        start += nphi[ring]
    return moments


def dipole_map(rings: Rings, terms: np.ndarray, dtype: DTypeLike = float) -> np.ndarray:
    """terms · (1, x, y, z) at every point."""
    out = np.empty(rings.starts[-1], dtype)
    if out.size:
        _fill_dipole(rings.theta, rings.nphi, rings.phi0, terms, out)
    return out


def dipole_moments(rings: Rings, weight: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σ weight × values × (1, x, y, z) over the points."""
    return _moments(rings.theta, rings.nphi, rings.phi0, weight, values)
