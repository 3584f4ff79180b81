"""How good a result is: its χ², and its error bars beside the best possible."""

import numpy as np

from ..cache import MAPS, stage
from ..engine.bound import least_error, noise_on_grid
from ..engine.needlets import band_beam
from ..engine.windows import padded
from .analysis import Analysis
from .result import Result

_noise = stage(MAPS)(noise_on_grid)


def chi_squared(result: Result) -> tuple[float, int]:
    """Of the aggregate against the theory, with its windows and covariance; and the bands used."""
    spectrum = result["aggregate"]
    full = np.isfinite(spectrum.power)
    sky = padded(result.skies[result.pair], spectrum.windows.shape[1])
    pulls = ((spectrum.power - spectrum.windows @ sky) / spectrum.error)[full]
    correlation = (spectrum.covariance / np.outer(spectrum.error, spectrum.error))[
        np.ix_(full, full)
    ]
    # Bands that repeat one another add nothing.
    variances, directions = np.linalg.eigh(correlation)
    used = variances > 1e-3
    return float(np.sum((pulls @ directions)[used] ** 2 / variances[used])), int(used.sum())


def best_error(analysis: Analysis, j: int) -> float:
    """The least error bar, in µK² sr, that an unbiased aggregate of one field could have in band j."""
    if len(analysis.surveys) > 1:
        return np.nan
    window, scale = analysis.window(j), analysis.settings.noise_scale**2
    own = [i for i in map(analysis.instrument, analysis.enabled) if band_beam(window, i)]
    noises = [_noise(i, analysis.frame) * scale for i in own]
    return least_error(window, analysis.spectrum, own, noises) if own else np.nan
