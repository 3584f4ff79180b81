"""From settings to the arguments of each stage."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ..cache import MAPS, F, key_of
from ..engine.covariance.analytic import BandEstimate
from ..engine.instrument.instrument import Instrument
from ..engine.instrument.simulation import Seed
from ..engine.needlets.bands import last_multipole
from ..engine.needlets.coverage import Coverage
from ..engine.needlets.smoothing import InstrumentHarmonics
from ..engine.needlets.weights import Weighting
from ..engine.needlets.windows import Window
from ..files.channels import Loaded
from ..settings import Settings
from ..settings.registry import methods
from ..settings.run import AGGREGATE, LMAX_STEP, for_band, pair_named
from . import band_sums, stages
from .stages import BandChoice, Needlet, Realisation, Survey
from .theories import Theory, envelope, spectrum

T = TypeVar("T")


class _Sliders(NamedTuple):
    """The settings that each band has to itself."""

    opening: float
    thresholds: tuple[float, ...]  # Of each experiment.


def _sliders(settings: Settings) -> list[_Sliders]:
    thresholds = [e.threshold or settings.threshold for e in settings.experiments]
    return [
        _Sliders(for_band(settings.opening, j), tuple(for_band(one, j) for one in thresholds))
        for j in range(len(settings.bands))
    ]


def _remembered(method: F) -> F:
    """Ask once for each band: a threshold would spend a third of its time on the stages' keys."""

    @wraps(method)
    def call(self: "Analysis", j: int, *arguments: Hashable, **named: Hashable) -> Any:
        key = method, self.pair, j, self._sliders[j], *arguments, *named.values()
        if key not in self._kept:
            self._kept[key] = method(self, j, *arguments, **named)
        return self._kept[key]

    return cast(F, call)


def _surveys(settings: Settings, dtype: str) -> dict[str, Survey]:
    lmax = -(-last_multipole(settings.bands) // LMAX_STEP) * LMAX_STEP
    leading = settings.channels_for(settings.fields[0])
    return {
        field: Survey(
            field=field,
            channels=settings.channels_for(field),
            leading=leading,
            lmax=lmax,
            dtype=dtype,
        )
        for field in settings.fields
    }


class Analysis:
    """One run's view of the stages, for any thread. Making one computes nothing.

    It looks at one pair of fields, and `of` gives another. Its phases and its result cover all the
    run's pairs, or only the `pair` that it was made for. While it lives it holds on to its maps and
    band powers, whatever the caches drop.

    With a `study` seed every map is simulated, with `noise_scale` times its rms. One that is for
    `errors_only` has the aggregate alone, and takes every map as zero.
    """

    def __init__(
        self,
        settings: Settings,
        study: Seed = (),
        noise_scale: float = 1.0,
        *,
        dtype: str = "float32",
        pair: str | None = None,
        errors_only: bool = False,
    ) -> None:
        self.settings = settings
        self.method = methods()[settings.method]
        self.last_simulated = np.inf
        self.enabled = settings.estimates[AGGREGATE]
        self.estimates = {AGGREGATE: self.enabled} if errors_only else settings.estimates
        self.experiments = range(len(settings.experiments))
        self.bands = range(len(settings.bands))
        self.pairs = (pair_named(settings, pair),) if pair else settings.pairs

        self.theory = Theory("spectrum", settings.spectrum, r=settings.r, lensing=settings.lensing)
        prior = (
            replace(self.theory, key="prior", source=settings.prior)
            if settings.prior
            else self.theory
        )
        self.prior = replace(prior, scale=settings.prior_scale, tilt=settings.prior_tilt)
        self.sky = Realisation(
            theory=self.theory,
            seed=study or (settings.seed,),
            noise_scale=noise_scale,
            in_study=bool(study),
        )
        is_simulated = study or not all(channel.map for channel in settings.channels)
        self._simulated_sky = self.sky if is_simulated and not errors_only else None
        self._errors_only = errors_only
        self._surveys = _surveys(settings, dtype)
        self._sliders = _sliders(settings)
        self._kept: dict[Hashable, Any] = {}
        self._turn_to(self.pairs[0])

    # Other views of the same run

    def _turn_to(self, pair: str) -> None:
        self.pair = pair
        self.theory = self.theory.of(pair)
        self.prior = self.prior.of(pair)
        self.surveys = tuple(self._surveys[field] for field in dict.fromkeys(pair))
        self.survey = self.surveys[-1]  # Whose instruments and maps are meant.

    def of(self, pair: str) -> "Analysis":
        """The same analysis, looking at another pair."""
        other = copy(self)
        other._turn_to(pair)  # noqa: SLF001
        return other

    def source(self, pair: str) -> "Analysis":
        """The same, for a pair that leaks into this one. The run's thresholds do not move it."""
        other = self.of(pair)
        thresholds = (self.method.source_threshold,) * len(self.experiments)
        other._sliders = [_Sliders(one.opening, thresholds) for one in self._sliders]  # noqa: SLF001
        return other

    def simulating_to(self, last: float) -> "Analysis":
        """The same band powers, with analytic error bars in bands that end above a multipole."""
        other = copy(self)
        other.last_simulated = last
        return other

    def retuned(self, opening: list[float], threshold: list[float]) -> "Analysis":
        """The same with another opening and threshold in each band. They share what is equal."""
        other = copy(self)
        other.settings = self.settings.replace(opening=opening, threshold=threshold)
        other._sliders = _sliders(other.settings)  # noqa: SLF001
        return other

    @property
    def needed(self) -> list["Analysis"]:
        """Its pairs, and the sources of their leaks."""
        wanted = [self.of(pair) for pair in self.pairs]
        sources = [source for one in wanted for source in self.method.sources(one)]
        return [*wanted, *map(self.source, dict.fromkeys(sources))]

    @property
    def each_field(self) -> list["Analysis"]:
        """Each field of the pairs that are needed, paired with itself."""
        fields = "".join(analysis.pair for analysis in self.needed)
        return [self.of(2 * field) for field in self.settings.fields if field in fields]

    @property
    def is_mixed(self) -> bool:
        """Whether its pair is of two different fields."""
        return len(self.surveys) == 2

    @property
    def with_splits(self) -> tuple[int, ...]:
        """The experiments whose noise is measured. A study simulates each one's mean alone."""
        every = () if self.sky.in_study else self.enabled
        return tuple(e for e in every if all(one.channels[e].splits for one in self.surveys))

    # The run as a whole

    def keep(self, stage: Callable[..., T], *arguments: Any, holds_maps: bool = True) -> T:
        """A stage's result, held for as long as this analysis lives, with the maps behind it."""
        key = key_of(arguments), stage
        if key not in self._kept:
            with MAPS.holding(self._kept) if holds_maps else nullcontext():
                self._kept[key] = stage(*arguments)
        return self._kept[key]

    @property
    def inputs(self) -> Hashable:
        """What the run's files and harmonics depend on, and its checks of them."""
        surveys = tuple(field.survey for field in self.each_field)
        return surveys, self.sky, self.prior.source, last_multipole(self.settings.bands)

    @property
    def spectrum(self) -> np.ndarray:
        """The truth of simulated maps, and the sky for which error bars are quoted."""
        return self.keep(spectrum, self.theory)

    @property
    def envelope(self) -> np.ndarray:
        """√(C_XX C_YY) of that sky."""
        return self.keep(envelope, self.theory)

    @property
    def frame(self) -> str:
        """That in which the maps are combined."""
        return self.keep(stages.frame_of, self.survey)

    # Experiment e

    def loaded(self, e: int) -> Loaded:
        return self.keep(stages.loaded, self.survey.channels[e])

    def instrument(self, e: int) -> Instrument:
        key = "instruments", self.survey.field
        if key not in self._kept:
            self._kept[key] = self.keep(stages.instruments, self.survey)
        return self._kept[key][e]

    def reach(self, experiments: Iterable[int]) -> int:
        """The last multipole of any band that one of these takes part in."""
        return max(self.instrument(e).lmax for e in experiments)

    def observation(self, e: int) -> stages.Observation:
        return stages.observation(self.survey, self.sky, e)

    def harmonics(self, e: int) -> np.ndarray:
        """The a_ℓm of its masked map, in µK."""
        return self.keep(stages.map_harmonics, self.survey, self.sky, e)

    def instrument_harmonics(self, e: int) -> InstrumentHarmonics:
        """Those of its W² and W²σ²."""
        return self.keep(stages.instrument_harmonics, self.survey, self.instrument(e))

    # Band j

    @_remembered
    def needlet(self, j: int) -> Needlet:
        settings = self.settings
        opening = self._sliders[j].opening
        return Needlet(family=settings.window, band=settings.bands[j], opening=opening)

    @_remembered
    def choice(self, j: int, cross: bool | None = None) -> BandChoice:
        """Its sums: cross or auto as the method has them, unless `cross` says."""
        is_iterated = self.settings.weights == "iterated"
        return BandChoice(
            surveys=self.surveys,
            sky=self._simulated_sky,
            is_blank=self._errors_only,
            needlet=self.needlet(j),
            theory=self.theory,
            prior=self.prior,
            members=tuple(map(tuple, self.estimates.values())),
            thresholds=self._sliders[j].thresholds,
            noise_scale=self.settings.noise_scale,
            iterate=is_iterated and not self.is_mixed and not self._errors_only,
            cross=self.method.cross if cross is None else cross,
            weighted_edges=self.settings.has_weighted_edges,
            with_splits=self.with_splits,
        )

    @_remembered
    def weighting(self, j: int) -> Weighting:
        return band_sums.weighting(self.choice(j))

    @_remembered
    def window(self, j: int) -> Window:
        return self.keep(stages.window, self.needlet(j))

    def coverage(self, j: int) -> Coverage:
        """Its f (eq. 10) and n² (eq. 9), for every experiment."""
        return stages.coverage(self.survey, self.needlet(j))

    @_remembered
    def band(self, j: int, cross: bool | None = None) -> BandEstimate:
        """Its needlet sums (eq. 25, or 29 if `cross`) in µK² sr, for every estimate."""
        return band_sums.band_estimate(self.choice(j, cross))

    def keeps_sky(self, j: int, k: int) -> bool:
        """Whether estimate k keeps any sky in band j."""
        return bool(np.isfinite(self.band(j).power[k]))

    def full_bands(self, k: int) -> list[int]:
        """The bands in which estimate k keeps some sky."""
        return [j for j in self.bands if self.keeps_sky(j, k)]
