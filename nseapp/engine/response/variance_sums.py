"""The sums of `product_sums.py` for each field alone, under the weights of a pair of two.

They serve only the error bar, so they take one ring in each correlation length.
"""

from collections.abc import Sequence

import numpy as np

from ...compiling import borrowed, inlined, jit
from ..needlets.coverage import Coverage
from ..needlets.weighing import (
    Ring,
    Scales,
    dot,
    member_sum,
    new_ring,
    scales_of,
    total_precision,
    weigh,
    weighed_between,
)
from ..needlets.weights import Weighting
from .product_sums import (
    LEAK,
    MAP_COUNT,
    TRANSMISSION,
    Maps,
    PackedMaps,
    add_dots,
    fill_partners,
    load_maps,
    maps_for,
    unpacking,
)

# The sums are taken three times: for X, for Y, and for Y weighted by the variance of X.
_X, _Y, _Y_BY_VARIANCE = range(3)


@inlined
def _add_field(
    scales: Scales,
    field: int,
    k: int,
    ring: Ring,
    maps: Maps,
    span: tuple[int, int],
    area: float,
    out: np.ndarray,
) -> None:
    """Add Σ w ω_e ω_e′ x_e x_e′, where each ω has the weight of all its experiment's products."""
    ratios = scales.ratios[field, k]
    members = [e for e in range(ratios.size) if ring.is_kept[field, e] and ratios[e] > 0]
    partners = np.empty((len(members), ring.rows.shape[1]), ring.rows.dtype)
    for row, e in enumerate(members):
        fill_partners(scales, 1 - field, k, e, ring, partners[row])
    boxes = scales.boxes[field]
    room = np.empty_like(ring.rows[0])
    for row, e in enumerate(members):
        for other_row, other in enumerate(members):
            left = max(span[0], boxes[e].left, boxes[other].left)
            right = min(span[1], boxes[e].right, boxes[other].right)
            weighed = weighed_between(ring, left, right)
            first = partners[row, left:]
            second = partners[other_row, left:]
            weights = room[left:right]
            for i in range(weights.size):
                share = second[i] / weighed.norm[i] if weighed.norm[i] > 0 else 0
                weights[i] = weighed.weight[i] * first[i] * share
            ratio = ratios[e] * ratios[other]
            x = maps.weighted[field, e]
            add_dots(weights, x, maps.weighted[field, other], left, area * ratio, out[e, other])


@inlined
def _weigh_by_variance(
    scales: Scales, k: int, ring: Ring, maps: Maps, left: int, right: int
) -> None:
    """Multiply u by the share of X's variance that its mask leaves."""
    transmitted = member_sum(
        np.ascontiguousarray(maps.weighted[0, :, TRANSMISSION]),
        scales.ratios[0, k],
        scales.boxes[0],
        ring.is_kept[0],
        np.empty_like(ring.rows[0]),
    )[left:]
    precision = total_precision(scales, 0, k, ring)[left:]
    weight = weighed_between(ring, left, right).weight
    prior = np.float64(scales.priors[0, k])
    for i in range(weight.size):
        if weight[i] > 0:
            sky = prior * transmitted[i] * transmitted[i] / precision[i]
            weight[i] *= (sky + 1) / (prior * precision[i] + 1)


@jit
def _sums(
    scales: Scales, ring: Ring, maps: Maps, areas: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """Σ w and the sums, with a first axis for the three kinds."""
    scales, ring, maps = borrowed((scales, ring, maps))
    _, estimates, experiments = scales.ratios.shape
    weights = np.zeros((3, estimates))
    sums = np.zeros((3, estimates, experiments, experiments, MAP_COUNT))
    for index in range(0, areas.size, stride):
        load_maps(scales, index, ring, maps)
        for k in range(estimates):
            left, right = weigh(scales, k, ring)
            if right == left:
                continue
            span = left, right
            weighed = weighed_between(ring, left, right)
            for kind in (_X, _Y, _Y_BY_VARIANCE):
                if kind == _Y_BY_VARIANCE:
                    _weigh_by_variance(scales, k, ring, maps, left, right)
                field = 0 if kind == _X else 1
                _add_field(scales, field, k, ring, maps, span, areas[index], sums[kind, k])
                weights[kind, k] += areas[index] * dot(weighed.weight, weighed.norm)
    return weights, sums


def variance_sums(
    coverages: Sequence[Coverage],
    weighting: Weighting,
    priors: np.ndarray,
    packed: Sequence[PackedMaps],
) -> np.ndarray:
    """(2 fields, maps, estimates, e, e′).

    Y's leak is weighted by the variance of X: it lies along the edges, where X is faint.
    """
    grid = coverages[0].grid
    scales = scales_of(coverages, weighting, priors)
    maps = maps_for(packed, scales, grid.columns)
    ring = new_ring(scales, grid.columns)
    weights, sums = _sums(scales, ring, maps, grid.area, coverages[0].stride)
    sums /= np.where(weights > 0, weights, np.nan)[..., None, None, None]
    sums[_Y, ..., LEAK] = sums[_Y_BY_VARIANCE, ..., LEAK]
    return np.array(
        [np.moveaxis(sums[i] * unpacking(one, one), -1, 0) for i, one in enumerate(packed)]
    )
