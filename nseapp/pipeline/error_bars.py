"""Which bands' error bars are simulated, their samples, and the steps that make those."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..engine.covariance.between_bands import BandWithResponse, is_doubtful
from ..engine.covariance.probe_products import samples_of
from ..engine.needlets.coverage import band_beam
from ..support.cache import FIELDS, STUDIES, is_ready, key_of
from . import probes, stages
from .analysis import Analysis
from .probe_products import observer, probe_count, products, room
from .responses import band_responses
from .stages import BandChoice
from .steps import Phase, Step
from .theories import with_other_field

_STEP = 16  # The probes of one step.


def band_with_response(analysis: Analysis, j: int) -> BandWithResponse:
    """Band j's sums, with their response."""
    return BandWithResponse(
        estimate=analysis.band(j),
        responses=band_responses(analysis, j),
        weighting=analysis.weighting(j),
        has_weighted_edges=analysis.settings.has_weighted_edges,
    )


def _is_doubtful(analysis: Analysis, j: int, k: int) -> bool:
    return analysis.keeps_sky(j, k) and is_doubtful(band_with_response(analysis, j), k)


def is_simulated(analysis: Analysis, j: int, k: int) -> bool:
    """Whether estimate k's error bar in band j is."""
    errors = analysis.settings.errors
    if analysis.is_approximate(j):
        return False
    if errors == "auto":
        return _is_doubtful(analysis, j, k)
    return errors == "simulated" and analysis.keeps_sky(j, k)


def is_sampled(analysis: Analysis, j: int, k: int) -> bool:
    """Whether band j needs samples. EE also does where BB's error bar is simulated, if both are
    wanted, since false B correlates the two."""
    if analysis.pair == "EE" and "BB" in analysis.pairs and analysis.keeps_sky(j, k):
        return is_simulated(analysis, j, k) or is_simulated(analysis.of("BB"), j, k)
    return is_simulated(analysis, j, k)


def left_in_doubt(analysis: Analysis) -> list[int]:
    """The bands in which the aggregate's error bar is doubtful, and was asked to be analytic."""
    return [
        j
        for j in analysis.bands
        if _is_doubtful(analysis, j, 0) and not is_simulated(analysis, j, 0)
    ]


def _choice(analysis: Analysis, j: int, k: int) -> BandChoice:
    """Band j's choice for estimate k alone. Iterated weights are simulated as the prior's."""
    choice = analysis.choice(j)
    return replace(choice, members=(choice.members[k],), iterate=False, with_splits=()).without_maps


def samples(analysis: Analysis, j: int, k: int) -> np.ndarray:
    """Samples of the scatter of estimate k's sum in band j, in µK² sr.

    They are scaled, where that is known, to the mean that the sum has on the real pixels.
    """
    between = analysis.keep(products, _choice(analysis, j, k)).astype(float)
    band = analysis.band(j)
    samples = samples_of(between) * band.inflation[k]
    if analysis.is_mixed or analysis.settings.is_cross:
        return samples
    mean = band_responses(analysis, j)[k].mean(with_other_field(analysis.theory))
    level = (band.prior[k] if analysis.weighting(j).iterate else mean) + band.noise[k]
    return samples * level / (np.diag(between).mean() or np.inf)


def _waiting(analysis: Analysis, j: int) -> list[BandChoice]:
    """Band j's products that are wanted and not made. A pair needs those that leak into it too."""
    wanted = [
        _choice(view, j, k)
        for pair in map(analysis.of, analysis.pairs)
        for k in range(len(analysis.estimates))
        if is_sampled(pair, j, k)
        for view in (pair, *pair.sources)
        if view.keeps_sky(j, k)
    ]
    return [choice for choice in wanted if not is_ready(products, choice)]


def _hold(held: dict[Hashable, Any], seen_by: probes.Observer, indices: range) -> None:
    with STUDIES.holding(held):
        for index in indices:
            probes.observed(seen_by, index)


def _simulate(analysis: Analysis, choices: list[BandChoice]) -> None:
    with FIELDS.holding({}):  # They share a band's maps, for which the cache may have no room.
        for choice in choices:
            analysis.keep(products, choice)


def simulate_band(analysis: Analysis, j: int) -> None:
    """Band j's share of `simulating`, for a caller that has its maps at hand."""
    _simulate(analysis, _waiting(analysis, j))


def _observers(analysis: Analysis, choice: BandChoice) -> Iterator[probes.Observer]:
    """How a choice's members see the probes, in each field in which they take part."""
    window = stages.window(choice.needlet)
    for survey in choice.surveys:
        for e in choice.members[0]:
            if band_beam(window, analysis.of(2 * survey.field).instrument(e)):
                yield observer(choice, survey, e)


def simulating(analysis: Analysis) -> Phase:
    """The error bars that are not made yet, after as many of their probes as can be held."""
    bands = [waiting for j in analysis.bands if (waiting := _waiting(analysis, j))]
    every = {key_of(one): one for choice in chain(*bands) for one in _observers(analysis, choice)}
    held: dict[Hashable, Any] = {}  # For as long as the steps are.
    steps: list[Step] = []
    left = room()
    for one in every.values():
        count = probe_count(one.lmax)
        for first in range(0, count, _STEP):
            indices = range(first, min(first + _STEP, count))
            left -= len(indices) * one.bytes_each
            if left >= 0:
                steps.append(partial(_hold, held, one, indices))
    return "Simulating error bars", steps + [partial(_simulate, analysis, one) for one in bands]
