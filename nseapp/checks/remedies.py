"""From the size of a mistake to the value that would mend it, and the words that ask for that."""

from typing import NamedTuple

import numpy as np

from ..engine.diagnostics.evidence import Size
from ..engine.diagnostics.views import UNSTATED_NOISE
from ..files.runs import inline
from ..settings import Noise, Table
from ..settings.noise import DepthNoise, PixelNoise
from .check import Remedy
from .outcome import Inquiry, rounded, with_error

ARCMIN = np.radians(1 / 60)
_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


class Mending(NamedTuple):
    words: str  # They start with a verb.
    remedies: tuple[Remedy, ...] = ()


def setting(inquiry: Inquiry, e: int, key: str, value: object) -> Mending:
    remedy = Remedy(
        experiment=inquiry.name(e), polarised=inquiry.is_polarised, key=key, value=value
    )
    return Mending(f"set {inquiry.key(key)} to {inline(value)}", (remedy,))


def gain_mended(inquiry: Inquiry, e: int, ratio: Size) -> Mending:
    """`ratio` is the map's amplitude over what it should be."""
    gain = inquiry.scope.gains[e]
    if not inquiry.is_polarised:
        return setting(inquiry, e, "gain", rounded(*np.multiply(gain, ratio)))
    efficiency = rounded(*np.multiply(inquiry.channel(e).gain / gain, ratio))
    if not 0.01 <= efficiency <= 2:
        return Mending(f"check {inquiry.key('unit')}")
    return setting(inquiry, e, "efficiency", efficiency)


def angle_mended(inquiry: Inquiry, e: int, degrees: Size) -> Mending:
    angle = (inquiry.channel(e).angle + degrees.value + 90) % 180 - 90
    return setting(inquiry, e, "angle", rounded(angle, degrees.error))


def extra_beam(size: Size, top: int) -> tuple[str, float]:
    """How a beam's `Cause` reads, and the square of its FWHM in arcmin, with a sign."""
    square, error = np.multiply(size, (_FWHM_PER_SIGMA / top / ARCMIN) ** 2)
    width = np.sqrt(abs(square))
    sense = "smoother" if square > 0 else "sharper"
    return f"{sense}, by {with_error(width, error / (2 * width))}′ in quadrature,", float(square)


def beam_mended(inquiry: Inquiry, e: int, square: float) -> Mending:
    beam = inquiry.channel(e).beam
    if isinstance(beam, Table):
        return Mending(f"check the 'column', 'hdu' and 'squared' of the beam in {beam.file}")
    if not 0 < beam**2 + square < 3600**2:
        return Mending(f"check {inquiry.key('beam')} and 'pixel_window'")
    implied = float(f"{np.sqrt(beam**2 + square):.3g}")
    units = {"in degrees": 60, "in radians": 1 / ARCMIN, "as a σ": _FWHM_PER_SIGMA}
    likely = [name for name, factor in units.items() if 0.7 < beam * factor / implied < 1.4]
    guess = f", as if it had been given {likely[0]}" if likely else ""
    words, remedies = setting(inquiry, e, "beam", implied)
    return Mending(
        f"{words}, since it is as smooth as one of about {implied:.0f}′{guess}", remedies
    )


def _noise_levels(inquiry: Inquiry, e: int, excess: Size) -> tuple[str, Mending]:
    """What is stated against what is measured, where the variance is 1 + `excess` times that."""
    channel = inquiry.channel(e)
    loaded = inquiry.loaded(e)
    instrument = loaded.instrument
    factor = np.sqrt(max(1 + excess.value, 0))
    error = np.sqrt(factor**2 + excess.error) - factor
    is_per_pixel = isinstance(channel.noises[0], PixelNoise)
    pixelisation = instrument.footprint.pixelisation
    width = np.sqrt(pixelisation.mean_area) / pixelisation.merged if is_per_pixel else ARCMIN
    unit = "µK a pixel" if is_per_pixel else "µK·arcmin"
    stated = np.sqrt(instrument.noise_level) * channel.gain * inquiry.scope.noise_scale / width
    measured = with_error(stated * factor, stated * error)
    words = f"the noise is stated as {stated:.3g} {unit}, but is {measured}"
    if factor < error:
        return words, Mending(f"lower {inquiry.key('noise')}")
    factor *= np.sqrt(2) if loaded.reading.is_noise_doubled else 1
    noises = tuple(noise.scaled(factor) for noise in channel.noises)
    mending = setting(inquiry, e, "noise", noises[0] if len(set(noises)) == 1 else noises)
    if noises[0].scale != channel.noises[0].scale and "noise" not in channel.borrowed:
        mending = mending._replace(words=f"set scale = {noises[0].scale} in {inquiry.key('noise')}")
    return words, mending


def _unstated_noise(inquiry: Inquiry, e: int, level: Size) -> tuple[str, Mending]:
    """The same for a map with no stated noise, whose white `level` is in µK² sr."""
    depth = np.sqrt(abs(level.value)) * inquiry.channel(e).gain / ARCMIN
    error = depth * level.error / (2 * abs(level.value))
    noise: Noise = DepthNoise(uk_arcmin=float(f"{depth / inquiry.scope.noise_scale:.3g}"))
    words = f"no noise is stated, but it has {with_error(depth, error)} µK·arcmin"
    return words, setting(inquiry, e, "noise", noise)


def noise_mended(inquiry: Inquiry, e: int, excess: Size) -> tuple[str, Mending]:
    if inquiry.instrument(e).variance:
        return _noise_levels(inquiry, e, excess)
    return _unstated_noise(inquiry, e, Size(*np.multiply(excess, UNSTATED_NOISE)))
