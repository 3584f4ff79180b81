"""The stages from probes with noise to their products Q(s, s′), for simulated error bars."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..engine.constants import ERROR_PROBES, FIRST_TIER
from ..engine.covariance.probe_products import probe_gamma, probe_products
from ..engine.needlets.sums import Scaled, Skies
from ..support.cache import FIELDS, RESULTS, stage
from ..support.machine import memory
from . import band_sums, probes, stages
from .probes import Observer
from .stages import BandChoice, Needlet, Survey


@cache
def room() -> float:
    """In bytes, for the probes that are held at once. More than that are taken in turns."""
    return memory() / 6


def probe_count(last: int) -> int:
    """The number of probes behind the error bar of a band that ends at `last`."""
    return ERROR_PROBES[min((probes.tier(last) // FIRST_TIER).bit_length(), len(ERROR_PROBES)) - 1]


def observer(choice: BandChoice, survey: Survey, e: int) -> Observer:
    """How experiment e sees a choice's probes. All pairs of fields share them."""
    return Observer(
        instrument=stages.instrument(survey, e),
        name=survey.channels[e].name,
        theory=choice.theory.of("TT"),
        noise_scale=choice.noise_scale,
        frame=stages.frame_of(survey),
        lmax=min(probes.tier(choice.needlet.band[1]), survey.lmax),
    )


def _gamma(
    survey: Survey, needlet: Needlet, e: int, seen_by: Observer, turn: tuple[int, int]
) -> Scaled:
    harmonics = (probes.observed(seen_by, index)[survey.row] for index in range(*turn))
    return probe_gamma(stages.coverage(survey, needlet), e, harmonics)


_shared_gamma = stage(FIELDS)(_gamma)


def _probes_that_fit(choice: BandChoice, members: Sequence[int]) -> int:
    """The most probes whose coefficients, for these members, may be held at once."""
    coverages = (stages.coverage(survey, choice.needlet) for survey in choice.surveys)
    each = 2 * sum(coverage.sizes[list(members)].sum() for coverage in coverages)  # In bytes.
    return int(room() / 2 / each)


@stage(RESULTS, on_disk=True)
def products(choice: BandChoice) -> np.ndarray:
    """Q(s, s′) between every two probes, as (probes, probes), for a choice of one estimate.

    Probes that do not all fit are taken in turns, two of which are held. No sum depends on that.
    """
    (members,) = choice.members
    count = probe_count(choice.needlet.band[1])
    if not (weights := band_sums.weights_of(choice)(0)):
        return np.zeros((count, count), np.float32)
    most = _probes_that_fit(choice, members)
    step = count if count <= most else max(most // 2, 1)
    turns = [range(start, min(start + step, count)) for start in range(0, count, step)]
    all_fit = count <= _probes_that_fit(choice, range(len(choice.thresholds)))
    make = _shared_gamma if all_fit else _gamma

    def gammas(turn: range) -> list[Skies]:
        span = turn.start, turn.stop
        return [
            {e: make(survey, choice.needlet, e, observer(choice, survey, e), span) for e in part}
            for survey, part in zip(choice.surveys, weights.factors, strict=True)
        ]

    coverage = stages.coverage(choice.surveys[0], choice.needlet)
    return probe_products(coverage, weights, turns, gammas).astype(np.float32)
