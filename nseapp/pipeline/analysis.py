"""From settings to the arguments of each stage."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..cache import HELD, key_of
from ..engine.bands import last_multipole
from ..engine.estimator import BandEstimate
from ..engine.instrument import Instrument
from ..engine.needlets import BandFields, MaskHarmonics
from ..engine.simulation import Seed
from ..engine.windows import Window
from ..files.experiments import Loaded
from ..settings import Settings
from ..settings.registry import methods
from ..settings.run import AGGREGATE, for_band
from . import stages
from .stages import BandChoice, Needlet, Realisation, Survey, Theory

if TYPE_CHECKING:
    from .method import Method

T = TypeVar("T")


class Analysis:
    """One run's view of the stages, for any thread. Making one computes nothing.

    With a `study` seed every map is simulated, with `noise` times its rms. While an analysis
    lives it holds on to its maps and band powers, whatever the caches drop.
    """

    def __init__(
        self, settings: Settings, study: Seed = (), noise: float = 1.0, dtype: str = "float32"
    ) -> None:
        self.settings, self.estimates = settings, settings.estimates
        self.method: Method = methods()[settings.method]
        self.experiments, self.bands = range(len(settings.experiments)), range(len(settings.bands))
        self.enabled = self.estimates[AGGREGATE]
        self.theory = Theory("spectrum", settings.spectrum)
        base = Theory("prior", settings.prior) if settings.prior else self.theory
        self.prior = replace(base, scale=settings.prior_scale, tilt=settings.prior_tilt)
        self.sky = Realisation(self.theory, study or (settings.seed,), noise, bool(study))
        simulated = study or not all(e.map for e in settings.experiments)
        self.seen = self.sky if simulated else None
        # Rounded up, so that dragging the top band's range seldom calls for new harmonics.
        top = -(-last_multipole(settings.bands) // 512) * 512
        self.survey = Survey(tuple(e.inputs for e in settings.experiments), top, dtype)
        self._kept: dict[Hashable, Any] = {}

    def keep(self, stage: Callable[..., T], *arguments: Any) -> T:
        """A stage's result, held for as long as this analysis lives."""
        key = key_of(arguments), stage
        if key not in self._kept:
            token = HELD.set(self._kept)
            try:
                self._kept[key] = stage(*arguments)
            finally:
                HELD.reset(token)
        return self._kept[key]

    @property
    def inputs(self) -> Hashable:
        """What the run's files and harmonics depend on, and its checks of them."""
        return self.survey, self.sky, self.prior.source, last_multipole(self.settings.bands)

    def needlet(self, j: int) -> Needlet:
        settings = self.settings
        return Needlet(settings.window, settings.bands[j], for_band(settings.opening, j))

    def choice(self, j: int, cross: bool | None = None) -> BandChoice:
        """Band j's sums: cross or auto as the method has them, unless `cross` says."""
        settings = self.settings
        return BandChoice(
            self.survey, self.seen, self.needlet(j), self.theory, self.prior,
            tuple(map(tuple, self.estimates.values())),
            tuple(for_band(e.threshold or settings.threshold, j) for e in settings.experiments),
            settings.noise_scale, settings.weights == "iterated",
            self.method.cross if cross is None else cross,
        )  # fmt: skip

    @property
    def spectrum(self) -> np.ndarray:
        """The truth of simulated maps, and the sky for which error bars are quoted."""
        return self.keep(stages.spectrum, self.theory)

    @property
    def frame(self) -> str:
        return self.keep(stages.frame_of, self.survey)

    def loaded(self, e: int) -> Loaded:
        return self.keep(stages.loaded, self.survey.experiments[e])

    def instrument(self, e: int) -> Instrument:
        return self.keep(stages.instruments, self.survey.experiments)[e]

    def reach(self, experiments: Iterable[int]) -> int:
        """The last multipole of any band that one of these takes part in."""
        return max(self.instrument(e).lmax for e in experiments)

    def observation(self, e: int) -> stages.Observation:
        return stages.observation(self.survey, self.sky, e)

    def harmonics(self, e: int) -> np.ndarray:
        return self.keep(stages.map_harmonics, self.survey, self.sky, e)

    def mask_harmonics(self, e: int) -> tuple[MaskHarmonics, MaskHarmonics]:
        return self.keep(stages.mask_harmonics, self.survey, self.instrument(e))

    def window(self, j: int) -> Window:
        return self.keep(stages.window, self.needlet(j))

    def fields(self, j: int) -> BandFields:
        return stages.band_fields(self.survey, self.needlet(j))

    def band(self, j: int, cross: bool | None = None) -> BandEstimate:
        if (j, cross) not in self._kept:
            self._kept[j, cross] = stages.band_estimate(self.choice(j, cross))
        return self._kept[j, cross]
