"""The estimator's weights, summed against the calibration's fields for every pair of experiments.

A threshold waits on this loop, so it works in single precision. Each experiment's p = B²/n² is
therefore kept near one, and its scale is put back in double precision.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .estimator import NOISELESS, Weighting
from .needlets import BandFields
from .sums import clear
from .transforms import jit

GAIN, LEAK, UNIFORM, WHITE, PRECISION = range(5)  # Rows of one ring of one experiment.
_ZERO = np.float32(0)


@dataclass(frozen=True, eq=False)
class Packed:
    """Fields that are laid out as γ is, in sixteen bits: each row of `counts` times its step."""

    counts: np.ndarray  # Rows GAIN, LEAK and UNIFORM.
    steps: np.ndarray


class PairSums(NamedTuple):
    """Σ w ω_e ω_e′ x_e x_e′ for each field x, as (estimates, e, e′). `white` has x = √(f − a²)."""

    gain: np.ndarray
    leak: np.ndarray
    uniform: np.ndarray
    white: np.ndarray
    noise: np.ndarray  # (estimates, e): Σ w ω_e² n_e², in µK² sr, if it was asked for.


@jit
def load_ring(
    f: np.ndarray, noise: np.ndarray, counts: np.ndarray, at: int, step: np.float32,
    white: np.float32, least: np.float32, threshold: float, rows: np.ndarray, left: int,
) -> None:  # fmt: skip
    """Fill one experiment's `rows` from column `left`: p, and p times each of its fields."""
    p, pa, pv = rows[PRECISION, left:], rows[GAIN, left:], rows[WHITE, left:]
    for i in range(f.size):
        p[i] = np.float32(f[i] >= threshold) / max(white * noise[i], least)
    if counts.size:
        a, r, u = counts[GAIN, at:], counts[LEAK, at:], counts[UNIFORM, at:]
        pr, pu = rows[LEAK, left:], rows[UNIFORM, left:]
        for i in range(f.size):
            pa[i] = np.float32(a[i]) * step
        for i in range(f.size):
            pr[i], pu[i] = p[i] * np.float32(r[i]), p[i] * np.float32(u[i])
    else:
        for i in range(f.size):
            pa[i] = f[i]
    for i in range(f.size):
        pv[i] = p[i] * np.sqrt(max(f[i] - pa[i] * pa[i], _ZERO))
        pa[i] *= p[i]


@jit
def add_precision(p: np.ndarray, scale: float, totals: np.ndarray, left: int, cross: bool) -> None:
    """Add one experiment to the rows Σ p and, if `cross`, Σ p p′ and Σ p p′ p″."""
    total, pairs, triples = totals[0, left:], totals[1, left:], totals[2, left:]
    if cross:
        for i in range(p.size):
            triples[i] += pairs[i] * p[i] * scale
            pairs[i] += total[i] * p[i] * scale
    for i in range(p.size):
        total[i] += p[i] * scale


@jit
def _weigh(totals: np.ndarray, left: int, prior: float, cross: bool, u: np.ndarray) -> float:
    """Fill `u`, such that u p_e p_e′ is the weight of γ_e γ_e′, and return Σ w. See `sums.py`."""
    total, pairs, triples, weight = totals[0, left:], totals[1, left:], totals[2, left:], 0.0
    if cross:
        for i in range(u.size):
            mixed = total[i] + 3 * triples[i] / max(pairs[i], 1e-300)
            u[i] = here = 1 / (2 * prior**2 * pairs[i] + prior * mixed + 1)
            weight += 2 * here * pairs[i]
    else:
        for i in range(u.size):
            u[i] = here = 1 / (prior * total[i] + 1) ** 2
            weight += here * total[i] ** 2
    return weight


@jit
def ring_dots(u: np.ndarray, x: np.ndarray, y: np.ndarray, left: int, out: np.ndarray) -> None:
    """Σ u x y along a ring from column `left`, for each field of two experiments' rows."""
    xa, xr, xu, xv = x[GAIN, left:], x[LEAK, left:], x[UNIFORM, left:], x[WHITE, left:]
    ya, yr, yu, yv = y[GAIN, left:], y[LEAK, left:], y[UNIFORM, left:], y[WHITE, left:]
    gain = leak = uniform = white = _ZERO
    for i in range(u.size):
        gain += u[i] * xa[i] * ya[i]
        leak += u[i] * xr[i] * yr[i]
        uniform += u[i] * xu[i] * yu[i]
        white += u[i] * xv[i] * yv[i]
    out[GAIN], out[LEAK], out[UNIFORM], out[WHITE] = gain, leak, uniform, white


@jit
def _sums(
    pool: np.ndarray, counts: np.ndarray, step: float, layout: Any, area: np.ndarray, columns: int,
    white: np.ndarray, scale: np.ndarray, thresholds: np.ndarray, members: np.ndarray,
    prior: np.ndarray, cross: bool, stride: int, noises: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    count, experiments = members.shape
    sums, weights = np.zeros((count, experiments, experiments, PRECISION)), np.zeros(count)
    rows, u = (
        np.zeros((experiments, PRECISION + 1, columns), np.float32),
        np.zeros(columns, np.float32),
    )
    totals, dots = np.zeros((3, columns)), np.zeros(PRECISION)
    for ring in range(stride // 2, area.size, stride):
        here = (layout.top <= ring) & (ring < layout.bottom)
        for e in np.flatnonzero(here):
            box = layout[e]
            at = (ring - box.top) * (box.right - box.left)
            load_ring(
                pool[box.unmasked_at + at :][: box.right - box.left], pool[box.noise_at + at :],
                counts, box.gamma_at + at, np.float32(step), np.float32(white[e] * scale[e]),
                np.float32(NOISELESS), thresholds[e], rows[e], box.left,
            )  # fmt: skip
        for k in range(count):
            own = np.flatnonzero(here & members[k])
            if own.size <= cross:
                continue
            left, right = layout.left[own].min(), layout.right[own].max()
            for row in range(3 if cross else 1):
                clear(totals[row, left:right])
            for e in own:
                a, b = layout[e].left, layout[e].right
                add_precision(rows[e, PRECISION, a:b], scale[e], totals, a, cross)
            weights[k] += area[ring] * _weigh(totals, left, prior[k], cross, u[left:right])
            for i, e in enumerate(own):
                a, b = layout[e].left, layout[e].right
                if noises.size and cross:
                    p = rows[e, PRECISION, a:b]
                    partners = u[a:b] * (totals[0, a:b] - p * scale[e]) * (p > 0)
                    noises[k, e] += area[ring] * partners.sum()
                    partners /= np.maximum(p, 1e-30)
                    ring_dots(partners.astype(np.float32), rows[e], rows[e], a, dots)
                    sums[k, e, e] += area[ring] * scale[e] * dots
                elif noises.size:
                    noises[k, e] += area[ring] * scale[e] * np.sum(u[a:b] * rows[e, PRECISION, a:b])
                for o in own[i + cross :]:
                    a, b = (
                        max(layout[e].left, layout[o].left),
                        min(layout[e].right, layout[o].right),
                    )
                    ring_dots(u[a:b], rows[e], rows[o], a, dots)
                    for row in range(PRECISION):
                        sums[k, e, o, row] += area[ring] * scale[e] * scale[o] * dots[row]
                        sums[k, o, e, row] = sums[k, e, o, row]
    return sums, weights


def pair_sums(
    fields: BandFields,
    weighting: Weighting,
    prior: np.ndarray,
    packed: Packed | None = None,
    stride: int = 1,
    with_noise: bool = False,
) -> PairSums:
    """With each estimate's C̄ in `prior`, on every `stride`-th ring. With no fields, a is f.

    A cross-spectrum has no e = e′, and its ω ω′ sum to one. But `with_noise` fills those terms and
    the noise in, for the error bar: each experiment then has the weight of all its pairs.
    """
    packed = packed or Packed(np.zeros((WHITE, 0), np.int16), np.ones(WHITE))
    white = fields.white * weighting.noise_scale**2 / weighting.prior
    noises = np.zeros((len(prior), white.size * with_noise))
    sums, weights = _sums(
        fields.pool, packed.counts, packed.steps[GAIN], fields.layout, fields.grid.area,
        fields.grid.columns, white, 1 / np.maximum(white, 1), weighting.thresholds,
        weighting.members, prior / weighting.prior, weighting.cross, stride, noises,
    )  # fmt: skip
    sums[..., LEAK:WHITE] *= packed.steps[LEAK:] ** 2
    norm = np.where(weights > 0, weights, np.nan)[:, None]
    gain, leak, uniform, white = np.moveaxis(sums, -1, 0) / norm[..., None]
    return PairSums(gain, leak, uniform, white, noises * weighting.prior / norm)
