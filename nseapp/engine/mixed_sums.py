"""The sums of `pair_sums.py` for a pair of two fields, each with its own masks and noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .estimator import NOISELESS, Weighting
from .needlets import BandFields
from .pair_sums import GAIN, LEAK, PRECISION, WHITE, Packed, add_precision, load_ring, ring_dots
from .transforms import jit


@jit
def _weigh(
    totals: np.ndarray, p: np.ndarray, scale: np.ndarray, own: np.ndarray, left: int, rho: float,
    cross: bool, u: np.ndarray, pairs: np.ndarray,
) -> float:  # fmt: skip
    """Fill `u`, such that u p_Xe p_Ye′ is the weight of γ_Xe γ_Ye′, and return Σ w."""
    x, y, weight = totals[0, 0, left:], totals[1, 0, left:], 0.0
    if not cross:
        for i in range(u.size):
            pairs[i] = x[i] * y[i]
            u[i] = here = 1 / ((x[i] + 1) * (y[i] + 1) + rho**2 * pairs[i])
            weight += here * pairs[i]
        return weight
    for i in range(u.size):
        both = mixed = 0.0
        for e in own:
            px, py = p[0, e, left + i] * scale[0, e], p[1, e, left + i] * scale[1, e]
            both += py * (x[i] - px)
            mixed += px * (y[i] - py) ** 2 + py * (x[i] - px) ** 2
        pairs[i] = both
        u[i] = here = 1 / (both * (1 + rho**2) + mixed / max(both, 1e-300) + 1)
        weight += here * both
    return weight


@jit
def _by_variance(
    rows: np.ndarray, own: np.ndarray, scale: np.ndarray, total: np.ndarray, pairs: np.ndarray,
    u: np.ndarray, left: int, right: int,
) -> float:  # fmt: skip
    """Multiply `u` by the share of X's variance that its mask leaves, and return the new Σ w."""
    weight = 0.0
    for i in range(left, right):
        if pairs[i] > 0:
            gain = 0.0
            for e in own:
                gain += rows[e, GAIN, i] * scale[e] * (rows[e, PRECISION, i] > 0)
            u[i] *= (gain**2 / total[i] + 1) / (total[i] + 1)
            weight += u[i] * pairs[i]
    return weight


@jit
def _sums(
    pools: Any, counts: Any, steps: np.ndarray, layouts: Any, area: np.ndarray, columns: int,
    white: np.ndarray, scale: np.ndarray, thresholds: np.ndarray, members: np.ndarray, rho: float,
    cross: bool, stride: int,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    count, experiments = members.shape
    sums, weights = np.zeros((4, count, experiments, experiments, PRECISION)), np.zeros((4, count))
    rows = np.zeros((2, experiments, PRECISION + 1, columns), np.float32)
    u, single = np.zeros(columns, np.float32), np.zeros(columns, np.float32)
    totals, pairs, dots = np.zeros((2, 3, columns)), np.zeros(columns), np.zeros(PRECISION)
    here = np.zeros((2, experiments), np.bool_)
    for ring in range(area.size):
        if cross or ring % stride == 0:
            rows[:, :, PRECISION] = 0
        for side in range(2):
            for m, box in enumerate(layouts[side]):
                here[side, m] = box.top <= ring < box.bottom
                if here[side, m]:
                    at, pool = (ring - box.top) * (box.right - box.left), pools[side]
                    load_ring(
                        pool[box.unmasked_at + at :][: box.right - box.left],
                        pool[box.noise_at + at :], counts[side], box.gamma_at + at,
                        np.float32(steps[side]), np.float32(white[side, m] * scale[side, m]),
                        np.float32(NOISELESS), thresholds[m], rows[side, m], box.left,
                    )  # fmt: skip
        for k in range(count):
            own = np.flatnonzero(here[0] & members[k]), np.flatnonzero(here[1] & members[k])
            if not (own[0].size and own[1].size):
                continue
            left, right = 0, columns
            for side in range(2):
                a, b = layouts[side].left[own[side]].min(), layouts[side].right[own[side]].max()
                totals[side, 0, a:b], left, right = 0.0, max(left, a), min(right, b)
                for e in own[side]:
                    a, b = layouts[side][e].left, layouts[side][e].right
                    add_precision(
                        rows[side, e, PRECISION, a:b], scale[side, e], totals[side], a, False
                    )
            weight = area[ring] * _weigh(
                totals, rows[:, :, PRECISION], scale, np.flatnonzero(members[k]), left, rho, cross,
                u[left:right], pairs[left:],
            )  # fmt: skip
            for kind in range(4 if ring % stride == 0 else 1):
                x, y = (0, 1) if kind == 0 else (min(kind - 1, 1), min(kind - 1, 1))
                if kind == 3:
                    weight = area[ring] * _by_variance(
                        rows[0], own[0], scale[0], totals[0, 0], pairs, u, left, right
                    )
                weights[kind, k] += weight
                for e in own[x]:
                    for o in own[y]:
                        a = max(layouts[x][e].left, layouts[y][o].left, left)
                        b = min(layouts[x][e].right, layouts[y][o].right, right)
                        if kind == 0 and cross and e == o:
                            continue
                        total, p = totals[1 - x, 0], rows[1 - x, :, PRECISION]
                        mine, theirs = scale[1 - x, e] * cross, scale[1 - x, o] * cross
                        for i in range(a, b if kind else a):
                            rests = (total[i] - p[e, i] * mine) * (total[i] - p[o, i] * theirs)
                            single[i] = u[i] * rests / pairs[i] if pairs[i] > 0 else 0.0
                        ring_dots((single if kind else u)[a:b], rows[x, e], rows[y, o], a, dots)
                        sums[kind, k, e, o] += area[ring] * scale[x, e] * scale[y, o] * dots
    return sums, weights


def mixed_sums(
    fields: Sequence[BandFields], packed: Sequence[Packed], weighting: Weighting
) -> np.ndarray:
    """Σ w ω_Xe ω_Ye′ x_e y_e′ as (kinds; gain, leak, uniform or white; estimates; e; e′).

    The kinds are XY, XX, YY, and YY weighted by the variance of X: a leak lies along the edges,
    where the other field is faint. All but the first serve only the error bar, so they take one
    ring in each correlation length.
    """
    grid, priors = fields[0].grid, np.array(weighting.priors)[:, None]
    white = np.array([side.white for side in fields]) * weighting.noise_scale**2 / priors
    steps = np.array([side.steps for side in packed])
    sums, weights = _sums(
        tuple(f.pool for f in fields), tuple(p.counts for p in packed), steps[:, GAIN].copy(),
        tuple(f.layout for f in fields), grid.area, grid.columns, white, 1 / np.maximum(white, 1),
        weighting.thresholds, weighting.members, weighting.correlation, weighting.cross,
        fields[0].stride,
    )  # fmt: skip
    sums[..., LEAK:WHITE] *= (steps[[0, 0, 1, 1]] * steps[[1, 0, 1, 1]])[:, None, None, None, LEAK:]
    norm = np.where(weights > 0, weights, np.nan)
    return np.moveaxis(sums / norm[..., None, None, None], -1, 1)
