"""The estimator's sums over the maps, in one band, for every estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..constants import NEGLIGIBLE
from ..sphere.multipoles import padded
from .coverage import Coverage
from .overlap import lag_rings
from .sums import Scaled, product
from .weights import EMPTY, Means, Weighting, Weights, across_sky, combined
from .windows import Window

_MOST_ITERATIONS = 30
_LEAST_ITERATED = 1e-6  # Of the prior. A negative estimate cannot weight anything.


class Coefficients(NamedTuple):
    """One field's γ_e / B_e in a band, with their coverage and the sky's C_ℓ in that field."""

    coverage: Coverage
    gamma: np.ndarray | None  # In µK √sr, end to end. With None, only error bars are wanted.
    spectrum: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class BandSums:
    """Means under the weights w, with one value for each estimate; NaN where nothing was kept.

    Powers are in µK² sr. Where a first axis is marked, it is that of the one or two fields.
    """

    window: Window
    power: np.ndarray  # Ĉ.
    noise: np.ndarray  # Σ w ñ².
    kept: np.ndarray  # The sky fraction on which w is not zero.
    prior: np.ndarray  # The C̄ in the weights.
    total_weight: np.ndarray  # The integral of `WeightMaps.density` over the sky.

    # What an error bar needs. The spread is the rms of what is averaged, over √2.
    unmasked: np.ndarray  # (fields,): Σ w f.
    field_noise: np.ndarray  # (fields,): the noise that each brings to their product.
    signal: np.ndarray  # (fields,): the variance that the assumed sky gives γ̃ where f is one.
    sky_shape: np.ndarray  # (fields, estimates, ℓ of the band): its C_ℓ B_ℓ², over that.
    noise_shape: np.ndarray  # The same of N_ℓ.
    spread: np.ndarray
    area: np.ndarray  # In sr: that which even weights and an even spread would need to do as well.
    overlap: np.ndarray  # How much of w² spread² is left if one factor is moved by a lag.
    lag: float  # In correlation lengths.


def _mean_shapes(coverage: Coverage, weighting: Weighting, prior: float) -> list[np.ndarray]:
    """B_ℓ / B and the shape of N_ℓ, each as (estimates, ℓ of the band).

    Each estimate has its members' mean, weighted roughly as they count in it.
    """
    first = coverage.window.band[0]
    noise = coverage.noise_levels * weighting.noise_scale**2
    counts = weighting.members * coverage.sizes / (1 + noise / prior) ** 2
    total = counts.sum(1, keepdims=True)
    return [
        np.where(total > 0, counts @ shapes[:, first:] / total, 1)
        for shapes in (coverage.beam_shapes, coverage.noise_shapes)
    ]


def _on_maps(fields: Sequence[Coefficients], weights: Weights) -> float:
    """Q(d, d) of the maps d."""
    skies = [
        {e: Scaled.of(coverage.in_box(gamma, e)) for e in factors} if gamma is not None else {}
        for (coverage, gamma, _), factors in zip(fields, weights.factors, strict=True)
    ]
    return product(weights, skies[0], skies[-1]) if skies[0] else 0.0


def _estimate(
    fields: Sequence[Coefficients], weighting: Weighting, k: int, signals: np.ndarray
) -> tuple[float, float, np.ndarray, Means]:
    """Estimate k's Ĉ; the first field's C̄ in its weights; the fields' signals; and its means."""
    coverages = [field.coverage for field in fields]
    priors = weighting.priors
    omega = combined(coverages, weighting, np.flatnonzero(weighting.members[k]).tolist())
    if omega is None:
        return np.nan, priors[0], signals, EMPTY
    is_auto = len(fields) == 1 and not weighting.cross
    for _ in range(_MOST_ITERATIONS):
        weights, means = across_sky(coverages[0], omega, weighting.correlation, priors, signals)
        power = _on_maps(fields, weights) - is_auto * means.noise
        update = np.fmax(power, _LEAST_ITERATED * weighting.priors[0])
        if not weighting.iterate or abs(update / priors[0] - 1) <= NEGLIGIBLE:
            break
        priors, signals = (update,), np.array([update])
    return power, priors[0], signals, means


@np.errstate(invalid="ignore", divide="ignore")  # An estimate that keeps nothing is NaN.
def sum_band(fields: Sequence[Coefficients], weighting: Weighting) -> BandSums:
    """Every estimate's Ĉ = Q(d, d) − Σ w ñ² in one band (method, eq. 9), in µK² sr.

    Two fields, or a cross-spectrum, have no noise to take off. With iterated weights, Ĉ stands in
    for both the prior and the assumed sky.
    """
    coverage = fields[0].coverage
    window = coverage.window
    first, last = window.band
    shapes = [
        _mean_shapes(field.coverage, weighting, prior)
        for field, prior in zip(fields, weighting.priors, strict=True)
    ]
    beams, noise_shape = np.swapaxes(shapes, 0, 1)
    spectra = np.array([padded(field.spectrum[first:], last + 1 - first) for field in fields])
    beamed = beams**2 * spectra[:, None]
    assumed = beamed @ window.weights[first:]

    each = [_estimate(fields, weighting, k, signals) for k, signals in enumerate(assumed.T)]
    power, prior, signal, every = zip(*each, strict=True)
    means = {name: np.array([getattr(one, name) for one in every]).T for name in Means._fields}
    for name in ("unmasked", "field_noise"):
        means[name] = means[name][: len(fields)]
    return BandSums(
        **means,
        window=window,
        power=np.array(power),
        prior=np.array(prior),
        signal=np.transpose(signal),
        sky_shape=beamed / assumed[..., None],
        noise_shape=noise_shape,
        lag=lag_rings(coverage) * coverage.grid.spacing / coverage.correlation_length,
    )
