"""Spherical transforms and pixel geometry: the only module that calls ducc0.

Harmonic coefficients are in healpy's order with mmax = lmax. Precision follows the input, and so
does a leading axis of fields. One field is a scalar. Two are Q and U in the COSMO convention, with
the harmonics E and B, unless a `spin` says otherwise.
"""

import os
from dataclasses import dataclass
from functools import lru_cache, partial
from math import isqrt
from typing import Any, cast

import ducc0
import numpy as np
from numba import njit

from ..cache import F
from ..machine import threads_asked

_SMALL = 200  # Below this lmax, starting threads costs more than it saves.
_users = 1


def use_threads(count: int) -> None:
    """Give the transforms this many, whatever the environment says."""
    # ducc0 reads the environment when it first needs threads, and fails on much that is legal.
    before, os.environ["DUCC0_NUM_THREADS"] = os.environ.get("DUCC0_NUM_THREADS"), str(count)
    if ducc0.misc.thread_pool_size() != count:
        ducc0.misc.resize_thread_pool(count)
    del os.environ["DUCC0_NUM_THREADS"]
    os.environ.update({"DUCC0_NUM_THREADS": before} if before else {})


def share_threads(users: int) -> None:
    """A transform that takes more than its user's share would hold up the others' until it ends."""
    global _users
    _users = max(users, 1)


def all_threads() -> int:
    """Those that the transforms share."""
    return ducc0.misc.thread_pool_size()


def threads(lmax: float = np.inf) -> int:
    """Those of one transform."""
    return max(all_threads() // _users, 1) if lmax > _SMALL else 1


use_threads(threads_asked())


def jit(function: F) -> F:
    """Compile on first use, and keep the code if there is a folder to keep it in."""
    # Sums may be reordered, which lets them use vector instructions; NaN and infinity still work.
    options: Any = {
        "nogil": True,
        "fastmath": {"reassoc", "contract", "nsz"},
        "error_model": "numpy",
    }
    try:
        return cast(F, njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, njit(**options)(function))


@dataclass(frozen=True, eq=False)
class Rings:
    """Rings of constant colatitude, their points stored one ring after another."""

    theta: np.ndarray
    nphi: np.ndarray
    phi0: np.ndarray

    def __getitem__(self, rows: slice) -> "Rings":
        return Rings(self.theta[rows], self.nphi[rows], self.phi0[rows])

    @property
    def starts(self) -> np.ndarray:
        """The index of each ring's first point, then the number of points."""
        return np.concatenate([[0], np.cumsum(self.nphi)])

    def geometry(self, lmax: int, spin: int) -> dict[str, Any]:
        """The arguments that tell ducc0 of these rings."""
        return {
            "theta": self.theta,
            "nphi": self.nphi.astype(np.uint64),
            "phi0": self.phi0,
            "ringstart": self.starts[:-1].astype(np.uint64),
            "lmax": lmax,
            "spin": spin,
            "nthreads": threads(lmax),
        }


def healpix(nside: int, ordering: str = "RING") -> Any:
    """Pixel numbering, for work that cannot wait for healpy: pix2vec, vec2pix and the like."""
    return ducc0.healpix.Healpix_Base(nside, ordering)


def pixel_centres(nside: int, pixels: slice = slice(None)) -> np.ndarray:
    """Unit vectors, as (pixels, 3), of a RING map or of a part of one."""
    return healpix(nside).pix2vec(np.arange(*pixels.indices(12 * nside**2)))


@lru_cache(16)
def healpix_rings(nside: int) -> Rings:
    """The 4·nside − 1 rings of a RING-ordered HEALPix map."""
    info = healpix(nside).sht_info()
    return Rings(info["theta"], info["nphi"].astype(np.int64), info["phi0"])


@lru_cache(256)
def gauss_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre colatitudes, and the solid angle that each stands for."""
    return ducc0.misc.GL_thetas(count), ducc0.misc.GL_weights(count, 1)


def fast_length(minimum: int) -> int:
    """The shortest real FFT of at least this length that is quick."""
    return ducc0.fft.good_size(minimum, True)


def lmax_of(alm: np.ndarray) -> int:
    """The last multipole of a_ℓm."""
    return (isqrt(8 * alm.shape[-1] + 1) - 3) // 2


@jit
def _filter(alm: np.ndarray, have: int, gain: np.ndarray, step: int, out: np.ndarray) -> None:
    top, start = min(have, gain.size - 1), 0
    for m in range(0, top + 1, step):
        source, factor, target = alm[m * (2 * have + 1 - m) // 2 + m :], gain[m:], out[start:]
        for i in range(top + 1 - m):
            target[i] = source[i] * factor[i]
        start += gain.size - m


def filtered(alm: np.ndarray, gain: np.ndarray, step: int = 1) -> np.ndarray:
    """a_ℓm × gain_ℓ, cut or padded to the length of `gain`, for every `step`-th m."""
    out = np.zeros((*alm.shape[:-1], np.arange(gain.size, 0, -step).sum()), alm.dtype)
    for field in np.ndindex(alm.shape[:-1]):
        _filter(alm[field], lmax_of(alm), gain.astype(alm.real.dtype), step, out[field])
    return out


@jit
def _products(a: np.ndarray, b: np.ndarray, step: int, out: np.ndarray) -> None:
    lmax = out.size - 1
    for m in range(0, lmax + 1, step):
        start = m * (2 * lmax + 1 - m) // 2 + m
        x, y, target = a[start:], b[start:], out[m:]
        count = 2.0 if m else 1.0
        for i in range(lmax + 1 - m):
            target[i] += count * (float(x[i].real) * y[i].real + float(x[i].imag) * y[i].imag)


def energy(alm: np.ndarray, other: np.ndarray | None = None, step: int = 1) -> np.ndarray:
    """Σ a_ℓm a'*_ℓm over every `step`-th m. Over all, it is (2ℓ+1) times the power spectrum."""
    out = np.zeros(lmax_of(alm) + 1)
    _products(alm, alm if other is None else filtered(other, np.ones(out.size)), step, out)
    return out


def power_spectrum(alm: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
    """Ĉ_ℓ = Σ_m a_ℓm a'*_ℓm / (2ℓ+1), from ℓ = 0 (eq. 1)."""
    total = energy(alm, other)
    return total / (2 * np.arange(total.size) + 1)


def spin_of(values: np.ndarray) -> int:
    """2 for a pair of fields, and 0 for one."""
    return 2 if values.shape[:-1] == (2,) else 0


def synthesis(alm: np.ndarray, rings: Rings, spin: int = 0) -> np.ndarray:
    """Σ a_ℓm Y_ℓm at the points of `rings`, as (points,) or (fields, points)."""
    geometry = rings.geometry(lmax_of(alm), spin or spin_of(alm))
    return ducc0.sht.synthesis(alm=np.atleast_2d(alm), **geometry).reshape(*alm.shape[:-1], -1)


def folded_synthesis(
    alm: np.ndarray, gain: np.ndarray, theta: np.ndarray, columns: int, folds: int
) -> np.ndarray:
    """One filtered field plus its copies at `folds` even steps of longitude, as (rings, columns).

    That sum has only every `folds`-th m, and costs as much less. The columns span one step.
    """
    lmax, count = gain.size - 1, threads(gain.size)
    orders = np.arange(0, lmax + 1, folds)
    starts = np.cumsum(lmax + 1 - orders) - (lmax + 1)
    legendre = ducc0.sht.alm2leg(
        alm=filtered(alm, gain * folds, folds)[None], lmax=lmax, theta=theta, nthreads=count,
        mval=orders.astype(np.uint64), mstart=starts.astype(np.uint64),
    )  # fmt: skip
    nphi = np.full(theta.size, columns, np.uint64)
    return ducc0.sht.leg2map(
        leg=legendre, nphi=nphi, phi0=0 * theta, ringstart=np.cumsum(nphi) - nphi, nthreads=count
    ).reshape(-1, columns)


def adjoint_synthesis(values: np.ndarray, rings: Rings, lmax: int, spin: int = 0) -> np.ndarray:
    """Σ_k values_k Y*_ℓm(k): an analysis, once the values carry their quadrature weights."""
    geometry = rings.geometry(lmax, spin or spin_of(values))
    alm = ducc0.sht.adjoint_synthesis(map=np.atleast_2d(values), **geometry)
    return alm.reshape(*values.shape[:-1], -1)


def synthesis_at(alm: np.ndarray, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The field, or Q and U, at arbitrary points, to four digits."""
    lmax, points = lmax_of(alm), np.column_stack([theta, phi % (2 * np.pi)])
    return ducc0.sht.synthesis_general(
        alm=np.atleast_2d(alm), spin=spin_of(alm), lmax=lmax, loc=points, epsilon=1e-4,
        nthreads=threads(lmax),
    ).reshape(*alm.shape[:-1], -1)  # fmt: skip


def rotated(alm: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The field that has at `matrix @ x` the value that this one has at x."""
    angles = (
        np.arctan2(matrix[2, 1], -matrix[2, 0]),
        np.arccos(matrix[2, 2]),
        np.arctan2(matrix[1, 2], matrix[0, 2]),
    )
    turn = partial(ducc0.sht.rotate_alm, nthreads=threads())
    return np.apply_along_axis(turn, -1, alm, lmax_of(alm), *angles)


def coupling(spectrum: np.ndarray, lmax: int, spins: str = "00") -> np.ndarray:
    """Ξ_ℓℓ' = Σ_L (2L+1)/4π W_L (ℓ ℓ' L; 0 0 0)². The mode-coupling matrix is Ξ (2ℓ'+1).

    Other `spins` give its like for T with E ("02"), for E to E ("++") and for E to B ("--").
    """
    out, kind = np.zeros((1, lmax + 1, lmax + 1)), ("00", "02", "++", "--").index(spins)
    return ducc0.misc.experimental.coupling_matrix_rect(spectrum[None], (kind,), out, threads())[0]


def _axial(lmax: int, theta: np.ndarray, spin: int, order: int = 0) -> dict[str, Any]:
    orders = np.array([order], np.uint64)
    return {"lmax": lmax, "theta": theta, "spin": spin, "mval": orders, "mstart": 0 * orders}


def _axial_norm(lmax: int) -> np.ndarray:
    return np.sqrt((2 * np.arange(lmax + 1) + 1) / (4 * np.pi))


def _first_of(values: np.ndarray, spin: int) -> np.ndarray:
    return np.array([values, 0 * values][: 1 + bool(spin)], complex)


def _series(coefficients: np.ndarray, theta: np.ndarray, spin: int, order: int) -> np.ndarray:
    lmax = coefficients.size - 1
    alm = _first_of(coefficients * _axial_norm(lmax), spin)
    return ducc0.sht.alm2leg(alm=alm, **_axial(lmax, theta, spin, order))


def _moments(leg: np.ndarray, theta: np.ndarray, lmax: int, spin: int, order: int) -> np.ndarray:
    alm = ducc0.sht.leg2alm(leg=leg, **_axial(max(lmax, 2), theta, spin, order))[:, : lmax + 1]
    alm[:, :spin] = 0
    return alm / _axial_norm(lmax)


def legendre_series(coefficients: np.ndarray, theta: np.ndarray, spin: int = 0) -> np.ndarray:
    """Σ_ℓ (2ℓ+1)/4π c_ℓ P_ℓ(cos θ). With a spin s, Wigner's d^ℓ_s0 stands for P_ℓ, up to a sign."""
    return _series(coefficients, theta, spin, 0)[0].real.ravel()


def legendre_moments(
    weights: np.ndarray, theta: np.ndarray, lmax: int, spin: int = 0
) -> np.ndarray:
    """Σ_k weights_k P_ℓ(cos θ_k) for each ℓ, or the same with `legendre_series`' d^ℓ_s0."""
    return _moments(_first_of(weights[:, None], spin), theta, lmax, spin, 0)[0].real


def coupled(
    spectrum: np.ndarray, pairs: np.ndarray, lmax: int, spins: tuple[int, int]
) -> np.ndarray:
    """Σ_ℓ′ M_ℓℓ′ C_ℓ′ to `lmax`, for a mask whose correlation at Gauss nodes is `pairs`.

    The first row stays in its pair of fields. The second goes from EE to BB, or from BB to EE.
    """
    (theta, area), (order, spin) = gauss_nodes(pairs.size), sorted(spins)
    leg = _series(spectrum, theta, spin, order) * (area * pairs)[:, None]
    found = _moments(leg, theta, lmax, spin, order)
    return np.array([found[0].real, found[-1].imag])
