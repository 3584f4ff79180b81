"""maps → harmonics → (band, window) fields → (threshold, prior, experiments) sums.

Each stage is a pure function, cached on exactly its own arguments. Those are the small frozen
descriptions below, so a stage can use nothing that its key leaves out.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..cache import FIELDS, MAPS, RESULTS, stage
from ..engine import estimator, needlets
from ..engine.bands import Band
from ..engine.estimator import BandEstimate, Weighting
from ..engine.instrument import Footprint, Instrument, RelativeVariance
from ..engine.needlets import BandFields, MaskHarmonics
from ..engine.simulation import Seed, generator, observe, random_sky
from ..engine.windows import WINDOWS, Window
from ..errors import blame
from ..files.experiments import Loaded, load_experiment
from ..files.reading import Reading
from ..files.spectra import read_spectrum
from ..settings import Experiment, Table

_PIVOT = 500  # The multipole at which a tilt leaves the prior as it is.

# Streams of random numbers, beside that of the run's own sky. Their values are part of each seed.
MONTE_CARLO, NOISE_TEST, CALIBRATION = 1, 2, 4


@dataclass(frozen=True)
class Theory:
    """The spectrum that a `key` of the settings names, times scale × (ℓ/500)^tilt."""

    key: str
    source: str | Table
    scale: float = 1.0
    tilt: float = 0.0


@dataclass(frozen=True)
class Realisation:
    """A simulated sky, seen with `noise` times the rms. A study's replaces real maps too."""

    theory: Theory
    seed: Seed
    noise: float = 1.0
    in_study: bool = False


@dataclass(frozen=True)
class Observation:
    """One experiment's map, as analysed in `frame`: real, or else of `sky`."""

    experiment: Experiment
    sky: Realisation | None
    frame: str
    dtype: str

    @property
    def in_study(self) -> bool:
        return bool(self.sky and self.sky.in_study)


@dataclass(frozen=True)
class Survey:
    """The experiments that are analysed together, to the multipole `lmax`."""

    experiments: tuple[Experiment, ...]
    lmax: int
    dtype: str


@dataclass(frozen=True)
class Needlet:
    family: str
    band: Band
    opening: float


@dataclass(frozen=True)
class BandChoice:
    """All that one band's sums depend on. `members` has the experiments of each estimate."""

    survey: Survey
    sky: Realisation | None
    needlet: Needlet
    theory: Theory
    prior: Theory
    members: tuple[tuple[int, ...], ...]
    thresholds: tuple[float, ...]
    noise_scale: float
    iterate: bool
    cross: bool

    @property
    def in_study(self) -> bool:
        return bool(self.sky and self.sky.in_study)


@stage(RESULTS)
def read_theory(key: str, source: str | Table) -> tuple[np.ndarray, Reading]:
    """A spectrum as its file has it, and how that was read."""
    with blame(key):
        return read_spectrum(source, reading := Reading()), reading


@stage(RESULTS)
def spectrum(theory: Theory) -> np.ndarray:
    """C_ℓ from ℓ = 0, in µK² sr."""
    base = read_theory(theory.key, theory.source)[0]
    return theory.scale * (np.maximum(np.arange(base.size), 1) / _PIVOT) ** theory.tilt * base


@stage(MAPS)
def loaded(experiment: Experiment) -> Loaded:
    """An experiment's instrument and, if it is real, its map."""
    with blame(f"experiment '{experiment.name}'"):
        return load_experiment(experiment)


_ratio = stage(RESULTS)(RelativeVariance.ratio_to)


def instruments(experiments: tuple[Experiment, ...]) -> list[Instrument]:
    """Each with an earlier one's noise pattern if its own is a multiple, to share transforms."""
    found: list[Instrument] = []
    for own in (loaded(experiment).instrument for experiment in experiments):
        for other in found:
            alike = other.footprint.digest == own.footprint.digest
            if (
                alike
                and own.pattern
                and other.pattern
                and (ratio := _ratio(own.pattern, other.pattern))
            ):
                own = replace(own, pattern=other.pattern, variance=own.variance * ratio)
                break
        found.append(own)
    return found


def frame_of(survey: Survey) -> str:
    """The frame that the experiments share, or else the galactic one."""
    frames = {loaded(experiment).instrument.footprint.frame for experiment in survey.experiments}
    return frames.pop() if len(frames) == 1 else "galactic"


def observation(survey: Survey, sky: Realisation | None, e: int) -> Observation:
    """Experiment e's map. A real one depends on no sky, unless a study has replaced it."""
    experiment = survey.experiments[e]
    real = experiment.map and not (sky and sky.in_study)
    return Observation(experiment, None if real else sky, frame_of(survey), survey.dtype)


@stage(MAPS)
def sky_harmonics(sky: Realisation, lmax: int) -> np.ndarray:
    """(fields, a_ℓm) in µK."""
    return random_sky(spectrum(sky.theory), lmax, sky.seed)


def map_values(seen: Observation) -> np.ndarray:
    """The map before its mask, as (fields, pixels of the footprint) in µK. It is not kept."""
    source, sky = loaded(seen.experiment), seen.sky
    values, instrument = source.values, source.instrument
    if sky:
        random = generator(sky.seed, f"noise {seen.experiment.name}")
        alm = sky_harmonics(sky, instrument.beam.size - 1)
        values = observe(alm, seen.frame, instrument, sky.noise, random)
    assert values is not None
    return values.astype(seen.dtype, copy=False)


@stage(MAPS)
def _map_harmonics(seen: Observation, lmax: int) -> np.ndarray:
    footprint = loaded(seen.experiment).instrument.footprint
    return footprint.harmonics(footprint.masked(map_values(seen)), lmax, seen.frame)


def map_harmonics(survey: Survey, sky: Realisation | None, e: int) -> np.ndarray:
    """(fields, a_ℓm) of experiment e's masked map, less its monopole and dipole."""
    lmax = min(survey.lmax, loaded(survey.experiments[e]).instrument.lmax)
    return _map_harmonics(observation(survey, sky, e), lmax)


@stage(MAPS)
def _mask_harmonics(
    footprint: Footprint, pattern: RelativeVariance | None, lmax: int, frame: str, dtype: str
) -> MaskHarmonics:
    values = footprint.mask**2 * pattern.values if pattern else footprint.mask**2
    return MaskHarmonics.of(values.astype(dtype, copy=False), footprint, lmax, frame)


def mask_harmonics(survey: Survey, own: Instrument) -> tuple[MaskHarmonics, MaskHarmonics]:
    """Those of W² and of the noise. Experiments with the same ones share them."""
    lmax = min(2 * min(survey.lmax, own.lmax), 3 * own.footprint.nside - 1)
    rest = lmax, frame_of(survey), survey.dtype
    return _mask_harmonics(own.footprint, None, *rest), _mask_harmonics(
        own.footprint, own.pattern, *rest
    )


@stage(RESULTS)
def window(needlet: Needlet) -> Window:
    return WINDOWS[needlet.family](needlet.band, needlet.opening)


@stage(FIELDS)
def band_fields(survey: Survey, needlet: Needlet) -> BandFields:
    """f and n² of every experiment."""
    every = instruments(survey.experiments)
    masks = [mask_harmonics(survey, own) for own in every]
    return needlets.band_fields(window(needlet), every, masks, frame_of(survey))


@stage(FIELDS)
def coefficients(survey: Survey, sky: Realisation | None, needlet: Needlet) -> np.ndarray:
    """γ_e / B_e of every experiment, as (fields, points)."""
    harmonics = [map_harmonics(survey, sky, e) for e in range(len(survey.experiments))]
    return needlets.coefficients(band_fields(survey, needlet), harmonics)


def weighting(choice: BandChoice) -> Weighting:
    """The choice as the engine takes it."""
    members = np.array(
        [[e in own for e in range(len(choice.thresholds))] for own in choice.members]
    )
    prior = window(choice.needlet).band_power(spectrum(choice.prior))
    rest = choice.noise_scale, choice.iterate, choice.cross
    return Weighting(
        members, np.minimum(choice.thresholds, needlets.HIGHEST_THRESHOLD), prior, *rest
    )


@stage(RESULTS)
def band_estimate(choice: BandChoice) -> BandEstimate:
    """The published estimator's band powers, or those of its cross-spectrum."""
    fields = band_fields(choice.survey, choice.needlet)
    (gamma,) = coefficients(choice.survey, choice.sky, choice.needlet)
    return estimator.estimate_band(fields, gamma, weighting(choice), spectrum(choice.theory))
