"""The estimator's weighted sums over a band's grid, in one compiled pass.

With p_e = B_e²/n_e² where kept, P = Σ p_e and S = Σ p_e γ_e/B_e, the aggregate is γ̃ = S/P and
ñ² = 1/P. `weights.py` says the same in plain numpy. Fields may be in single precision; all
the arithmetic here is in double.
"""

from typing import Any

import numpy as np

from .ring_sums import (
    PAIRS,
    PRECISION,
    PRODUCTS,
    SIGNAL,
    TRIPLES,
    UNMASKED,
    add_auto,
    add_cross,
    add_mixed,
    add_mixed_cross,
)
from .transforms import jit

# Integrals over the sky, with w not yet normalised: of w, w (γ̃² − ñ²), w f and w ñ², and the last
# two for any second field; of v, which is w times the variance of γ̃, and of v²; of the kept sky;
# and of what `band_sums` describes.
_NAMES = "weight power unmasked noise unmasked_y noise_y v v2 kept auto sampled_v2 lagged_v2"
SUMS = np.dtype([(name, float) for name in _NAMES.split()])


@jit
def _load(
    f: np.ndarray, noise: np.ndarray, gamma: np.ndarray, white: float, threshold: float,
    least: float, rows: np.ndarray, left: int,
) -> None:  # fmt: skip
    p, s, pf = rows[PRECISION, left:], rows[SIGNAL, left:], rows[UNMASKED, left:]
    for i in range(f.size):
        precision = (f[i] >= threshold) / max(white * noise[i], least)
        p[i], s[i], pf[i] = precision, precision * gamma[i], precision * f[i]


@jit
def _add(total: np.ndarray, a: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += a[i]


@jit
def _add_product(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += a[i] * b[i]


@jit
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@jit
def _combine(
    own: np.ndarray, layout: Any, members: np.ndarray, ring: int, pairs: bool, totals: np.ndarray
) -> tuple[np.ndarray, int, int, int]:
    """One ring's totals over `members`, their first and last column, and how many are there."""
    left, right, present, only = totals.shape[1], 0, 0, 0
    for e, box in enumerate(layout):
        if members[e] and box.top <= ring < box.bottom:
            left, right = min(left, box.left), max(right, box.right)
            present, only = present + 1, e
    if present < 2:
        return own[only], left, right, present
    totals[: len(totals) if pairs else PAIRS, left:right] = 0.0
    for e, box in enumerate(layout):
        if members[e] and box.top <= ring < box.bottom:
            a, b = box.left, box.right
            if pairs:
                p, s = own[e, PRECISION, a:b], own[e, SIGNAL, a:b]
                _add_product(totals[TRIPLES, a:b], totals[PAIRS, a:b], p)
                _add_product(totals[PAIRS, a:b], totals[PRECISION, a:b], p)
                _add_product(totals[PRODUCTS, a:b], totals[SIGNAL, a:b], s)
            for row in (PRECISION, SIGNAL, UNMASKED):
                _add(totals[row, a:b], own[e, row, a:b])
    return totals, left, right, present


@jit
def band_sums(
    pools: Any, gammas: Any, layouts: Any, area: np.ndarray, columns: int, white: np.ndarray,
    least: np.ndarray, thresholds: np.ndarray, members: np.ndarray, prior: np.ndarray,
    signal: np.ndarray, rho: float, ring_lag: int, column_lag: np.ndarray, cross: bool,
) -> np.ndarray:  # fmt: skip
    """One SUMS record for each row of `members`, which marks the experiments to combine.

    `white` has a row, and `prior` and `signal` a column, for each of one or two fields. The first
    three arguments always hold two.

    On every `ring_lag`-th ring, v is also multiplied with itself one lag to the north and one
    to the east. How much of v² that loses measures the edges of the kept sky.
    """
    (count, experiments), mixed = members.shape, len(white) == 2
    out: Any = np.zeros(count, SUMS)
    own = np.zeros((2, experiments, PAIRS, columns))
    totals = np.zeros((2, PRODUCTS + 1, columns))
    v, ones = np.zeros(columns), np.ones(columns)
    above = np.zeros((count, columns))
    for ring in range(area.size):
        if mixed and cross:
            own[:] = 0.0
        for side in range(len(white)):
            pool, gamma = pools[side], gammas[side]
            for e, box in enumerate(layouts[side]):
                if box.top <= ring < box.bottom:
                    width = box.right - box.left
                    a = (ring - box.top) * width
                    _load(
                        pool[box.unmasked_at + a :][:width], pool[box.noise_at + a :],
                        gamma[box.gamma_at + a :], white[side, e], thresholds[e], least[side],
                        own[side, e], box.left,
                    )  # fmt: skip
        sampled, pairs = ring % ring_lag == 0, cross and not mixed
        for k, sums in enumerate(out):
            x, left, right, present = _combine(
                own[0], layouts[0], members[k], ring, pairs, totals[0]
            )
            y = x
            if mixed:
                y, a, b, _ = _combine(own[1], layouts[1], members[k], ring, pairs, totals[1])
                left, right = max(left, a), min(right, b)
            if present <= pairs or right <= left:
                if sampled:
                    above[k] = 0.0
                continue
            if mixed and cross:
                add_mixed_cross(
                    x, y, own, np.flatnonzero(members[k]), left, right, prior[k], signal[k], rho,
                    v, area[ring], sums,
                )  # fmt: skip
            elif mixed:
                add_mixed(x, y, left, right, prior[k], signal[k], rho, v, area[ring], sums)
            elif cross:
                add_cross(x, left, right, prior[k, 0], signal[k, 0], v, area[ring], sums)
            else:
                add_auto(x, left, right, prior[k, 0], signal[k, 0], v, area[ring], sums)
            v2 = _dot(v[left:right], v[left:right])
            sums.v += area[ring] * _dot(v[left:right], ones)
            sums.v2 += area[ring] * v2
            if sampled:
                v[:left], v[right:] = 0.0, 0.0
                lag = column_lag[ring]
                east = _dot(v[lag:], v) + _dot(v[:lag], v[columns - lag :])
                north = _dot(v, above[k]) if ring else east
                sums.sampled_v2 += area[ring] * v2
                sums.lagged_v2 += area[ring] * (east + north) / 2
                above[k] = v
    return out
