"""The probes: one set of simulated skies, behind the response, the error bars and null spectra.

Every mode of a probe has just its mean power, and a random sign. The probes owe nothing to the maps
or to the seed, so the same settings always give the same numbers.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..engine.constants import ABOVE_TIER, FIRST_TIER, LARGEST_SCALES
from ..engine.instrument.band_limited import BandLimitedMask, is_quicker
from ..engine.instrument.instrument import Instrument
from ..engine.instrument.simulation import (
    Seed,
    band_limited_noise,
    random_polarisation,
    random_sky,
    signs,
)
from ..engine.sphere.harmonics import alm_bytes, filtered
from ..engine.sphere.multipoles import padded
from ..files.theory import SKY_PAIRS
from ..support.cache import BRIEF, MAPS, STUDIES, stage
from . import stages
from .theories import Theory, spectrum

_band_limited = stage(MAPS)(BandLimitedMask.of)


def tier(last: int) -> int:
    """The last multipole of the tier that holds a band which ends at `last`."""
    return FIRST_TIER * 2 ** max((last - 1) // FIRST_TIER, 0).bit_length()


def _seed(index: int) -> Seed:
    return 0, stages.PROBES, index


def gaussian(index: int, theory: Theory, noise_scale: float) -> stages.Realisation:
    """A probe with Gaussian amplitudes and noise: a p-value needs more than two moments."""
    sky = theory.of("TT")
    return stages.Realisation(theory=sky, seed=_seed(index), noise_scale=noise_scale, in_study=True)


@dataclass(frozen=True, kw_only=True)
class Probe:
    """Probe number `index`, as far as `lmax`, with all of the sky or only one `source` field."""

    index: int
    lmax: int
    theory: Theory | None  # With None it is white, and stands for noise.
    source: str = ""  # T, E and B alone have the same signs, so that their products have a mean.
    lacks_largest_scales: bool = False
    in_study = True  # So it is kept apart from the run's own maps.

    def held(self, size: int) -> np.ndarray:
        """The share of each ℓ's power that it holds.

        High bands leave out the largest scales, which would cause most of their scatter. Across a
        needlet those are uniform, and where a uniform sky leaks is known.
        """
        if not self.lacks_largest_scales:
            return np.ones(size)
        return np.expm1(-((np.arange(size) / LARGEST_SCALES) ** 2)) ** 2

    def _power(self, pair: str, lmax: int) -> np.ndarray:
        power = padded(spectrum(self.theory.of(pair)), lmax + 1) if self.theory else 1
        return power * self.held(lmax + 1)

    def sky(self, spin: int, lmax: int) -> np.ndarray:
        """The probe's (T, or E and B; a_ℓm) in µK, before any beam."""
        if spin and not self.source:
            spectra = {pair: self._power(pair, lmax) for pair in SKY_PAIRS}
            return random_polarisation(spectra, lmax, _seed(self.index), signs)
        alm = random_sky(
            self._power(2 * (self.source or "T"), lmax), lmax, _seed(self.index), draw=signs
        )
        return np.vstack([alm * (self.source == field) for field in "EB"]) if spin else alm


@stage(BRIEF)
def unmasked(probe: Probe, lmax: int) -> np.ndarray:
    """The a_ℓm of a probe's one source, as far as a band that ends at `lmax` needs them."""
    return probe.sky(0, lmax)[0]


@stage(MAPS, on_disk=True)
def masked(probe: Probe, instrument: Instrument, frame: str, dtype: str) -> np.ndarray:
    """(fields, a_ℓm) of a probe with no noise, once an instrument has beamed and masked it."""
    lmax = min(probe.lmax, instrument.lmax)
    top = min(lmax + ABOVE_TIER[instrument.spin], instrument.beam.size - 1)
    alm = probe.sky(instrument.spin, top).astype(np.result_type(dtype, 1j), copy=False)
    beamed = filtered(alm, instrument.beam[: top + 1])
    footprint = instrument.footprint
    if not instrument.spin and is_quicker(footprint, top + lmax):
        return _band_limited(footprint, top + lmax).harmonics(beamed, lmax, frame)
    return instrument.harmonics(footprint.sample(beamed, frame), lmax, frame)


@stage(MAPS)
def _coarsened(instrument: Instrument, lmax: int) -> Instrument:
    """On pixels that hold twice `lmax`. Any coarser, and their corners would leak."""
    coarse = instrument.coarsened(2 * tier(lmax) - 1)
    # E is so blue that it goes as far as it can.
    return (
        coarse if coarse.spin else replace(coarse, beam=coarse.beam[: lmax + 2 * ABOVE_TIER[0] + 1])
    )


@dataclass(frozen=True, kw_only=True)
class Observer:
    """One experiment as it sees the probes of a tier, with their noise."""

    instrument: Instrument
    name: str  # The experiment's, on which its noise depends.
    theory: Theory
    noise_scale: float
    frame: str
    lmax: int

    @property
    def bytes_each(self) -> float:
        """The size of one probe's a_ℓm."""
        return (1 + bool(self.instrument.spin)) * alm_bytes(min(self.lmax, self.instrument.lmax))


@stage(STUDIES, on_disk=True)
def observed(observer: Observer, index: int) -> np.ndarray:
    """(fields, a_ℓm) of probe number `index`, with noise, as an observer's masked map has it.

    Only its scatter is wanted, so it is made on pixels that are no finer than its tier needs.
    """
    instrument, lmax, frame = observer.instrument, observer.lmax, observer.frame
    coarse = _coarsened(instrument, lmax)
    probe = Probe(index=index, lmax=lmax, theory=observer.theory)
    # Large pixels would let through to pure B the E that the real ones do not.
    sky = coarse.without_unseen(probe.sky(coarse.spin, coarse.beam.size - 1))
    noise = band_limited_noise(coarse, _seed(index), observer.name)
    values = coarse.sampled(
        filtered(sky, coarse.beam), noise * np.float32(observer.noise_scale), frame
    )
    return coarse.harmonics(values, min(lmax, instrument.lmax), frame).astype(np.complex64)
