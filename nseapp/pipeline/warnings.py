"""Warnings for data that contradict their settings."""

import numpy as np

from ..cache import RESULTS, stage
from ..engine.bands import ending_by
from ..engine.transforms import gauss_nodes, legendre_moments, legendre_series, power_spectrum
from ..engine.windows import padded
from . import stages
from .analysis import Analysis
from .stages import Survey, Theory


@stage(RESULTS)
def masked_spectrum(survey: Survey, e: int, theory: Theory) -> np.ndarray:
    """Roughly the mean pseudo-spectrum of the sky as experiment e sees it, in µK² sr."""
    instrument = stages.instruments(survey.experiments)[e]
    footprint, (theta, area) = instrument.footprint, gauss_nodes(2 * instrument.beam.size)
    # W² is transformed already, and leaks much as W does.
    energy, squared = stages.mask_harmonics(survey, instrument)[0].energy, footprint.mask**2
    mask = energy / (2 * np.arange(energy.size) + 1) * squared.sum() / np.square(squared).sum()
    sky = padded(stages.spectrum(theory), instrument.beam.size) * instrument.beam**2
    pairs = legendre_series(mask, theta) * legendre_series(sky, theta)
    return np.abs(legendre_moments(area * pairs, theta, instrument.lmax))


@stage(RESULTS)
def _against_map(survey: Survey, e: int, theory: Theory, noise_scale: float) -> list[str]:
    """Compare the masked map's spectrum with what the sky, the beam and the noise predict."""
    instrument = stages.instruments(survey.experiments)[e]
    measured = power_spectrum(stages.map_harmonics(survey, None, e)[0])
    footprint, lmax = instrument.footprint, measured.size - 1
    if lmax < 16:
        return []
    coverage = footprint.mean(footprint.mask**2)
    signal = masked_spectrum(survey, e, theory)[: lmax + 1]
    noise = instrument.noise_level * noise_scale**2 * coverage

    large = slice(max(lmax // 32, 2), lmax // 4)
    ratio = np.sqrt(np.median(measured[large] / (signal[large] + noise)))
    if not 0.1 < ratio < 10:
        return [
            f"the map's fluctuations are {ratio:.2g} times what the spectrum and the noise "
            "predict. Check its 'unit' and 'column', and the 'noise'."
        ]
    small = slice(3 * lmax // 4, None)
    seen, signal = measured[small].mean(), signal[small].mean()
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


def warnings_of(analysis: Analysis, e: int) -> tuple[str, ...]:
    """What looks wrong with experiment e, each with its remedy."""
    settings, loaded = analysis.settings, analysis.loaded(e)
    experiment, instrument = settings.experiments[e], loaded.instrument
    found = list(loaded.warnings)
    bands = ending_by(instrument.lmax, settings.bands)
    if not bands:
        found.append(f"no band ends at or below its last multipole, {instrument.lmax}. Add one.")
    if experiment.map:
        found += _against_map(analysis.survey, e, analysis.theory, settings.noise_scale)
    # A simulated beam is known exactly; a measured one is not to be trusted this far down.
    least = 1e-2 if experiment.map else 1e-4
    if dead := [
        band for band in bands if np.abs(instrument.beam[band[0] : band[1] + 1]).min() < least
    ]:
        found.append(
            f"the beam has died (under {least:g}) within band {dead[0][0]}–{dead[0][1]}, where "
            "dividing by it magnifies every error. Check 'beam', or set a lower 'lmax'."
        )
    return tuple(f"{experiment.name}: {warning}" for warning in found)
