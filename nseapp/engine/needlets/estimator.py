"""The published estimator in one band."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..sphere.multipoles import padded
from .coverage import Coverage
from .sums import SUMS, Lags, Sky, band_sums
from .weighing import estimate_units, new_ring, scales_of
from .weights import Weighting
from .windows import Window

_MOST_ITERATIONS = 30
_CONVERGED = 1e-4  # The relative change of Ĉ at which iterated weights are final.
_LEAST_ITERATED = 1e-6  # Of the prior. A negative estimate cannot weight anything.


class Coefficients(NamedTuple):
    """One field's γ_e / B_e in a band, with their coverage and the sky's C_ℓ in that field."""

    coverage: Coverage
    gamma: np.ndarray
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
    total_weight: np.ndarray  # The integral of `Weights.density` over the sky.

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


def _lag_rings(coverage: Coverage) -> int:
    return max(round(coverage.correlation_length / coverage.grid.spacing), 1)


def _lags(coverage: Coverage) -> Lags:
    grid = coverage.grid
    rings = _lag_rings(coverage)
    columns = rings * grid.spacing / np.sin(grid.theta) * grid.columns / (2 * np.pi)
    return Lags(rings=rings, columns=np.minimum(np.rint(columns), grid.columns // 2).astype(int))


def _integrals(
    fields: Sequence[Coefficients], weighting: Weighting, priors: np.ndarray, signal: np.ndarray
) -> np.ndarray:
    """A SUMS record for each estimate. `priors` and `signal` are (fields, estimates)."""
    coverages = [field.coverage for field in fields]
    if not all(coverage.experiments for coverage in coverages):
        return np.zeros(len(weighting.members), SUMS)
    grid = coverages[0].grid
    scales = scales_of(coverages, weighting, priors)
    sky = Sky(
        gammas=(fields[0].gamma, fields[-1].gamma),
        signals=(signal / scales.units).astype(scales.priors.dtype),
    )
    return band_sums(scales, new_ring(scales, grid.columns), sky, grid.area, _lags(coverages[0]))


@np.errstate(invalid="ignore", divide="ignore")  # An estimate that keeps nothing is NaN.
def sum_band(fields: Sequence[Coefficients], weighting: Weighting) -> BandSums:
    """Ĉ = Σ w (γ̃² − ñ²) (eq. 25) of one field, or Σ w γ̃_X γ̃_Y of two.

    With iterated weights (eq. 20), Ĉ stands in for both the prior and the assumed sky.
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
    signal = assumed = beamed @ window.weights[first:]

    units = estimate_units([field.coverage for field in fields], weighting)
    unit = np.sqrt(units[0] * units[-1])  # Of the product.
    priors = np.outer(weighting.priors, np.ones(len(weighting.members)))
    for _ in range(_MOST_ITERATIONS):
        sums = _integrals(fields, weighting, priors, signal)
        weight = np.where(sums["weight"] > 0, sums["weight"], np.nan)
        power = unit * sums["power"] / weight
        if not weighting.iterate:
            break
        update = np.fmax(power, _LEAST_ITERATED * weighting.priors[0])[None]
        if np.allclose(update, priors, rtol=_CONVERGED, atol=0):
            break
        priors = signal = update

    return BandSums(
        window=window,
        power=power,
        noise=units[0] * sums["noise"] / weight,
        kept=sums["kept"] / (4 * np.pi),
        prior=priors[0],
        total_weight=sums["weight"] * priors[0] * priors[-1] / unit**2,
        unmasked=sums["unmasked"].T[: len(fields)] / weight,
        field_noise=units * sums["field_noise"].T[: len(fields)] / weight,
        signal=signal,
        sky_shape=beamed / assumed[..., None],
        noise_shape=noise_shape,
        spread=unit * sums["spread"] / weight,
        area=sums["shaped_spread"] ** 2 / sums["squared_spread"],
        overlap=sums["lagged_spread"] / sums["sampled_spread"],
        lag=_lag_rings(coverage) * coverage.grid.spacing / coverage.correlation_length,
    )
