"""The weights ω and w on one ring of a band's grid, compiled. Every sum over the sky uses these.

`weights.py` has the plain form. Here nothing is normalised, which spares divisions. With the
precision p_e = 1 / variance where experiment e is kept, and N = Σ p_Xe p_Ye′ over the products that
the estimate has, the product γ_Xe γ_Ye′ gets the weight u p_Xe p_Ye′, and w = u N. With weighted
edges, γ/a stands in for γ, and p = a²/R (see `edges.py`).

A slider waits on these loops, so they have the precision of the maps. To stay in range there, each
experiment and each estimate has a unit of power of its own, which is C̄ plus its least noise level.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...compiling import inlined, jit
from .coverage import LAYOUT, PLACES, Coverage
from .edges import NO_MAP, TRANSMISSION_STEP
from .weights import NOISELESS, Weighting

# An experiment's place, with what makes its variance of its map of noise, in its own unit.
_LEVELS = "level", "least", "leak", "threshold", "unit"
_BOX = np.dtype([*LAYOUT.descr, *((name, float) for name in _LEVELS)])

_TOTALS = 4  # The first of a ring's `rows` that is not `Weighed`'s.
ONE = np.float32(1)  # A plain 1 would turn single precision into double.
ZERO = np.float32(0)


class Scales(NamedTuple):
    """A weighting as the compiled loops take it. The first axis is the one or two fields."""

    pools: tuple[np.ndarray, np.ndarray]  # The first twice, if there is one field.
    transmissions: tuple[np.ndarray, np.ndarray]  # This and the next are the counts of `Edges`.
    leaks: tuple[np.ndarray, np.ndarray]
    boxes: np.ndarray  # (fields, experiments) of _BOX.
    ratios: np.ndarray  # (fields, estimates, experiments): the first's unit over a member's, or 0.
    units: np.ndarray  # (fields, estimates), in µK² sr.
    priors: np.ndarray  # (fields, estimates): C̄ in those units.
    correlation: float
    cross: bool
    has_edges: bool


class Ring(NamedTuple):
    """Room for the work on one ring. The last axis of each array but the last is its columns."""

    precisions: np.ndarray  # (fields, experiments): p_e in its own unit, and zero off its box.
    # With a plain threshold, these two are the same array as that.
    factors: np.ndarray  # p/a, which multiplies γ.
    noises: np.ndarray  # The variance that noise gives that product.
    rows: np.ndarray  # Those of `Weighed`, and then P of each field.
    running: np.ndarray  # A cross-spectrum's sums, in double precision.
    is_kept: np.ndarray  # (fields, experiments): whether it keeps any point of the ring.


class Weighed(NamedTuple):
    """An estimate's weights on some columns of a ring."""

    norm: np.ndarray  # N.
    noise_x: np.ndarray  # N times the variance that X's noise gives x, for a unit of Y's power.
    noise_y: np.ndarray  # The same the other way round.
    weight: np.ndarray  # u.


def estimate_units(coverages: Sequence[Coverage], weighting: Weighting) -> np.ndarray:
    """(fields, estimates), in µK² sr."""
    units = []
    for coverage, prior in zip(coverages, weighting.priors, strict=True):
        takes_part = weighting.members & (coverage.sizes > 0)
        levels = np.where(takes_part, coverage.noise_levels * weighting.noise_scale**2, np.inf)
        units.append(prior + np.where(takes_part.any(1), levels.min(1), 1))
    return np.array(units)


def scales_of(coverages: Sequence[Coverage], weighting: Weighting, priors: np.ndarray) -> Scales:
    """`priors` are the C̄ in w, as (fields, estimates) in µK² sr."""
    dtype = coverages[0].pool.dtype
    # An f in single precision passes these exactly when it passes the thresholds.
    thresholds = weighting.thresholds.astype(dtype)
    thresholds = np.where(
        thresholds < weighting.thresholds, np.nextafter(thresholds, 2), thresholds
    )
    boxes = np.zeros((len(coverages), thresholds.size), _BOX)
    for box, coverage, prior in zip(boxes, coverages, weighting.priors, strict=True):
        levels = coverage.noise_levels * weighting.noise_scale**2
        box[list(PLACES)] = coverage.layout
        box["unit"] = np.where(coverage.sizes > 0, prior + levels, 1)
        box["level"] = levels / box["unit"]
        box["least"] = NOISELESS * prior / box["unit"]
        box["threshold"] = thresholds
        if edges := coverage.edges:
            box["leak"] = edges.largest * edges.leak.step**2 / box["unit"]
    units = estimate_units(coverages, weighting)
    x = coverages[0].edges
    y = coverages[-1].edges
    none = NO_MAP.counts, NO_MAP.counts
    return Scales(
        pools=(coverages[0].pool, coverages[-1].pool),
        transmissions=(x.transmission.counts, y.transmission.counts) if x and y else none,
        leaks=(x.leak.counts, y.leak.counts) if x and y else none,
        boxes=boxes,
        ratios=weighting.members * units[:, :, None] / boxes["unit"][:, None],
        units=units,
        priors=(priors / units).astype(dtype),
        correlation=float(weighting.correlation),
        cross=bool(weighting.cross),
        has_edges=bool(x),
    )


def new_ring(scales: Scales, columns: int) -> Ring:
    dtype = scales.priors.dtype
    precisions = np.zeros((*scales.boxes.shape, columns), dtype)
    return Ring(
        precisions=precisions,
        factors=precisions.copy() if scales.has_edges else precisions,
        noises=precisions.copy() if scales.has_edges else precisions,
        rows=np.zeros((6, columns), dtype),
        running=np.zeros((5, columns)),
        is_kept=np.zeros(scales.boxes.shape, bool),
    )


@inlined
def clear(values: np.ndarray) -> None:
    """Fill with zeros, several times faster than numba's assignment to a slice."""
    for i in range(values.size):
        values[i] = 0.0


@inlined
def ring_start(box: Any, ring: int) -> int:
    """Where a ring starts in an experiment's maps."""
    return (ring - box.top) * (box.right - box.left)


@inlined
def _fill_precision(unmasked: np.ndarray, noise: np.ndarray, box: Any, out: np.ndarray) -> bool:
    """ω_e before it is normalised (eq. 23). Says whether any point is kept."""
    real = out.dtype.type
    threshold = real(box.threshold)
    level = real(box.level)
    least = real(box.least)
    is_any_kept = False
    for i in range(out.size):
        is_kept = unmasked[i] >= threshold
        variance = max(level * noise[i], least)
        out[i] = ONE / variance if is_kept else ZERO
        is_any_kept |= is_kept
    return is_any_kept


@inlined
def _fill_with_edges(scales: Scales, field: int, e: int, start: int, ring: Ring) -> bool:
    """The same where the leak counts as noise, with the ring's `factors` and `noises`."""
    box = scales.boxes[field, e]
    unmasked = scales.pools[field][box.unmasked_at + start :]
    noise = scales.pools[field][box.noise_at + start :]
    transmission = scales.transmissions[field][box.gamma_at + start :]
    leak = scales.leaks[field][box.gamma_at + start :]
    precisions = ring.precisions[field, e, box.left : box.right]
    factors = ring.factors[field, e, box.left : box.right]
    noises = ring.noises[field, e, box.left : box.right]
    real = precisions.dtype.type
    threshold = real(box.threshold)
    level = real(box.level)
    least = real(box.least)
    leak_level = real(box.leak)
    is_any_kept = False
    for i in range(precisions.size):
        is_kept = unmasked[i] >= threshold
        passed = real(TRANSMISSION_STEP) * real(transmission[i])
        variance = max(level * noise[i], least)
        factor = passed / (variance + leak_level * real(leak[i]) ** 2) if is_kept else ZERO
        factors[i] = factor
        precisions[i] = factor * passed
        noises[i] = factor * variance * factor
        is_any_kept |= is_kept
    return is_any_kept


@inlined
def load_precisions(scales: Scales, index: int, ring: Ring) -> None:
    """Turn to the ring of this `index`."""
    for field in range(len(scales.boxes)):
        pool = scales.pools[field]
        for e, box in enumerate(scales.boxes[field]):
            if box.top <= index < box.bottom:
                start = ring_start(box, index)
                if scales.has_edges:
                    ring.is_kept[field, e] = _fill_with_edges(scales, field, e, start, ring)
                    continue
                ring.is_kept[field, e] = _fill_precision(
                    pool[box.unmasked_at + start :],
                    pool[box.noise_at + start :],
                    box,
                    ring.precisions[field, e, box.left : box.right],
                )
            elif ring.is_kept[field, e]:
                ring.is_kept[field, e] = False
                clear(ring.precisions[field, e])


@inlined
def scaled_variance(
    power_x: Any, power_y: Any, correlation: Any, norm: Any, noise_x: Any, noise_y: Any
) -> Any:
    """N times the variance that a sky with these band powers adds to x. Noise alone gives 1.

    For one field, the variance is twice this, and `correlation` is zero.
    """
    sky = power_x * power_y * (ONE + correlation * correlation) * norm
    return sky + power_y * noise_x + power_x * noise_y


@inlined
def add_scaled(values: np.ndarray, factor: float, out: np.ndarray) -> None:
    scale = out.dtype.type(factor)
    for i in range(out.size):
        out[i] += scale * values[i]


@inlined
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """As far as the `first` goes."""
    total = first.dtype.type(0)
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@inlined
def member_sum(
    rows: np.ndarray, factors: np.ndarray, boxes: Any, is_kept: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Σ factor_e row_e over the experiments that are kept, wherever one of them has its box.

    It is `out`, or else an experiment's own row.
    """
    left, right, count = member_span(factors, boxes, is_kept)
    if count == 1:
        for e in range(factors.size):
            if is_kept[e] and factors[e] == 1:
                return rows[e]
    clear(out[left:right])
    for e, box in enumerate(boxes):
        if is_kept[e] and factors[e] > 0:
            add_scaled(rows[e, box.left :], factors[e], out[box.left : box.right])
    return out


@inlined
def member_span(factors: np.ndarray, boxes: Any, is_kept: np.ndarray) -> tuple[int, int, int]:
    """The first and the last column of the experiments that have a factor, and their number."""
    left = 2**62
    right = count = 0
    for e, box in enumerate(boxes):
        if is_kept[e] and factors[e] > 0:
            left = min(left, box.left)
            right = max(right, box.right)
            count += 1
    return left, right, count


@inlined
def weighed_between(ring: Ring, left: int, right: int) -> Weighed:
    """What `weigh` has filled, from column `left` up to `right`."""
    rows = ring.rows
    return Weighed(
        rows[0, left:right], rows[1, left:right], rows[2, left:right], rows[3, left:right]
    )


@inlined
def _weight(prior: tuple[Any, Any, Any], norm: Any, noise_x: Any, noise_y: Any) -> Any:
    """u at one point (eq. 24). The `prior` is C̄ of each field, and their correlation."""
    variance = scaled_variance(prior[0], prior[1], prior[2], norm, noise_x, noise_y) + ONE
    return ONE / variance if norm > ZERO else ZERO


@inlined
def _weigh_all_products(
    prior: tuple[Any, Any, Any], total_x: np.ndarray, total_y: np.ndarray, out: Weighed
) -> None:
    """Where every experiment is multiplied with every one."""
    norms, noises_x, noises_y, weights = out
    for i in range(total_x.size):
        noise_x = noises_x[i] = total_y[i]
        noise_y = noises_y[i] = total_x[i]
        norm = norms[i] = noise_x * noise_y
        weights[i] = _weight(prior, norm, noise_x, noise_y)


@inlined
def _fill_cross_products(scales: Scales, k: int, ring: Ring, left: int, right: int) -> None:
    """N and the noises, where no experiment is multiplied with itself.

    N times X's noise is Σ p_Xe (P_Y − p_Ye)². The experiments are added one by one, since that
    difference would cancel.
    """
    last = len(scales.boxes) - 1
    for row in ring.running:
        clear(row[left:right])
    total_x = ring.running[0, left:right]
    total_y = ring.running[1, left:right]
    norm = ring.running[2, left:right]
    squares_x = ring.running[3, left:right]
    squares_y = ring.running[4, left:right]
    for e in range(scales.boxes.shape[1]):
        if scales.ratios[0, k, e] > 0 and (ring.is_kept[0, e] or ring.is_kept[last, e]):
            ratio_x = scales.ratios[0, k, e]
            ratio_y = scales.ratios[last, k, e]
            precision_x = ring.precisions[0, e, left:]
            precision_y = ring.precisions[last, e, left:]
            for i in range(norm.size):
                x = ratio_x * precision_x[i]
                y = ratio_y * precision_y[i]
                squares_x[i] += y * (2 * norm[i] + y * total_x[i]) + x * total_y[i] ** 2
                squares_y[i] += x * (2 * norm[i] + x * total_y[i]) + y * total_x[i] ** 2
                norm[i] += x * total_y[i] + y * total_x[i]
                total_x[i] += x
                total_y[i] += y
    out = weighed_between(ring, left, right)
    for i in range(norm.size):
        inverse = 1 / max(norm[i], 1e-300)
        out.norm[i] = norm[i]
        out.noise_x[i] = squares_x[i] * inverse
        out.noise_y[i] = squares_y[i] * inverse


@inlined
def total_precision(scales: Scales, field: int, k: int, ring: Ring) -> np.ndarray:
    """P = Σ p_e of estimate k, in its unit."""
    return member_sum(
        ring.precisions[field],
        scales.ratios[field, k],
        scales.boxes[field],
        ring.is_kept[field],
        ring.rows[_TOTALS + field],
    )


@inlined
def has_member(scales: Scales, k: int, ring: Ring) -> bool:
    """Whether any experiment of estimate k keeps a point of the ring, in the first field."""
    count = 0
    for e in range(scales.boxes.shape[1]):
        count += ring.is_kept[0, e] & (scales.ratios[0, k, e] > 0)
    return count > 0


@inlined
def weigh(scales: Scales, k: int, ring: Ring) -> tuple[int, int]:
    """Weigh estimate k on the ring, and give the columns between which it has any weight."""
    last = len(scales.boxes) - 1
    left, right, count = member_span(scales.ratios[0, k], scales.boxes[0], ring.is_kept[0])
    if last:
        left_y, right_y, _ = member_span(scales.ratios[1, k], scales.boxes[1], ring.is_kept[1])
        left = max(left, left_y)
        right = min(right, right_y)
    if right <= left or (scales.cross and not last and count < 2):
        return 0, 0
    out = weighed_between(ring, left, right)
    priors = scales.priors
    prior = priors[0, k], priors[last, k], priors.dtype.type(scales.correlation)
    if scales.cross:
        _fill_cross_products(scales, k, ring, left, right)
        norms, noises_x, noises_y, weights = out
        for i in range(weights.size):
            weights[i] = _weight(prior, norms[i], noises_x[i], noises_y[i])
    else:
        total_x = total_precision(scales, 0, k, ring)[left:right]
        total_y = total_precision(scales, 1, k, ring)[left:right] if last else total_x
        _weigh_all_products(prior, total_x, total_y, out)
    return left, right


@jit
def _fill_box(scales: Scales, ring: Ring, e: int, out: np.ndarray) -> None:
    box = scales.boxes[0, e]
    for index in range(box.top, box.bottom):
        load_precisions(scales, index, ring)
        weighed = weighed_between(ring, *weigh(scales, 0, ring))
        row = out[index - box.top]
        for i in range(weighed.norm.size):
            row[i] = weighed.weight[i] * weighed.norm[i]


def weights_alone(coverage: Coverage, e: int, threshold: float, prior: float) -> np.ndarray:
    """`Weights.density` of experiment e alone, in its box."""
    alone = np.arange(coverage.sizes.size) == e
    thresholds = np.full(alone.size, threshold)
    weighting = Weighting(members=alone[None], thresholds=thresholds, priors=(prior,))
    scales = scales_of([coverage], weighting, np.array([[prior]]))
    scales.boxes["bottom"][0, ~alone] = 0  # The others need not be loaded.
    out = np.zeros_like(coverage.unmasked(e))
    _fill_box(scales, new_ring(scales, coverage.grid.columns), e, out)
    out *= scales.priors[0, 0] ** 2
    return out
