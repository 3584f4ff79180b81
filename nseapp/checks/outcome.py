"""What a check finds, as numbers, before the other checks have been weighed against it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np

from ..engine.diagnostics.alone import FILTER_SLOPES, share_lost
from ..engine.diagnostics.evidence import Cause, Evidence, Series, Size, Verdict, judge, normal_p
from ..engine.instrument.instrument import Instrument
from ..engine.needlets.bands import Band
from ..engine.needlets.windows import Window
from ..files.channels import Loaded
from ..pipeline import stages
from ..pipeline.theories import spectrum
from ..settings import Channel
from ..settings.polarisation import FIELDS
from .check import Remedy
from .measuring import Measured, Scope

UNKNOWN = Size(np.nan, np.nan)
_TOO_ROUGH = 0.5  # An error on a ratio, beyond which a pass would say nothing.


class Place(NamedTuple):
    """On the sky, in degrees."""

    frame: str
    lon: float
    lat: float


@dataclass(frozen=True)
class Finding:
    """A mistake that would explain a failure. `sentences.py` has a sentence for each `kind`."""

    kind: str
    facts: Mapping[str, object]  # Sizes, multipoles, places and names.
    remedies: tuple[Remedy, ...] = ()
    disc: tuple[float, ...] = ()  # Of a source: its unit vector, then its radius in radians.
    # Where either of two maps could be wrong: what this one's checks would then measure. They are
    # its own, those in which it is the first of two, and those in which it is the second.
    predicted: tuple[float, float, float] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    name: str
    experiments: tuple[int, ...]
    fields: str
    size: Size = UNKNOWN
    p_value: float = np.nan
    untested: str = ""  # Why a pass would mean nothing: one of the `REASONS` in `sentences.py`.
    # If it is blamed: one for each experiment, or two, that may be the culprit, likeliest first.
    findings: dict[tuple[int, ...], Finding] = field(default_factory=dict)
    is_fitted: bool = False  # It was judged together with the other causes in the same bands.


def why_rough(size: Size | None, reason: str) -> str:
    return "" if size and size.error < _TOO_ROUGH else reason


def p_of(size: Size | None) -> float:
    return normal_p(size.value / size.error) if size else np.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Inquiry:
    """One kind of channel of a run, with all that was measured."""

    scope: Scope
    fields: str
    bands: list[Measured]
    least_p: float  # Under which one test fails.

    @property
    def is_polarised(self) -> bool:
        return self.fields != "T"

    @property
    def frame(self) -> str:
        return stages.frame_of(self.scope.survey(self.fields[0]))

    @cached_property
    def spectra(self) -> dict[str, np.ndarray]:
        return {
            pair: spectrum(self.scope.theory.of(pair))
            for pair in FIELDS["".join(self.scope.channels)]
        }

    def name(self, e: int) -> str:
        return self.channel(e).name

    def channel(self, e: int) -> Channel:
        return self.scope.survey(self.fields[0]).channels[e]

    def loaded(self, e: int) -> Loaded:
        return stages.loaded(self.channel(e))

    def instrument(self, e: int) -> Instrument:
        return self.loaded(e).instrument


def multipoles(series: Iterable[Series]) -> Band:
    """Those of the bands that are off by a third as much as the worst."""
    every = [
        (abs(pull), w.band)
        for one in series
        for pull, w in zip(one.pulls, one.windows, strict=True)
    ]
    worst = max(pull for pull, _ in every)
    bands = [band for pull, band in every if pull >= worst / 3]
    return min(bands)[0], max(bands)[1]


def furthest_off(evidence: Evidence) -> tuple[str, int]:
    """The name of the series, and the index of its band, with the most error bars of misfit."""
    name = max(evidence, key=lambda name: np.abs(evidence[name].pulls).max())
    return name, int(np.abs(evidence[name].pulls).argmax())


def clearest(evidence: Evidence) -> Window:
    """The window of the band that is furthest off."""
    name, j = furthest_off(evidence)
    return evidence[name].windows[j]


def judged(inquiry: Inquiry, evidence: Evidence, causes: Mapping[str, Cause]) -> Verdict:
    """Filters of all slopes become one cause, whose size is the share lost in the clearest band."""
    verdict = judge(evidence, causes, inquiry.least_p)

    def renamed(name: str, size: Size) -> tuple[str, Size]:
        if name not in FILTER_SLOPES:
            return name, size
        return "filter", share_lost(size, FILTER_SLOPES[name], clearest(evidence).ell)

    return replace(
        verdict,
        causes=(*(name for name in verdict.causes if name not in FILTER_SLOPES), "filter"),
        explanations=[dict(starmap(renamed, one.items())) for one in verdict.explanations],
    )
