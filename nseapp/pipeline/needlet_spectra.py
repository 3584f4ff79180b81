"""From the bands' needlet sums to spectra."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..engine.decoupling import band_covariance, stacked
from ..engine.estimator import BandEstimate
from ..engine.needlets import band_beam
from ..engine.windows import padded
from .analysis import Analysis
from .result import Spectrum, spectrum_of


class Linear(NamedTuple):
    """The band powers are `matrix` @ (the sums − `offset`). `rows` is their response F_ℓ."""

    matrix: np.ndarray
    covariance: np.ndarray
    rows: np.ndarray
    offset: np.ndarray | float = 0.0


def why_empty(analysis: Analysis, j: int, own: list[int]) -> str:
    """The reason, and the remedy, for a band in which these experiments give nothing."""
    if not own:
        return "No experiment is switched on."
    for survey in analysis.surveys:
        if not any(survey.experiments[e].enabled for e in own):
            return f"There is no {'temperature' if survey.field == 'T' else 'polarisation'} here."
    window, instruments = analysis.window(j), [analysis.instrument(e) for e in own]
    reach = analysis.reach(own)
    if window.band[1] > reach:
        return f"The band ends above ℓ = {reach}: no map here has pixels fine enough for it."
    taking_part = sum(band_beam(window, instrument) > 0 for instrument in instruments)
    if not taking_part:
        return "The beam has died before this band."
    if analysis.method.cross and taking_part < 2:
        return "A cross-spectrum needs two experiments that reach this band."
    if analysis.method.cross:
        return "No point passes the threshold in two experiments at once. Try a lower threshold."
    return "No needlet is unmasked enough to pass the threshold. Try a lower threshold."


def across_bands(bands: list[BandEstimate], k: int, *fields: str) -> np.ndarray:
    """Some attributes of estimate k, as (attributes, bands)."""
    return np.array([[getattr(band, field)[k] for band in bands] for field in fields])


def published(analysis: Analysis, k: int, full: list[int]) -> Linear:
    """The sums as they stand, with the nominal T_ℓ as their response."""
    error, share = across_bands([analysis.band(j) for j in full], k, "error", "signal_share")
    rows = stacked([analysis.window(j).shares for j in analysis.bands])[full]
    sky = padded(analysis.envelope, rows.shape[1])
    return Linear(np.eye(len(full)), band_covariance(rows, rows, sky, share, error), rows)


def needlet_spectra(
    analysis: Analysis, linear: Callable[[Analysis, int, list[int]], Linear] = published
) -> dict[str, Spectrum]:
    """Every estimate's spectrum: its sums in the bands that are not empty, through `linear`."""
    bands = [analysis.band(j) for j in analysis.bands]
    windows, spectra = [band.window for band in bands], {}
    for k, (name, own) in enumerate(analysis.estimates.items()):
        power, kept, modes = across_bands(bands, k, "power", "kept", "modes")
        full = np.flatnonzero(np.isfinite(power)).tolist()
        matrix, covariance, rows, offset = (linear if full else published)(analysis, k, full)
        power[full] = matrix @ (power[full] - offset)
        notes = ["" if j in full else why_empty(analysis, j, own) for j in analysis.bands]
        spectra[name] = spectrum_of(windows, power, covariance, rows, kept, modes, notes)
    return spectra
