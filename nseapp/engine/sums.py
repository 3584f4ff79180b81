"""The estimator's weighted sums over a band's grid, in one compiled pass.

With p_e = B_e²/n_e² where kept, P = Σ p_e and S = Σ p_e γ_e/B_e, the aggregate is γ̃ = S/P and
ñ² = 1/P. `weights.py` says the same in plain numpy. Fields may be in single precision; all
the arithmetic here is in double.
"""

import numpy as np

from .transforms import fused

# Columns of the result. v is w times the variance of γ̃, whose square sets the error bar.
WEIGHT, POWER, UNMASKED, NOISE, V, V2, KEPT, AUTO, SAMPLED_V2, LAGGED_V2 = range(10)

ROUNDING = 1e-6  # Lets an unmasked point pass a threshold of one.


@fused
def _load(
    share: np.ndarray,
    noise: np.ndarray,
    gamma: np.ndarray,
    white: float,
    threshold: float,
    least: float,
    p: np.ndarray,
    s: np.ndarray,
    f: np.ndarray,
) -> None:
    for i in range(share.size):
        precision = (share[i] >= threshold - ROUNDING) / max(white * noise[i], least)
        p[i], s[i], f[i] = precision, precision * gamma[i], precision * share[i]


@fused
def _add(total: np.ndarray, a: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += a[i]


@fused
def _add_product(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += a[i] * b[i]


@fused
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@fused
def _auto(
    p: np.ndarray, s: np.ndarray, f: np.ndarray, prior: float, signal: float, v: np.ndarray
) -> tuple[float, ...]:
    weight = power = unmasked = noise = v1 = v2 = kept = 0.0
    for i in range(p.size):
        q = 1 / (prior * p[i] + 1) ** 2
        w_noise = q * p[i]
        weight += w_noise * p[i]
        power += q * s[i] * s[i] - w_noise
        unmasked += w_noise * f[i]
        noise += w_noise
        here = w_noise * (signal * f[i] + 1)
        v[i] = here
        v1 += here
        v2 += here * here
        kept += 1.0 if p[i] > 0 else 0.0
    return weight, power, unmasked, noise, v1, v2, kept, power


@fused
def _cross(
    totals: np.ndarray, left: int, right: int, prior: float, signal: float, v: np.ndarray
) -> tuple[float, ...]:
    """The same sums for x = Σ p p' γ γ' / Σ p p' over pairs, weighted by 1 / Var x."""
    weight = power = unmasked = noise = v1 = v2 = kept = auto = 0.0
    for i in range(left, right):
        p, s, f, pairs, triples, products = totals[:, i]
        v[i] = 0.0
        if pairs > 0:
            mixed = (p + 3 * triples / pairs) / pairs
            w = 2 / (2 * prior**2 + prior * mixed + 1 / pairs)
            seen = signal * f / p
            v[i] = w * np.sqrt(seen**2 + (seen * mixed + 1 / pairs) / 2)
            weight += w
            power += w * products / pairs
            unmasked += w * f / p
            noise += w / p
            v1 += v[i]
            v2 += v[i] ** 2
            kept += 1.0
            auto += w * ((s / p) ** 2 - 1 / p)
    return weight, power, unmasked, noise, v1, v2, kept, auto


@fused
def band_sums(
    pool: np.ndarray,
    gamma: np.ndarray,
    layout: np.ndarray,
    area: np.ndarray,
    columns: int,
    white: np.ndarray,
    least: float,
    thresholds: np.ndarray,
    members: np.ndarray,
    prior: np.ndarray,
    signal: np.ndarray,
    ring_lag: int,
    column_lag: np.ndarray,
    cross: bool,
) -> np.ndarray:
    """One row of sums for each row of `members`, which marks the experiments to combine.

    On every `ring_lag`-th ring, v is also multiplied with itself one lag to the north and one
    to the east. How much of v² that loses measures the edges of the kept sky.
    """
    count, experiments = members.shape
    out = np.zeros((count, 10))
    own = np.zeros((experiments, 3, columns))
    totals = np.zeros((6, columns))
    v = np.zeros(columns)
    above = np.zeros((count, columns))
    for ring in range(area.size):
        for e in range(experiments):
            top, bottom, left, right, share, noise, first = layout[e]
            if top <= ring < bottom:
                a = (ring - top) * (right - left)
                b = a + right - left
                _load(
                    pool[share + a : share + b], pool[noise + a : noise + b],
                    gamma[first + a : first + b], white[e], thresholds[e], least,
                    own[e, 0, left:right], own[e, 1, left:right], own[e, 2, left:right],
                )  # fmt: skip
        sampled = ring % ring_lag == 0
        for k in range(count):
            left, right, present, only = columns, 0, 0, 0
            for e in range(experiments):
                if members[k, e] and layout[e, 0] <= ring < layout[e, 1]:
                    left, right = min(left, layout[e, 2]), max(right, layout[e, 3])
                    present, only = present + 1, e
            if present <= cross:
                if sampled:
                    above[k] = 0.0
                continue
            source = own[only]
            if present > 1:
                source = totals
                totals[: 6 if cross else 3, left:right] = 0.0
                for e in range(experiments):
                    if members[k, e] and layout[e, 0] <= ring < layout[e, 1]:
                        a, b = layout[e, 2], layout[e, 3]
                        if cross:
                            _add_product(totals[4, a:b], totals[3, a:b], own[e, 0, a:b])
                            _add_product(totals[3, a:b], totals[0, a:b], own[e, 0, a:b])
                            _add_product(totals[5, a:b], totals[1, a:b], own[e, 1, a:b])
                        for row in range(3):
                            _add(totals[row, a:b], own[e, row, a:b])
            if cross:
                sums = _cross(totals, left, right, prior[k], signal[k], v)
            else:
                p, s, f = source[0, left:right], source[1, left:right], source[2, left:right]
                sums = _auto(p, s, f, prior[k], signal[k], v[left:right])
            for i in range(8):
                out[k, i] += area[ring] * sums[i]
            if sampled:
                v[:left], v[right:] = 0.0, 0.0
                lag = column_lag[ring]
                east = _dot(v[lag:], v) + _dot(v[:lag], v[columns - lag :])
                north = _dot(v, above[k]) if ring else east
                out[k, SAMPLED_V2] += area[ring] * sums[V2]
                out[k, LAGGED_V2] += area[ring] * (east + north) / 2
                above[k] = v
    return out
