"""maps → harmonics → (band, window) coverage and γ. `band_sums.py` goes on from there.

Each stage is a pure function, cached on exactly its own arguments. Those are the small frozen
descriptions below, so a stage can use nothing that its key leaves out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..engine.instrument.aliasing import false_shares, last_pure
from ..engine.instrument.footprint import Footprint
from ..engine.instrument.foregrounds import dust, point_source
from ..engine.instrument.instrument import Instrument, SlopeNoise
from ..engine.instrument.noise import NoisePattern
from ..engine.instrument.purity import MaskSlopes, PureB
from ..engine.instrument.simulation import Seed, generator, observe, random_polarisation, random_sky
from ..engine.needlets.bands import Band
from ..engine.needlets.coverage import Coverage, cover
from ..engine.needlets.smoothing import InstrumentHarmonics, MaskHarmonics
from ..engine.needlets.windows import WINDOWS, Window, smooth_window
from ..files.channels import Loaded, load_channel
from ..files.theory import SKY_PAIRS, theory
from ..settings import Channel
from ..support.cache import FIELDS, MAPS, RESULTS, is_ready, stage
from ..support.errors import blame
from .theories import Theory, spectrum

_SLOPES_LMAX = 1024  # Bands that need more of a mask's slopes get next to no noise from them.

# Streams of random numbers, beside that of the run's own sky. Their values are part of each seed.
MONTE_CARLO = 1
HIDDEN_SKY = 6
PROBES = 7

SMOOTH = "smooth"  # The family of the checks' windows, which no run can choose.


@dataclass(frozen=True, kw_only=True)
class Realisation:
    """A simulated sky. That of a study replaces real maps too."""

    theory: Theory
    seed: Seed
    noise_scale: float = 1.0  # It multiplies the rms.
    in_study: bool = False


@dataclass(frozen=True, kw_only=True)
class Observation:
    """One channel's map, as analysed in `frame`: real, or else of `sky`."""

    channel: Channel
    sky: Realisation | None
    frame: str
    dtype: str

    @property
    def in_study(self) -> bool:
        return bool(self.sky and self.sky.in_study)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """One `field` as all the experiments see it, analysed to the multipole `lmax`."""

    field: str
    channels: tuple[Channel, ...]
    leading: tuple[Channel, ...]  # Those of the run's first field, which set its frame.
    lmax: int
    dtype: str

    @cached_property
    def shared(self) -> "Survey":
        """E and plain B have their masks, noise and transforms in common."""
        return replace(self, field="E") if self.field == "B" and not self.is_pure else self

    @property
    def is_pure(self) -> bool:
        return any(channel.pure for channel in self.channels)

    @property
    def row(self) -> int:
        """Which of some harmonics are this field's."""
        return -1 if self.field == "B" else 0

    @property
    def spin(self) -> int:
        return 0 if self.field == "T" else 2


@dataclass(frozen=True, kw_only=True)
class Needlet:
    """All that a window depends on. The `opening` is in units of the paper's cap."""

    family: str
    band: Band
    opening: float


@dataclass(frozen=True, kw_only=True)
class BandChoice:
    """All that one band's sums depend on."""

    surveys: tuple[Survey, ...]  # For the one field of the theory's pair, or for each of the two.
    sky: Realisation | None  # That of any simulated maps.
    is_blank: bool  # The maps are taken as zero, since only error bars are wanted.
    needlet: Needlet
    theory: Theory
    prior: Theory
    members: tuple[tuple[int, ...], ...]  # The experiments of each estimate.
    thresholds: tuple[float, ...]  # Of each experiment.
    noise_scale: float
    iterate: bool
    cross: bool
    weighted_edges: bool
    most_probes: int  # That its response may take.
    with_splits: tuple[int, ...]  # The experiments whose noise is measured. A study has none.

    @property
    def in_study(self) -> bool:
        return bool(self.sky and self.sky.in_study)

    @cached_property
    def without_maps(self) -> "BandChoice":
        """All that its weights depend on. Only iterated ones need the maps."""
        return self if self.iterate else replace(self, sky=None, is_blank=True)


# Instruments


@stage(MAPS)
def _loaded(channel: Channel) -> Loaded:
    with blame(channel.place):
        return load_channel(channel)


def loaded(channel: Channel) -> Loaded:
    """A channel's instrument as its files have it and, if it is real, its map."""
    return _loaded(channel.as_read)


def is_loaded(channel: Channel) -> bool:
    return is_ready(_loaded, channel.as_read)


_slopes = stage(MAPS, on_disk=True)(MaskSlopes.of)
_ratio = stage(RESULTS)(NoisePattern.ratio_to)


@stage(RESULTS, on_disk=True)
def aliasing(instrument: Instrument) -> np.ndarray:
    """An instrument's false BB over the lensing BB at each ℓ, on Planck's sky."""
    return false_shares(instrument, theory("planck2018", "EE"), theory("planck2018", "BB"))


def as_analysed(instrument: Instrument, channel: Channel) -> Instrument:
    """The instrument with the channel's way of analysis. Without a mask, pure B is plain B.

    Pure B stops where it is no longer pure, unless the channel has an `lmax` of its own.
    """
    if not channel.pure or instrument.footprint.is_even:
        return instrument
    tapers = channel.apodize, channel.apodize_holes
    with blame(channel.place):
        pure = PureB.of(instrument, _slopes(instrument.footprint, tapers))
    return pure if channel.lmax else replace(pure, lmax=last_pure(pure, aliasing(pure)))


def instrument_of(channel: Channel) -> Instrument:
    return as_analysed(loaded(channel).instrument, channel)


def instrument(survey: Survey, e: int) -> Instrument:
    """Experiment e's instrument in a field.

    If its noise pattern is a multiple of an earlier one's, it takes that, to share its transforms.
    """
    one = instrument_of(survey.channels[e])
    if not one.pattern:
        return one
    for channel in survey.channels[:e]:
        other = loaded(channel).instrument
        is_alike = other.footprint.digest == one.footprint.digest
        if is_alike and other.pattern and (ratio := _ratio(one.pattern, other.pattern)):
            return replace(one, pattern=other.pattern, variance=one.variance * ratio)
    return one


def instruments(survey: Survey) -> list[Instrument]:
    return [instrument(survey, e) for e in range(len(survey.channels))]


@stage(RESULTS)
def frame_of(survey: Survey) -> str:
    """The frame that the experiments share, or else the galactic one."""
    frames = {loaded(lead).instrument.footprint.frame for lead in survey.leading if lead.present}
    return frames.pop() if len(frames) == 1 else "galactic"


# Maps and their harmonics


def observation(survey: Survey, sky: Realisation | None, e: int) -> Observation:
    """Experiment e's map. A real one depends on no sky, unless a study has replaced it."""
    channel = survey.channels[e]
    is_real = channel.map and not (sky and sky.in_study)
    return Observation(
        channel=channel, sky=None if is_real else sky, frame=frame_of(survey), dtype=survey.dtype
    )


@stage(MAPS)
def sky_harmonics(sky: Realisation, lmax: int, spin: int) -> np.ndarray:
    """(T or E and B, a_ℓm) in µK."""
    if not spin:
        return random_sky(spectrum(sky.theory), lmax, sky.seed)
    spectra = {pair: spectrum(sky.theory.of(pair)) for pair in SKY_PAIRS}
    return random_polarisation(spectra, lmax, sky.seed)


def _simulated(channel: Channel, name: str, sky: Realisation, frame: str) -> np.ndarray:
    """A channel's map, with the random noise of the experiment of this `name`."""
    instrument = loaded(channel).instrument
    label = "polarised noise" if instrument.spin else "noise"
    lmax = instrument.beam.size - 1
    alm = sky_harmonics(sky, lmax, instrument.spin)
    if (actual := channel.actual) and actual.source:
        alm = alm + point_source(*actual.source, lmax, instrument.spin).astype(alm.dtype)
    if actual and actual.dust:
        alm = alm + dust(actual.dust, lmax, instrument.spin, sky.seed)
    return observe(alm, frame, instrument, sky.noise_scale, generator(sky.seed, f"{label} {name}"))


def _mistaken(channel: Channel, sky: Realisation, frame: str) -> np.ndarray:
    """A map that is made as it actually is, and then read as its channel states."""
    actual = channel.actual
    assert actual and channel.truth
    truth = replace(channel.truth, actual=actual)
    values = _simulated(truth, actual.noise_of or channel.name, sky, frame)
    made, read = (loaded(one).instrument.footprint for one in (truth, channel))
    if made.pixels != read.pixels:
        values = np.array([made.resampled(row, read) for row in values])
    values = values * (truth.gain / channel.gain)
    if not channel.polarised:
        return values
    stokes = (values[0] + 1j * values[1]) * np.exp(2j * np.radians(truth.angle))
    if actual.convention == "iau":
        stokes = stokes.conj()
    if actual.swapped:
        stokes = 1j * stokes.conj()
    if channel.convention == "iau":
        stokes = stokes.conj()
    stokes = stokes * np.exp(-2j * np.radians(channel.angle))
    return np.array([stokes.real, stokes.imag])


def map_values(observed: Observation) -> np.ndarray:
    """The map before its mask, as (T or Q and U, pixels of the footprint) in µK. It is not kept.

    A study's maps are as their settings state.
    """
    channel = observed.channel
    values = loaded(channel).values
    if (sky := observed.sky) and channel.actual and not sky.in_study:
        values = _mistaken(channel, sky, observed.frame)
    elif sky:
        values = _simulated(channel.as_read, channel.name, sky, observed.frame)
    assert values is not None
    return values.astype(observed.dtype, copy=False)


@stage(MAPS, on_disk=True)
def _map_harmonics(observed: Observation, lmax: int) -> np.ndarray:
    return instrument_of(observed.channel).harmonics(map_values(observed), lmax, observed.frame)


def map_harmonics(survey: Survey, sky: Realisation | None, e: int) -> np.ndarray:
    """The field's a_ℓm in experiment e's masked map. T has lost its monopole and dipole."""
    lmax = min(survey.lmax, loaded(survey.channels[e]).instrument.lmax)
    return _map_harmonics(observation(survey, sky, e), lmax)[survey.row]


@stage(MAPS, on_disk=True)
def _mask_harmonics(
    footprint: Footprint, pattern: NoisePattern | None, lmax: int, frame: str, dtype: str
) -> MaskHarmonics:
    values = footprint.mask**2 * pattern.values if pattern else footprint.mask**2
    return MaskHarmonics.of(values.astype(dtype, copy=False), footprint, lmax, frame)


@stage(MAPS, on_disk=True)
def _slope_noises(instrument: Instrument, lmax: int, frame: str) -> tuple[SlopeNoise, ...]:
    return instrument.slope_noises(lmax, frame)


def instrument_harmonics(survey: Survey, instrument: Instrument) -> InstrumentHarmonics:
    """The a_ℓm of W² and of the noise. Experiments with the same ones share them."""
    frame = frame_of(survey)
    footprint = instrument.footprint
    pattern = instrument.pattern
    whole = 2 * min(survey.lmax, instrument.lmax)  # Where ψ² ends.
    lmax = min(whole, footprint.pixelisation.lmax)
    # Cut short, the harmonics of the noisiest sky would ring across the quietest.
    noise_lmax = whole if pattern and pattern.is_steep else lmax
    return InstrumentHarmonics(
        mask=_mask_harmonics(footprint, None, lmax, frame, survey.dtype),
        noise=_mask_harmonics(footprint, pattern, noise_lmax, frame, survey.dtype),
        slopes=_slope_noises(instrument, min(lmax, _SLOPES_LMAX), frame),
    )


# Bands


@stage(RESULTS)
def window(needlet: Needlet) -> Window:
    """A needlet's b_ℓ."""
    if needlet.family == SMOOTH:
        return smooth_window(needlet.band)
    return WINDOWS[needlet.family](needlet.band, needlet.opening)


@stage(FIELDS, on_disk=True)
def _coverage(survey: Survey, needlet: Needlet) -> Coverage:
    every = instruments(survey)
    harmonics = [instrument_harmonics(survey, instrument) for instrument in every]
    return cover(window(needlet), every, harmonics, frame_of(survey))


def coverage(survey: Survey, needlet: Needlet) -> Coverage:
    """f and n² of every experiment."""
    return _coverage(survey.shared, needlet)


@stage(FIELDS, on_disk=True)
def gamma(survey: Survey, sky: Realisation | None, needlet: Needlet) -> np.ndarray:
    """γ_e / B_e of every experiment."""
    covered = coverage(survey, needlet)
    return covered.coefficients({e: map_harmonics(survey, sky, e) for e in covered.experiments})
