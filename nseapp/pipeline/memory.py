"""The memory that a run will take, counted from the arrays that it will make."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..engine.constants import RESPONSE_MARGIN, RINGS, TURNS
from ..engine.needlets.bands import last_multipole
from ..engine.sphere.threads import all_threads
from ..files.maps import expected_pixelisation
from ..settings import Channel, Settings
from ..support.cache import FIELDS, RESULTS, STUDIES, stage
from ..support.errors import InputError
from ..support.machine import memory
from . import probes, stages
from .error_bars import MOST_BYTES, probe_count

_pixelisation = stage(RESULTS)(expected_pixelisation)
_PYTHON = 0.35e9  # Bytes, for the interpreter and its libraries.
_STEP_BYTES = 4 * 10**9  # What a band of a few maps at nside 2048 takes.


@dataclass(frozen=True, kw_only=True)
class _Size:
    """What a channel's memory depends on."""

    pixels: int  # Of a whole map.
    highest: int  # The last multipole that they hold.
    lmax: int  # The last that it is analysed to.
    rings: float = 1.0  # The share of the pixels that lie on rings which cross its mask.
    box: float = 1.0  # The share of a band's grid that it takes.
    mask: object  # Equal where two channels share their transforms,
    pattern: object  # and the same for their noise, which is None if it is even,
    beam: object  # and for their probes.
    fields: int
    maps: int  # Those of the sky that it holds for each field. A simulated one holds none.
    splits: int
    is_red: bool = False


def _from_header(channel: Channel, settings: Settings) -> _Size:
    """As if it covered the whole sky, and shared nothing."""
    pixelisation = (
        _pixelisation(channel.map, channel.hdu, channel.reach)
        if channel.map
        else channel.simulated_on
    )
    return _Size(
        pixels=pixelisation.size,
        highest=pixelisation.lmax,
        lmax=min(channel.lmax or pixelisation.usual_lmax, last_multipole(settings.bands)),
        mask=channel,
        pattern=channel,
        beam=channel,
        fields=len(channel.components),
        maps=bool(channel.map) + len(channel.splits),
        splits=len(channel.splits),
    )


def _from_files(channel: Channel, settings: Settings) -> _Size:
    size = _from_header(channel, settings)
    instrument = stages.loaded(channel).instrument
    footprint = instrument.footprint
    span = np.ptp(footprint.rings.theta) / np.pi
    return replace(
        size,
        rings=footprint.mask.size / size.pixels,
        box=span * footprint.longitudes[1] / (2 * np.pi),
        mask=(footprint.digest, size.lmax),
        pattern=instrument.pattern and instrument.noise_digest,
        beam=instrument.noiseless.digest,
        is_red=bool(instrument.colour),
    )


def _alm(lmax: float) -> float:
    return 4.0 * (lmax + 1) ** 2


def _distinct(sizes: Sequence[_Size], key: str) -> list[_Size]:
    return list({getattr(one, key): one for one in sizes if getattr(one, key)}.values())


def _of_maps(size: _Size, is_pure: bool) -> float:
    """A channel's mask, noise and maps, any slopes of pure B, and the maps' harmonics."""
    is_pure = is_pure and size.fields == 2
    layers = 1 + bool(size.pattern) + size.fields * size.maps + 6 * is_pure
    harmonics = (size.fields + is_pure) * (1 + 2 * size.splits) * _alm(size.lmax)
    return 4 * layers * size.pixels * size.rings + harmonics


def held_bytes(channel: Channel, settings: Settings) -> int:
    """What a channel holds at most, with its highest band's maps, from its headers alone."""
    size = _from_header(channel, settings)
    band = _of_band([size], size.lmax, settings, probed=False)
    return int(_of_maps(size, settings.purify_b) + _of_masks([size], probed=False) + band)


def _of_masks(sizes: Sequence[_Size], probed: bool) -> float:
    """The harmonics of W², of the noise and of W, and the masked probes."""
    masks, patterns, beams = (_distinct(sizes, key) for key in ("mask", "pattern", "beam"))
    total = sum(_alm(min(2 * one.lmax, one.highest)) for one in masks + patterns)
    if probed:
        total += sum(_alm(2 * one.lmax) for one in masks)
        # Most bands take one map of probes, and the lowest several.
        for one in (*beams, *(one for one in sizes if one.is_red), max(beams, key=_lmax)):
            low = _alm(min(one.lmax, 2 * probes.FIRST_TIER))
            total += one.fields**2 * TURNS * (1.5 * _alm(one.lmax) + 4 * low)
    return total


def _lmax(size: _Size) -> int:
    return size.lmax


def _points(size: _Size, last: int) -> float:
    rings = max(last + 1, min(3 * last, RINGS[1]), RINGS[0])
    return 2 * rings**2 * size.box * (last <= size.lmax)


def _of_band(sizes: Sequence[_Size], last: int, settings: Settings, probed: bool) -> float:
    """The maps of a band that ends at `last`: f, n² and γ, and then a, d and the probes' δ."""
    shared = _distinct(sizes, "mask") + _distinct(sizes, "pattern")
    total = sum(4 * one.fields * _points(one, last) for one in shared)
    for one in sizes:
        of_probes = (4 + 3 * one.fields) * (1 + one.is_red) if probed else 0
        total += one.fields * (4 + 8 * bool(one.splits) + of_probes) * _points(one, last)
    return total


def _of_error_bars(sizes: Sequence[_Size], settings: Settings) -> tuple[float, float]:
    """The harmonics of the probes behind simulated error bars, and their coefficients in a band.

    Unless all are asked for, a band is taken to need them if it has few modes.
    """
    harmonics, coefficients = 0.0, []
    for one in sizes:
        bands = [
            last
            for first, last in settings.bands
            if last <= one.lmax
            and (settings.errors == "simulated" or (last**2 - first**2) * one.box < 1000)
        ]
        tiers = {min(probes.tier(last), one.lmax) for last in bands}
        harmonics += one.fields * sum(probe_count(tier) * _alm(tier) for tier in tiers)
        coefficients += [4 * one.fields * one.box * probe_count(n) * n**2 for n in bands]
    if settings.errors == "analytic":
        return 0, 0
    return min(harmonics, MOST_BYTES + STUDIES.limit), sum(coefficients)


def _of_results(settings: Settings, probed: bool) -> float:
    """Each estimate's windows and covariance, and what they are made from."""
    count, top = len(settings.bands), last_multipole(settings.bands)
    estimates = len(settings.estimates) * (
        len(settings.pairs) + probed * settings.fields.count("E")
    )
    size = top + RESPONSE_MARGIN * settings.is_unbiased
    each = 8 * (size + count) + probed * 8 * size
    samples = sum(probe_count(last) ** 2 for _, last in settings.bands) * 6 * probed
    return estimates * (count * each + samples * (settings.errors != "analytic"))


def steps_at_once() -> int:
    """Only a step's transforms are threaded, and they are half of it. More steps fill the gaps."""
    count = all_threads()
    return min(count, max(min(count // 2, memory() // _STEP_BYTES), 2))


def parts(
    settings: Settings, probed: bool, size_of: Callable[[Channel, Settings], _Size]
) -> dict[str, float]:
    sizes = [size_of(channel, settings) for channel in settings.channels]
    largest = max(sizes, key=lambda one: one.pixels * one.fields)
    bands = sorted(_of_band(sizes, last, settings, probed) for _, last in settings.bands)
    harmonics, coefficients = _of_error_bars(sizes, settings) if probed else (0, 0)
    weights = max(
        4 * sum(_points(one, last) for one in sizes) + 16 * max(_points(one, last) for one in sizes)
        for _, last in settings.bands
    )
    lmax = max(map(_lmax, sizes))
    fields = largest.fields
    transform = fields * (12 * largest.pixels * largest.rings + 4 * _alm(lmax + RESPONSE_MARGIN))
    is_cached = settings.method != "paper"
    return dict(
        python=_PYTHON,
        maps=sum(_of_maps(one, settings.purify_b) for one in sizes),
        masks=_of_masks(sizes, probed),
        cache=min(sum(bands) + coefficients, FIELDS.limit) * is_cached * settings.has_needlets,
        band=(sum(bands[-steps_at_once() :]) + weights * steps_at_once()) * settings.has_needlets,
        transform=transform * min(steps_at_once(), len(sizes)),
        harmonics=harmonics,
        results=_of_results(settings, probed),
        dense=0
        if settings.has_needlets
        else (sum(set(one.fields for one in sizes)) * (lmax + RESPONSE_MARGIN)) ** 2 * 90,
    )


def peak_bytes(settings: Settings, probed: bool) -> float:
    """What a command will take at most. It reads the run's masks."""
    return sum(parts(settings, probed, _from_files).values())


def shortage(settings: Settings, probed: bool = False) -> str | None:
    """A warning if the run may not fit. A tuning's bands are `probed`, whatever its method."""
    probed |= settings.is_decoupled
    if sum(parts(settings, probed, _from_header).values()) <= memory():
        return None
    with suppress(InputError):  # The run itself will say what is wrong with its files.
        if (needed := peak_bytes(settings, probed)) > memory():
            return (
                f"this needs about {needed / 1e9:.1f} GB of memory, and only {memory() / 1e9:.1f} "
                "GB may be used here, so it may be killed. Ask for more, or use fewer or coarser "
                "maps or lower bands."
            )
    return None
