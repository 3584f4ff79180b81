"""The stage from a band's coverage and γ to its sums, under a threshold, prior and experiments."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from ..engine.constants import HIGHEST_THRESHOLD
from ..engine.covariance.analytic import BandEstimate, with_error_bar
from ..engine.covariance.measured_noise import with_measured_noise
from ..engine.needlets.coverage import Coverage
from ..engine.needlets.estimator import Coefficients, estimate_weights, sum_band
from ..engine.needlets.weights import Weighting, Weights
from ..support.cache import BRIEF, RESULTS, stage
from . import stages
from .edges import weighted_edges
from .splits import measured_noises
from .stages import BandChoice, Survey
from .theories import spectrum


def coverages(choice: BandChoice) -> list[Coverage]:
    """The coverages of a choice's one or two fields, with their edges if it weights them."""

    def of(survey: Survey) -> Coverage:
        coverage = stages.coverage(survey, choice.needlet)
        if not choice.weighted_edges:
            return coverage
        return replace(coverage, edges=weighted_edges(survey, choice.theory, choice.needlet))

    return list(map(of, choice.surveys))


def weighting(choice: BandChoice) -> Weighting:
    """The choice as the engine takes it."""
    experiments = range(len(choice.thresholds))
    power = stages.window(choice.needlet).band_power
    priors = tuple(power(spectrum(choice.prior.of(2 * one.field))) for one in choice.surveys)
    correlation = 0.0
    if len(priors) == 2:
        correlation = power(spectrum(choice.prior)) / (np.sqrt(priors[0] * priors[1]) or 1)
    return Weighting(
        members=np.array([[e in members for e in experiments] for members in choice.members]),
        thresholds=np.minimum(choice.thresholds, HIGHEST_THRESHOLD),
        priors=priors,
        correlation=float(correlation),
        noise_scale=choice.noise_scale,
        iterate=choice.iterate,
        cross=choice.cross,
    )


def coefficients(choice: BandChoice) -> list[Coefficients]:
    """What is multiplied in the choice's sums, for each of its fields."""
    fields = []
    for survey, covered in zip(choice.surveys, coverages(choice), strict=True):
        values = None if choice.is_blank else stages.gamma(survey, choice.sky, choice.needlet)
        sky = spectrum(choice.theory.of(2 * survey.field))
        fields.append(Coefficients(coverage=covered, gamma=values, spectrum=sky))
    return fields


@stage(BRIEF)
def _inputs(choice: BandChoice) -> tuple[tuple[Coefficients, ...], Weighting]:
    """What the weights of all of a choice's estimates are made from."""
    return tuple(coefficients(choice)), weighting(choice)


@stage(BRIEF)
def _weights(choice: BandChoice, k: int) -> Weights | None:
    return estimate_weights(*_inputs(choice), k)


def weights_of(choice: BandChoice) -> Callable[[int], Weights | None]:
    """What gives estimate k's ω and w: to the sums, the response and the covariance alike."""
    return partial(_weights, choice.without_maps)


@stage(RESULTS)
def band_estimate(choice: BandChoice) -> BandEstimate:
    """The published estimator's band powers, or those of its cross-spectrum."""
    noises = {} if choice.cross else measured_noises(choice)
    with BRIEF.holding({}) if noises else nullcontext():
        sums = sum_band(coefficients(choice), weighting(choice), weights_of(choice))
        band = with_error_bar(sums)
        if not noises:
            return band
        return with_measured_noise(
            band, coverages(choice), weights_of(choice), noises, choice.noise_scale
        )
