"""maps → harmonics → (band, window) fields → (threshold, prior, experiments) band powers."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..cache import FIELDS, MAPS, MEGABYTE, RESULTS, Cache
from ..engine.bands import last_multipole
from ..engine.estimator import BandEstimate, Weighting, estimate_band
from ..engine.instrument import Instrument
from ..engine.needlets import Coverage, Level, coefficients, cover
from ..engine.simulation import Seed, generator, observe, random_sky
from ..engine.windows import WINDOWS, Window
from ..errors import blame
from ..files.experiments import Loaded, load_experiment
from ..files.spectra import read_spectrum
from ..settings import Settings, Table
from ..settings.run import AGGREGATE, estimates, for_band, inputs_key

T = TypeVar("T")
Step = Callable[[], object]

_PIVOT = 500  # The multipole at which a tilt leaves the prior as it is.

# Streams of random numbers, beside that of the run's own sky.
MONTE_CARLO, NOISE_TEST, TUNING, PROBES = range(1, 5)


@dataclass(frozen=True, eq=False)
class Draw:
    """A sky for a study: every map is simulated, with `noise` times the experiments' rms.

    It has its own cache, so that a stream of skies evicts nothing that others still need.
    """

    seed: Seed
    noise: float = 1.0
    cache: Cache = field(default_factory=lambda: Cache(500 * MEGABYTE))


def window_of(settings: Settings, j: int) -> Window:
    family, band, opening = settings.window, settings.bands[j], for_band(settings.opening, j)
    return RESULTS.get((family, band, opening), lambda: WINDOWS[family](band, opening))


class Analysis:
    """The stages of one run. Each is computed when first asked for, from any thread.

    While it lives it holds on to its maps and band powers, whatever the caches drop.
    """

    def __init__(
        self, settings: Settings, draw: Draw | None = None, dtype: Any = np.float32
    ) -> None:
        self.settings, self.draw, self.dtype = settings, draw, np.dtype(dtype)
        self.estimates = estimates(settings)
        self.experiments = range(len(settings.experiments))
        self.enabled = self.estimates[AGGREGATE]
        self.cross = settings.method == "cross"
        self.bands = range(len(settings.bands))
        self.members = np.array([np.isin(self.experiments, own) for own in self.estimates.values()])
        self.seed: Seed = draw.seed if draw else (settings.seed,)
        self._held: dict[Hashable, Any] = {}
        self._keys = tuple(inputs_key(experiment) for experiment in settings.experiments)
        # Rounded up, so that dragging the top band's range seldom calls for new harmonics.
        self._top = -(-last_multipole(settings.bands) // 512) * 512

    def held(self, cache: Cache, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._held:
            self._held[key] = cache.get(key, compute)
        return self._held[key]

    def _own(self, shared: Cache) -> Cache:
        return self.draw.cache if self.draw else shared

    def simulated(self, e: int) -> bool:
        return self.draw is not None or self.settings.experiments[e].map is None

    def _sky_key(self, *experiments: int) -> Hashable:
        noise = self.draw.noise if self.draw else 1
        simulated = any(map(self.simulated, experiments))
        return (self.settings.spectrum, self.seed, noise) if simulated else None

    # Spectra

    def _read(self, name: str, spectrum: str | Table) -> np.ndarray:
        with blame(name):
            return self.held(RESULTS, ("spectrum", spectrum), partial(read_spectrum, spectrum))

    @property
    def spectrum(self) -> np.ndarray:
        """The truth of simulated maps, and the sky for which error bars are quoted."""
        return self._read("spectrum", self.settings.spectrum)

    @property
    def prior(self) -> np.ndarray:
        if "prior" not in self._held:
            settings = self.settings
            base = self._read("prior", settings.prior) if settings.prior else self.spectrum
            tilt = (np.maximum(np.arange(base.size), 1) / _PIVOT) ** settings.prior_tilt
            self._held["prior"] = settings.prior_scale * tilt * base
        return self._held["prior"]

    # Maps and harmonics

    def loaded(self, e: int) -> Loaded:
        experiment = self.settings.experiments[e]
        with blame(f"experiment '{experiment.name}'"):
            return self.held(MAPS, inputs_key(experiment), partial(load_experiment, experiment))

    def instrument(self, e: int) -> Instrument:
        """With an earlier experiment's noise pattern if its own is a multiple of that."""
        if ("instrument", e) not in self._held:
            own = self.loaded(e).instrument
            for i in range(e if own.pattern else 0):
                other = self.instrument(i)
                if own.pattern and other.pattern and other.footprint.key == own.footprint.key:
                    key = "ratio", own.pattern.key, other.pattern.key
                    if ratio := RESULTS.get(key, partial(own.pattern.ratio_to, other.pattern)):
                        own = replace(own, pattern=other.pattern, variance=own.variance * ratio)
                        break
            self._held["instrument", e] = own
        return self._held["instrument", e]

    @property
    def frame(self) -> str:
        """The frame that the experiments share, or else the galactic one."""
        frames = {self.instrument(e).footprint.frame for e in self.experiments}
        return frames.pop() if len(frames) == 1 else "galactic"

    def reach(self, experiments: Iterable[int]) -> int:
        """The last multipole of any band that one of these takes part in."""
        return max(self.instrument(e).lmax for e in experiments)

    def sky(self) -> np.ndarray:
        """The a_ℓm of the simulated sky."""
        lmax = max(self.instrument(e).beam.size - 1 for e in self.experiments if self.simulated(e))
        key = "sky", self.settings.spectrum, self.seed, lmax
        return self._own(MAPS).get(key, lambda: random_sky(self.spectrum, lmax, self.seed))

    def values(self, e: int) -> np.ndarray:
        """The map before its mask, in µK, on the rings of its footprint."""
        loaded = self.loaded(e)
        if loaded.values is not None and not self.draw:
            return loaded.values
        random = generator(self.seed, f"noise {self.settings.experiments[e].name}")
        noise = self.draw.noise if self.draw else 1.0
        return observe(self.sky(), self.frame, loaded.instrument, noise, random)

    def from_map(self, e: int, label: Hashable, compute: Callable[[np.ndarray], T]) -> T:
        """Something made from an experiment's map, cached so that the map need not be."""
        key = label, self._keys[e], self._sky_key(e), self.frame, self.dtype
        return self.held(self._own(MAPS), key, lambda: compute(self.values(e).astype(self.dtype)))

    def harmonics(self, e: int) -> np.ndarray:
        """The a_ℓm of the masked map, less its monopole and dipole."""
        instrument = self.instrument(e)
        footprint, lmax = instrument.footprint, min(self._top, instrument.lmax)
        return self.from_map(
            e, lmax, lambda values: footprint.harmonics(footprint.masked(values), lmax, self.frame)
        )

    def levels(self, e: int) -> tuple[Level, Level]:
        """The harmonics of W² and of the noise. Experiments with the same ones share them."""
        instrument, frame = self.instrument(e), self.frame
        footprint = instrument.footprint
        lmax = min(2 * min(self._top, instrument.lmax), 3 * footprint.nside - 1)

        def level(key: Hashable, values: Callable[[], np.ndarray]) -> Level:
            return self.held(
                MAPS,
                ("level", key, lmax, frame, self.dtype),
                lambda: Level.of(values().astype(self.dtype, copy=False), footprint, lmax, frame),
            )

        mask = level(footprint.key, lambda: footprint.weight**2)
        return mask, level(instrument.noise_key, lambda: instrument.noise_shape)

    # Bands

    def window(self, j: int) -> Window:
        if j not in self._held:
            self._held[j] = window_of(self.settings, j)
        return self._held[j]

    def band_key(self, j: int) -> Hashable:
        """All that a band's fields depend on. Those of one key always have the same layout."""
        settings = self.settings
        window = settings.window, settings.bands[j], for_band(settings.opening, j)
        return self._keys, self._top, self.dtype, window

    def coverage(self, j: int) -> Coverage:
        def compute() -> Coverage:
            instruments = [self.instrument(e) for e in self.experiments]
            levels = [self.levels(e) for e in self.experiments]
            return cover(self.window(j), instruments, levels, self.frame)

        return FIELDS.get(self.band_key(j), compute)

    def gamma(self, j: int, coverage: Coverage) -> np.ndarray:
        return self._own(FIELDS).get(
            (self.band_key(j), self._sky_key(*self.experiments)),
            lambda: coefficients(coverage, [self.harmonics(e) for e in self.experiments]),
        )

    def weighting(self, j: int, cross: bool = False) -> Weighting:
        settings = self.settings
        own = [for_band(e.threshold or settings.threshold, j) for e in settings.experiments]
        prior = self.window(j).band_power(self.prior)
        iterate = settings.weights == "iterated"
        return Weighting(self.members, np.array(own), prior, settings.noise_scale, iterate, cross)

    def band(self, j: int, cross: bool = False) -> BandEstimate:
        """The published estimator's band powers, or those of its cross-spectrum."""
        if ("band", j, cross) not in self._held:
            weighting = self.weighting(j, cross)

            def compute() -> BandEstimate:
                coverage = self.coverage(j)
                return estimate_band(coverage, self.gamma(j, coverage), weighting, self.spectrum)

            sky = self._sky_key(*self.experiments), self.settings.spectrum
            key = self.band_key(j), sky, weighting.key
            self._held["band", j, cross] = self._own(RESULTS).get(key, compute)
        return self._held["band", j, cross]
