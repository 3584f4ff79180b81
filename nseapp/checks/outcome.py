"""A check before the others have had their say, and what all the sentences need."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..engine.diagnostics.evidence import Series, Size, normal_p
from ..engine.instrument.instrument import Instrument
from ..files.channels import Loaded
from ..pipeline import stages
from ..pipeline.theories import spectrum
from ..settings import Channel
from ..settings.polarisation import FIELDS
from .check import Remedy
from .measuring import Measured, Scope

UNKNOWN = Size(np.nan, np.nan)
_TOO_ROUGH = 0.5  # An error on a ratio, beyond which a pass would say nothing.


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """The sentence that follows the culprits' names, and the values that would mend them."""

    words: str
    remedies: tuple[Remedy, ...] = ()
    place: tuple[float, ...] = ()  # Of a source: its unit vector, then its radius in radians.


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    name: str
    experiments: tuple[int, ...]
    fields: str
    size: Size = UNKNOWN
    p_value: float = np.nan
    untested: str = ""  # Why a pass would mean nothing.
    # If it is blamed: one for each experiment, or two, that may be the culprit, likeliest first.
    diagnoses: dict[tuple[int, ...], Diagnosis] = field(default_factory=dict)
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

    def key(self, name: str) -> str:
        """A key as a sentence names it."""
        return f"the polarisation's '{name}'" if self.is_polarised else f"'{name}'"


def rounded(value: float, error: float) -> float:
    """To the second digit of its error."""
    return round(float(value), _decimals(error)) + 0.0


def _decimals(error: float) -> int:
    return int(np.clip(1 - np.floor(np.log10(max(error, 1e-12))), -9, 9))


def with_error(value: float, error: float) -> str:
    digits = max(_decimals(error), 0)
    return f"{value:.{digits}f} ± {error:.{digits}f}".replace("-", "−")


def multipoles(series: Iterable[Series]) -> str:
    """Those of the bands that are off by a third as much as the worst."""
    every = [
        (abs(pull), w.band)
        for one in series
        for pull, w in zip(one.pulls, one.windows, strict=True)
    ]
    worst = max(pull for pull, _ in every)
    bands = [band for pull, band in every if pull >= worst / 3]
    return f"ℓ = {min(bands)[0]}–{max(bands)[1]}"
