"""Warnings for data that contradict their settings."""

from dataclasses import replace

import numpy as np

from ..cache import RESULTS, stage
from ..engine.bands import ending_by
from ..engine.leakage import correlation_of
from ..engine.sanity import galactic_plane, missing_beam
from ..engine.transforms import coupled, power_spectrum
from ..engine.windows import padded
from ..files.reading import Reading
from ..settings import Experiment, Table
from . import stages
from .analysis import Analysis
from .stages import Observation, Survey
from .theories import Theory, other_field, read_theory, spectrum

_BRIGHT = 6  # Times the power of the other sky: well over what the CMB gives a strip by chance.
_FINEST_BEAM = 0.06  # In arcmin; a FWHM of 3° is 0.05 radians.


@stage(RESULTS)
def masked_spectrum(survey: Survey, e: int, theory: Theory) -> np.ndarray:
    """Roughly the mean pseudo-spectrum of the sky as experiment e sees it, in µK² sr."""
    instrument = stages.instruments(survey)[e]
    footprint, size, spins = instrument.footprint, instrument.beam.size, (instrument.spin,) * 2
    # W² is transformed already, and leaks much as W does.
    energy, squared = stages.mask_harmonics(survey, instrument).mask.energy, footprint.mask**2
    mask = energy / (2 * np.arange(energy.size) + 1) * squared.sum() / np.square(squared).sum()
    own, other = (
        coupled(
            padded(sky, size) * instrument.beam**2,
            correlation_of(mask, 2 * size - 1),
            instrument.lmax,
            spins,
        )
        for sky in (spectrum(theory), other_field(theory) * (not survey.pure))
    )
    return np.abs(own[0] + other[1])


def _beam_advice(beam: float | Table, extra: float) -> str:
    if isinstance(beam, Table):
        return (
            f"the map is smoother than the beam in {beam.file} says, by a further {extra:.2g}′. "
            "Check the beam's 'column', 'hdu' and 'squared', and whether the map was smoothed."
        )
    implied = np.hypot(beam, extra)
    units = {"in degrees": 60, "in radians": 60 * 180 / np.pi, "as a σ": 2.355}
    likely = [name for name, factor in units.items() if 0.7 < beam * factor / implied < 1.4]
    return (
        f"the beam is stated as {beam:.3g}′, but the map is as smooth as one of about "
        f"{implied:.0f}′"
        f"{f', as if it had been given {likely[0]}' if likely else ''}. Give 'beam' as a FWHM in "
        "arcmin."
    )


@stage(RESULTS)
def _against_galaxy(seen: Observation) -> list[str]:
    """Look for the Galaxy, and for the cut that hides it, where each frame would put them."""
    footprint = stages.loaded(seen.experiment).instrument.footprint
    planes = galactic_plane(footprint, footprint.masked(stages.map_values(seen)[0]))
    own, brightest = footprint.frame, max(planes, key=lambda frame: planes[frame][1])
    if planes[brightest][1] > _BRIGHT:
        remedy = (
            "Give it a 'mask' that hides the Galaxy, and check that mask's 'frame'."
            if brightest == own
            else f'It was taken as {own}. Set frame = "{brightest}", and check the mask.'
        )
        return [f"the Galaxy lies outside the mask, where the {brightest} frame has it. {remedy}"]
    cut = [frame for frame, (share, _) in planes.items() if share < 0.03]
    if cut and footprint.fsky > 0.4 and planes[own][0] > 0.5 and own != "galactic":
        return [
            f"the mask leaves the Galaxy in the {own} frame, and would hide it in the {cut[0]} "
            "one. "
            "Check the 'frame' of the map, and that of the mask."
        ]
    return []


def _against_e(survey: Survey, e: int, excess: np.ndarray, noises: np.ndarray) -> list[str]:
    """With the wrong sign of U, about half of E turns into B."""
    power = power_spectrum(stages.map_harmonics(replace(survey, field="E", pure=False), None, e))
    use = (np.arange(power.size) > 30) & (np.convolve(power, np.ones(15) / 15, "same") > 4 * noises)
    if use.sum() > 15 and np.median(excess[use] / power[use]) > 0.6:
        return [
            "B is about as strong as E. That is what the wrong sign of U does, or else a "
            "foreground. Check 'convention'."
        ]
    return []


@stage(RESULTS)
def _against_map(survey: Survey, e: int, theory: Theory, noise_scale: float) -> list[str]:
    """Compare the masked map's spectrum with what the sky, the beam and the noise predict."""
    instrument = stages.instruments(survey)[e]
    measured = power_spectrum(stages.map_harmonics(survey, None, e))
    footprint, lmax = instrument.footprint, measured.size - 1
    if lmax < 16:
        return []
    coverage = footprint.mean(footprint.mask**2)
    signal = masked_spectrum(survey, e, theory)[: lmax + 1]
    white = instrument.noise_level * noise_scale**2 * coverage
    noises = white * instrument.noise_colour(lmax + 1)

    large = slice(max(lmax // 32, 2), lmax // 4)
    ratio = np.sqrt(np.median(measured[large] / (signal + noises)[large]))
    if not 0.1 < ratio < 10 and survey.field != "B":
        return [
            f"the map's fluctuations are {ratio:.2g} times what the spectrum and the noise "
            "predict. Check its 'unit' and 'column', and the 'noise'."
        ]
    if survey.field == "B":
        return _against_e(survey, e, measured - signal - noises, noises)
    if extra := missing_beam(measured, signal, noises):
        return [_beam_advice(survey.experiments[e].beam, extra)]
    if instrument.colour and footprint.fsky < 1:
        return []  # Such noise leaks, as the sky does.
    small = slice(3 * lmax // 4, None)
    seen, signal, noise = (values[small].mean() for values in (measured, signal, noises))
    slack = 1.15 + 5 * np.sqrt(2 / (footprint.fsky * 7 / 16 * lmax**2))
    # The true signal may be anything from half to twice the assumed one.
    too_high = noise + min(signal, noise) / 2 > slack * seen
    if too_high or seen > slack * (noise + 2 * signal):
        unit = instrument.footprint.nside**2 * 3 / np.pi / coverage
        stated, implied = np.sqrt(noise * unit), np.sqrt(max(seen - signal, 0) * unit)
        return [
            f"the noise is stated as {stated:.3g} µK a pixel, but the small scales of the map "
            f"suggest {implied:.3g} µK. Check 'noise', its unit, and the 'beam'."
        ]
    return []


def _warnings_of(analysis: Analysis, e: int) -> tuple[str, ...]:
    """What looks wrong with experiment e, each with its remedy."""
    settings, loaded = analysis.settings, analysis.loaded(e)
    experiment, instrument = analysis.survey.experiments[e], loaded.instrument
    if not experiment.enabled:
        return ()
    found = list(loaded.reading.warnings)
    if isinstance(experiment.beam, float) and 0 < experiment.beam < _FINEST_BEAM:
        found.append(
            f"the beam is {experiment.beam:.3g}′, finer than any CMB telescope's, as if it were in "
            "radians. Give 'beam' as a FWHM in arcmin."
        )
    bands = ending_by(instrument.lmax, settings.bands)
    if not bands:
        found.append(f"no band ends at or below its last multipole, {instrument.lmax}. Add one.")
    # The first cause found is the likely one: each would also set off the checks after it.
    if experiment.map and not any("scrambled" in warning for warning in found):
        galaxy = [] if instrument.spin else _against_galaxy(analysis.observation(e))
        found += galaxy or _against_map(analysis.survey, e, analysis.theory, settings.noise_scale)
    # A simulated beam is known exactly; a measured one is not to be trusted this far down.
    least = 1e-2 if experiment.map else 1e-4
    if dead := [
        band for band in bands if np.abs(instrument.beam[band[0] : band[1] + 1]).min() < least
    ]:
        found.append(
            f"the beam has died (under {least:g}) within band {dead[0][0]}–{dead[0][1]}, where "
            "dividing by it magnifies every error. Check 'beam', or set a lower 'lmax'."
        )
    return tuple(f"{_label(experiment)}: {warning}" for warning in found)


def _label(part: Experiment) -> str:
    return part.name + ", polarisation" * bool(part.polarisation)


def _theories(analysis: Analysis) -> list[Reading]:
    named = {(theory.key, theory.source): None for theory in (analysis.theory, analysis.prior)}
    kinds = [False, True][: 1 + ("E" in analysis.settings.fields)]
    return [read_theory(*theory, polarised)[1] for theory in named for polarised in kinds]


def warnings(analysis: Analysis) -> tuple[str, ...]:
    """All that looks wrong with a run's inputs, each with its remedy."""
    found = [warning for reading in _theories(analysis) for warning in reading.warnings]
    settings = analysis.settings
    on = [part for e in analysis.enabled for part in settings.experiments[e].parts(settings.fields)]
    real, simulated = (
        ", ".join(dict.fromkeys(e.name for e in on if bool(e.map) == kind))
        for kind in (True, False)
    )
    if real and simulated:
        found.append(
            f"real maps ({real}) are averaged with simulated ones ({simulated}), which see a "
            "different sky. Set enabled = false on one kind."
        )
    found += [w for side in analysis.sides for e in side.enabled for w in _warnings_of(side, e)]
    return tuple(dict.fromkeys(found))


def inputs(analysis: Analysis) -> tuple[str, ...]:
    """How each file or array of a run was read."""
    found = [note for reading in _theories(analysis) for note in reading.notes]
    for side in analysis.sides:
        for e in side.enabled:
            part = side.survey.experiments[e]
            notes = ["map simulated"] * (not part.map) + side.loaded(e).reading.notes
            found += [f"{_label(part)}: {note}" for note in notes if part.enabled]
    return tuple(dict.fromkeys(found))
