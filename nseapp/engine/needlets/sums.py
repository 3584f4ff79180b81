"""The estimator's weighted sums over a band's grid, in one compiled pass.

See `weighing.py` for p, N and u. With P = Σ p_e and S = Σ p_e γ_e/B_e, the aggregate of one field
is γ̃ = S/P. Its noise is ñ² = Q/P², where Q = Σ p_e² n_e² is P itself unless edges are weighted.
Rings are added up in double precision.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiling import borrowed, inlined, jit
from .weighing import (
    ONE,
    ZERO,
    Ring,
    Scales,
    Weighed,
    add_scaled,
    clear,
    dot,
    has_member,
    load_precisions,
    member_sum,
    ring_start,
    scaled_variance,
    total_precision,
    weigh,
    weighed_between,
)

# Integrals over the sky, in an estimate's units and with w not yet normalised. The spread is w
# times the rms of x over √2, which for one field is w times the variance of γ̃.
SUMS = np.dtype(
    [
        ("weight", float),  # w.
        ("power", float),  # w x, less the noise's mean.
        ("noise", float),  # w ñ² of the first field.
        ("unmasked", float, 2),  # w f of each field.
        ("field_noise", float, 2),  # w times the noise that each field brings to x.
        ("kept", float),  # One, wherever w is not zero.
        ("spread", float),
        # The rest say how even it is. In a product, whose two factors may leak very unequally,
        # they take it with the leak that weighted edges allow for.
        ("shaped_spread", float),
        ("squared_spread", float),
        ("sampled_spread", float),  # Its square again, on the rings of `Lags` alone.
        ("lagged_spread", float),  # There, its product with itself one lag away.
    ]
)
# The rows p γ and p f of an experiment, and their sums; and Q. With weighted edges f is one, since
# γ/a has the whole sky.
_SIGNAL, _UNMASKED, _NOISE = range(3)


class Sky(NamedTuple):
    """What is summed. The first axis is that of the fields."""

    gammas: tuple[np.ndarray, np.ndarray]  # γ_e / B_e. The first twice, if there is one field.
    signals: np.ndarray  # (fields, estimates): the variance that it gives γ̃, in their units.


class Lags(NamedTuple):
    """About one correlation length. What the spread loses over it measures the sky's edges."""

    rings: int
    columns: np.ndarray  # On each ring.


@inlined
def _multiply(first: np.ndarray, second: np.ndarray, factor: float, out: np.ndarray) -> None:
    scale = out.dtype.type(factor)
    for i in range(out.size):
        out[i] = scale * first[i] * second[i]


@inlined
def _load_terms(scales: Scales, sky: Sky, index: int, ring: Ring, terms: np.ndarray) -> None:
    for field in range(len(scales.boxes)):
        for e, box in enumerate(scales.boxes[field]):
            if ring.is_kept[field, e]:
                start = ring_start(box, index)
                columns = slice(box.left, box.right)
                precision = ring.precisions[field, e, columns]
                gamma = sky.gammas[field][box.gamma_at + start :]
                unmasked = scales.pools[field][box.unmasked_at + start :]
                factor = ring.factors[field, e, columns]
                _multiply(factor, gamma, box.unit**-0.5, terms[_SIGNAL, field, e, columns])
                if not scales.has_edges:
                    _multiply(precision, unmasked, 1.0, terms[_UNMASKED, field, e, columns])


class _Totals(NamedTuple):
    """One field's sums over an estimate's members, on some columns of a ring."""

    precision: np.ndarray  # P.
    signal: np.ndarray  # S.
    unmasked: np.ndarray  # Σ p f.
    noise: np.ndarray  # Q.
    power: Any  # The variance that the sky gives γ̃.


@inlined
def _add_squares(
    weights: np.ndarray, field: _Totals, spread: np.ndarray, area: float, sums: Any
) -> None:
    """The sums of eq. 25. They are those of `_add_products` for x = γ̃², with no division."""
    precision, signal, shares, noises, sky_power = field
    weight = power = unmasked = noise = kept = squared = spread.dtype.type(0)
    for i in range(spread.size):
        weighted = weights[i] * precision[i]
        weighted_noise = weights[i] * noises[i]
        weight += weighted * precision[i]
        power += weights[i] * signal[i] * signal[i] - weighted_noise
        unmasked += weighted * shares[i]
        noise += weighted_noise
        kept += ONE if precision[i] > ZERO else ZERO
        spread[i] = here = weighted * sky_power * shares[i] + weighted_noise
        squared += here * here
    sums.weight += area * weight
    sums.power += area * power
    sums.noise += area * noise
    sums.unmasked[0] += area * unmasked
    sums.field_noise[0] += area * noise
    sums.kept += area * kept
    sums.spread += area * (sky_power * unmasked + noise)
    sums.shaped_spread = sums.spread
    sums.squared_spread += area * squared


@inlined
def _add_products(
    weighed: Weighed,
    totals: tuple[_Totals, _Totals],
    products: np.ndarray,
    scales: Scales,
    spread: np.ndarray,
    area: float,
    sums: Any,
) -> None:
    """The same for two fields, or for a cross-spectrum (eq. 29). `products` are N times x."""
    x, y = totals
    real = spread.dtype.type
    correlation = real(scales.correlation)
    half = real(1 / len(scales.boxes))  # One field has twice the variance.
    weight = power = noise = kept = total = shaped = squared = real(0)
    unmasked_x = unmasked_y = noise_x = noise_y = real(0)
    for i in range(spread.size):
        u = weighed.weight[i]
        w = u * weighed.norm[i]
        variance_x = ONE / x.precision[i] if u > ZERO else ZERO
        variance_y = ONE / y.precision[i] if u > ZERO else ZERO
        share_x = x.unmasked[i] * variance_x
        share_y = y.unmasked[i] * variance_y
        noisy_x = x.noise[i] * variance_x  # The share of the variance that is noise, and not leak.
        noisy_y = y.noise[i] * variance_y
        weight += w
        power += u * products[i]
        noise += w * noisy_x * variance_x
        unmasked_x += w * share_x
        unmasked_y += w * share_y
        noise_x += u * weighed.noise_x[i] * noisy_x
        noise_y += u * weighed.noise_y[i] * noisy_y
        kept += ONE if u > ZERO else ZERO
        sky = x.power * share_x, y.power * share_y, correlation, weighed.norm[i]
        variance = scaled_variance(*sky, weighed.noise_x[i], weighed.noise_y[i]) + ONE
        spread[i] = here = np.sqrt(half * w * (u * variance))
        noises = weighed.noise_x[i] * noisy_x, weighed.noise_y[i] * noisy_y
        total += np.sqrt(half * w * (u * (scaled_variance(*sky, *noises) + noisy_x * noisy_y)))
        shaped += here
        squared += here * here
    sums.weight += area * weight
    sums.power += area * power
    sums.noise += area * noise
    sums.unmasked[0] += area * unmasked_x
    sums.unmasked[1] += area * unmasked_y
    sums.field_noise[0] += area * noise_x
    sums.field_noise[1] += area * noise_y
    sums.kept += area * kept
    sums.spread += area * total
    sums.shaped_spread += area * shaped
    sums.squared_spread += area * squared


@inlined
def _fill_cross_signals(
    signals: np.ndarray, factors: np.ndarray, ring: Ring, left: int, out: np.ndarray
) -> None:
    """Σ p_Xe γ_Xe p_Ye′ γ_Ye′ over experiments that differ, from (fields, experiments) of each."""
    right = left + out.size
    for row in ring.running[:3]:
        clear(row[left:right])
    total_x = ring.running[0, left:right]
    total_y = ring.running[1, left:right]
    products = ring.running[2, left:right]
    for e in range(factors.shape[1]):
        factor_x = factors[0, e] * ring.is_kept[0, e]
        factor_y = factors[-1, e] * ring.is_kept[-1, e]
        if factor_x or factor_y:
            signal_x = signals[0, e, left:]
            signal_y = signals[-1, e, left:]
            for i in range(out.size):
                x = factor_x * signal_x[i]
                y = factor_y * signal_y[i]
                products[i] += x * total_y[i] + y * total_x[i]
                total_x[i] += x
                total_y[i] += y
    for i in range(out.size):
        out[i] = products[i]


@inlined
def _add_lagged(
    spread: np.ndarray, northern: np.ndarray, turn: tuple[int, int], area: float, sums: Any
) -> None:
    """Multiply the spread with itself to the east, and with that of the `northern` sampled ring.

    `turn` has the columns in a lag and in the whole ring. The first ring has no `northern` one.
    """
    lag, columns = turn
    east = dot(spread[lag:], spread) + dot(spread[columns - lag :], spread)
    north = dot(spread, northern) if northern.size else east
    sums.sampled_spread += area * dot(spread, spread)
    sums.lagged_spread += area * (east + north) / 2


class _Room(NamedTuple):
    """For the work on one ring, beside that in a `Ring`. The last axis of most is its columns."""

    signal_ratios: np.ndarray  # The roots of `Scales.ratios`.
    terms: np.ndarray  # (p γ or p f, fields, experiments).
    totals: np.ndarray  # (p γ or p f or Q, fields): their sums over an estimate's members.
    products: np.ndarray
    spreads: np.ndarray
    northern: np.ndarray  # (estimates): the spread on the last sampled ring,
    northern_places: np.ndarray  # and that ring's index, with its first and last column.


def band_sums(scales: Scales, ring: Ring, sky: Sky, areas: np.ndarray, lags: Lags) -> np.ndarray:
    """One SUMS record for each estimate. `areas` are those of a point on each ring."""
    field_count, estimates, experiments = scales.ratios.shape
    columns = ring.rows.shape[1]
    dtype = ring.rows.dtype
    room = _Room(
        signal_ratios=np.sqrt(scales.ratios),
        terms=np.zeros((2, field_count, experiments, columns), dtype),
        totals=np.zeros((3, field_count, columns), dtype),
        products=np.zeros(columns, dtype),
        spreads=np.zeros(columns, dtype),
        northern=np.zeros((estimates, columns), dtype),
        northern_places=np.zeros((estimates, 3), np.int64),
    )
    out = np.zeros(estimates, SUMS)
    _add_rings((scales, ring, sky, lags, room), areas, out)
    return out


@jit
def _add_rings(inputs: tuple[Scales, Ring, Sky, Lags, _Room], areas: np.ndarray, out: Any) -> None:
    scales, ring, sky, lags, room = borrowed(inputs)
    signal_ratios, terms, totals, products, spreads, northern, northern_places = room
    field_count, estimates, _ = scales.ratios.shape
    columns = spreads.size

    def totals_of(field: int, k: int, precision: np.ndarray, span: slice) -> _Totals:
        boxes = scales.boxes[field]
        is_kept = ring.is_kept[field]
        signal = member_sum(
            terms[_SIGNAL, field], signal_ratios[field, k], boxes, is_kept, totals[_SIGNAL, field]
        )
        ratios = scales.ratios[field, k]
        unmasked = noise = precision
        if scales.has_edges:
            noise = member_sum(ring.noises[field], ratios, boxes, is_kept, totals[_NOISE, field])
            noise = noise[span]
        else:
            unmasked = member_sum(
                terms[_UNMASKED, field], ratios, boxes, is_kept, totals[_UNMASKED, field]
            )[span]
        return _Totals(precision, signal[span], unmasked, noise, sky.signals[field, k])

    for index, area in enumerate(areas):
        load_precisions(scales, index, ring)
        _load_terms(scales, sky, index, ring, terms)
        for k in range(estimates):
            if not has_member(scales, k, ring):
                continue  # As on most rings of a patch, so it must cost nothing.
            left, right = weigh(scales, k, ring)
            if right == left:
                continue
            sums = out[k]
            span = slice(left, right)
            spread = spreads[span]
            weighed = weighed_between(ring, left, right)
            if field_count == 1 and not scales.cross:
                x = totals_of(0, k, weighed.noise_y, span)
                _add_squares(weighed.weight, x, spread, area, sums)
            else:
                x = y = totals_of(0, k, total_precision(scales, 0, k, ring)[span], span)
                if field_count == 2:
                    y = totals_of(1, k, total_precision(scales, 1, k, ring)[span], span)
                if scales.cross:
                    _fill_cross_signals(
                        terms[_SIGNAL], signal_ratios[:, k], ring, left, products[span]
                    )
                else:
                    _multiply(x.signal, y.signal, 1.0, products[span])
                _add_products(weighed, (x, y), products[span], scales, spread, area, sums)
            if index % lags.rings == 0:
                last_ring, last_left, last_right = northern_places[k]
                filled = northern[k, last_left:last_right]
                if last_ring != index - lags.rings:
                    clear(filled)
                north = northern[k, span] if index else northern[k, :0]
                _add_lagged(spread, north, (lags.columns[index], columns), area, sums)
                clear(filled)
                add_scaled(spread, 1.0, northern[k, span])
                for i, value in enumerate((index, left, right)):
                    northern_places[k, i] = value
