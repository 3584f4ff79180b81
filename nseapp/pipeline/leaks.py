"""Rough sizes of what masks leak, in closed form. They need no simulated sky."""

import numpy as np

from ..engine.constants import NEGLIGIBLE
from ..engine.needlets.windows import squared_kernel
from ..engine.sphere.legendre import correlation_function, coupled
from ..engine.sphere.multipoles import mode_counts, padded
from ..support.cache import RESULTS, stage
from . import stages
from .stages import Needlet, Survey
from .theories import Theory, other_field, spectrum


def _masked(survey: Survey, e: int, in_map: np.ndarray, mixed_in: np.ndarray) -> np.ndarray:
    """The pseudo-spectrum of a map with one spectrum in this field, and another in the other."""
    instrument = stages.instrument(survey, e)
    # W² is transformed already, and leaks much as W does.
    energy = stages.instrument_harmonics(survey, instrument).mask.energy
    squared = instrument.footprint.mask**2
    mask_spectrum = energy / mode_counts(energy.size) * squared.sum() / np.square(squared).sum()
    correlation = correlation_function(mask_spectrum, 2 * in_map.size - 1)

    def masked(values: np.ndarray) -> np.ndarray:
        return coupled(values, correlation, instrument.lmax, (instrument.spin, instrument.spin))

    return np.abs(masked(in_map)[0] + (masked(mixed_in)[1] if instrument.masked_spin else 0))


@stage(RESULTS)
def masked_sky(survey: Survey, e: int, theory: Theory) -> np.ndarray:
    """The mean pseudo-spectrum of the sky as experiment e sees it, in µK² sr."""
    beam = stages.instrument(survey, e).beam
    skies = (padded(sky, beam.size) * beam**2 for sky in (spectrum(theory), other_field(theory)))
    return _masked(survey, e, *skies)


@stage(RESULTS)
def masked_colour(survey: Survey, e: int) -> np.ndarray:
    """The mean pseudo-spectrum of experiment e's noise above its floor, over the white level."""
    instrument = stages.instrument(survey, e)
    assert instrument.colour
    excess = padded(instrument.colour.excess, instrument.beam.size)
    return _masked(survey, e, excess, excess)


@stage(RESULTS)
def _kernel(needlet: Needlet) -> np.ndarray:
    return squared_kernel(stages.window(needlet))


def _means_of_f(survey: Survey, e: int, needlet: Needlet) -> tuple[float, float]:
    """The means of f and of f² over the sphere."""
    kernel = _kernel(needlet)
    instrument = stages.instrument(survey, e)
    energy = stages.instrument_harmonics(survey, instrument).mask.energy[: kernel.size]
    return np.sqrt(energy[0] / (4 * np.pi)), energy @ kernel[: energy.size] ** 2 / (4 * np.pi)


def edge_share(survey: Survey, e: int, needlet: Needlet) -> float:
    """The mean of 1 − f over the observed sky: how much of it is near an edge, for this needlet."""
    mean, mean_square = _means_of_f(survey, e, needlet)
    return 1 - mean_square / mean


def edge_leak(survey: Survey, e: int, needlet: Needlet, masked: float, unmasked: float) -> float:
    """The mean of δ² over that of f (1 − f), from a band power with and without the mask."""
    mean, mean_square = _means_of_f(survey, e, needlet)
    if mean - mean_square <= NEGLIGIBLE * mean:
        return 0.0
    return max((masked - mean_square * unmasked) / (mean - mean_square), 0)
