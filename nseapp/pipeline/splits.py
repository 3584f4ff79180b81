"""The stages from an experiment's splits to the noise that they measure in a band."""

import numpy as np

from ..engine.covariance.measured_noise import MeasuredNoise, measure
from ..engine.instrument.instrument import Instrument
from ..engine.instrument.split_noise import SplitScatter
from ..settings import Channel
from ..support.cache import FIELDS, MAPS, stage
from ..support.interruption import stop_if_stale
from . import stages
from .stages import BandChoice, Needlet, Survey


@stage(MAPS, on_disk=True)
def factor_harmonics(channel: Channel, instrument: Instrument, lmax: int, frame: str) -> np.ndarray:
    """(splits, 2, fields, a_ℓm) of `Splits.factors`, as an `instrument` analyses maps."""
    splits = stages.loaded(channel).splits
    assert splits
    every = []
    for i in range(len(splits)):
        stop_if_stale()
        every.append([instrument.harmonics(values, lmax, frame) for values in splits.factors(i)])
    return np.array(every)


def factors(survey: Survey, e: int) -> np.ndarray:
    """The `factor_harmonics` of one field, as (splits, 2, a_ℓm)."""
    channel = survey.channels[e]
    lmax = min(survey.lmax, stages.loaded(channel).instrument.lmax)
    every = factor_harmonics(channel, stages.instrument_of(channel), lmax, stages.frame_of(survey))
    return every[:, :, survey.row]


def scatters(surveys: tuple[Survey, ...], e: int) -> list[SplitScatter]:
    """How experiment e's splits scatter in each field, or none if it has no splits."""
    each = (stages.loaded(survey.channels[e]).scatter for survey in surveys)
    return [scatter for scatter in each if scatter]


@stage(FIELDS, on_disk=True)
def _measured(surveys: tuple[Survey, ...], needlet: Needlet, e: int) -> MeasuredNoise:
    coverages = [stages.coverage(survey, needlet) for survey in surveys]
    rows = [survey.row for survey in surveys]
    return measure(coverages, e, [factors(one, e) for one in surveys], scatters(surveys, e), rows)


def measured_noises(choice: BandChoice) -> dict[int, MeasuredNoise]:
    """By experiment, for those that have splits and take part in the band."""
    noises = {}
    for e in choice.with_splits:
        x, y = (stages.coverage(choice.surveys[i], choice.needlet) for i in (0, -1))
        if all(span.stop > span.start for span in x.common_box(e, y, e)):
            noises[e] = _measured(choice.surveys, choice.needlet, e)
    return noises
