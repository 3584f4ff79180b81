"""The estimator's weighted sums over a band's grid, in one compiled pass.

With p_e = B_e²/n_e² where kept, P = Σ p_e and S = Σ p_e γ_e/B_e, the aggregate is γ̃ = S/P and
ñ² = 1/P. `weights.py` says the same in plain numpy. Fields may be in single precision; all
the arithmetic here is in double.
"""

from typing import Any

import numpy as np

from .transforms import jit

# Integrals over the sky, with w not yet normalised: of w, w (γ̃² − ñ²), w f and w ñ²; of v, which
# is w times the variance of γ̃, and of v²; of the kept sky; and of what `band_sums` describes.
_NAMES = "weight power unmasked noise v v2 kept auto sampled_v2 lagged_v2"
SUMS = np.dtype([(name, float) for name in _NAMES.split()])
# Rows of one ring's running totals: P, S, Σ p f; then the cross-spectrum's, over pairs or triples.
PRECISION, SIGNAL, UNMASKED, PAIRS, TRIPLES, PRODUCTS = range(6)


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
def _auto(
    rows: np.ndarray,
    a: int,
    b: int,
    prior: float,
    signal: float,
    v: np.ndarray,
    area: float,
    out: Any,
) -> None:
    """Add the sums of eq. 25 over columns a to b of a ring, whose points each have `area`."""
    p, s, f, v = rows[PRECISION, a:b], rows[SIGNAL, a:b], rows[UNMASKED, a:b], v[a:b]
    weight = power = unmasked = noise = kept = 0.0
    for i in range(p.size):
        q = 1 / (prior * p[i] + 1) ** 2
        w_noise = q * p[i]
        weight += w_noise * p[i]
        power += q * s[i] * s[i] - w_noise
        unmasked += w_noise * f[i]
        noise += w_noise
        v[i] = w_noise * (signal * f[i] + 1)
        kept += 1.0 if p[i] > 0 else 0.0
    out.weight += area * weight
    out.power += area * power
    out.unmasked += area * unmasked
    out.noise += area * noise
    out.kept += area * kept
    out.auto = out.power


@jit
def _cross(
    rows: np.ndarray,
    a: int,
    b: int,
    prior: float,
    signal: float,
    v: np.ndarray,
    area: float,
    out: Any,
) -> None:
    """The same for x = Σ p p' γ γ' / Σ p p' over pairs (eq. 29), weighted by 1 / Var x."""
    for i in range(a, b):
        p, pairs = rows[PRECISION, i], rows[PAIRS, i]
        v[i] = 0.0
        if pairs > 0:
            mixed = (p + 3 * rows[TRIPLES, i] / pairs) / pairs
            w = 2 / (2 * prior**2 + prior * mixed + 1 / pairs)
            seen = signal * rows[UNMASKED, i] / p
            v[i] = w * np.sqrt(seen**2 + (seen * mixed + 1 / pairs) / 2)
            out.weight += area * w
            out.power += area * w * rows[PRODUCTS, i] / pairs
            out.unmasked += area * w * rows[UNMASKED, i] / p
            out.noise += area * w / p
            out.kept += area
            out.auto += area * w * ((rows[SIGNAL, i] / p) ** 2 - 1 / p)


@jit
def band_sums(
    pool: np.ndarray, gamma: np.ndarray, layout: np.ndarray, area: np.ndarray, columns: int,
    white: np.ndarray, least: float, thresholds: np.ndarray, members: np.ndarray,
    prior: np.ndarray, signal: np.ndarray, ring_lag: int, column_lag: np.ndarray, cross: bool,
) -> np.ndarray:  # fmt: skip
    """One SUMS record for each row of `members`, which marks the experiments to combine.

    On every `ring_lag`-th ring, v is also multiplied with itself one lag to the north and one
    to the east. How much of v² that loses measures the edges of the kept sky.
    """
    count, experiments = members.shape
    out: Any = np.zeros(count, SUMS)
    own = np.zeros((experiments, PAIRS, columns))
    totals = np.zeros((PRODUCTS + 1, columns))
    v, ones = np.zeros(columns), np.ones(columns)
    above = np.zeros((count, columns))
    for ring in range(area.size):
        for e, box in enumerate(layout):
            if box.top <= ring < box.bottom:
                width = box.right - box.left
                a = (ring - box.top) * width
                _load(
                    pool[box.unmasked_at + a :][:width], pool[box.noise_at + a :],
                    gamma[box.gamma_at + a :], white[e], thresholds[e], least, own[e], box.left,
                )  # fmt: skip
        sampled = ring % ring_lag == 0
        for k, sums in enumerate(out):
            left, right, present, only = columns, 0, 0, 0
            for e, box in enumerate(layout):
                if members[k, e] and box.top <= ring < box.bottom:
                    left, right = min(left, box.left), max(right, box.right)
                    present, only = present + 1, e
            if present <= cross:
                if sampled:
                    above[k] = 0.0
                continue
            if present > 1:
                totals[: len(totals) if cross else PAIRS, left:right] = 0.0
                for e, box in enumerate(layout):
                    if members[k, e] and box.top <= ring < box.bottom:
                        a, b = box.left, box.right
                        if cross:
                            p, s = own[e, PRECISION, a:b], own[e, SIGNAL, a:b]
                            _add_product(totals[TRIPLES, a:b], totals[PAIRS, a:b], p)
                            _add_product(totals[PAIRS, a:b], totals[PRECISION, a:b], p)
                            _add_product(totals[PRODUCTS, a:b], totals[SIGNAL, a:b], s)
                        for row in (PRECISION, SIGNAL, UNMASKED):
                            _add(totals[row, a:b], own[e, row, a:b])
            rows = totals if present > 1 else own[only]
            if cross:
                _cross(rows, left, right, prior[k], signal[k], v, area[ring], sums)
            else:
                _auto(rows, left, right, prior[k], signal[k], v, area[ring], sums)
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
