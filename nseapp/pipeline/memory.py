"""The memory that a run will take, counted from the arrays that it will make."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..engine.constants import (
    ENOUGH_MODES,
    FIRST_TIER,
    MOST_PROBES,
    MUCH_LEAK,
    MUCH_SCATTER,
    PROBES_PER_MAP,
    RESPONSE_MARGIN,
    RINGS,
)
from ..engine.needlets.bands import last_multipole
from ..engine.sphere.harmonics import alm_bytes
from ..engine.sphere.threads import all_threads
from ..files.maps import expected_pixelisation
from ..settings import Channel, Settings
from ..support.cache import FIELDS, RESULTS, STUDIES, stage
from ..support.errors import InputError
from ..support.machine import memory
from . import probes, stages
from .analysis import Analysis
from .leaks import edge_share, masked_sky
from .probe_products import probe_count, room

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
    simulated: tuple[int, ...]  # The last multipole of each band whose error bar may be.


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
        simulated=tuple(last for _, last in settings.bands if settings.errors != "analytic"),
    )


def _doubtful(channel: Channel, settings: Settings) -> tuple[int, ...]:
    """The ends of the bands in which it has few modes or much leak, as closed forms foretell."""
    view = Analysis(settings).of("BB" if channel.polarised else "TT")
    e = [one.name for one in settings.experiments].index(channel.name)
    instrument = view.instrument(e)
    share = instrument.footprint.mean(instrument.footprint.mask**2)
    masked = masked_sky(view.survey, e, view.theory) / share
    ends = []
    for j, (_, last) in enumerate(settings.bands):
        if last > instrument.lmax:
            continue
        window = view.window(j)
        modes = 4 * np.pi * share / window.mode_area
        sky = window.band_power(view.spectrum[: last + 1] * instrument.beam[: last + 1] ** 2)
        # Weighted edges keep about a quarter of the leak, and a threshold t about 1 − t of it. An
        # eighth of that differs between skies.
        is_weighted = settings.has_weighted_edges
        kept = 1 / 4 if is_weighted else 1 - view.choice(j).thresholds[e]
        leak = kept * (window.band_power(masked) - sky)
        if is_weighted:  # They avoid any point at which it outweighs the sky and the noise.
            near_edges = edge_share(view.survey, e, view.needlet(j))
            leak = min(leak, near_edges * (sky + instrument.noise_level))
        most = min((1 + is_weighted) * MUCH_LEAK, 8 * MUCH_SCATTER * np.sqrt(2 / modes))
        if modes < ENOUGH_MODES or leak > most * (sky + leak + instrument.noise_level):
            ends.append(last)
    return tuple(ends)


def _from_files(channel: Channel, settings: Settings) -> _Size:
    size = _from_header(channel, settings)
    instrument = stages.loaded(channel).instrument
    footprint = instrument.footprint
    is_chosen = settings.is_decoupled and settings.errors == "auto"
    span = np.ptp(footprint.rings.theta) / np.pi
    return replace(
        size,
        rings=footprint.mask.size / size.pixels,
        box=span * footprint.longitudes[1] / (2 * np.pi),
        mask=(footprint.digest, size.lmax),
        pattern=instrument.pattern and instrument.noise_digest,
        beam=instrument.noiseless.digest,
        is_red=bool(instrument.colour),
        simulated=_doubtful(channel, settings) if is_chosen else size.simulated,
    )


def _distinct(sizes: Sequence[_Size], key: str) -> list[_Size]:
    return list({getattr(one, key): one for one in sizes if getattr(one, key)}.values())


def _of_maps(size: _Size, is_pure: bool) -> float:
    """A channel's mask, noise and maps, any slopes of pure B, and the maps' harmonics."""
    is_pure = is_pure and size.fields == 2
    layers = 1 + bool(size.pattern) + size.fields * size.maps + 6 * is_pure
    harmonics = (size.fields + is_pure) * (1 + 2 * size.splits) * alm_bytes(size.lmax)
    return 4 * layers * size.pixels * size.rings + harmonics


def held_bytes(channel: Channel, settings: Settings) -> int:
    """What a channel holds at most, with its highest band's maps, from its headers alone."""
    size = _from_header(channel, settings)
    band = _of_band([size], size.lmax, probed=False)
    return int(_of_maps(size, settings.purify_b) + _of_masks([size], probed=False) + band)


def _of_masks(sizes: Sequence[_Size], probed: bool) -> float:
    """The harmonics of W², of the noise and of W, and the masked probes."""
    masks, patterns, beams = (_distinct(sizes, key) for key in ("mask", "pattern", "beam"))
    total = sum(alm_bytes(min(2 * one.lmax, one.highest)) for one in masks + patterns)
    if probed:
        total += sum(alm_bytes(2 * one.lmax) for one in masks)
        total += sum(map(_of_further_probes, beams))
        # Most bands take one map of probes, and the lowest several.
        for one in (*beams, *(one for one in sizes if one.is_red)):
            low = alm_bytes(min(one.lmax, 2 * FIRST_TIER))
            total += one.fields**2 * PROBES_PER_MAP * (1.5 * alm_bytes(one.lmax) + 4 * low)
    return total


def _of_further_probes(size: _Size) -> float:
    """A doubtful band has so few modes, or so much leak, that its response takes many probes."""
    last = max((last for last in size.simulated if last <= size.lmax), default=0)
    return size.fields**2 * MOST_PROBES * alm_bytes(min(probes.tier(last), size.lmax))


def _lmax(size: _Size) -> int:
    return size.lmax


def _points(size: _Size, last: int) -> float:
    rings = max(last + 1, min(3 * last, RINGS[1]), RINGS[0])
    return 2 * rings**2 * size.box * (last <= size.lmax)


def _of_band(sizes: Sequence[_Size], last: int, probed: bool) -> float:
    """The maps of a band that ends at `last`: f, n² and γ, and then a, d and the probes' δ."""
    shared = _distinct(sizes, "mask") + _distinct(sizes, "pattern")
    total = sum(4 * one.fields * _points(one, last) for one in shared)
    for one in sizes:
        of_probes = (4 + 3 * one.fields) * (1 + one.is_red) if probed else 0
        total += one.fields * (4 + 8 * bool(one.splits) + of_probes) * _points(one, last)
    return total


def _of_error_bars(sizes: Sequence[_Size]) -> tuple[float, list[float]]:
    """The harmonics of the probes behind simulated error bars, and each band's coefficients."""
    harmonics = 0.0
    bands: defaultdict[int, float] = defaultdict(float)
    for one in sizes:
        ends = [last for last in one.simulated if last <= one.lmax]
        tiers = {min(probes.tier(last), one.lmax) for last in ends}
        harmonics += one.fields * sum(probe_count(tier) * alm_bytes(tier) for tier in tiers)
        for last in ends:
            bands[last] += one.fields * one.box * probe_count(last) * alm_bytes(last)
    return min(harmonics, room() + STUDIES.limit), sorted(bands.values())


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


def _peak(settings: Settings, probed: bool, size_of: Callable[[Channel, Settings], _Size]) -> float:
    """What is held to the end, and the most that any one phase adds to that."""
    sizes = [size_of(channel, settings) for channel in settings.channels]
    lmax, steps = max(map(_lmax, sizes)), steps_at_once()
    held = _PYTHON + _of_masks(sizes, probed) + _of_results(settings, probed)
    held += sum(_of_maps(one, settings.purify_b) for one in sizes)
    transforms = sorted(
        one.fields * (12 * one.pixels * one.rings + 4 * alm_bytes(lmax + RESPONSE_MARGIN))
        for one in sizes
    )
    transforming = sum(transforms[-steps:])
    if not settings.has_needlets:  # Its matrices of ℓ against ℓ, in which E and B are together.
        fields = max(one.fields for one in sizes)
        return held + transforming + 100 * (fields * (lmax + RESPONSE_MARGIN)) ** 2

    bands = sorted(_of_band(sizes, last, probed) for _, last in settings.bands)
    points = max(([_points(one, last) for one in sizes] for _, last in settings.bands), key=sum)
    # With a response, the weights of all estimates are held until the sums are made.
    summing = sum(bands[-steps:]) + steps * ((4 + 8 * probed) * sum(points) + 16 * max(points))
    harmonics, coefficients = _of_error_bars(sizes) if settings.is_decoupled else (0, [])
    if settings.method != "paper":  # Under that, a command caches no band.
        # A cache that overflows leaves holes, of up to half its size.
        held += min(sum(bands[:-steps]) + sum(coefficients), 1.5 * FIELDS.limit)
    summing = max(summing, sum(min(one, room() / 2) for one in coefficients[-steps:]))
    # What one phase has freed, the allocator only partly gives to the next.
    return held + harmonics + max(summing, transforming) + min(summing, transforming) / 3


def peak_bytes(settings: Settings, probed: bool) -> float:
    """What a command will take at most. It reads the run's masks."""
    return _peak(settings, probed, _from_files)


def shortage(settings: Settings, probed: bool = False) -> str | None:
    """A warning if the run may not fit. A tuning's bands are `probed`, whatever its method."""
    probed |= settings.is_decoupled
    if _peak(settings, probed, _from_header) <= memory():
        return None
    with suppress(InputError):  # The run itself will say what is wrong with its files.
        if (needed := peak_bytes(settings, probed)) > memory():
            return (
                f"this needs about {needed / 1e9:.1f} GB of memory, and only {memory() / 1e9:.1f} "
                "GB may be used here, so it may be killed. Ask for more, or use fewer or coarser "
                "maps or lower bands."
            )
    return None
