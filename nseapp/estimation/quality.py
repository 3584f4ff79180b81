"""How good a result is: its χ², and its error bars beside the best possible."""

import numpy as np

from ..engine.covariance.between_bands import whitening
from ..engine.covariance.bound import least_error, noise_at_points
from ..engine.needlets.coverage import band_beam
from ..engine.sphere.multipoles import padded
from ..pipeline.analysis import Analysis
from ..support.cache import MAPS, stage
from .result import Result

noise_on_sky = stage(MAPS)(noise_at_points)


def chi_squared(result: Result) -> tuple[float, int]:
    """Of the aggregate against the theory, with its windows and covariance; and the bands used."""
    spectrum = result["aggregate"]
    is_full = np.isfinite(spectrum.power)
    sky = padded(result.skies[result.pair], spectrum.windows.shape[1])
    residuals = (spectrum.power - spectrum.windows @ sky)[is_full]
    pulls = whitening(spectrum.covariance[np.ix_(is_full, is_full)]) @ residuals
    return float(pulls @ pulls), pulls.size


def best_error(analysis: Analysis, j: int) -> float:
    """The least error bar, in µK² sr, of any unbiased aggregate of one field in band j."""
    window = analysis.window(j)
    instruments = [
        one for one in map(analysis.instrument, analysis.enabled) if band_beam(window, one)
    ]
    if analysis.is_mixed or not instruments:
        return np.nan
    noises = [
        noise_on_sky(one, analysis.frame) * analysis.settings.noise_scale**2 for one in instruments
    ]
    return least_error(window, analysis.spectrum, instruments, noises)
