"""maps → harmonics → (band, window) fields → (threshold, prior, experiments) sums.

Each stage is a pure function, cached on exactly its own arguments. Those are the small frozen
descriptions below, so a stage can use nothing that its key leaves out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..cache import FIELDS, MAPS, RESULTS, stage
from ..engine import estimator, needlets
from ..engine.bands import Band
from ..engine.estimator import BandEstimate, Coefficients, Weighting
from ..engine.grid import MaskHarmonics, MaskSet
from ..engine.instrument import Footprint, Instrument, RelativeVariance
from ..engine.needlets import BandFields
from ..engine.purity import MaskSlopes
from ..engine.simulation import Seed, generator, observe, random_polarisation, random_sky
from ..engine.windows import WINDOWS, Window
from ..errors import blame
from ..files.experiments import Loaded, load_experiment
from ..files.spectra import SKY_PAIRS
from ..settings import Experiment
from .theories import Theory, spectrum

_SLOPES_LMAX = 1024  # Bands that need more of a mask's slopes get next to no noise from them.

# Streams of random numbers, beside that of the run's own sky. Their values are part of each seed.
MONTE_CARLO, NOISE_TEST, CALIBRATION, HIDDEN_SKY, TRIAL = 1, 2, 4, 6, 7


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
    """The experiments' temperatures or their polarisations, analysed to the multipole `lmax`.

    It is for one `field`, and if `pure` that is pure B. The run's frame is that of `leading`.
    """

    experiments: tuple[Experiment, ...]
    lmax: int
    dtype: str
    leading: tuple[Experiment, ...]
    field: str = "T"
    pure: bool = False

    @cached_property
    def shared(self) -> "Survey":
        """E and plain B have their masks, noise and transforms in common."""
        return replace(self, field="E") if self.field == "B" and not self.pure else self

    @property
    def row(self) -> int:
        """Which of some harmonics are this field's."""
        return -1 if self.field == "B" else 0


@dataclass(frozen=True)
class Needlet:
    """All that a window depends on. The `opening` is in units of the paper's cap."""

    family: str
    band: Band
    opening: float


@dataclass(frozen=True)
class BandChoice:
    """All that one band's sums depend on. `members` has the experiments of each estimate.

    There is a survey for the one field of the theory's pair, or one for each.
    """

    surveys: tuple[Survey, ...]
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


def _place(experiment: Experiment) -> str:
    return f"experiment '{experiment.name}'" + ": polarisation" * bool(experiment.polarisation)


@stage(MAPS)
def loaded(experiment: Experiment) -> Loaded:
    """An experiment's instrument and, if it is real, its map."""
    with blame(_place(experiment)):
        return load_experiment(experiment)


_ratio = stage(RESULTS)(RelativeVariance.ratio_to)
_slopes = stage(MAPS)(MaskSlopes.of)


def purified(own: Instrument, experiment: Experiment) -> Instrument:
    """The same instrument, for pure B. Without a mask that is plain B."""
    if not own.spin or own.footprint.is_even:
        return own
    with blame(_place(experiment)):
        slopes = _slopes(own.footprint)
    return replace(own, footprint=slopes.footprint, slopes=slopes)


def instrument(survey: Survey, e: int) -> Instrument:
    own = loaded(survey.experiments[e]).instrument
    return purified(own, survey.experiments[e]) if survey.pure else own


def instruments(survey: Survey) -> list[Instrument]:
    """Each with an earlier one's noise pattern if its own is a multiple, to share transforms."""
    found: list[Instrument] = []
    for own in (instrument(survey, e) for e in range(len(survey.experiments))):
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
    frames = {
        loaded(experiment).instrument.footprint.frame
        for experiment in survey.leading
        if experiment.enabled
    }
    return frames.pop() if len(frames) == 1 else "galactic"


def observation(survey: Survey, sky: Realisation | None, e: int) -> Observation:
    """Experiment e's map. A real one depends on no sky, unless a study has replaced it."""
    experiment = survey.experiments[e]
    real = experiment.map and not (sky and sky.in_study)
    return Observation(experiment, None if real else sky, frame_of(survey), survey.dtype)


@stage(MAPS)
def sky_harmonics(sky: Realisation, lmax: int, spin: int) -> np.ndarray:
    """(T or E and B, a_ℓm) in µK."""
    if spin:
        return random_polarisation(
            {p: spectrum(sky.theory.of(p)) for p in SKY_PAIRS}, lmax, sky.seed
        )
    return random_sky(spectrum(sky.theory), lmax, sky.seed)


def map_values(seen: Observation) -> np.ndarray:
    """The map before its mask, as (T or Q and U, pixels of the footprint) in µK. It is not kept."""
    source, sky = loaded(seen.experiment), seen.sky
    values, instrument = source.values, source.instrument
    if sky:
        random = generator(
            sky.seed, f"{'polarised ' * bool(instrument.spin)}noise {seen.experiment.name}"
        )
        alm = sky_harmonics(sky, instrument.beam.size - 1, instrument.spin)
        values = observe(alm, seen.frame, instrument, sky.noise, random)
    assert values is not None
    return values.astype(seen.dtype, copy=False)


@stage(MAPS)
def _map_harmonics(seen: Observation, lmax: int, pure: bool) -> np.ndarray:
    own = loaded(seen.experiment).instrument
    own = purified(own, seen.experiment) if pure else own
    return own.harmonics(map_values(seen), lmax, seen.frame)


def map_harmonics(survey: Survey, sky: Realisation | None, e: int) -> np.ndarray:
    """The field's a_ℓm in experiment e's masked map. T has lost its monopole and dipole."""
    lmax = min(survey.lmax, loaded(survey.experiments[e]).instrument.lmax)
    return _map_harmonics(observation(survey, sky, e), lmax, survey.pure)[survey.row]


@stage(MAPS)
def _mask_harmonics(
    footprint: Footprint, pattern: RelativeVariance | None, lmax: int, frame: str, dtype: str
) -> MaskHarmonics:
    values = footprint.mask**2 * pattern.values if pattern else footprint.mask**2
    return MaskHarmonics.of(values.astype(dtype, copy=False), footprint, lmax, frame)


@stage(MAPS)
def _slope_harmonics(
    slopes: MaskSlopes, pattern: RelativeVariance | None, lmax: int, frame: str
) -> tuple[np.ndarray, ...]:
    return slopes.noise_terms(pattern.values if pattern else 1.0, lmax, frame)


def mask_harmonics(survey: Survey, own: Instrument) -> MaskSet:
    """Those of W² and of the noise. Experiments with the same ones share them."""
    lmax, frame = min(2 * min(survey.lmax, own.lmax), 3 * own.footprint.nside - 1), frame_of(survey)
    mask, noise = (
        _mask_harmonics(own.footprint, p, lmax, frame, survey.dtype) for p in (None, own.pattern)
    )
    if own.slopes:
        return MaskSet(
            mask, noise, _slope_harmonics(own.slopes, own.pattern, min(lmax, _SLOPES_LMAX), frame)
        )
    return MaskSet(mask, noise)


@stage(RESULTS)
def window(needlet: Needlet) -> Window:
    """Its b_ℓ."""
    return WINDOWS[needlet.family](needlet.band, needlet.opening)


@stage(FIELDS)
def _band_fields(survey: Survey, needlet: Needlet) -> BandFields:
    every = instruments(survey)
    masks = [mask_harmonics(survey, own) for own in every]
    return needlets.band_fields(window(needlet), every, masks, frame_of(survey))


def band_fields(survey: Survey, needlet: Needlet) -> BandFields:
    """f and n² of every experiment."""
    return _band_fields(survey.shared, needlet)


@stage(FIELDS)
def coefficients(survey: Survey, sky: Realisation | None, needlet: Needlet) -> np.ndarray:
    """γ_e / B_e of every experiment."""
    harmonics = [map_harmonics(survey, sky, e) for e in range(len(survey.experiments))]
    return needlets.coefficients(band_fields(survey, needlet), harmonics)


def weighting(choice: BandChoice) -> Weighting:
    """The choice as the engine takes it."""
    members = np.array(
        [[e in own for e in range(len(choice.thresholds))] for own in choice.members]
    )
    thresholds = np.minimum(choice.thresholds, needlets.HIGHEST_THRESHOLD)
    power = window(choice.needlet).band_power
    priors = tuple(power(spectrum(choice.prior.of(2 * s.field))) for s in choice.surveys)
    correlation = power(spectrum(choice.prior)) / (np.sqrt(priors[0] * priors[-1]) or 1)
    rest = choice.noise_scale, choice.iterate, choice.cross
    return Weighting(members, thresholds, priors, float(correlation), *rest)


def sides(choice: BandChoice, empty: bool = False) -> list[Coefficients]:
    """What is multiplied in the choice's sums. If `empty`, there is no sky in it."""
    found = []
    for survey in choice.surveys:
        fields = band_fields(survey, choice.needlet)
        gamma = (
            np.zeros(fields.sizes.sum(), fields.pool.dtype)
            if empty
            else coefficients(survey, choice.sky, choice.needlet)
        )
        found.append(Coefficients(fields, gamma, spectrum(choice.theory.of(2 * survey.field))))
    return found


@stage(RESULTS)
def band_estimate(choice: BandChoice) -> BandEstimate:
    """The published estimator's band powers, or those of its cross-spectrum."""
    return estimator.estimate_band(sides(choice), weighting(choice))
