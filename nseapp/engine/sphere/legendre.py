"""Transforms of functions of the angle alone, and the coupling of multipoles by a mask."""

from functools import lru_cache
from typing import Any

import ducc0
import numpy as np

from .multipoles import mode_counts
from .threads import threads


@lru_cache(256)
def gauss_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre colatitudes, and the solid angle that each stands for."""
    return ducc0.misc.GL_thetas(count), ducc0.misc.GL_weights(count, 1)


def _one_order(lmax: int, theta: np.ndarray, spin: int, order: int) -> dict[str, Any]:
    orders = np.array([order], np.uint64)
    return {"lmax": lmax, "theta": theta, "spin": spin, "mval": orders, "mstart": 0 * orders}


def _norm(lmax: int) -> np.ndarray:
    return np.sqrt(mode_counts(lmax + 1) / (4 * np.pi))


def _as_first_field(values: np.ndarray, spin: int) -> np.ndarray:
    return np.array([values, np.zeros_like(values)] if spin else [values], complex)


def _series(coefficients: np.ndarray, theta: np.ndarray, spin: int, order: int) -> np.ndarray:
    lmax = coefficients.size - 1
    alm = _as_first_field(coefficients * _norm(lmax), spin)
    return ducc0.sht.alm2leg(alm=alm, **_one_order(lmax, theta, spin, order))


def _moments(values: np.ndarray, theta: np.ndarray, lmax: int, spin: int, order: int) -> np.ndarray:
    geometry = _one_order(max(lmax, 2), theta, spin, order)
    alm = ducc0.sht.leg2alm(leg=values, **geometry)[:, : lmax + 1]
    alm[:, :spin] = 0
    return alm / _norm(lmax)


def legendre_series(coefficients: np.ndarray, theta: np.ndarray, spin: int = 0) -> np.ndarray:
    """Σ_ℓ (2ℓ+1)/4π c_ℓ P_ℓ(cos θ). With a spin s, Wigner's d^ℓ_s0 stands for P_ℓ, up to a sign."""
    return _series(coefficients, theta, spin, 0)[0].real.ravel()


def legendre_moments(
    weights: np.ndarray, theta: np.ndarray, lmax: int, spin: int = 0
) -> np.ndarray:
    """Σ_k weights_k P_ℓ(cos θ_k) for each ℓ, or the same with `legendre_series`' d^ℓ_s0."""
    return _moments(_as_first_field(weights[:, None], spin), theta, lmax, spin, 0)[0].real


def correlation_function(spectrum: np.ndarray, reach: int) -> np.ndarray:
    """That of a mask's `spectrum`, at Gauss nodes that suit two multipoles which sum to `reach`."""
    return legendre_series(spectrum[: reach + 1], gauss_nodes(reach + 1)[0])


def coupled(
    spectrum: np.ndarray, correlation: np.ndarray, lmax: int, spins: tuple[int, int]
) -> np.ndarray:
    """Σ_ℓ′ M_ℓℓ′ C_ℓ′ to `lmax`, for a mask with this `correlation_function`.

    The first row stays in its pair of fields. The second goes from EE to BB, or from BB to EE.
    """
    theta, area = gauss_nodes(correlation.size)
    order, spin = sorted(spins)
    masked = _series(spectrum, theta, spin, order) * (area * correlation)[:, None]
    moments = _moments(masked, theta, lmax, spin, order)
    return np.array([moments[0].real, moments[-1].imag])


def coupling_kernel(spectrum: np.ndarray, lmax: int, spins: str = "00") -> np.ndarray:
    """Ξ_ℓℓ' = Σ_L (2L+1)/4π W_L (ℓ ℓ' L; 0 0 0)². The mode-coupling matrix is Ξ (2ℓ'+1).

    Other `spins` give its like for T with E ("02"), for E to E ("++") and for E to B ("--").
    """
    kind = ("00", "02", "++", "--").index(spins)
    out = np.zeros((1, lmax + 1, lmax + 1))
    return ducc0.misc.experimental.coupling_matrix_rect(spectrum[None], (kind,), out, threads())[0]
