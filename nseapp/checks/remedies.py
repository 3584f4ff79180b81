"""From the size of a mistake to the values that would correct it. There may be none."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.diagnostics.evidence import Size
from ..engine.diagnostics.views import UNSTATED_NOISE
from ..pipeline import stages
from ..settings import Table
from ..settings.noise import DepthNoise, PixelNoise
from .check import Remedy
from .outcome import Inquiry
from .sentences import decimals

Remedies = tuple[Remedy, ...]

ARCMIN = np.radians(1 / 60)
_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
# What a beam would be multiplied by, had it been given so in place of a FWHM in arcmin.
_BEAM_UNITS = {
    "beam in degrees": 60,
    "beam in radians": 1 / ARCMIN,
    "beam as sigma": _FWHM_PER_SIGMA,
}
_SAME = 3  # Standard errors within which a noise is taken to be off by `noise_scale` alone.


def _rounded(value: float, error: float) -> float:
    return round(float(value), decimals(error)) + 0.0


def _as_simulated(inquiry: Inquiry, e: int, key: str) -> tuple[str, Any] | None:
    """The key of `actual`, and its value, that keep a simulated map as it is when `key` changes."""
    if (channel := inquiry.channel(e)).map:
        return None
    truth = channel.truth or channel
    gain = inquiry.scope.gains[e]
    doubling = np.sqrt(2) if stages.loaded(truth).reading.is_noise_doubled else 1
    noises = tuple(replace(noise, scale=noise.scale * doubling) for noise in truth.noises)
    prefix = "polarised_" * inquiry.is_polarised
    every = {
        "gain": ("gain", gain),
        "efficiency": ("efficiency", channel.gain / gain),
        "angle": ("angle", truth.angle),
        "beam": (f"{prefix}beam", truth.beam),
        "noise": (f"{prefix}noise", noises[0] if len(set(noises)) == 1 else noises),
    }
    return every.get(key)


def setting(inquiry: Inquiry, e: int, key: str, value: object) -> Remedies:
    """A key of experiment e, or of its polarisation if that is what is checked."""
    remedy = Remedy(
        experiment=inquiry.name(e),
        polarised=inquiry.is_polarised,
        key=key,
        value=value,
        actual=_as_simulated(inquiry, e, key),
    )
    return (remedy,)


def of_gain(inquiry: Inquiry, e: int, ratio: Size) -> Remedies:
    """`ratio` is the map's amplitude over what it should be."""
    gain = inquiry.scope.gains[e]
    if not inquiry.is_polarised:
        return setting(inquiry, e, "gain", _rounded(*np.multiply(gain, ratio)))
    efficiency = _rounded(*np.multiply(inquiry.channel(e).gain / gain, ratio))
    return setting(inquiry, e, "efficiency", efficiency) if 0.01 <= efficiency <= 2 else ()


def of_angle(inquiry: Inquiry, e: int, degrees: Size) -> Remedies:
    angle = (inquiry.channel(e).angle + degrees.value + 90) % 180 - 90
    return setting(inquiry, e, "angle", _rounded(angle, degrees.error))


def of_frame(inquiry: Inquiry, e: int, frame: str) -> Remedies:
    """Once one map is not galactic, the others must say that they are."""
    (remedy,) = setting(inquiry, e, "frame", frame)
    channels = (channel for survey in inquiry.scope.surveys for channel in survey.channels)
    silent = dict.fromkeys(one.name for one in channels if not stages.loaded(one).frame_stated)
    others = (name for name in silent if remedy.polarised or name != remedy.experiment)
    return remedy, *(Remedy(experiment=name, key="frame", value="galactic") for name in others)


def of_beam(inquiry: Inquiry, e: int, size: Size) -> tuple[dict[str, Any], Remedies]:
    """From the size of a beam's `Cause`. The facts have the further FWHM, in arcmin."""
    square, error = np.multiply(size, (_FWHM_PER_SIGMA / inquiry.scope.lmax / ARCMIN) ** 2)
    width = np.sqrt(abs(square))
    facts = {"width": Size(width, error / (2 * width)), "sign": square}
    beam = inquiry.channel(e).beam
    if isinstance(beam, Table) or not 0 < beam**2 + square < 3600**2:
        return facts, ()
    return facts, setting(inquiry, e, "beam", float(f"{np.sqrt(beam**2 + square):.3g}"))


def beam_unit(inquiry: Inquiry, e: int, remedies: Remedies) -> str:
    """The kind of finding for a beam that was stated in another unit, if it seems to have been."""
    beam = inquiry.channel(e).beam
    ratios = (beam / remedy.value for remedy in remedies)
    likely = (
        name for x in ratios for name, factor in _BEAM_UNITS.items() if 0.7 < x * factor < 1.4
    )
    return next(likely, "")


def _of_unstated_noise(inquiry: Inquiry, e: int, level: Size) -> tuple[dict[str, Any], Remedies]:
    """The map's white `level` is in µK² sr."""
    depth = np.sqrt(abs(level.value)) * inquiry.channel(e).gain / ARCMIN
    measured = Size(depth, depth * level.error / (2 * abs(level.value)))
    noise = DepthNoise(uk_arcmin=float(f"{depth / inquiry.scope.noise_scale:.3g}"))
    facts = {"stated": 0, "measured": measured, "per_pixel": False}
    return facts, setting(inquiry, e, "noise", noise)


def of_noise(inquiry: Inquiry, e: int, excess: Size) -> tuple[dict[str, Any], Remedies]:
    """Its variance is 1 + `excess` times that stated. The facts are in µK a pixel, or µK·arcmin."""
    channel, loaded = inquiry.channel(e), inquiry.loaded(e)
    if not loaded.instrument.variance:
        return _of_unstated_noise(inquiry, e, Size(*np.multiply(excess, UNSTATED_NOISE)))
    factor = np.sqrt(max(1 + excess.value, 0))
    error = np.sqrt(factor**2 + excess.error) - factor
    per_pixel = isinstance(channel.noises[0], PixelNoise)
    pixelisation = loaded.instrument.footprint.pixelisation
    width = np.sqrt(pixelisation.mean_area) / pixelisation.merged if per_pixel else ARCMIN
    scale = inquiry.scope.noise_scale
    stated = np.sqrt(loaded.instrument.noise_level) * channel.gain * scale / width
    measured = Size(stated * factor, stated * error)
    facts = {"stated": stated, "measured": measured, "per_pixel": per_pixel}
    if scale != 1 and abs(factor - 1 / scale) < _SAME * error:
        return facts, (Remedy(key="noise_scale", value=1.0),)
    if factor < error:
        return facts, ()
    factor *= np.sqrt(2) if loaded.reading.is_noise_doubled else 1
    noises = tuple(noise.scaled(factor) for noise in channel.noises)
    return facts, setting(inquiry, e, "noise", noises[0] if len(set(noises)) == 1 else noises)
