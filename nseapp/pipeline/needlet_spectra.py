"""Spectra of the needlet methods: published, cross and decoupled."""

import numpy as np

from ..cache import RESULTS
from ..engine.decoupling import band_covariance, bandpower_window, decoupling_matrix, stacked
from ..engine.needlets import band_beam
from ..engine.simulation import generator
from ..engine.windows import padded
from .result import Spectrum, spectrum_of
from .stages import PROBES, Analysis


def why_empty(analysis: Analysis, j: int, own: list[int], cross: bool = False) -> str:
    """The reason, and the remedy, for a band in which these experiments give nothing."""
    if not own:
        return "No experiment is switched on."
    window, instruments = analysis.window(j), [analysis.instrument(e) for e in own]
    reach = max(instrument.lmax for instrument in instruments)
    if window.band[1] > reach:
        return f"The band ends above ℓ = {reach}: no map here has pixels fine enough for it."
    taking_part = sum(band_beam(window, instrument) > 0 for instrument in instruments)
    if not taking_part:
        return "The beam has died before this band."
    if cross and taking_part < 2:
        return "A cross-spectrum needs two experiments that reach this band."
    if cross:
        return "No point passes the threshold in two experiments at once. Try a lower threshold."
    return "No needlet is unmasked enough to pass the threshold. Try a lower threshold."


def exact_window(analysis: Analysis, j: int, k: int) -> np.ndarray:
    """F_ℓ of estimate k in band j, which must not be empty."""
    band, weighting = analysis.band(j), analysis.weighting(j)
    own = np.flatnonzero(analysis.members[k]).tolist()
    own = [e for e in own if band_beam(band.window, analysis.instrument(e))]
    prior = float(band.prior[k])

    def compute() -> np.ndarray:
        coverage = analysis.coverage(j)
        instruments = {e: analysis.instrument(e) for e in own if coverage.present(e)}
        # The scatter of the draws matters as far as the sky, not the noise, sets the error bar.
        draws = max(round(8 * band.signal_share[k] ** 2), 2)
        random = generator((0, PROBES, *band.window.band), "signs")
        frame = analysis.frame
        return bandpower_window(coverage, weighting, instruments, prior, frame, draws, random)

    settings = analysis.settings
    choices = *own, weighting.thresholds[own].tobytes(), prior, settings.noise_scale
    return analysis.held(RESULTS, (analysis.band_key(j), settings.spectrum, choices), compute)


def needlet_spectra(analysis: Analysis, method: str) -> dict[str, Spectrum]:
    cross = method == "cross"
    bands = [analysis.band(j, cross) for j in analysis.bands]
    windows = [band.window for band in bands]
    nominal = stacked([window.weights for window in windows])
    spectra = {}
    for k, (name, own) in enumerate(analysis.estimates.items()):
        power, error, kept, modes, share, unmasked = (
            np.array([getattr(band, field)[k] for band in bands])
            for field in ("power", "error", "kept", "modes", "signal_share", "unmasked")
        )
        full = np.flatnonzero(np.isfinite(power))
        response = targets = nominal[full]
        error, share = error[full], share[full]
        decouple = method == "decoupled" and full.size > 0
        if decouple:
            response = stacked([exact_window(analysis, j, k) for j in full], nominal.shape[1])
            targets = stacked(list(targets), response.shape[1])
        sky = padded(analysis.spectrum, response.shape[1])
        if decouple:
            # The analytic error bar assumed a signal of f C; the exact windows know better.
            signal = share * (response @ sky) / (unmasked[full] * (targets @ sky))
            error, share = error * (signal + 1 - share), signal / (signal + 1 - share)
        covariance = band_covariance(response, targets, sky, share, error)
        if decouple:
            matrix = decoupling_matrix(response, targets, padded(analysis.prior, sky.size), error)
            power[full], response = matrix @ power[full], matrix @ response
            covariance = matrix @ covariance @ matrix.T
        notes = ["" if j in full else why_empty(analysis, j, own, cross) for j in analysis.bands]
        spectra[name] = spectrum_of(windows, power, covariance, response, kept, modes, notes)
    return spectra
