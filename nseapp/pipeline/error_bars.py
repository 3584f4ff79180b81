"""Which bands' error bars are simulated, and the stages that simulate them."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np

from ..engine.constants import ERROR_PROBES, FIRST_TIER
from ..engine.covariance.between_bands import BandWithResponse, is_doubtful
from ..engine.covariance.probe_products import probe_gamma, probe_products, samples_of
from ..engine.needlets.coverage import band_beam
from ..engine.needlets.sums import Scaled, Skies
from ..support.cache import FIELDS, MAPS, RESULTS, is_ready, key_of, stage
from ..support.machine import memory
from . import band_sums, probes, stages
from .analysis import Analysis
from .responses import response
from .stages import BandChoice, Needlet, Survey
from .steps import Phase, Step
from .theories import Theory, with_other_field

_STEP = 16  # The probes of one step.


def room() -> float:
    """In bytes, for the probes that are held at once. More than that are taken in turns."""
    return memory() / 6


def probe_count(last: int) -> int:
    """The number behind the error bar of a band that ends at `last`."""
    return ERROR_PROBES[min((probes.tier(last) // FIRST_TIER).bit_length(), len(ERROR_PROBES)) - 1]


def _arguments(
    survey: Survey, theory: Theory, noise_scale: float, needlet: Needlet, e: int, turn: range
) -> list[tuple[Any, ...]]:
    """Those of `probes.observed`, for each probe of a turn."""
    lmax = min(probes.tier(needlet.band[1]), survey.lmax)
    rest = stages.instruments(survey)[e], survey.channels[e].name, noise_scale
    frame = stages.frame_of(survey)
    return [(probes.Probe(index=i, lmax=lmax, theory=theory), *rest, frame) for i in turn]


def _skies_of(choice: BandChoice) -> tuple[Theory, float, Needlet]:
    """What a choice's probes depend on. All pairs of fields share them."""
    return choice.theory.of("TT"), choice.noise_scale, choice.needlet


def _gamma(
    survey: Survey, skies: tuple[Theory, float, Needlet], e: int, turn: tuple[int, int]
) -> Scaled:
    arguments = _arguments(survey, *skies, e, range(*turn))
    harmonics = (probes.observed(*one)[survey.row] for one in arguments)
    return probe_gamma(stages.coverage(survey, skies[-1]), e, harmonics)


_shared_gamma = stage(FIELDS)(_gamma)


def _turns(choice: BandChoice, members: Sequence[int]) -> list[range]:
    """As few as let two turns of these members' coefficients be held. No sum depends on them."""
    coverages = (stages.coverage(survey, choice.needlet) for survey in choice.surveys)
    each = 2 * sum(coverage.sizes[list(members)].sum() for coverage in coverages)  # In bytes.
    count = probe_count(choice.needlet.band[1])
    step = count if count * each <= room() / 2 else max(int(room() / 4 / each), 1)
    return [range(start, min(start + step, count)) for start in range(0, count, step)]


@stage(RESULTS, on_disk=True)
def _products(choice: BandChoice) -> np.ndarray:
    """Q(s, s′) between every two probes, as (probes, probes), for a choice of one estimate."""
    (members,) = choice.members
    coverages, turns = band_sums.coverages(choice), _turns(choice, members)
    has_room_for_all = len(_turns(choice, range(len(choice.thresholds)))) == 1
    make = _shared_gamma if has_room_for_all else _gamma

    def gammas(turn: range) -> list[Skies]:
        skies, span = _skies_of(choice), (turn.start, turn.stop)
        return [
            {e: make(survey, skies, e, span) for e in members if coverage.sizes[e]}
            for survey, coverage in zip(choice.surveys, coverages, strict=True)
        ]

    weighting = band_sums.weighting(choice)
    return probe_products(coverages, weighting, members, turns, gammas).astype(np.float32)


def band_with_response(analysis: Analysis, j: int) -> BandWithResponse:
    """Band j's sums, with their response."""
    return BandWithResponse(
        estimate=analysis.band(j),
        response=response(analysis, j),
        weighting=analysis.weighting(j),
        has_weighted_edges=analysis.settings.has_weighted_edges,
    )


def _is_doubtful(analysis: Analysis, j: int, k: int) -> bool:
    return analysis.keeps_sky(j, k) and is_doubtful(band_with_response(analysis, j), k)


def is_simulated(analysis: Analysis, j: int, k: int) -> bool:
    """Whether estimate k's error bar in band j is."""
    errors = analysis.settings.errors
    if analysis.settings.bands[j][1] > analysis.last_simulated:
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
    """That of one estimate alone. Iterated weights are simulated as the prior's."""
    choice = analysis.choice(j)
    return replace(choice, members=(choice.members[k],), iterate=False, with_splits=()).without_maps


def samples(analysis: Analysis, j: int, k: int) -> np.ndarray:
    """Those of estimate k's sum in band j.

    They are scaled, where that is known, to the mean that the sum has on the real pixels.
    """
    products = analysis.keep(_products, _choice(analysis, j, k)).astype(float)
    band = analysis.band(j)
    samples = samples_of(products) * band.inflation[k]
    if analysis.is_mixed or analysis.settings.is_cross:
        return samples
    mean = response(analysis, j).mean(with_other_field(analysis.theory))[k]
    level = (band.prior[k] if analysis.weighting(j).iterate else mean) + band.noise[k]
    return samples * level / (np.diag(products).mean() or np.inf)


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
    return [choice for choice in wanted if not is_ready(_products, choice)]


def _hold(held: dict[Hashable, Any], batch: list[tuple[Any, ...]]) -> None:
    with MAPS.holding(held):
        for arguments in batch:
            probes.observed(*arguments)


def _simulate(analysis: Analysis, choices: list[BandChoice]) -> None:
    with FIELDS.holding({}):  # They share a band's maps, for which the cache may have no room.
        for choice in choices:
            analysis.keep(_products, choice, holds_maps=False)


def simulate_band(analysis: Analysis, j: int) -> None:
    """Band j's share of `simulating`, for a caller that has its maps at hand."""
    _simulate(analysis, _waiting(analysis, j))


def _batches(analysis: Analysis, choice: BandChoice) -> Iterator[list[tuple[Any, ...]]]:
    """The arguments of all the `probes.observed` that a choice needs, a step at a time."""
    count = probe_count(choice.needlet.band[1])
    for survey, e in product(choice.surveys, choice.members[0]):
        if band_beam(stages.window(choice.needlet), analysis.of(2 * survey.field).instrument(e)):
            every = _arguments(survey, *_skies_of(choice), e, range(count))
            yield from (every[start : start + _STEP] for start in range(0, count, _STEP))


def simulating(analysis: Analysis) -> Phase:
    """The error bars that are not made yet, after as many of their probes as can be held."""
    bands = [waiting for j in analysis.bands if (waiting := _waiting(analysis, j))]
    every = (batch for choice in chain(*bands) for batch in _batches(analysis, choice))
    held: dict[Hashable, Any] = {}  # For as long as the steps are.
    steps: list[Step] = []
    left = room()
    for batch in {key_of(batch[0]): batch for batch in every}.values():
        probe, instrument, *_ = batch[0]
        left -= len(batch) * 4 * min(probe.lmax, instrument.lmax) ** 2 * (1 + bool(instrument.spin))
        if left >= 0:
            steps.append(partial(_hold, held, batch))
    return "Simulating error bars", steps + [partial(_simulate, analysis, one) for one in bands]
