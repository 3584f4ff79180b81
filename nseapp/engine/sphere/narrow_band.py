"""The Legendre sums of a field that lies in one narrow band, in single precision.

A general transform follows each Y_ℓm upwards from ℓ = m. This one starts at the band's first
multipole, from values that a recurrence in m gives at little cost. Far from the equator those are
smaller than any float, so each is kept as a number times a power of `_TINY`.

For a band 200 wide the sums are good to a part in 10⁵, and in 10³ on the rings beside a pole.
"""

from functools import lru_cache

import numpy as np

from ...support.compiling import borrowed, inlined, jit
from .harmonics import lmax_of

_LEAST_LMAX = 200  # Below this, there is no time to save.
_LANES = 64  # Rings that are worked on at once.
_GROUP = 8  # Multipoles in one pass over them. Y_ℓm grows by less than 1 / `_TINY` in so many.
_TINY = 2.0**-60
_LARGE = 2.0**20  # No Y_ℓm is, so a number above it gives up a power of `_TINY`.
_EVANESCENT = 60  # Y_ℓm is negligible where m exceeds ℓ sin θ by this, plus a hundredth of ℓ.
# The rows of the lanes' state: Y at two multipoles, the real and imaginary sums over even and over
# odd ℓ − first, and the power of `_TINY` that all six lack.
_FIRST, _SECOND, _EVEN, _ODD, _POWER = 0, 1, 2, 4, 6


@lru_cache(4)  # Each thread works on one band, for which it makes dozens of maps.
@jit
def _recurrence(lmin: int, top: int) -> np.ndarray:
    """A_ℓ and N_ℓ, as (m, ℓ from max(m, lmin), 2).

    With Y_ℓm = N_ℓ y_ℓ, the recurrence is y_{ℓ+2} = A_ℓ cos θ y_{ℓ+1} − y_ℓ.
    """
    roots = np.sqrt(np.arange(2 * top + 6))
    out = np.zeros((top + 1, top - lmin + 1, 2), np.float32)
    for m in range(top + 1):
        first = max(m, lmin)
        norm = next_norm = 1.0
        lower = roots[first + 1 - m] * roots[first + 1 + m] / np.sqrt(4 * (first + 1) ** 2 - 1)
        for ell in range(first, top + 1):
            upper = roots[ell + 2 - m] * roots[ell + 2 + m] / np.sqrt(4 * (ell + 2) ** 2 - 1)
            out[m, ell - first, 0] = next_norm / (norm * lower)
            out[m, ell - first, 1] = norm
            norm, next_norm = next_norm, norm * (lower / upper)
            lower = upper
    return out


@jit
def _terms(
    alm: np.ndarray, lmax: int, factor: np.ndarray, lmin: int, folds: int, recurrence: np.ndarray
) -> np.ndarray:
    """(every `folds`-th m, ℓ from max(m, lmin), 3): A_ℓ, and both parts of a_ℓm factor_ℓ N_ℓ."""
    top = factor.size - 1
    terms = np.zeros((top // folds + 1, top - lmin + _GROUP, 3), np.float32)
    for m in range(0, top + 1, folds):
        first = max(m, lmin)
        source, factors = alm[m * (2 * lmax + 1 - m) // 2 + first :], factor[first:]
        row, steps = terms[m // folds], recurrence[m]
        for i in range(min(top, lmax) + 1 - first):
            scale = factors[i] * steps[i, 1]
            row[i, 0] = steps[i, 0]
            row[i, 1] = source[i].real * scale
            row[i, 2] = source[i].imag * scale
    return terms


@inlined
def _add_group(terms: np.ndarray, cosine: np.ndarray, state: np.ndarray) -> None:
    """Add `_GROUP` multipoles to every lane's sums."""
    for i in range(_LANES):
        x = cosine[i]
        first = state[_FIRST * _LANES + i]
        second = state[_SECOND * _LANES + i]
        even_real = state[_EVEN * _LANES + i]
        even_imag = state[(_EVEN + 1) * _LANES + i]
        odd_real = state[_ODD * _LANES + i]
        odd_imag = state[(_ODD + 1) * _LANES + i]
        for k in range(0, 3 * _GROUP, 6):
            even_real += terms[k + 1] * first
            even_imag += terms[k + 2] * first
            odd_real += terms[k + 4] * second
            odd_imag += terms[k + 5] * second
            first = terms[k] * x * second - first
            second = terms[k + 3] * x * first - second
        state[_FIRST * _LANES + i] = first
        state[_SECOND * _LANES + i] = second
        state[_EVEN * _LANES + i] = even_real
        state[(_EVEN + 1) * _LANES + i] = even_imag
        state[_ODD * _LANES + i] = odd_real
        state[(_ODD + 1) * _LANES + i] = odd_imag


@inlined
def _rescale(state: np.ndarray) -> bool:
    """Shrink the lanes that have grown `_LARGE`, and say whether any still lacks a power."""
    lacking = np.float32(0)
    for i in range(_LANES):
        is_large = abs(state[_SECOND * _LANES + i]) > np.float32(_LARGE)
        scale = np.float32(_TINY) if is_large else np.float32(1)
        for row in range(_POWER):
            state[row * _LANES + i] *= scale
        state[_POWER * _LANES + i] -= np.float32(is_large)
        lacking += state[_POWER * _LANES + i]
    return bool(lacking > 0)


@jit
def _sum_lanes(
    terms: np.ndarray, lmin: int, lmax: int, folds: int, theta: np.ndarray, out: np.ndarray
) -> None:
    """Fill in (lanes, north or south, every `folds`-th m), for colatitudes up to π/2."""
    cosine = np.cos(theta)
    sine = np.sin(theta)
    single_cosine = cosine.astype(np.float32)
    reach = lmax * (sine.max() + 0.01) + _EVANESCENT
    # `here` is Y_ℓm at the first ℓ of the present m, and `above` is that of m + 1.
    log = np.log((1 + 0.5 / np.arange(1, lmax + 1)).prod() / (4 * np.pi)) / 2 + lmax * np.log(sine)
    power = np.maximum(np.ceil((log - np.log(_LARGE)) / np.log(_TINY)) - 1, 0)
    here = (-1) ** lmax * np.exp(log - power * np.log(_TINY))
    above = np.zeros(_LANES)
    cosecant = 1 / sine
    state = np.zeros((_POWER + 1) * _LANES, np.float32)
    terms = borrowed(terms)
    for m in range(lmax, -1, -1):
        ell = max(m, lmin)
        if m % folds == 0 and m < reach:
            same = np.sqrt((2 * ell + 3) / (2 * ell + 1) * (ell + m + 1) / (ell - m + 1))
            other = same * np.sqrt((ell - m) / (ell + m + 1))
            state[:] = 0
            for i in range(_LANES):
                state[_FIRST * _LANES + i] = here[i]
                state[_SECOND * _LANES + i] = (
                    same * cosine[i] * here[i] + other * sine[i] * above[i]
                )
                state[_POWER * _LANES + i] = power[i]
            row = terms[m // folds].ravel()
            is_lacking = True
            for start in range(0, lmax + 1 - ell, _GROUP):
                _add_group(row[3 * start :], single_cosine, state)
                is_lacking = is_lacking and _rescale(state)
            mirror = np.float32(1 - 2 * ((ell - m) % 2))
            for i in range(_LANES):
                if not state[_POWER * _LANES + i]:
                    even = complex(state[_EVEN * _LANES + i], state[(_EVEN + 1) * _LANES + i])
                    odd = complex(state[_ODD * _LANES + i], state[(_ODD + 1) * _LANES + i])
                    out[i, 0, m // folds] = even + odd
                    out[i, 1, m // folds] = mirror * (even - odd)
        if m > lmin:
            step = -1 / np.sqrt(1 + 0.5 / m)
            for i in range(_LANES):
                here[i] *= step * cosecant[i]
        elif m:
            step = -1 / np.sqrt((ell + m) * (ell - m + 1))
            of_above = step * np.sqrt((ell + m + 1) * (ell - m))
            for i in range(_LANES):
                below = 2 * m * step * cosine[i] * cosecant[i] * here[i] + of_above * above[i]
                above[i] = here[i]
                here[i] = below
        for i in range(_LANES):
            is_large = abs(here[i]) > _LARGE
            scale = _TINY if is_large else 1.0
            here[i] *= scale
            above[i] *= scale
            power[i] -= is_large


def suits(alm: np.ndarray, factor: np.ndarray) -> bool:
    """Whether these sums are quicker than a general transform, and as precise as `alm`."""
    is_narrow = factor.any() and not factor[: factor.size // 2].any()
    return bool(is_narrow) and factor.size > _LEAST_LMAX and alm.dtype == np.complex64


def legendre_sums(alm: np.ndarray, factor: np.ndarray, theta: np.ndarray, folds: int) -> np.ndarray:
    """Σ_ℓ a_ℓm factor_ℓ Y_ℓm(θ, 0), as (rings, every `folds`-th m)."""
    lmin = int(np.flatnonzero(factor)[0])
    recurrence = _recurrence(lmin, factor.size - 1)
    terms = _terms(alm, lmax_of(alm), factor.astype(float), lmin, folds, recurrence)
    # A ring and its mirror image share a lane.
    angles, lanes = np.unique(np.minimum(theta, np.pi - theta).round(12), return_inverse=True)
    angles = np.pad(angles, (0, -angles.size % _LANES), "edge")
    sums = np.zeros((angles.size, 2, len(terms)), np.complex64)
    for start in range(0, angles.size, _LANES):
        part = slice(start, start + _LANES)
        _sum_lanes(terms, lmin, factor.size - 1, folds, angles[part], sums[part])
    return sums[lanes, (theta > np.pi / 2).astype(int)]
