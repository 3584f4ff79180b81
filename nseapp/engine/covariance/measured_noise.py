"""A band's sums, with the noise that splits measure in place of that which a model gives.

The model sets the weights. With those, each split experiment's measured noise is summed as its
coefficients were, and so the mask's effect on it needs no probes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..instrument.split_noise import SplitScatter
from ..needlets.coverage import Coverage
from ..needlets.grid import Box, relative, shape_of
from ..needlets.omega import Patch
from ..needlets.weights import Weights
from ..needlets.windows import Window
from .analytic import BandEstimate


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredNoise:
    """One experiment's measured noise in one band, where the boxes of its fields overlap."""

    box: Box
    product: np.ndarray  # The noise's part of γ_X γ_Y / B², without bias.
    variances: tuple[np.ndarray, ...]  # That of each field alone, with no sky in it.
    scatters: Sequence[SplitScatter]  # Of each field.
    rows: Sequence[int]  # Each field's, in its scatter's stripiness.


class ScatterFactors(NamedTuple):
    """The means of those in a `SplitScatter`, for one band and field, with any stripes."""

    noise: float
    sky: float
    difference: float


def scatter_factors(
    scatter: SplitScatter, row: int, window: Window, noise_over_sky: float
) -> ScatterFactors:
    """One band's means under w (method, eq. 7). `noise_over_sky` is for a pattern of one."""
    depths = scatter.depths
    w = scatter.masks / (1 + noise_over_sky * depths) ** 2
    stripiness = window.band_power(scatter.stripiness[row])
    return ScatterFactors(
        noise=np.average(scatter.noise_factors, weights=(w * depths) ** 2) * stripiness,
        sky=np.average(scatter.sky_factors, weights=w**2 * depths),
        difference=np.average(scatter.difference_factors, weights=w * depths),
    )


def measure(
    coverages: Sequence[Coverage],
    e: int,
    factors: Sequence[np.ndarray],
    scatters: Sequence[SplitScatter],
    rows: Sequence[int],
) -> MeasuredNoise:
    """The noise that experiment e's splits measure in a band (method, eq. 27), in µK² sr.

    `factors` has each field's a_ℓm of `Splits.factors`, as (splits, 2, a_ℓm).
    """
    box = coverages[0].common_box(e, coverages[-1], e)
    product = 0
    variances: list = [0] * len(coverages)
    for i in range(len(factors[0])):
        gammas = [
            [coverage.within(coverage.gamma(alm, e), e, box) for alm in field[i]]
            for coverage, field in zip(coverages, factors, strict=True)
        ]
        product += (gammas[0][0] * gammas[-1][1] + gammas[-1][0] * gammas[0][1]) / 2
        for field, ((difference, _), scatter) in enumerate(zip(gammas, scatters, strict=True)):
            shares = scatter.shares
            variances[field] += difference**2 * float((1 - shares[i]) ** 2 / (1 - shares @ shares))
    return MeasuredNoise(
        box=box,
        product=np.asarray(product),
        variances=tuple(variances),
        scatters=scatters,
        rows=rows,
    )


class _Part(NamedTuple):
    """One experiment's part in one field of an estimate, where its noise is measured."""

    factors: np.ndarray  # c.
    modelled: np.ndarray  # The model's n²/B², in µK² sr.
    of_all: np.ndarray  # The estimate's ñ², in µK² sr.


def _modelled(coverage: Coverage, e: int, noise_scale: float) -> np.ndarray:
    """The model's n²/B² in experiment e's box, in µK² sr."""
    return coverage.noise(e) * (coverage.noise_levels[e] * noise_scale**2)


def _combined_noise(
    coverage: Coverage, factors: dict[int, Patch], box: Box, noise_scale: float
) -> np.ndarray:
    """ñ² = Σ c_e² n_e² of one field, in an estimate's `box`."""
    total = np.zeros(shape_of(box))
    for e, (part, c) in factors.items():
        total[relative(part, box)] += c**2 * _modelled(coverage, e, noise_scale)
    return total


def _added_variance(
    noise: MeasuredNoise,
    parts: Sequence[_Part],
    w: np.ndarray,
    signals: np.ndarray,
    factors: Sequence[ScatterFactors],
) -> np.ndarray:
    """What one experiment adds to the product of the two fields' variances, at each point."""
    modelled = []
    measured = []
    rest = []
    for i, part in enumerate(parts):
        model = part.factors**2 * part.modelled
        level = np.sum(w * part.factors**2 * noise.variances[i]) / factors[i].difference
        modelled.append(model)
        measured.append(model * level / (np.sum(w * model) or 1))
        rest.append(signals[i] + part.of_all - model)
    x, y = factors[0], factors[-1]
    return (
        np.sqrt(x.noise * y.noise) * measured[0] * measured[-1]
        - modelled[0] * modelled[-1]
        + (x.sky * measured[0] - modelled[0]) * rest[-1]
        + (y.sky * measured[-1] - modelled[-1]) * rest[0]
    )


def with_measured_noise(
    band: BandEstimate,
    coverages: Sequence[Coverage],
    weights_of: Callable[[int], Weights | None],
    noises: dict[int, MeasuredNoise],
    noise_scale: float,
) -> BandEstimate:
    """A band with the `noises` of some experiments (method, eq. 27) in place of the model's.

    `weights_of` gives estimate k's weights, and `noise_scale` multiplies the model's rms.
    """
    is_mixed = len(coverages) == 2
    excess, added = np.zeros((2, band.power.size))
    for k, weights in enumerate(map(weights_of, range(band.power.size))):
        if not (weights and (measured := noises.keys() & weights.factors[0].keys())):
            continue
        fields = list(zip(coverages, weights.factors, strict=True))
        totals = [_combined_noise(*field, weights.box, noise_scale) for field in fields]
        signals = (band.signal * band.unmasked)[:, k]
        for e in sorted(measured):
            noise = noises[e]
            parts = [
                _Part(
                    factors=coverage.within(patches[e].values, e, noise.box).astype(float),
                    modelled=coverage.within(_modelled(coverage, e, noise_scale), e, noise.box),
                    of_all=total[relative(noise.box, weights.box)],
                )
                for (coverage, patches), total in zip(fields, totals, strict=True)
            ]
            rows, columns = relative(noise.box, weights.box)
            w = weights.over_norm[rows, columns] * weights.areas[rows, None]
            beyond = noise.product - (0 if is_mixed else parts[0].modelled)
            excess[k] += np.sum(w * parts[0].factors * parts[-1].factors * beyond)
            factors = [
                scatter_factors(scatter, field, one.window, one.noise_levels[e] / signal)
                for scatter, field, one, signal in zip(
                    noise.scatters, noise.rows, coverages, signals, strict=True
                )
            ]
            variance = _added_variance(noise, parts, w, signals, factors)
            added[k] += np.sum(w**2 / coverages[0].grid.area[noise.box[0], None] * variance)
    inflation = np.sqrt(np.fmax(1 + added * band.area / band.spread**2 / len(coverages), 0.01))
    return replace(
        band,
        power=band.power - excess,
        error=band.error * inflation,
        inflation=inflation,
    )
