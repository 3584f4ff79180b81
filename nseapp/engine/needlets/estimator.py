"""The estimator's sums over the maps, in one band, for every estimate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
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


def _shapes(
    fields: Sequence[Coefficients], weighting: Weighting, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """C_ℓ B_ℓ² / B² and the shape of N_ℓ, each as (fields, estimates, ℓ of the band).

    Each estimate has the mean over its row of `members`, weighted roughly as they count in it.
    """
    first, last = fields[0].coverage.window.band
    skies, noises = [], []
    for (coverage, _, spectrum), prior in zip(fields, weighting.priors, strict=True):
        noise = coverage.noise_levels * weighting.noise_scale**2
        counts = members * coverage.sizes / (1 + noise / prior) ** 2
        total = counts.sum(1, keepdims=True)
        beams, noise_shapes = (
            np.where(total > 0, counts @ shapes[:, first:] / total, 1)
            for shapes in (coverage.beam_shapes, coverage.noise_shapes)
        )
        skies.append(beams**2 * padded(spectrum[first:], last + 1 - first))
        noises.append(noise_shapes)
    return np.array(skies), np.array(noises)


def band_power(fields: Sequence[Coefficients], weights: Weights) -> float:
    """One estimate's Ĉ = Q(d, d) − Σ w ñ² of the maps d (method, eq. 9), in µK² sr.

    Two fields, or a cross-spectrum, have no noise to take off.
    """
    skies = [
        {e: Scaled.of(coverage.in_box(gamma, e)) for e in factors} if gamma is not None else {}
        for (coverage, gamma, _), factors in zip(fields, weights.factors, strict=True)
    ]
    is_auto = len(fields) == 1 and not weights.cross
    on_maps = product(weights, skies[0], skies[-1]) if skies[0] else 0.0
    return on_maps - is_auto * weights.means.noise


@np.errstate(invalid="ignore", divide="ignore")
def estimate_weights(
    fields: Sequence[Coefficients], weighting: Weighting, k: int
) -> Weights | None:
    """ω and w of estimate k (method, eq. 13 and 7), or None if it keeps no sky.

    Only iterated weights read the maps. Their Ĉ stands in for both the prior and the assumed sky.
    """
    coverages = [field.coverage for field in fields]
    omega = combined(coverages, weighting, np.flatnonzero(weighting.members[k]).tolist())
    if omega is None:
        return None
    window, priors = coverages[0].window, weighting.priors
    skies, _ = _shapes(fields, weighting, weighting.members[[k]])
    signals = skies[:, 0] @ window.weights[window.band[0] :]
    for _ in range(_MOST_ITERATIONS):
        weights = across_sky(coverages[0], omega, weighting.correlation, priors, signals)
        if not (weighting.iterate and weights.means.kept):
            break
        update = max(band_power(fields, weights), _LEAST_ITERATED * weighting.priors[0])
        if abs(update / priors[0] - 1) <= NEGLIGIBLE:
            break
        priors, signals = (update,), np.array([update])
    return weights if weights.means.kept else None


@np.errstate(invalid="ignore", divide="ignore")
def sum_band(
    fields: Sequence[Coefficients],
    weighting: Weighting,
    weights_of: Callable[[int], Weights | None] | None = None,
) -> BandSums:
    """Every estimate's `band_power` in one band, with the means that its error bar needs.

    `weights_of` gives estimate k's weights, for a caller that may have them at hand.
    """
    coverage = fields[0].coverage
    window = coverage.window
    weights_of = weights_of or partial(estimate_weights, fields, weighting)
    skies, noise_shape = _shapes(fields, weighting, weighting.members)
    assumed = skies @ window.weights[window.band[0] :]

    def sums(k: int) -> tuple[float, float, np.ndarray, Means]:
        if weights := weights_of(k):
            return band_power(fields, weights), weights.priors[0], weights.signals, weights.means
        return np.nan, weighting.priors[0], assumed[:, k], EMPTY

    power, prior, signal, every = zip(*map(sums, range(len(weighting.members))), strict=True)
    means = {name: np.array([getattr(one, name) for one in every]).T for name in Means._fields}
    for name in ("unmasked", "field_noise"):
        means[name] = means[name][: len(fields)]
    return BandSums(
        **means,
        window=window,
        power=np.array(power),
        prior=np.array(prior),
        signal=np.transpose(signal),
        sky_shape=skies / assumed[..., None],
        noise_shape=noise_shape,
        lag=lag_rings(coverage) * coverage.grid.spacing / coverage.correlation_length,
    )
