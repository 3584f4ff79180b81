"""From a channel's settings to its instrument and, if it is real, its maps."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain

import numpy as np

from ..engine.constants import RESPONSE_MARGIN
from ..engine.instrument.footprint import Footprint
from ..engine.instrument.instrument import Instrument
from ..engine.instrument.masks import tapered
from ..engine.instrument.split_noise import SplitScatter, measure_noise
from ..engine.instrument.splits import Splits
from ..engine.sphere.healpy_calls import gaussian_beam
from ..engine.sphere.pixelisation import Pixelisation
from ..settings import Channel, Table
from ..settings.noise import NO_NOISE
from ..support.errors import InputError, blame
from .beams import read_beam, read_transfer
from .extensions import has_headers
from .maps import expected_pixelisation, header_frame, map_extensions
from .noises import mean_noise, noise_of, without_shallows
from .reading import Reading
from .site import MapSite
from .splits import SplitWeights, read_splits, split_weights
from .stokes import StokesMap, read_stokes

Maps = list[list[StokesMap]]  # The components of the one map, or of each split.

_LOWEST_PEAK = 0.95  # Of a mask that is taken as it is. Its square is the published threshold.
_FINEST_BEAM = 0.06  # In arcmin; a FWHM of 3° is 0.05 radians.


@dataclass(frozen=True, eq=False)
class Loaded:
    """`values` is a real map in µK, as (T or Q and U, footprint's pixels); None if simulated."""

    instrument: Instrument
    values: np.ndarray | None
    frame_stated: bool
    table_ends: dict[str, int]  # The last multipole of the "beam" and "transfer" tables, if any.
    reading: Reading
    splits: Splits | None = None  # If it has any, `values` is their mean.
    scatter: SplitScatter | None = None


def _undo_mask(channel: Channel, one: StokesMap, mask: np.ndarray, reading: Reading) -> None:
    """Deal, in place, with a mask that was applied to the map before it was saved."""
    values = one.sky.values
    zero = values == 0
    cut = mask == 0
    hidden = cut & ~np.isnan(values) if one.sky.image_pixels else cut
    is_blanked = hidden.any() and zero[hidden].all()
    if channel.premasked is None and is_blanked and np.any((mask < 0.99) & ~cut):
        raise InputError(
            f"{one.source} is zero wherever its tapered mask is, so the taper may be in it "
            "already. Set premasked = true if it is, and premasked = false if it is not."
        )
    if channel.premasked:
        np.divide(values, mask, out=values, where=~cut)
    blank = np.count_nonzero(zero & ~cut)
    # A map rounded to steps has real zeros, but about as many pixels at the next step.
    if blank > 4 and channel.premasked is not False:
        size = np.abs(values[~cut & ~zero])
        if blank > 4 * np.count_nonzero(size == np.fmin.reduce(size, initial=np.inf)):
            values[zero] = np.nan
            reading.warnings.append(
                f"{blank} pixels of {one.source} are exactly zero, and were taken as masked. "
                "Set premasked = false to keep them."
            )


def _observed(mask: np.ndarray, maps: list[np.ndarray | None]) -> np.ndarray:
    """The mask, less the pixels at which any of the `maps` is NaN."""
    for values in maps:
        if values is not None and (missing := np.isnan(values)).any():
            mask = np.where(missing, np.float32(0), mask)
    if not mask.any():
        raise InputError(
            "no pixel is left once the mask and the missing values are taken out. "
            "Check that the mask is 1 on good sky, and that it overlaps the map."
        )
    return mask


def _apodized(
    channel: Channel, site: MapSite, mask: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    """The `observed` part of the channel's `mask`, with its taper."""
    width, of_holes = channel.apodize, channel.apodize_holes
    if not (width or of_holes):
        return observed
    is_whole = len(channel.masks) == 1 and np.array_equal(observed, mask)
    exact = channel.masks[0].tapered(site, width) if is_whole else None
    return tapered(observed, site.pixelisation, width, of_holes) if exact is None else exact


def _monopole(channel: Channel, maps: list[StokesMap], footprint: Footprint) -> float:
    """One pixel's T. The 2.7 K must go before single precision would round the anisotropies."""
    values = maps[0].sky.values[footprint.pixels]
    return 0.0 if channel.polarised else values[np.argmax((footprint.mask > 0) & ~np.isnan(values))]


def _calibrated(
    channel: Channel, maps: list[StokesMap], footprint: Footprint, monopole: float
) -> np.ndarray:
    """(components, pixels of the footprint) in µK, with the gain and the angle undone."""
    rows = []
    for one in maps:
        values = one.sky.values[footprint.pixels]
        values = np.where((footprint.mask > 0) & ~np.isnan(values), values - monopole, 0)
        rows.append((values * (one.microkelvin / channel.gain)).astype(np.float32))
    if channel.angle:
        turned = (rows[0] + 1j * rows[1]) * np.complex64(np.exp(-2j * np.radians(channel.angle)))
        rows = [turned.real, turned.imag]
    return np.array(rows)


def _map_note(channel: Channel, one: StokesMap, frame: str | None, convention: str) -> str:
    words = [
        f"{one.component if channel.polarised else 'map'} {one.source}: {one.sky.place}",
        f"in units of {one.microkelvin:g} µK",
        frame or "taken as galactic",
        convention,
        f"divided by {channel.gain:g}" if channel.gain != 1 else "",
        f"turned back by {channel.angle:g}°" if channel.angle else "",
    ]
    return ", ".join(filter(None, words))


def _continued(table: np.ndarray, size: int, slope: float) -> np.ndarray:
    """`size` values, each one past the table's end `slope` times the one before."""
    return np.append(table, table[-1] * slope ** np.arange(1, size + 1 - table.size))[:size]


def _response(
    channel: Channel, pixelisation: Pixelisation, size: int, reading: Reading
) -> tuple[np.ndarray, np.ndarray | None, dict[str, int]]:
    """An `Instrument`'s beam and transfer, and where their tables end.

    Past a table's end only leakage is at stake, so it is carried on.
    """
    ends = {}
    if isinstance(channel.beam, Table):
        with blame("beam"):
            table = read_beam(channel.beam, reading, channel.needs_pixel_window)
        ends["beam"] = table.size - 1
        beam = _continued(table, size, np.clip(table[-1] / table[-2], 0, 1) if table[-2] else 0)
    elif 0 < channel.beam < _FINEST_BEAM:
        raise InputError(
            f"beam: {channel.beam:.3g}′ is finer than any CMB telescope's, as if it were in "
            f"radians. Set 'beam' to a FWHM in arcmin, which would be "
            f"{60 * np.degrees(channel.beam):.3g}, or to 0 for none."
        )
    else:
        beam = gaussian_beam(channel.beam, size - 1, spin=2 if channel.polarised else 0)
    if channel.needs_pixel_window:
        beam = beam * pixelisation.pixel_window()[:size]
    if not channel.transfer:
        return beam, None, ends
    with blame("transfer"):
        table = read_transfer(channel.transfer, reading)
    ends["transfer"] = table.size - 1
    transfer = _continued(table, size, 1)
    return beam * np.sqrt(transfer), transfer, ends


def _last_multipole(channel: Channel, pixelisation: Pixelisation) -> int:
    if not channel.present:
        return 1
    if channel.lmax and channel.lmax > pixelisation.lmax:
        raise InputError(
            f"lmax: {pixelisation} holds nothing above ℓ = {pixelisation.lmax}. Lower it."
        )
    return channel.lmax or pixelisation.usual_lmax


def _with_splits(loaded: Loaded, channel: Channel, maps: Maps, weights: SplitWeights) -> Loaded:
    """With the mean of the splits for its map, and the noise that their differences show."""
    instrument = loaded.instrument
    footprint = instrument.footprint
    monopole = _monopole(channel, maps[0], footprint)
    values = np.array([_calibrated(channel, one, footprint, monopole) for one in maps])
    splits = Splits.of(values, weights.values[:, footprint.pixels], footprint)
    assert weights.noise.pattern is not None
    guess = np.where(footprint.mask > 0, weights.noise.pattern[footprint.pixels], np.float32(1))
    noise = measure_noise(splits, footprint, guess, instrument.lmax)
    loaded.reading.notes.append(f"noise: measured from the differences of {len(splits)} splits")
    if any(stated != NO_NOISE for stated in channel.noises):
        loaded.reading.warnings.append(
            "its noise is measured from its 'splits', so 'noise' has no effect. Remove that key."
        )
    instrument = replace(
        instrument, variance=noise.variance, pattern=noise.pattern, colour=noise.colour
    )
    return replace(
        loaded, instrument=instrument, values=splits.mean, splits=splits, scatter=noise.scatter
    )


def _read_maps(channel: Channel, reading: Reading) -> tuple[Maps, str]:
    if channel.splits:
        with blame("splits"):
            return read_splits(channel, reading)
    maps, convention = read_stokes(channel, reading)
    return [maps], convention


def _inherited_frame(channel: Channel, stated: str | None, pixels: Pixelisation) -> str | None:
    """The temperature's key `frame`, for Q and U that were saved on its pixels with its cards."""
    if not (stated and channel.beside and has_headers(channel.beside)):
        return None
    is_alike = header_frame(map_extensions(channel.beside, None)[0], True) == stated
    theirs = expected_pixelisation(channel.beside, None, channel.reach)
    return channel.fallback_frame if is_alike and theirs.lattice == pixels.lattice else None


def _scaled(mask: np.ndarray, reading: Reading) -> np.ndarray:
    """Thresholds are shares of a mask that reaches 1, and one that holds weights may not."""
    if (peak := mask.max()) >= _LOWEST_PEAK:
        return mask
    reading.notes.append(f"mask: divided by its peak of {peak:.3g}")
    return mask / peak


def load_channel(channel: Channel) -> Loaded:
    """Pixels with no value, or no noise, are masked."""
    reading = Reading(polarised=channel.polarised, borrowed=channel.borrowed)
    every, convention = _read_maps(channel, reading)
    maps = every[0]
    pixelisation = maps[0].sky.pixelisation if maps else channel.simulated_on
    lmax = _last_multipole(channel, pixelisation)
    in_header = maps[0].sky.frame if maps else None
    frame = channel.frame or _inherited_frame(channel, in_header, pixelisation)
    site = MapSite(
        channel=channel,
        pixelisation=pixelisation,
        stated_frame=frame or in_header or channel.fallback_frame,
        mislabelled=in_header if frame else None,
        map_unit=maps[0].microkelvin if maps else 1.0,
        reading=reading,
    )

    masks = [mask.values(site) for mask in channel.masks]
    mask = reduce(np.multiply, masks) if masks else np.ones(pixelisation.size, np.float32)
    noises = [] if channel.splits else noise_of(channel, site)
    size = min(lmax + RESPONSE_MARGIN, pixelisation.lmax) + 1
    beam, transfer, table_ends = _response(channel, pixelisation, size, reading)

    reading.refuse_faults()
    for one in chain(*every):
        _undo_mask(channel, one, mask, reading)
    if channel.splits:
        with blame("splits"):
            weights = split_weights(every, site)
        reading.refuse_faults()
        noises = [weights.noise]
    needed = [] if channel.splits else [one.sky.values for one in maps]
    observed = _observed(mask, [*needed, *(noise.pattern for noise in noises)])
    observed = without_shallows(
        _scaled(observed, reading), noises, beam[: lmax + 1] * channel.gain, site
    )
    apodized = _apodized(channel, site, mask, observed)
    footprint = Footprint.from_mask(apodized, pixelisation, site.frame)
    notes = [_map_note(channel, one, site.stated_frame, convention) for one in chain(*every)]
    reading.notes[:0] = notes

    variance, pattern, colour = mean_noise(noises, footprint)
    instrument = Instrument(
        footprint=footprint,
        variance=variance / channel.gain**2,
        pattern=pattern,
        beam=beam,
        lmax=min(lmax, size - 1),
        colour=colour,
        spin=2 if channel.polarised else 0,
        transfer=transfer,
        ring_windows=pixelisation.ring_windows(size, channel.needs_pixel_window),
    )
    loaded = Loaded(
        instrument=instrument.with_mean_window(),
        values=None,
        frame_stated=bool(site.stated_frame) or not maps,
        table_ends=table_ends,
        reading=reading,
    )
    if channel.splits:
        return _with_splits(loaded, channel, every, weights)
    if not maps:
        return loaded
    monopole = _monopole(channel, maps, footprint)
    return replace(loaded, values=_calibrated(channel, maps, footprint, monopole))
