"""The stages that say, without simulation, what the edges of masks do to a band."""

from dataclasses import replace

import numpy as np

from ..engine.instrument.instrument import Instrument
from ..engine.needlets.edges import Edges, Packed
from ..engine.response.coupling import MaskCoupling, sky_reach
from ..engine.response.dipole import DipoleLoss
from ..engine.response.leak_model import modelled_leaks
from ..engine.response.sphere_leak import MaskedField, MaskEffects, SphereLeak, sphere_leak
from ..settings import limits
from ..support.cache import FIELDS, MAPS, stage
from . import stages
from .stages import Needlet, Survey
from .theories import Theory, with_other_field

_mask_coupling = stage(MAPS, on_disk=True)(MaskCoupling.of)


def leaking_spectra(theory: Theory | None, spin: int) -> list[np.ndarray]:
    """A field's own, and the one that leaks into it. With no theory they are white, for noise."""
    if theory:
        return with_other_field(theory)
    white = np.ones(2 * limits.MULTIPOLE)
    return [white, white if spin else np.zeros(white.size)]


def _coupling(instrument: Instrument, lmax: int, frame: str) -> MaskCoupling:
    return _mask_coupling(instrument.footprint, lmax, sky_reach(instrument, lmax), frame)


@stage(MAPS)
def _correlation(instrument: Instrument, lmax: int, frame: str) -> np.ndarray:
    return _coupling(instrument, lmax, frame).correlation_for(instrument)


@stage(MAPS, on_disk=True)
def _dipole_loss(
    instrument: Instrument, theory: Theory | None, lmax: int, frame: str
) -> DipoleLoss:
    mask = _coupling(instrument, lmax, frame).harmonics.alm
    return DipoleLoss.of(instrument, mask, leaking_spectra(theory, 0)[0], lmax, frame)


def mask_effects(survey: Survey, theory: Theory | None, instrument: Instrument) -> MaskEffects:
    """What an instrument's mask, and the removal of its dipole, do to a sky or else to noise."""
    lmax = min(survey.lmax, instrument.lmax)
    frame = stages.frame_of(survey)
    correlation = _correlation(instrument, lmax, frame)
    return MaskEffects(
        coupling=replace(_coupling(instrument, lmax, frame), correlation=correlation),
        dipole_loss=None if instrument.spin else _dipole_loss(instrument, theory, lmax, frame),
    )


def assumed(survey: Survey, theory: Theory) -> Theory:
    """The sky of the probes. A response serves any spectrum, so r needs no new ones."""
    lensing = theory.lensing if survey.spin else 1.0
    return replace(theory, r=0.0, lensing=lensing, pair=2 * survey.field)


def masked_field(survey: Survey, theory: Theory, needlet: Needlet) -> MaskedField:
    """One field of a band, for every experiment that takes part."""
    coverage = stages.coverage(survey, needlet)
    instruments = stages.instruments(survey)
    sky = assumed(survey, theory)
    effects = {e: mask_effects(survey, sky, instruments[e]) for e in coverage.experiments}
    return MaskedField(coverage=coverage, instruments=instruments, effects=effects)


@stage(FIELDS, on_disk=True)
def _closed_forms(survey: Survey, theory: Theory, needlet: Needlet) -> SphereLeak:
    return sphere_leak(masked_field(survey, theory, needlet), leaking_spectra(theory, survey.spin))


def closed_forms(survey: Survey, theory: Theory, needlet: Needlet) -> SphereLeak:
    """Every experiment's transmission, and its leak over the whole sphere."""
    return _closed_forms(survey, assumed(survey, theory), needlet)


@stage(FIELDS, on_disk=True)
def _modelled_leaks(survey: Survey, theory: Theory, needlet: Needlet) -> tuple[Packed, np.ndarray]:
    sphere = _closed_forms(survey, theory, needlet)
    return modelled_leaks(masked_field(survey, theory, needlet), sphere)


def weighted_edges(survey: Survey, theory: Theory, needlet: Needlet) -> Edges:
    """What the weights take for every experiment's transmission and leak."""
    leak, largest = _modelled_leaks(survey, assumed(survey, theory), needlet)
    transmission = closed_forms(survey, theory, needlet).transmission
    return Edges(transmission=transmission, leak=leak, largest=largest)
