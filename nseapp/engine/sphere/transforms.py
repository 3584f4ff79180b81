"""Spherical harmonic transforms of maps.

Precision follows the input, and so does a leading axis of fields. One field is a scalar. Two are Q
and U in the COSMO convention, with the harmonics E and B, unless a `spin` says otherwise.
"""

from functools import partial
from typing import Any

import ducc0
import numpy as np

from . import narrow_band
from .harmonics import filtered, lmax_of
from .rings import Rings
from .threads import threads


def fast_length(minimum: int) -> int:
    """The shortest real FFT of at least this length that is quick."""
    return ducc0.fft.good_size(minimum, True)


def spin_of(values: np.ndarray) -> int:
    """2 for two fields, and 0 for one."""
    return 2 if values.shape[:-1] == (2,) else 0


def _geometry(rings: Rings, lmax: int, spin: int) -> dict[str, Any]:
    return {
        "theta": rings.theta,
        "nphi": rings.nphi.astype(np.uint64),
        "phi0": rings.phi0,
        "ringstart": rings.starts[:-1].astype(np.uint64),
        "lmax": lmax,
        "spin": spin,
        "nthreads": threads(lmax),
    }


def synthesis(alm: np.ndarray, rings: Rings, spin: int = 0) -> np.ndarray:
    """Σ a_ℓm Y_ℓm at the points of `rings`, as (points,) or (fields, points)."""
    geometry = _geometry(rings, lmax_of(alm), spin or spin_of(alm))
    return ducc0.sht.synthesis(alm=np.atleast_2d(alm), **geometry).reshape(*alm.shape[:-1], -1)


def adjoint_synthesis(values: np.ndarray, rings: Rings, lmax: int, spin: int = 0) -> np.ndarray:
    """Σ_k values_k Y*_ℓm(k): an analysis, once the values carry their pixels' areas."""
    geometry = _geometry(rings, lmax, spin or spin_of(values))
    alm = ducc0.sht.adjoint_synthesis(map=np.atleast_2d(values), **geometry)
    return alm.reshape(*values.shape[:-1], -1)


def _legendre_sums(
    alm: np.ndarray, factor: np.ndarray, theta: np.ndarray, folds: int
) -> np.ndarray:
    """(rings, every `folds`-th m)."""
    lmax = factor.size - 1
    if narrow_band.suits(alm, factor):
        return narrow_band.legendre_sums(alm, factor, theta, folds)
    orders = np.arange(0, lmax + 1, folds)
    starts = np.cumsum(lmax + 1 - orders) - (lmax + 1)
    return ducc0.sht.alm2leg(
        alm=filtered(alm, factor, folds)[None],
        lmax=lmax,
        theta=theta,
        mval=orders.astype(np.uint64),
        mstart=starts.astype(np.uint64),
        nthreads=threads(factor.size),
    )[0]


def folded_synthesis(
    alm: np.ndarray, factor: np.ndarray, theta: np.ndarray, columns: int, folds: int
) -> np.ndarray:
    """One filtered field plus its copies at `folds` even steps of longitude, as (rings, columns).

    That sum has only every `folds`-th m, and costs as much less. The columns span one step.
    """
    nphi = np.full(theta.size, columns, np.uint64)
    values = ducc0.sht.leg2map(
        leg=_legendre_sums(alm, factor * folds, theta, folds)[None],
        nphi=nphi,
        phi0=np.zeros(theta.size),
        ringstart=np.cumsum(nphi) - nphi,
        nthreads=threads(factor.size),
    )
    return values.reshape(-1, columns)


def synthesis_at(alm: np.ndarray, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The field, or Q and U, at arbitrary points, to four digits."""
    values = ducc0.sht.synthesis_general(
        alm=np.atleast_2d(alm),
        spin=spin_of(alm),
        lmax=lmax_of(alm),
        loc=np.column_stack([theta, phi % (2 * np.pi)]),
        epsilon=1e-4,
        nthreads=threads(lmax_of(alm)),
    )
    return values.reshape(*alm.shape[:-1], -1)


def rotated(alm: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The field that has at `matrix @ x` the value that this one has at x."""
    euler_angles = (
        np.arctan2(matrix[2, 1], -matrix[2, 0]),
        np.arccos(matrix[2, 2]),
        np.arctan2(matrix[1, 2], matrix[0, 2]),
    )
    turn = partial(ducc0.sht.rotate_alm, nthreads=threads())
    return np.apply_along_axis(turn, -1, alm, lmax_of(alm), *euler_angles)
