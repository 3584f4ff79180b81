"""The estimator's weights, summed against a calibration's maps for every two experiments.

A threshold waits on this loop. See `needlets/weighing.py` for p, N, u and their units.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...compiling import borrowed, inlined, jit
from ..needlets.coverage import Coverage
from ..needlets.edges import NO_MAP, TRANSMISSION_STEP, Packed
from ..needlets.weighing import (
    ZERO,
    Ring,
    Scales,
    Weighed,
    add_scaled,
    clear,
    dot,
    load_precisions,
    new_ring,
    ring_start,
    scales_of,
    weigh,
    weighed_between,
)
from ..needlets.weights import Weighting

# The maps: a; the rms of δ; δ of a uniform sky; and √(f − a²), the rms of δ on a white sky. The
# second and the third have a mean square of one over the sphere. The last need not be stored.
TRANSMISSION, LEAK, UNIFORM, WHITE = range(4)
MAP_COUNT = 4
_PACKED_COUNT = 3  # All but the last.


class PackedMaps(NamedTuple):
    """The first three maps."""

    transmission: Packed
    leak: Packed
    uniform: Packed


# With these, f stands in for a, and the maps of δ are zero.
UNCALIBRATED = PackedMaps(transmission=NO_MAP, leak=NO_MAP, uniform=NO_MAP)


class Maps(NamedTuple):
    """Those of the one or two fields, as the compiled loops take them."""

    counts: tuple[np.ndarray, ...]  # Those of the first field's `PackedMaps`, then of the last's.
    # (fields, experiments, maps, columns): each map times `Ring.factors`, on one ring.
    weighted: np.ndarray


class ProductSums(NamedTuple):
    """Σ w ω_e ω_e′ x_e x_e′ for each map x, where the ω ω′ of an estimate's products sum to one."""

    products: np.ndarray  # (maps, estimates, e, e′). A cross-spectrum has no e = e′.
    # These are for one field. Each experiment has the weight of all the products that it is in,
    # if they are a cross-spectrum's, and otherwise that of its square.
    squares: np.ndarray  # (maps, estimates, e): of x_e².
    noise: np.ndarray  # (estimates, e): of n_e², in µK² sr.


def maps_for(packed: Sequence[PackedMaps], scales: Scales, columns: int) -> Maps:
    return Maps(
        counts=tuple(one.counts for one in (*packed[0], *packed[-1])),
        weighted=np.zeros((*scales.boxes.shape, MAP_COUNT, columns), scales.priors.dtype),
    )


def unpacking(x: PackedMaps, y: PackedMaps) -> np.ndarray:
    """What turns a sum over two `Maps.weighted` into one over the maps themselves."""
    return np.array([1, x.leak.step * y.leak.step, x.uniform.step * y.uniform.step, 1])


@inlined
def _fill_scaled(counts: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = factors[i] * np.float32(counts[i])


@inlined
def load_maps(scales: Scales, index: int, ring: Ring, maps: Maps) -> None:
    """Turn to the ring of this `index`."""
    load_precisions(scales, index, ring)
    step = np.float32(TRANSMISSION_STEP)
    for field in range(len(scales.boxes)):
        first = field * _PACKED_COUNT
        for e, box in enumerate(scales.boxes[field]):
            if not ring.is_kept[field, e]:
                continue
            start = ring_start(box, index)
            columns = slice(box.left, box.right)
            factor = ring.factors[field, e, columns]
            unmasked = scales.pools[field][box.unmasked_at + start :]
            transmission = maps.weighted[field, e, TRANSMISSION, columns]
            white = maps.weighted[field, e, WHITE, columns]
            if maps.counts[first].size:
                packed = maps.counts[first + TRANSMISSION][box.gamma_at + start :]
                for i in range(factor.size):
                    transmission[i] = step * np.float32(packed[i])
                for row in (LEAK, UNIFORM):
                    packed = maps.counts[first + row][box.gamma_at + start :]
                    _fill_scaled(packed, factor, maps.weighted[field, e, row, columns])
            else:
                for i in range(factor.size):
                    transmission[i] = unmasked[i]
            for i in range(factor.size):
                leaked = max(unmasked[i] - transmission[i] * transmission[i], ZERO)
                white[i] = factor[i] * np.sqrt(leaked)
                transmission[i] *= factor[i]


@inlined
def add_dots(
    weights: np.ndarray, x: np.ndarray, y: np.ndarray, left: int, factor: float, out: np.ndarray
) -> None:
    """Add `factor` × Σ weights x y from column `left`, for each map of two experiments."""
    x0, x1, x2, x3 = x[0, left:], x[1, left:], x[2, left:], x[3, left:]
    y0, y1, y2, y3 = y[0, left:], y[1, left:], y[2, left:], y[3, left:]
    sum0 = sum1 = sum2 = sum3 = weights.dtype.type(0)
    for i in range(weights.size):  # One loop for all four reads the weights once.
        sum0 += weights[i] * x0[i] * y0[i]
        sum1 += weights[i] * x1[i] * y1[i]
        sum2 += weights[i] * x2[i] * y2[i]
        sum3 += weights[i] * x3[i] * y3[i]
    for row, total in enumerate((sum0, sum1, sum2, sum3)):
        out[row] += factor * total


@inlined
def fill_partners(scales: Scales, field: int, k: int, e: int, ring: Ring, out: np.ndarray) -> None:
    """Σ p_e′ in one field, over the members that experiment e is multiplied with."""
    clear(out)
    for other, box in enumerate(scales.boxes[field]):
        if ring.is_kept[field, other] and not (scales.cross and other == e):
            precision = ring.precisions[field, other, box.left :]
            add_scaled(precision, scales.ratios[field, k, other], out[box.left : box.right])


@inlined
def _add_products(
    scales: Scales,
    k: int,
    ring: Ring,
    maps: Maps,
    span: tuple[int, int],
    area: float,
    out: np.ndarray,
) -> None:
    last = len(scales.boxes) - 1
    for e, box in enumerate(scales.boxes[0]):
        if not (ring.is_kept[0, e] and scales.ratios[0, k, e]):
            continue
        for other, other_box in enumerate(scales.boxes[last]):
            is_repeat = other < e and not last  # One field's sums are symmetric.
            is_left_out = is_repeat or (scales.cross and other == e)
            if ring.is_kept[last, other] and scales.ratios[last, k, other] and not is_left_out:
                left = max(span[0], box.left, other_box.left)
                right = min(span[1], box.right, other_box.right)
                add_dots(
                    weighed_between(ring, left, right).weight,
                    maps.weighted[0, e],
                    maps.weighted[last, other],
                    left,
                    area * scales.ratios[0, k, e] * scales.ratios[last, k, other],
                    out[e, other],
                )


@inlined
def _add_each_alone(
    scales: Scales,
    k: int,
    ring: Ring,
    maps: Maps,
    area: float,
    squares: np.ndarray,
    noise: np.ndarray,
) -> None:
    """A `ProductSums`' noise, and for a cross-spectrum its squares."""
    for e, box in enumerate(scales.boxes[0]):
        ratio = scales.ratios[0, k, e]
        if not (ring.is_kept[0, e] and ratio):
            continue
        columns = slice(box.left, box.right)
        weight = weighed_between(ring, box.left, box.right).weight
        precision = ring.precisions[0, e, columns]
        noises = ring.noises[0, e, columns]
        if not scales.cross:
            noise[e] += area * ratio * dot(weight, noises)
            continue
        whole_ring = np.empty_like(ring.rows[0])
        fill_partners(scales, 0, k, e, ring, whole_ring)
        partners = whole_ring[columns]
        over_precision = np.zeros_like(weight)
        for i in range(weight.size):
            if precision[i] > ZERO:
                over_precision[i] = weight[i] * partners[i] / precision[i]
        noise[e] += area * dot(over_precision, noises)
        weighted = maps.weighted[0, e]
        add_dots(over_precision, weighted, weighted, box.left, area * ratio, squares[e])


@jit
def _sums(
    scales: Scales, ring: Ring, maps: Maps, areas: np.ndarray, stride: int, with_each: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    scales, ring, maps = borrowed((scales, ring, maps))
    _, estimates, experiments = scales.ratios.shape
    weights = np.zeros(estimates)
    products = np.zeros((estimates, experiments, experiments, MAP_COUNT))
    squares = np.zeros((estimates, experiments, MAP_COUNT))
    noise = np.zeros((estimates, experiments))
    for index in range(stride // 2, areas.size, stride):
        load_maps(scales, index, ring, maps)
        for k in range(estimates):
            left, right = weigh(scales, k, ring)
            if left < right:
                weighed: Weighed = weighed_between(ring, left, right)
                weights[k] += areas[index] * dot(weighed.weight, weighed.norm)
                _add_products(scales, k, ring, maps, (left, right), areas[index], products[k])
                if with_each:
                    _add_each_alone(scales, k, ring, maps, areas[index], squares[k], noise[k])
    return weights, products, squares, noise


def product_sums(
    coverages: Sequence[Coverage],
    weighting: Weighting,
    priors: np.ndarray,
    packed: Sequence[PackedMaps],
    *,
    stride: int = 1,
    with_each: bool = False,
) -> ProductSums:
    """With the C̄ of `priors`, which are (fields, estimates), on every `stride`-th ring.

    The `noise`, and a cross-spectrum's `squares`, are zero unless they are asked for `with_each`.
    """
    grid = coverages[0].grid
    scales = scales_of(coverages, weighting, priors)
    maps = maps_for(packed, scales, grid.columns)
    ring = new_ring(scales, grid.columns)
    weights, products, squares, noise = _sums(scales, ring, maps, grid.area, stride, with_each)

    weights = np.where(weights > 0, weights, np.nan)[:, None]
    factors = unpacking(packed[0], packed[-1])
    products = np.moveaxis(products * factors, -1, 0) / weights[..., None]
    squares = np.moveaxis(squares * factors, -1, 0) / weights
    if len(coverages) == 1:
        products += np.triu(products, 1).swapaxes(-1, -2)
    if not weighting.cross:
        squares = np.diagonal(products, axis1=-2, axis2=-1)
    return ProductSums(
        products=products, squares=squares, noise=noise * scales.units.T[:, :1] / weights
    )
