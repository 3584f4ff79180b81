"""A band's sums, with the noise that splits measure in place of that which a model gives.

The model sets the weights. With those, each split experiment's measured noise is summed as its
coefficients were, and so the mask's effect on it needs no calibration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
    noise_factor: float  # This and the next are as in `SplitScatter`, with any stripes.
    sky_factor: float


def scatter_factors(
    scatters: Sequence[SplitScatter], rows: Sequence[int], window: Window
) -> tuple[float, float]:
    """The noise factor and the sky factor of a band, in the one or two fields of these `rows`."""
    each = [
        (one.noise_factor * window.band_power(one.stripiness[row]), one.sky_factor)
        for one, row in zip(scatters, rows, strict=True)
    ]
    noise_factor, sky_factor = np.sqrt(np.multiply(each[0], each[-1]))
    return noise_factor, sky_factor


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
    noise_factor, sky_factor = scatter_factors(scatters, rows, coverages[0].window)
    return MeasuredNoise(
        box=box,
        product=np.asarray(product),
        variances=tuple(variances),
        noise_factor=noise_factor,
        sky_factor=sky_factor,
    )


def _added_variance(
    noise: MeasuredNoise, weights: Weights, row: int, w: np.ndarray, signals: np.ndarray
) -> np.ndarray:
    """What one experiment adds to the product of the two fields' variances, at each point."""
    modelled = []
    measured = []
    rest = []
    for field, variance, signal in zip(weights.fields, noise.variances, signals, strict=True):
        squared = field.factors[row].astype(float) ** 2
        model = squared * field.variance[row]
        modelled.append(model)
        measured.append(model * np.sum(w * squared * variance) / (np.sum(w * model) or 1))
        rest.append(signal + np.where(w > 0, field.noise, 0) - model)
    return (
        noise.noise_factor * measured[0] * measured[-1]
        - modelled[0] * modelled[-1]
        + (noise.sky_factor * measured[0] - modelled[0]) * rest[-1]
        + (noise.sky_factor * measured[-1] - modelled[-1]) * rest[0]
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
            added[k] += np.sum(w**2 / area * _added_variance(noise, weights, row, w, signals))
    inflation = np.sqrt(np.fmax(1 + added * band.area / band.spread**2 / len(coverages), 0.01))
    return replace(
        band,
        power=band.power - excess,
        error=band.error * inflation,
        inflation=inflation,
    )
