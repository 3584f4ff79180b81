"""From settings to the arguments of each stage."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ..engine.constants import MOST_PROBES, PROBES_PER_MAP, SOURCE_THRESHOLD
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
from ..settings.run import AGGREGATE, LMAX_STEP, for_band, pair_named
from ..support.cache import MAPS, F, key_of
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
        if key not in self.kept:
            self.kept[key] = method(self, j, *arguments, **named)
        return self.kept[key]

    return cast(F, call)


def _surveys(settings: Settings, dtype: str) -> dict[str, Survey]:
    lmax = -(-last_multipole(settings.bands) // LMAX_STEP) * LMAX_STEP
    leading = settings.channels_for(settings.fields[0])
    return {
        name: Survey(
            field=name,
            channels=settings.channels_for(name),
            leading=leading,
            lmax=lmax,
            dtype=dtype,
        )
        for name in settings.fields
    }


@dataclass(frozen=True, eq=False)
class Analysis:
    """From a run's settings to the arguments of each stage. Making one computes nothing.

    It looks at one `pair` of fields. Every other view of the same run is this record with a field
    replaced, and shares what is `kept`: its maps and band powers, whatever the caches drop.
    """

    settings: Settings
    study: Seed = ()  # With one, every map is simulated, with `noise_scale` times its rms.
    noise_scale: float = 1.0
    _: KW_ONLY
    dtype: str = "float32"
    only_pair: str | None = None  # Otherwise its phases and its result cover all the run's pairs.
    looks_at: str | None = None  # Otherwise it looks at the first of those.
    errors_only: bool = False  # It then has the aggregate alone, and takes every map as zero.
    groups: dict[str, list[int]] | None = None  # Estimates in place of those of the settings.
    approximate_above: float = np.inf  # A multipole. See `is_approximate`.
    is_source: bool = False  # Its pair only serves to take its leak off another.
    kept: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def pairs(self) -> tuple[str, ...]:
        settings = self.settings
        return (pair_named(settings, self.only_pair),) if self.only_pair else settings.pairs

    @cached_property
    def pair(self) -> str:
        return self.looks_at or self.pairs[0]

    @cached_property
    def enabled(self) -> list[int]:
        return self.settings.estimates[AGGREGATE]

    @cached_property
    def estimates(self) -> dict[str, list[int]]:
        if self.errors_only:
            return {AGGREGATE: self.enabled}
        return self.groups or self.settings.estimates

    @property
    def experiments(self) -> range:
        return range(len(self.settings.experiments))

    @property
    def bands(self) -> range:
        return range(len(self.settings.bands))

    @cached_property
    def theory(self) -> Theory:
        run = self.settings
        return Theory("spectrum", run.spectrum, r=run.r, lensing=run.lensing, pair=self.pair)

    @cached_property
    def prior(self) -> Theory:
        run = self.settings
        prior = replace(self.theory, key="prior", source=run.prior) if run.prior else self.theory
        return replace(prior, scale=run.prior_scale, tilt=run.prior_tilt)

    @cached_property
    def sky(self) -> Realisation:
        """The sky of any simulated maps."""
        return Realisation(
            theory=self.theory.of("TT"),
            seed=self.study or (self.settings.seed,),
            noise_scale=self.noise_scale,
            in_study=bool(self.study),
        )

    @cached_property
    def surveys(self) -> tuple[Survey, ...]:
        """The surveys of the one or two fields of its pair."""
        if "surveys" not in self.kept:
            self.kept["surveys"] = _surveys(self.settings, self.dtype)
        return tuple(self.kept["surveys"][name] for name in dict.fromkeys(self.pair))

    @property
    def survey(self) -> Survey:
        """The one whose instruments and maps are meant."""
        return self.surveys[-1]

    @cached_property
    def _sliders(self) -> list[_Sliders]:
        every = _sliders(self.settings)
        fixed = (SOURCE_THRESHOLD,) * len(self.experiments)
        return [_Sliders(one.opening, fixed) for one in every] if self.is_source else every

    # Other views of the same run

    @cached_property
    def _views(self) -> dict[tuple[str, bool], "Analysis"]:
        return {}

    def of(self, pair: str, *, as_source: bool = False) -> "Analysis":
        """This run, looking at another pair. Its thresholds do not move a source of leak."""
        key = pair, as_source or self.is_source
        if key == (self.pair, self.is_source):
            return self
        if key not in self._views:
            self._views[key] = replace(self, looks_at=pair, is_source=key[1])
        return self._views[key]

    @property
    def sources(self) -> list["Analysis"]:
        """The pair whose leak is taken off this one's, if any, and then the source of that."""
        if not self.settings.is_decoupled or self.pair not in ("EE", "BB"):
            return []
        into_b = [] if self.of("BB").survey.is_pure else ["EE"]
        pairs = into_b if self.pair == "BB" else ["BB", *into_b]
        return [self.of(pair, as_source=True) for pair in pairs]

    @cached_property
    def _needed(self) -> list[str]:
        sources = (source.pair for pair in self.pairs for source in self.of(pair).sources)
        return list(dict.fromkeys(sources))

    @property
    def needed(self) -> list["Analysis"]:
        """The run's pairs, and the sources of their leaks."""
        return [*map(self.of, self.pairs), *(self.of(p, as_source=True) for p in self._needed)]

    @property
    def has_autos(self) -> bool:
        """Whether the auto-spectrum is wanted beside its cross-spectrum."""
        return self.settings.is_cross and not (self.study or self.groups or self.errors_only)

    @property
    def each_field(self) -> list["Analysis"]:
        """Each field of the pairs that are needed, paired with itself."""
        fields = "".join(analysis.pair for analysis in self.needed)
        return [self.of(2 * name) for name in self.settings.fields if name in fields]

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

    def keep(self, stage: Callable[..., T], *arguments: Any) -> T:
        """A stage's result, held for as long as this analysis lives, with the maps behind it."""
        key = key_of(arguments), stage
        if key not in self.kept:
            with MAPS.holding(self.kept):
                self.kept[key] = stage(*arguments)
        return self.kept[key]

    @property
    def inputs(self) -> Hashable:
        """What the run's files and harmonics depend on, and its checks of them."""
        surveys = tuple(one.survey for one in self.each_field)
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
        """The frame in which the maps are combined."""
        return self.keep(stages.frame_of, self.survey)

    # Experiment e

    def loaded(self, e: int) -> Loaded:
        return self.keep(stages.loaded, self.survey.channels[e])

    def instrument(self, e: int) -> Instrument:
        key = "instruments", self.survey.field
        if key not in self.kept:
            self.kept[key] = self.keep(stages.instruments, self.survey)
        return self.kept[key][e]

    def reach(self, experiments: Iterable[int]) -> int:
        """The last multipole of any band that one of these takes part in."""
        return max(self.instrument(e).lmax for e in experiments)

    def observation(self, e: int) -> stages.Observation:
        return stages.observation(self.survey, self.sky, e)

    def harmonics(self, e: int) -> np.ndarray:
        """The a_ℓm of its masked map, in µK."""
        return self.keep(stages.map_harmonics, self.survey, self.sky, e)

    def instrument_harmonics(self, e: int) -> InstrumentHarmonics:
        """The a_ℓm of its W² and W²σ²."""
        return self.keep(stages.instrument_harmonics, self.survey, self.instrument(e))

    # Band j

    def is_approximate(self, j: int) -> bool:
        """Whether it makes do with an analytic error bar, and with one map of probes."""
        return self.settings.bands[j][1] > self.approximate_above

    @_remembered
    def needlet(self, j: int) -> Needlet:
        settings = self.settings
        opening = self._sliders[j].opening
        return Needlet(family=settings.window, band=settings.bands[j], opening=opening)

    @_remembered
    def choice(self, j: int, cross: bool | None = None) -> BandChoice:
        """What sets band j's sums: cross or auto as the method has them, unless `cross` says."""
        is_iterated = self.settings.weights == "iterated"
        is_simulated = self.study or not all(channel.map for channel in self.settings.channels)
        return BandChoice(
            surveys=self.surveys,
            sky=self.sky if is_simulated and not self.errors_only else None,
            is_blank=self.errors_only,
            needlet=self.needlet(j),
            theory=self.theory,
            prior=self.prior,
            members=tuple(map(tuple, self.estimates.values())),
            thresholds=self._sliders[j].thresholds,
            noise_scale=self.settings.noise_scale,
            iterate=is_iterated and not self.is_mixed and not self.errors_only,
            cross=self.settings.is_cross if cross is None else cross,
            weighted_edges=self.settings.has_weighted_edges,
            most_probes=PROBES_PER_MAP if self.is_approximate(j) else MOST_PROBES,
            with_splits=self.with_splits,
        )

    @_remembered
    def weighting(self, j: int) -> Weighting:
        return band_sums.weighting(self.choice(j))

    @_remembered
    def window(self, j: int) -> Window:
        return self.keep(stages.window, self.needlet(j))

    def coverage(self, j: int) -> Coverage:
        """Band j's f and n² (method, eq. 4 and 5), for every experiment."""
        return stages.coverage(self.survey, self.needlet(j))

    @_remembered
    def band(self, j: int, cross: bool | None = None) -> BandEstimate:
        """Band j's needlet sums (method, eq. 9) in µK² sr, for every estimate."""
        return band_sums.band_estimate(self.choice(j, cross))

    def keeps_sky(self, j: int, k: int) -> bool:
        """Whether estimate k keeps any sky in band j."""
        return bool(np.isfinite(self.band(j).power[k]))

    def full_bands(self, k: int) -> list[int]:
        """The bands in which estimate k keeps some sky."""
        return [j for j in self.bands if self.keeps_sky(j, k)]
