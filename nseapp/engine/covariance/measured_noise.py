"""A band's sums, with the noise that splits measure in place of that which a model gives.

The model sets the weights. With those, each split experiment's measured noise is summed as its
coefficients were, and so the mask's effect on it needs no calibration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..instrument.split_noise import SplitScatter
from ..needlets.coverage import Coverage
from ..needlets.grid import Box
from ..needlets.weights import Weighting, Weights, weights_on_grid
from ..needlets.windows import Window
from .analytic import BandEstimate


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredNoise:
    """One experiment's in one band, where the boxes of its one or two fields overlap."""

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
    """Under the weights 1 / (sky + noise)² (eq. 24). That ratio is for a pattern of one."""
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
    """`factors` has each field's a_ℓm of `Splits.factors`, as (splits, 2, a_ℓm)."""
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


def _added_variance(
    noise: MeasuredNoise,
    weights: Weights,
    row: int,
    w: np.ndarray,
    signals: np.ndarray,
    factors: Sequence[ScatterFactors],
) -> np.ndarray:
    """What one experiment adds to the product of the two fields' variances, at each point."""
    modelled = []
    measured = []
    rest = []
    for i, field in enumerate(weights.fields):
        squared = field.factors[row].astype(float) ** 2
        model = squared * field.variance[row]
        level = np.sum(w * squared * noise.variances[i]) / factors[i].difference
        modelled.append(model)
        measured.append(model * level / (np.sum(w * model) or 1))
        rest.append(signals[i] + np.where(w > 0, field.noise, 0) - model)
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
    weighting: Weighting,
    noises: dict[int, MeasuredNoise],
) -> BandEstimate:
    """`noises` are by experiment. They are taken off an auto-spectrum in place of the model's."""
    is_mixed = len(coverages) == 2
    excess, added = np.zeros((2, len(weighting.members)))
    for k, is_member in enumerate(weighting.members):
        members = np.flatnonzero(is_member).tolist()
        priors = (band.prior[k],) if weighting.iterate else weighting.priors
        for e in (e for e in members if e in noises and band.total_weight[k] > 0):
            noise = noises[e]
            row = members.index(e)
            weights = weights_on_grid(coverages, weighting, members, priors, noise.box)
            x = weights.fields[0]
            y = weights.fields[-1]
            area = coverages[0].grid.area[noise.box[0], None]
            w = weights.density * area / band.total_weight[k]
            beyond = noise.product - (0 if is_mixed else x.variance[row])
            excess[k] += np.sum(w * x.factors[row] * y.factors[row] * beyond)
            signals = (band.signal * band.unmasked)[:, k]
            factors = [
                scatter_factors(scatter, field, one.window, one.noise_levels[e] / signal)
                for scatter, field, one, signal in zip(
                    noise.scatters, noise.rows, coverages, signals, strict=True
                )
            ]
            variance = _added_variance(noise, weights, row, w, signals, factors)
            added[k] += np.sum(w**2 / area * variance)
    inflation = np.sqrt(np.fmax(1 + added * band.area / band.spread**2 / len(coverages), 0.01))
    return replace(
        band,
        power=band.power - excess,
        error=band.error * inflation,
        inflation=inflation,
    )
