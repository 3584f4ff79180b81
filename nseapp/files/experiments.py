"""From an experiment's settings to its instrument and, if it is real, its map."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..engine.footprints import tapered
from ..engine.healpix import gaussian_beam
from ..engine.instrument import Colour, Footprint, Instrument, RelativeVariance
from ..engine.leakage import RESPONSE_MARGIN
from ..engine.pixels import pixel_window
from ..errors import InputError, blame
from ..settings import Experiment, Mask, Table
from ..settings.noise import Variance
from ..settings.sources import Source
from ..settings.units import microkelvin
from .beams import read_beam
from .maps import MapKeys, SkyMap, is_array, read_map
from .reading import Reading
from .site import MapSite
from .stokes import stokes_keys, to_cosmo


@dataclass(frozen=True, eq=False)
class Loaded:
    """`values` is a real map in µK, as (T or Q and U, footprint's pixels); None if simulated."""

    instrument: Instrument
    values: np.ndarray | None
    frame_stated: bool
    beam_end: int | None  # The last multipole of a beam table that stops short.
    reading: Reading


def _read(
    experiment: Experiment, source: Source, keys: MapKeys, reading: Reading
) -> tuple[SkyMap, float]:
    """A map, and the µK in its unit."""
    fallback = experiment.polarisation.unit if experiment.polarisation else None
    with blame(source):
        found = read_map(source, keys, reading)
        unit = microkelvin(experiment.unit or found.unit) or microkelvin(fallback)
        unit = unit or (1.0 if is_array(source) else None)
        if unit is None:
            raise InputError('the header gives no unit. Set \'unit\' to "K", "mK" or "uK".')
        if experiment.nside not in (None, found.nside):
            raise InputError(f"it has nside {found.nside}. Remove the key 'nside', or correct it.")
    try:
        header_unit = microkelvin(found.unit)
    except InputError:
        header_unit = 0
    for key, stated, agrees in (
        ("unit", found.unit, header_unit in (None, unit)),
        ("ordering", found.ordering, experiment.ordering in (None, found.ordering)),
        ("frame", found.frame, experiment.frame in (None, found.frame)),
    ):
        if stated and not agrees:
            reading.warnings.append(
                f"the header of {source} says '{stated}', but {key} = "
                f'"{getattr(experiment, key)}" was used. Remove the key if the header is right.'
            )
    return found, unit


def _read_maps(experiment: Experiment, reading: Reading) -> list[tuple[SkyMap, float]]:
    """T, or Q and U, or nothing if the experiment is simulated."""
    if not experiment.map:
        return []
    if experiment.polarisation:
        return [_read(experiment, *where, reading) for where in stokes_keys(experiment)]
    keys = MapKeys(experiment.column, experiment.hdu, experiment.ordering, experiment.frame)
    return [_read(experiment, experiment.map, keys, reading)]


def _variance(experiment: Experiment, site: MapSite) -> Variance:
    """Q and U have twice that of T unless they state their own. Needlets see their mean."""
    own = experiment.polarisation
    if not own or own.noise is None:
        variance, shape = experiment.noise.pixel_variance(site)
        return variance * (2 if own else 1), shape
    noises, found = own.noise if isinstance(own.noise, tuple) else [own.noise] * 2, []
    for stokes, noise in zip("QU", noises, strict=True):
        site.stokes = stokes
        found.append(noise.pixel_variance(site))
    mean = (found[0][0] + found[1][0]) / 2
    if not mean or all(shape is None for _, shape in found):
        return mean, None
    q, u = (np.float32(v / mean / 2) * (1 if shape is None else shape) for v, shape in found)
    return mean, np.asarray(q + u)


def _undo_mask(
    experiment: Experiment, values: np.ndarray, mask: np.ndarray, warnings: list[str]
) -> None:
    """Deal, in place, with a mask that was applied to the map before it was saved."""
    zero, cut = values == 0, mask == 0
    premasked = experiment.premasked
    if premasked is None and cut.any() and zero[cut].all() and np.any((mask < 0.99) & ~cut):
        raise InputError(
            f"{experiment.map} is zero wherever its tapered mask is, so the taper may be in it "
            "already. Set premasked = true if it is, and premasked = false if it is not."
        )
    if premasked:
        np.divide(values, mask, out=values, where=~cut)
    blank = np.count_nonzero(zero & ~cut)
    # A map rounded to steps has real zeros, but about as many pixels at the next step.
    if blank > 4 and premasked is not False:
        size = np.abs(values[~cut & ~zero])
        if blank > 4 * np.count_nonzero(size == np.fmin.reduce(size, initial=np.inf)):
            values[zero] = np.nan
            warnings.append(
                f"{blank} pixels of {experiment.map} are exactly zero, and were taken as masked. "
                "Set premasked = false to keep them."
            )


def _beam(
    experiment: Experiment, nside: int, lmax: int, reading: Reading
) -> tuple[np.ndarray, int | None]:
    reach, end = min(lmax + RESPONSE_MARGIN, max(3 * nside - 1, 2)), None
    if isinstance(experiment.beam, Table):
        with blame("beam"):
            table = read_beam(experiment.beam, reading, experiment.pixel_window)[: reach + 1]
        end = table.size - 1 if table.size <= lmax else None
        # Past the table's end only leakage is at stake: carry on along its last slope.
        slope = np.clip(table[-1] / table[-2], 0, 1) if table[-2] else 0
        beam = np.append(table, table[-1] * slope ** np.arange(1, reach + 2 - table.size))
    else:
        beam = gaussian_beam(experiment.beam, reach, 2 * bool(experiment.polarisation))
    return beam * pixel_window(nside)[: reach + 1] if experiment.pixel_window else beam, end


def load_experiment(experiment: Experiment) -> Loaded:
    """Its `temperature` or its `polarised` part. Pixels with no value, or no noise, are masked."""
    reading, own = Reading(), experiment.polarisation
    maps = _read_maps(experiment, reading)
    found, unit = maps[0] if maps else (None, 1.0)
    convention = to_cosmo(experiment, maps[0][0], maps[1][0], reading) if maps[1:] else ""
    nside = found.nside if found else experiment.nside or 1
    lmax = (experiment.lmax or 2 * nside + 1) if experiment.enabled else 1
    if experiment.lmax and lmax >= 3 * nside:
        raise InputError(f"lmax: nside {nside} holds nothing above ℓ = {3 * nside - 1}. Lower it.")
    stated = experiment.frame or (found.frame if found else None) or (own.frame if own else None)
    site = MapSite(experiment, nside, stated, unit, reading)
    masks = [mask.values(site) for mask in experiment.masks] or [np.ones(12 * nside**2, np.float32)]
    mask = reduce(np.multiply, masks)
    variance, shape = _variance(experiment, site)

    for one_map, _ in maps:
        _undo_mask(experiment, one_map.values, mask, reading.warnings)
    observed = mask
    for values in (*(one_map.values for one_map, _ in maps), shape):
        if values is not None and (missing := np.isnan(values)).any():
            observed = np.where(missing, np.float32(0), observed)
    if width := experiment.apodize:
        one = experiment.mask if isinstance(experiment.mask, Mask) else None
        whole = one if np.array_equal(observed, mask) else None
        exact = whole.tapered(site, width) if whole else None
        observed = tapered(observed, width) if exact is None else exact
    if not observed.any():
        raise InputError(
            "no pixel is left once the mask and the missing values are taken out. "
            "Check that the mask is 1 on good sky, and that it overlaps the map."
        )

    footprint = Footprint.from_mask(observed, site.frame)
    seen = footprint.mask > 0
    pattern = (
        None
        if shape is None
        else RelativeVariance(np.where(seen, shape[footprint.pixels], np.float32(0)))
    )
    if pattern and pattern.least == pattern.values.max():
        variance, pattern = variance * pattern.least, None
    rows = []
    for (one_map, scale), name in zip(maps, ("Q", "U") if own else ("map",), strict=False):
        part = one_map.values[footprint.pixels]
        # The 2.7 K monopole must go before single precision would round the anisotropies.
        part = np.where(seen, part - (0 if own else part[np.argmax(seen)]), 0)
        rows.append((part * (scale / experiment.gain)).astype(np.float32))
        source = own.u if own and name == "U" and isinstance(own.u, Source) else experiment.map
        words = [f"{name} {source}: {one_map.place}", f"in units of {scale:g} µK"]
        words += [site.stated_frame or "taken as galactic", convention]
        words += [f"divided by {experiment.gain:g}"] * (experiment.gain != 1)
        reading.notes.insert(len(rows) - 1, ", ".join(filter(None, words)))
    beam, beam_end = _beam(experiment, nside, lmax, reading)
    colour = Colour.of(experiment.noise.shape(site))
    lmax, variance = min(lmax, beam.size - 1), variance / experiment.gain**2
    colour, spin = colour if variance else None, 2 * bool(own)
    instrument = Instrument(footprint, variance, pattern, beam, lmax, colour, spin)
    return Loaded(
        instrument,
        np.array(rows) if rows else None,
        bool(site.stated_frame) or not found,
        beam_end,
        reading,
    )
