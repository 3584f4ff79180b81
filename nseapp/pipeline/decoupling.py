"""From one estimate's needlet sums to unbiased band powers, with their covariance."""

from dataclasses import dataclass

import numpy as np

from ..engine.covariance.between_bands import decoupled_covariance, transformed
from ..engine.covariance.sampled import Samples, combined, counts_of, with_samples
from ..engine.response.decoupling import Decoupling, decouple
from ..engine.sphere.multipoles import padded, stacked
from . import error_bars
from .analysis import Analysis
from .needlet_spectra import Linear
from .theories import envelope, spectrum


@dataclass(frozen=True, eq=False, kw_only=True)
class _Sums:
    """One estimate's sums in the `bands` that are not empty."""

    bands: list[int]
    responses: np.ndarray  # (bands, ℓ).
    offset: np.ndarray  # Their mean, where the pair's own C_ℓ is zero.
    covariance: np.ndarray  # The analytic one.
    noise_covariance: np.ndarray
    leak_scatter: np.ndarray  # Rough, and only for a fit to know which bands to distrust.
    samples: Samples  # By their place among the `bands`.


def _decoupling(analysis: Analysis, sums: _Sums) -> Decoupling:
    size = sums.responses.shape[1]
    targets = stacked([analysis.window(j).weights for j in sums.bands], size)
    prior = padded(envelope(analysis.prior), size)
    # Only the prior's shape matters.
    scale = np.median(targets @ padded(analysis.envelope, size) / (targets @ prior))
    signed = scale * padded(spectrum(analysis.prior), size) if analysis.is_mixed else None
    error = np.hypot(np.sqrt(np.diag(sums.covariance)), sums.leak_scatter)
    return decouple(sums.responses, targets, scale * prior, error, signed)


def _leak_from(source: Analysis, fit: np.ndarray, to_other: list[np.ndarray]) -> np.ndarray:
    """(bands, the source's bands): from the source's sums to their leak, through their `fit`."""
    fitted = len(fit)
    responses = stacked(to_other, fitted)
    # Above all that was fitted, the prior carries on from the fit's end.
    prior = padded(spectrum(source.prior), responses.shape[1])
    beyond = responses[:, fitted:] @ prior[fitted:] / (prior[fitted - 1] or np.inf)
    return responses[:, :fitted] @ fit + np.outer(beyond, fit[-1])


def _sums(analysis: Analysis, k: int, sources: list[Analysis], sampled: set[int]) -> _Sums:
    """The first of the `sources` leaks into this pair, and any second one into that.

    The bands that are `sampled` get samples.
    """
    bands = analysis.full_bands(k)
    with_responses = [error_bars.band_with_response(analysis, j) for j in bands]
    responses = [band.responses[k] for band in with_responses]
    covariance, of_noise = decoupled_covariance(with_responses, k, analysis.envelope)
    offset = np.array([one.offset for one in responses])
    samples = {i: error_bars.samples(analysis, j, k) for i, j in enumerate(bands) if j in sampled}
    if sources and (source := sources[0]).full_bands(k):
        theirs = _sums(source, k, sources[1:], sampled)
        fit = _decoupling(source, theirs).fit
        leak = _leak_from(source, fit, [one.to_other for one in responses])
        powers = np.array([source.band(j).power[k] for j in theirs.bands])
        offset = offset + leak @ (powers - theirs.offset)
        # The sky's own E makes both the leak and its estimate, so only their noise adds scatter.
        covariance = covariance + transformed(theirs.noise_covariance, leak)
        taken = combined(leak, theirs.samples, counts_of(samples))
        samples = {i: row - taken[i] for i, row in samples.items()}
    return _Sums(
        bands=bands,
        responses=stacked([one.to_same for one in responses]),
        offset=offset,
        covariance=covariance,
        noise_covariance=of_noise,
        leak_scatter=np.array([one.leak_scatter for one in responses]),
        samples=samples,
    )


def decoupled(analysis: Analysis, k: int) -> Linear:
    """What takes estimate k's sums to unbiased band powers. Simulated error bars do not change it.

    BB first loses what EE leaks into it, as that estimate's own EE says; and EE the other way.
    """
    wanted = {j for j in analysis.bands if error_bars.is_sampled(analysis, j, k)}
    sums = _sums(analysis, k, analysis.sources, wanted)
    matrix = _decoupling(analysis, sums).matrix
    # A few kept points may all lie between those that the samples take.
    sampled = {i: row for i, row in sums.samples.items() if row.any()}
    simulated = {
        i: row for i, row in sampled.items() if error_bars.is_simulated(analysis, sums.bands[i], k)
    }
    samples = combined(matrix, sampled, counts_of(sampled))
    return Linear(
        matrix=matrix,
        offset=sums.offset,
        covariance=transformed(with_samples(sums.covariance, simulated), matrix),
        responses=matrix @ sums.responses,
        simulated=tuple(sums.bands[i] for i in simulated),
        samples={sums.bands[i]: row.astype(np.float32) for i, row in samples.items()},
    )
