"""The estimator's weighted sums over a band's grid, in one compiled pass.

With p_e = B_e²/n_e² where kept, P = Σ p_e and S = Σ p_e γ_e/B_e, the aggregate is γ̃ = S/P and
ñ² = 1/P. `weights.py` says the same in plain numpy. P and S have the precision of the
fields, so that a ring stays in the processor's cache. The rings are added up in double.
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
# and, in a unit of their own, of what `band_sums` describes.
_NAMES = "weight power unmasked noise unmasked_y noise_y v v2 kept auto sampled_v2 lagged_v2"
SUMS = np.dtype([(name, float) for name in _NAMES.split()])


@jit
def _load(
    f: np.ndarray, noise: np.ndarray, gamma: np.ndarray, white: float, threshold: float,
    least: float, rows: np.ndarray, left: int,
) -> bool:  # fmt: skip
    """Fill one experiment's rows, and say whether it keeps any point of the ring."""
    p, s, pf, kept = rows[PRECISION, left:], rows[SIGNAL, left:], rows[UNMASKED, left:], False
    for i in range(f.size):
        kept |= f[i] >= threshold
        precision = np.float32(f[i] >= threshold) / max(white * noise[i], least)
        p[i], s[i], pf[i] = precision, precision * gamma[i], precision * f[i]
    return kept


@jit
def clear(total: np.ndarray) -> None:
    """Fill with zeros, several times faster than numba's assignment to a slice."""
    for i in range(total.size):
        total[i] = 0.0


@jit
def _add(total: np.ndarray, a: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += a[i]


@jit
def _add_product(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += np.float64(a[i]) * b[i]


@jit
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i]) * b[i]
    return total


@jit
def _units(prior: np.ndarray, white: np.ndarray, members: np.ndarray, layout: Any) -> np.ndarray:
    """For each estimate, C̄ plus the noise of its quietest member that takes part."""
    quietest = np.full(len(members), np.inf)
    for e, box in enumerate(layout):
        if box.bottom > box.top:
            quietest = np.where(members[:, e], np.minimum(quietest, white[e]), quietest)
    return prior + quietest


@jit
def _combine(
    own: np.ndarray, layout: Any, members: np.ndarray, here: np.ndarray, held: np.ndarray,
    totals: np.ndarray, products: np.ndarray,
) -> tuple[np.ndarray, int, int]:  # fmt: skip
    """The totals of those `members` that are `here`, and the columns that they span.

    `products` is filled too, if it has rows. `held` marks the experiments that are in both already:
    on most rings, the aggregate and a group are the same.
    """
    left, right, present, only, same = totals.shape[1], 0, 0, 0, True
    for e, box in enumerate(layout):
        same &= held[e] == (members[e] and here[e])
        if members[e] and here[e]:
            left, right = min(left, box.left), max(right, box.right)
            present, only = present + 1, e
    if present < 2 or same:
        return own[only] if present < 2 else totals, left, right
    for row in range(len(totals)):
        clear(totals[row, left:right])
    for row in range(len(products)):
        clear(products[row, left:right])
    for e, box in enumerate(layout):
        held[e] = members[e] and here[e]
        if held[e]:
            a, b = box.left, box.right
            if len(products):
                p, s = own[e, PRECISION, a:b], own[e, SIGNAL, a:b]
                _add_product(products[TRIPLES, a:b], products[PAIRS, a:b], p)
                _add_product(products[PAIRS, a:b], totals[PRECISION, a:b], p)
                _add_product(products[PRODUCTS, a:b], totals[SIGNAL, a:b], s)
            for row in range(len(totals)):
                _add(totals[row, a:b], own[e, row, a:b])
    return totals, left, right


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
    pairs, dtype = cross and not mixed, pools[0].dtype
    own, totals = np.zeros((2, experiments, 3, columns), dtype), np.zeros((2, 3, columns), dtype)
    products, scratch = np.zeros((3 * pairs, columns)), np.zeros(columns, dtype)
    unit = _units(prior[:, 0], white[0], members, layouts[0])
    white, least = white.astype(dtype), least.astype(dtype)
    # v on the last two sampled rings, and the columns that each of them fills.
    lines, ends = np.zeros((count, 2, columns), dtype), np.zeros((count, 2, 2), np.int64)
    here, held = np.zeros((2, experiments), np.bool_), np.zeros((2, experiments), np.bool_)
    # An f in single precision passes these exactly when it passes the thresholds.
    lowest = thresholds.astype(dtype)
    lowest[:] = np.where(lowest < thresholds, np.nextafter(lowest, lowest + lowest), lowest)
    for ring in range(area.size):
        here[:], held[:] = False, False
        if mixed and cross:
            own[:] = 0.0
        for side in range(len(white)):
            pool, gamma = pools[side], gammas[side]
            for e, box in enumerate(layouts[side]):
                if box.top <= ring < box.bottom:
                    width = box.right - box.left
                    a = (ring - box.top) * width
                    here[side, e] = _load(
                        pool[box.unmasked_at + a :][:width], pool[box.noise_at + a :],
                        gamma[box.gamma_at + a :], white[side, e], lowest[e], least[side],
                        own[side, e], box.left,
                    )  # fmt: skip
        sampled, turn = ring % ring_lag == 0, ring // ring_lag % 2
        if sampled:
            ends[:, turn] = 0
        for k, sums in enumerate(out):
            present = 0
            for e in range(experiments):
                present += members[k, e] & here[0, e]
            if present <= pairs:  # As on most rings of a patch's bands, so it must cost nothing.
                continue
            x, left, right = _combine(
                own[0], layouts[0], members[k], here[0], held[0], totals[0], products
            )
            y = x
            if mixed:
                y, a, b = _combine(
                    own[1], layouts[1], members[k], here[1], held[1], totals[1], products
                )
                left, right = max(left, a), min(right, b)
            if right <= left:
                continue
            v = lines[k, turn] if sampled else scratch
            if mixed and cross:
                add_mixed_cross(
                    x, y, own, np.flatnonzero(members[k]), left, right, prior[k], signal[k], rho,
                    v, area[ring], sums,
                )  # fmt: skip
            elif mixed:
                add_mixed(x, y, left, right, prior[k], signal[k], rho, v, area[ring], sums)
            elif cross:
                add_cross(x, products, left, right, prior[k, 0], signal[k, 0], v, area[ring], sums)
            else:
                add_auto(x, left, right, prior[k, 0], signal[k, 0], unit[k], v, area[ring], sums)
            if sampled:
                line, lag = v[left:right], column_lag[ring]
                a, b = max(left, ends[k, 1 - turn, 0]), min(right, ends[k, 1 - turn, 1])
                east = _dot(line[lag:], line) + _dot(line[columns - lag :], line)
                north = _dot(v[a:b], lines[k, 1 - turn, a:b]) if ring else east
                sums.sampled_v2 += area[ring] * _dot(line, line)
                sums.lagged_v2 += area[ring] * (east + north) / 2
                ends[k, turn] = left, right
    return out
