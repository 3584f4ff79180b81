"""Arithmetic on harmonic coefficients a_ℓm.

They are in healpy's order with mmax = lmax, along the last axis of an array.
"""

from math import isqrt

import numpy as np

from ...support.compiling import jit
from .multipoles import mode_counts


def lmax_of(alm: np.ndarray) -> int:
    """The last multipole of a_ℓm."""
    return (isqrt(8 * alm.shape[-1] + 1) - 3) // 2


def alm_bytes(lmax: float) -> float:
    """The size of one field's a_ℓm in single precision."""
    return 4.0 * (lmax + 1) ** 2


@jit
def _filter(alm: np.ndarray, lmax: int, factor: np.ndarray, step: int, out: np.ndarray) -> None:
    top = min(lmax, factor.size - 1)
    start = 0
    for m in range(0, top + 1, step):
        source = alm[m * (2 * lmax + 1 - m) // 2 + m :]
        factors = factor[m:]
        target = out[start:]
        for i in range(top + 1 - m):
            target[i] = source[i] * factors[i]
        start += factor.size - m


def filtered(alm: np.ndarray, factor: np.ndarray, step: int = 1) -> np.ndarray:
    """a_ℓm × factor_ℓ, cut or padded to the length of `factor`, for every `step`-th m."""
    out = np.zeros((*alm.shape[:-1], np.arange(factor.size, 0, -step).sum()), alm.dtype)
    for field in np.ndindex(alm.shape[:-1]):
        _filter(alm[field], lmax_of(alm), factor.astype(alm.real.dtype), step, out[field])
    return out


@jit
def _add_products(
    first: np.ndarray, second: np.ndarray, lmax: int, lmin: int, step: int, out: np.ndarray
) -> None:
    for m in range(0, out.size, step):
        ell = max(m, lmin)
        start = m * (2 * lmax + 1 - m) // 2 + ell
        x = first[start:]
        y = second[start:]
        target = out[ell:]
        count = 2.0 if m else 1.0  # Negative m are not stored.
        for i in range(target.size):
            target[i] += count * (float(x[i].real) * y[i].real + float(x[i].imag) * y[i].imag)


def energy(alm: np.ndarray, other: np.ndarray | None = None, step: int = 1) -> np.ndarray:
    """Σ a_ℓm a'*_ℓm over every `step`-th m. Over all, it is (2ℓ+1) times the power spectrum."""
    out = np.zeros(lmax_of(alm) + 1)
    second = alm if other is None else filtered(other, np.ones(out.size))
    _add_products(alm, second, out.size - 1, 0, step, out)
    return out


def filtered_energy(alm: np.ndarray, factor: np.ndarray) -> float:
    """∫ of the square of a field times `factor` in ℓ. It reads only where that is not zero."""
    lmax = lmax_of(alm)
    out = np.zeros(min(factor.size, lmax + 1))
    _add_products(alm, alm, lmax, int(np.argmax(factor != 0)), 1, out)
    return float(out @ factor[: out.size] ** 2)


def power_spectrum(alm: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
    """Ĉ_ℓ = Σ_m a_ℓm a'*_ℓm / (2ℓ+1), from ℓ = 0."""
    return energy(alm, other) / mode_counts(lmax_of(alm) + 1)
