"""Spectra of the needlet methods: published, cross and decoupled."""

import numpy as np

from ..cache import RESULTS
from ..engine.decoupling import (
    Probe,
    Response,
    band_covariance,
    decoupling_matrix,
    response,
    stacked,
)
from ..engine.estimator import BandEstimate
from ..engine.needlets import band_beam
from ..engine.simulation import generator
from ..engine.windows import padded
from .result import Spectrum, spectrum_of
from .stages import PROBES, Analysis


def why_empty(analysis: Analysis, j: int, own: list[int]) -> str:
    """The reason, and the remedy, for a band in which these experiments give nothing."""
    if not own:
        return "No experiment is switched on."
    window, instruments = analysis.window(j), [analysis.instrument(e) for e in own]
    reach = analysis.reach(own)
    if window.band[1] > reach:
        return f"The band ends above ℓ = {reach}: no map here has pixels fine enough for it."
    taking_part = sum(band_beam(window, instrument) > 0 for instrument in instruments)
    if not taking_part:
        return "The beam has died before this band."
    if analysis.cross and taking_part < 2:
        return "A cross-spectrum needs two experiments that reach this band."
    if analysis.cross:
        return "No point passes the threshold in two experiments at once. Try a lower threshold."
    return "No needlet is unmasked enough to pass the threshold. Try a lower threshold."


def exact_window(analysis: Analysis, j: int, k: int) -> Response:
    """F_ℓ of estimate k in band j, which must not be empty."""
    band, weighting = analysis.band(j), analysis.weighting(j)
    own = np.flatnonzero(analysis.members[k]).tolist()
    own = [e for e in own if band_beam(band.window, analysis.instrument(e))]
    prior = float(band.prior[k])

    def compute() -> Response:
        coverage = analysis.coverage(j)
        instruments = {e: analysis.instrument(e) for e in own if coverage.present(e)}
        probe = Probe(coverage, weighting, instruments, prior, analysis.frame)
        random = generator((0, PROBES, *band.window.band), "signs")
        return response(probe, analysis.spectrum, band.error[k], band.signal_share[k], random)

    settings = analysis.settings
    choices = *own, weighting.thresholds[own].tobytes(), prior, settings.noise_scale
    return analysis.held(RESULTS, (analysis.band_key(j), settings.spectrum, choices), compute)


def _across_bands(bands: list[BandEstimate], k: int, *fields: str) -> np.ndarray:
    return np.array([[getattr(band, field)[k] for band in bands] for field in fields])


def decoupling(
    analysis: Analysis, k: int, full: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For estimate k in the bands `full`: the decoupling matrix, then covariance and windows."""
    bands, responses = (
        [analysis.band(j) for j in full],
        [exact_window(analysis, j, k) for j in full],
    )
    error, share, unmasked = _across_bands(bands, k, "error", "signal_share", "unmasked")
    windows = stacked([item.window for item in responses])
    targets = stacked([band.window.weights for band in bands], windows.shape[1])
    sky, prior = (
        padded(values, windows.shape[1]) for values in (analysis.spectrum, analysis.prior)
    )
    # The analytic error bar assumed a signal of f C; the exact windows know better.
    signal = share * (windows @ sky) / (unmasked * (targets @ sky))
    level = signal + 1 - share
    covariance = band_covariance(windows, targets, sky, signal / level, error * level)
    # All bands draw their leak from the same large scales at the same edges.
    leak = np.array([item.leak_scatter for item in responses])
    covariance += np.outer(leak, leak)
    prior *= np.median(targets @ sky / (targets @ prior))  # Only its shape matters.
    matrix = decoupling_matrix(windows, targets, prior, np.sqrt(np.diag(covariance)))
    return matrix, matrix @ covariance @ matrix.T, matrix @ windows


def needlet_spectra(analysis: Analysis) -> dict[str, Spectrum]:
    bands = [analysis.band(j, analysis.cross) for j in analysis.bands]
    windows = [band.window for band in bands]
    nominal = stacked([window.weights for window in windows])
    sky = padded(analysis.spectrum, nominal.shape[1])
    spectra = {}
    for k, (name, own) in enumerate(analysis.estimates.items()):
        fields = "power", "error", "kept", "modes", "signal_share"
        power, error, kept, modes, share = _across_bands(bands, k, *fields)
        full = np.flatnonzero(np.isfinite(power)).tolist()
        if analysis.settings.method == "decoupled" and full:
            matrix, covariance, rows = decoupling(analysis, k, full)
            power[full] = matrix @ power[full]
        else:
            rows = nominal[full]
            covariance = band_covariance(rows, rows, sky, share[full], error[full])
        notes = ["" if j in full else why_empty(analysis, j, own) for j in analysis.bands]
        spectra[name] = spectrum_of(windows, power, covariance, rows, kept, modes, notes)
    return spectra
