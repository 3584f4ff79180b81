"""How good a result is: its χ², and its error bars beside the best possible."""

import numpy as np

from ..cache import MAPS, stage
from ..engine.bound import least_error, noise_on_grid
from ..engine.needlets import band_beam
from ..engine.windows import padded
from .analysis import Analysis
from .result import Result

_noise = stage(MAPS)(noise_on_grid)


def whitening(covariance: np.ndarray) -> np.ndarray:
    """From band powers to independent ones of unit variance. Bands that repeat add nothing."""
    error = np.sqrt(np.diag(covariance))
    variances, directions = np.linalg.eigh(covariance / np.outer(error, error))
    used = variances > 1e-3
    return (directions[:, used] / np.sqrt(variances[used])).T / error


def chi_squared(result: Result) -> tuple[float, int]:
    """Of the aggregate against the theory, with its windows and covariance; and the bands used."""
    spectrum = result["aggregate"]
    full = np.isfinite(spectrum.power)
    sky = padded(result.skies[result.pair], spectrum.windows.shape[1])
    residuals = (spectrum.power - spectrum.windows @ sky)[full]
    pulls = whitening(spectrum.covariance[np.ix_(full, full)]) @ residuals
    return float(pulls @ pulls), pulls.size


def best_error(analysis: Analysis, j: int) -> float:
    """The least error bar, in µK² sr, of any unbiased aggregate of one field in band j."""
    if len(analysis.surveys) > 1:
        return np.nan
    window, scale = analysis.window(j), analysis.settings.noise_scale**2
    own = [i for i in map(analysis.instrument, analysis.enabled) if band_beam(window, i)]
    noises = [_noise(i, analysis.frame) * scale for i in own]
    return least_error(window, analysis.spectrum, own, noises) if own else np.nan
