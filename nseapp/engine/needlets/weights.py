"""An estimate's weights: ω between its members, and w across the sky (method, eq. 7).

An estimate averages x = Σ c_Xe c_Ye′ γ_Xe γ_Ye′ / N over the sky, where X and Y are its two fields,
or its one field twice. The sum is over all its members e and e′, and N is one. For a cross-spectrum
it is over those that differ, and N = Σ ω_Xe ω_Ye′. Then w is one over the variance of x.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...support.compiling import borrowed, inlined, jit
from .coverage import Coverage
from .edges import TRANSMISSION_STEP
from .grid import Box, relative
from .omega import ONE, ZERO, Combination, Patch, combine
from .overlap import lag_rings, overlap


@dataclass(frozen=True, eq=False, kw_only=True)
class Weighting:
    """The choices that set a band's weights."""

    members: np.ndarray  # (estimates, experiments): which belong to each.
    thresholds: np.ndarray  # Of each experiment.
    priors: tuple[float, ...]  # The band power C̄ of the one field, or of each of the two.
    correlation: float = 0.0  # C̄_XY / √(C̄_X C̄_Y) of two fields, and zero for one.
    noise_scale: float = 1.0  # It multiplies the stated rms noise.
    iterate: bool = False  # Each estimate's own Ĉ then takes the place of C̄.
    cross: bool = False


class Means(NamedTuple):
    """Sums over the sky under an estimate's w. Powers are in µK² sr.

    The *spread* is the rms of x, over √2. What has two values has one for each field.
    """

    total_weight: float  # The integral of w, before it is normalised, times C̄_X C̄_Y.
    kept: float  # The share of the sky on which w is not zero.
    noise: float  # Σ w ñ² of the first field.
    unmasked: np.ndarray  # Σ w f̃.
    field_noise: np.ndarray  # The noise that each field brings to x.
    spread: float
    area: float  # In sr: that which even weights and an even spread would need to do as well.
    overlap: float  # How much of w² spread² is left if one factor is moved by `lag_rings`.


EMPTY = Means(0.0, 0.0, np.nan, np.full(2, np.nan), np.full(2, np.nan), np.nan, np.nan, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class Weights:
    """One estimate's weights in one band: all that the sum Q needs. Maps are (rings, columns)."""

    box: Box
    factors: tuple[dict[int, Patch], ...]  # c_e by experiment, for the one or two fields.
    over_norm: np.ndarray  # w / N per steradian, in the box.
    norm: np.ndarray | None  # N of a cross-spectrum. Otherwise it is one.
    areas: np.ndarray  # Of a point on each of its rings, over the integral of w. So w sums to one.
    priors: Sequence[float]  # Each field's C̄ in w, in µK² sr.
    signals: np.ndarray  # The variance that the assumed sky gives each field's γ̃ where f is one.
    means: Means

    @property
    def cross(self) -> bool:
        return self.norm is not None

    def swapped(self) -> "Weights":
        """The same weights, for a Q whose two fields are exchanged."""
        return replace(self, factors=self.factors[::-1])


class Combined(NamedTuple):
    """An estimate's ω in its one or two fields, which no prior in w changes."""

    box: Box
    fields: tuple[Combination, ...]
    # Three maps: N, and what each field's V gives the variance of x. With no cross-spectrum those
    # are 1, V_X and V_Y.
    cross: tuple[np.ndarray, ...] | None


def omega_of(coverage: Coverage, combination: Combination, e: int) -> np.ndarray:
    """ω_e = c_e a_e in the experiment's box."""
    factors = combination.factors[e].values
    if not coverage.edges:
        return factors
    counts = coverage.in_box(coverage.edges.transmission.counts, e)
    return factors * (counts * factors.dtype.type(TRANSMISSION_STEP))


@jit
def _add_to_cross(x: np.ndarray, y: np.ndarray, corner: tuple[int, int], sums: np.ndarray) -> None:
    """Add one member's ω_X and ω_Y to Σ ω_X, Σ ω_Y, N, Σ ω_X (others' ω_Y)² and its mirror.

    The members come one by one, since a total less one member's own part would cancel.
    """
    for row in range(x.shape[0]):
        total_x, total_y, norm, squares_x, squares_y = [
            one[corner[0] + row, corner[1] :] for one in sums
        ]
        for i in range(x.shape[1]):
            p, q = np.float64(x[row, i]), np.float64(y[row, i])
            squares_x[i] += q * (2 * norm[i] + q * total_x[i]) + p * total_y[i] ** 2
            squares_y[i] += p * (2 * norm[i] + p * total_y[i]) + q * total_x[i] ** 2
            norm[i] += p * total_y[i] + q * total_x[i]
            total_x[i] += p
            total_y[i] += q


def _cross_terms(coverages: Sequence[Coverage], fields: Sequence[Combination], box: Box) -> Any:
    """The `cross` of `Combined` (method, eq. 26)."""
    x, y = fields[0], fields[-1]
    sums = np.zeros((5, *x.noise.shape))
    for e in sorted(x.factors.keys() | y.factors.keys()):
        own_box = _bounds([one.factors[e].box for one in fields if e in one.factors])
        rows, columns = relative(own_box, box)
        omegas = np.zeros((len(fields), *x.noise[rows, columns].shape), x.noise.dtype)
        for out, coverage, one in zip(omegas, coverages, fields, strict=True):
            if e in one.factors:
                out[relative(one.factors[e].box, own_box)] = omega_of(coverage, one, e)
        _add_to_cross(omegas[0], omegas[-1], (rows.start, columns.start), sums)
    norm, squares_x, squares_y = sums[2:]
    inverse = np.divide(1, norm**2, out=np.zeros_like(norm), where=norm > 0)
    parts = [norm, squares_x * inverse * x.variance, squares_y * inverse * y.variance]
    return tuple(part.astype(x.noise.dtype) for part in parts)


def _bounds(boxes: Sequence[Box]) -> Box:
    rows, columns = (
        slice(min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*boxes, strict=True)
    )
    return rows, columns


def combined(
    coverages: Sequence[Coverage], weighting: Weighting, members: Sequence[int]
) -> Combined | None:
    """ω of the estimate that has these `members` (method, eq. 13), or None if it has no sky."""
    taking_part = [[e for e in members if coverage.sizes[e]] for coverage in coverages]
    if not all(taking_part):
        return None
    each = list(zip(coverages, taking_part, weighting.priors, strict=True))
    box = _bounds([coverage.box(e) for coverage, present, _ in each for e in present])
    fields = tuple(
        combine(
            coverage,
            present,
            box,
            thresholds=weighting.thresholds,
            noise_scale=weighting.noise_scale,
            prior=prior,
            cross=weighting.cross,
        )
        for coverage, present, prior in each
    )
    return Combined(box, fields, _cross_terms(coverages, fields, box) if weighting.cross else None)


@inlined
def _variance(powers: Any, correlation: Any, noises: Any, both_noises: Any) -> Any:
    """The variance of x at one point (method, eq. 26 and 28); for one field, half of it."""
    sky = powers[0] * powers[1] * (ONE + correlation * correlation)
    return sky + powers[1] * noises[0] + powers[0] * noises[1] + both_noises


@inlined
def _put(values: tuple[Any, ...], out: np.ndarray) -> None:
    """Copy a tuple into an array. numba's own assignment takes seconds to compile."""
    for i in range(len(values)):
        out[i] = values[i]


@jit
def _weigh_squares(field: Any, levels: Any, lag: tuple[int, int], out: Any) -> np.ndarray:
    """`_weigh_products` where x is the square of γ̃, which needs no root and one division."""
    field, out = borrowed((field, out))
    noises, variances, shares = field
    weights, spreads = out
    prior, _, signal, _, _ = levels
    tiny = np.finfo(weights.dtype).tiny
    sums = np.zeros((len(weights), 10))
    for row in range(len(weights)):
        noise, variance, unmasked, weight = noises[row], variances[row], shares[row], weights[row]
        total = kept = noisy = share = squared = weights.dtype.type(0)
        for i in range(weight.size):
            whole = prior + variance[i]
            weight[i] = np.float32(unmasked[i] > ZERO) / (whole * whole + tiny)
        for i in range(weight.size):
            w = weight[i]
            spread = w * (signal * unmasked[i] + noise[i])
            total += w
            kept += ONE if w > ZERO else ZERO
            noisy += w * noise[i]
            share += w * unmasked[i]
            squared += spread * spread
        spread = signal * share + noisy
        _put((total, kept, noisy, share, share, noisy, noisy, spread, spread, squared), sums[row])
        if (row + lag[0]) % lag[1] == 0:
            sampled = spreads[row // lag[1]]
            for i in range(weight.size):
                sampled[i] = weight[i] * (signal * unmasked[i] + noise[i])
    return sums


@jit
def _weigh_products(inputs: Any, levels: Any, half: Any, lag: tuple[int, int], out: Any) -> Any:
    """Fill in w / N, and w times the spread on every `lag`-th ring. Returns each ring's sums."""
    (x, y, terms), (weights, spreads) = borrowed((inputs, out))
    prior_x, prior_y, signal_x, signal_y, correlation = levels
    sums = np.zeros((len(weights), 10))
    for row in range(len(weights)):
        noise_x, variance_x, unmasked_x = x[0][row], x[1][row], x[2][row]
        noise_y, variance_y, unmasked_y = y[0][row], y[1][row], y[2][row]
        norm, from_x, from_y = terms[0][row % len(terms[0])], terms[1][row], terms[2][row]
        weight = weights[row]
        sampled = spreads[row // lag[1] if (row + lag[0]) % lag[1] == 0 else -1]
        total = kept = noisy = share_x = share_y = weights.dtype.type(0)
        noisy_x = noisy_y = spread = shaped = squared = weights.dtype.type(0)
        for i in range(weight.size):
            is_kept = (unmasked_x[i] > ZERO) & (unmasked_y[i] > ZERO) & (norm[i] > ZERO)
            inverse = ONE / norm[i] if is_kept else ZERO
            both = variance_x[i] * inverse * variance_y[i]
            noises = from_x[i], from_y[i]
            w = ONE / _variance((prior_x, prior_y), correlation, noises, both) if is_kept else ZERO
            weight[i] = w * inverse
            # The shares of V that are noise, and not leak.
            part_x = noise_x[i] / variance_x[i] if is_kept else ZERO
            part_y = noise_y[i] / variance_y[i] if is_kept else ZERO
            sky = signal_x * unmasked_x[i], signal_y * unmasked_y[i]
            plain = noises[0] * part_x, noises[1] * part_y
            total += w
            kept += ONE if w > ZERO else ZERO
            noisy += w * noise_x[i]
            share_x += w * unmasked_x[i]
            share_y += w * unmasked_y[i]
            noisy_x += w * plain[0]
            noisy_y += w * plain[1]
            spread += w * np.sqrt(half * _variance(sky, correlation, plain, both * part_x * part_y))
            # The two factors may leak very unequally, so the spread's evenness counts the leak.
            sampled[i] = here = w * np.sqrt(half * _variance(sky, correlation, noises, both))
            shaped += here
            squared += here * here
        each = total, kept, noisy, share_x, share_y, noisy_x, noisy_y, spread, shaped, squared
        _put(each, sums[row])
    return sums


@np.errstate(invalid="ignore", divide="ignore")  # An estimate that keeps nothing is NaN.
def across_sky(
    coverage: Coverage,
    omega: Combined,
    correlation: float,
    priors: Sequence[float],
    signals: Sequence[float] | np.ndarray,
) -> Weights:
    """The weights w of one estimate (method, eq. 7), and the means that its error bar needs.

    For each field, `priors` has the C̄ in w, and `signals` the variance that the assumed sky gives
    γ̃ where f is one. Both are in µK² sr.
    """
    x, y = omega.fields[0], omega.fields[-1]
    real = x.noise.dtype.type
    powers = priors[0] / x.unit, priors[-1] / y.unit, signals[0] / x.unit, signals[-1] / y.unit
    levels = tuple(map(real, (*powers, correlation)))
    rings, columns = x.noise.shape
    lag = int(omega.box[0].start), lag_rings(coverage)
    out = np.empty_like(x.noise), np.empty((rings // lag[1] + 2, columns), real)
    maps_x, maps_y = ((one.noise, one.variance, one.unmasked) for one in (x, y))
    if x is y and omega.cross is None:
        by_ring = _weigh_squares(maps_x, levels, lag, out)
    else:
        plain = np.ones((1, columns), real), x.variance, y.variance
        terms = omega.cross or plain
        half = real(1 / len(omega.fields))
        by_ring = _weigh_products((maps_x, maps_y, terms), levels, half, lag, out)

    areas = coverage.grid.area[omega.box[0]]
    total, kept, noise, *by_field, spread, shaped, squared = areas @ by_ring
    means = Means(
        total_weight=total * powers[0] * powers[1],
        kept=kept / (4 * np.pi),
        noise=x.unit * noise / total,
        unmasked=np.divide(by_field[:2], total),
        field_noise=np.multiply(by_field[2:], [x.unit, y.unit]) / total,
        spread=np.sqrt(x.unit * y.unit) * spread / total,
        area=shaped**2 / squared,
        overlap=overlap(coverage, omega.box, out[1]),
    )
    return Weights(
        box=omega.box,
        factors=tuple(one.factors for one in omega.fields),
        over_norm=out[0],
        areas=areas / (total or np.nan),
        norm=None if omega.cross is None else omega.cross[0],
        priors=priors,
        signals=np.asarray(signals),
        means=means,
    )
