"""From settings to the arguments of each stage."""

from collections.abc import Callable, Hashable, Iterable
from copy import copy
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from ..cache import MAPS, F, key_of
from ..engine.bands import last_multipole
from ..engine.estimator import BandEstimate
from ..engine.grid import MaskSet
from ..engine.instrument import Instrument
from ..engine.needlets import BandFields
from ..engine.simulation import Seed
from ..engine.windows import Window
from ..files.experiments import Loaded
from ..settings import Settings
from ..settings.registry import methods
from ..settings.run import AGGREGATE, for_band, pair_named
from . import stages
from .stages import BandChoice, Needlet, Realisation, Survey
from .theories import Theory, envelope, spectrum

if TYPE_CHECKING:
    from .method import Method

T = TypeVar("T")


def _remembered(method: F) -> F:
    """Ask once for each pair: a threshold would spend a third of its time on the stages' keys."""

    @wraps(method)
    def call(self: "Analysis", *arguments: Hashable, **named: Hashable) -> Any:
        kept = self._kept
        key = method, self.pair, self._thresholds, *arguments, *named.values()
        if key not in kept:
            kept[key] = method(self, *arguments, **named)
        return kept[key]

    return cast(F, call)


class Analysis:
    """One run's view of the stages, for any thread. Making one computes nothing.

    It looks at one pair of fields, and `of` gives another. Its phases and its result cover all the
    run's pairs, or only the `pair` that it was made for.

    With a `study` seed every map is simulated, with `noise` times its rms. While an analysis
    lives it holds on to its maps and band powers, whatever the caches drop.
    """

    def __init__(
        self,
        settings: Settings,
        study: Seed = (),
        noise: float = 1.0,
        dtype: str = "float32",
        pair: str | None = None,
    ) -> None:
        self.settings, self.estimates = settings, settings.estimates
        self.method: Method = methods()[settings.method]
        self.experiments, self.bands = range(len(settings.experiments)), range(len(settings.bands))
        self.enabled = self.estimates[AGGREGATE]
        self.pairs = (pair_named(settings, pair),) if pair else settings.pairs
        self.theory = Theory("spectrum", settings.spectrum, r=settings.r)
        base = Theory("prior", settings.prior, r=settings.r) if settings.prior else self.theory
        self.prior = replace(base, scale=settings.prior_scale, tilt=settings.prior_tilt)
        self.sky = Realisation(self.theory, study or (settings.seed,), noise, bool(study))
        parts = (part for e in settings.experiments for part in e.parts(settings.fields))
        self.seen = self.sky if study or not all(part.map for part in parts) else None
        # Rounded up, so that dragging the top band's range seldom calls for new harmonics.
        top = -(-last_multipole(settings.bands) // 512) * 512
        maps = {
            field: tuple(
                e.temperature if field == "T" else e.polarised for e in settings.experiments
            )
            for field in settings.fields
        }
        self._surveys = {
            field: Survey(
                own, top, dtype, maps[settings.fields[0]], field, settings.purify_b and field == "B"
            )
            for field, own in maps.items()
        }
        self._kept: dict[Hashable, Any] = {}
        self._thresholds = tuple(e.threshold or settings.threshold for e in settings.experiments)
        self._turn_to(self.pairs[0])

    def _turn_to(self, pair: str) -> None:
        self.pair, self.theory, self.prior = pair, self.theory.of(pair), self.prior.of(pair)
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
        other._thresholds = (self.method.source_threshold,) * len(self.experiments)  # noqa: SLF001
        return other

    @property
    def needed(self) -> list["Analysis"]:
        """Its pairs, and the sources of their leaks."""
        sources = (one for pair in self.pairs for one in self.method.sources(self.settings, pair))
        return [*map(self.of, self.pairs), *map(self.source, dict.fromkeys(sources))]

    @property
    def sides(self) -> list["Analysis"]:
        """Each field of the pairs that are needed, with itself."""
        fields = "".join(analysis.pair for analysis in self.needed)
        return [self.of(2 * field) for field in self.settings.fields if field in fields]

    def keep(self, stage: Callable[..., T], *arguments: Any) -> T:
        """A stage's result, held for as long as this analysis lives."""
        key = key_of(arguments), stage
        if key not in self._kept:
            with MAPS.holding(self._kept):
                self._kept[key] = stage(*arguments)
        return self._kept[key]

    @property
    def inputs(self) -> Hashable:
        """What the run's files and harmonics depend on, and its checks of them."""
        return (
            tuple(s.survey for s in self.sides),
            self.sky,
            self.prior.source,
            last_multipole(self.settings.bands),
        )

    @_remembered
    def needlet(self, j: int) -> Needlet:
        """All that band j's window depends on."""
        settings = self.settings
        return Needlet(settings.window, settings.bands[j], for_band(settings.opening, j))

    @_remembered
    def choice(self, j: int, cross: bool | None = None) -> BandChoice:
        """Band j's sums: cross or auto as the method has them, unless `cross` says."""
        settings = self.settings
        return BandChoice(
            self.surveys, self.seen, self.needlet(j), self.theory, self.prior,
            tuple(map(tuple, self.estimates.values())),
            tuple(for_band(threshold, j) for threshold in self._thresholds),
            settings.noise_scale, settings.weights == "iterated" and len(self.surveys) == 1,
            self.method.cross if cross is None else cross,
        )  # fmt: skip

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

    def loaded(self, e: int) -> Loaded:
        return self.keep(stages.loaded, self.survey.experiments[e])

    @_remembered
    def instrument(self, e: int) -> Instrument:
        return self.keep(stages.instruments, self.survey)[e]

    def reach(self, experiments: Iterable[int]) -> int:
        """The last multipole of any band that one of these takes part in."""
        return max(self.instrument(e).lmax for e in experiments)

    def observation(self, e: int) -> stages.Observation:
        return stages.observation(self.survey, self.sky, e)

    def harmonics(self, e: int) -> np.ndarray:
        """The a_ℓm of experiment e's masked map, in µK."""
        return self.keep(stages.map_harmonics, self.survey, self.sky, e)

    def mask_harmonics(self, e: int) -> MaskSet:
        """Those of experiment e's W² and W²σ²."""
        return self.keep(stages.mask_harmonics, self.survey, self.instrument(e))

    @_remembered
    def window(self, j: int) -> Window:
        return self.keep(stages.window, self.needlet(j))

    def fields(self, j: int) -> BandFields:
        """Band j's f (eq. 10) and n² (eq. 9), for every experiment."""
        return stages.band_fields(self.survey, self.needlet(j))

    @_remembered
    def band(self, j: int, cross: bool | None = None) -> BandEstimate:
        """Band j's needlet sums (eq. 25, or 29 if `cross`) in µK² sr, for every estimate."""
        return stages.band_estimate(self.choice(j, cross))
