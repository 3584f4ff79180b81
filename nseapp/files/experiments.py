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
from ..settings.units import microkelvin
from .beams import read_beam
from .maps import MapKeys, SkyMap, is_array, read_map
from .reading import Reading
from .site import MapSite


@dataclass(frozen=True, eq=False)
class Loaded:
    """`values` is a real map in µK, as (fields, pixels of the footprint); None if simulated."""

    instrument: Instrument
    values: np.ndarray | None
    frame_stated: bool
    beam_end: int | None  # The last multipole of a beam table that stops short.
    reading: Reading


def _read_temperature(experiment: Experiment, reading: Reading) -> tuple[SkyMap, float]:
    source = experiment.map
    assert source is not None
    with blame(source):
        keys = MapKeys(experiment.column, experiment.hdu, experiment.ordering, experiment.frame)
        found = read_map(source, keys, reading)
        unit = microkelvin(experiment.unit or found.unit) or (1.0 if is_array(source) else None)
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
        beam = gaussian_beam(experiment.beam, reach)
    return beam * pixel_window(nside)[: reach + 1] if experiment.pixel_window else beam, end


def load_experiment(experiment: Experiment) -> Loaded:
    """Pixels with no value, in the map or in its noise, join the mask."""
    reading = Reading()
    found, unit = _read_temperature(experiment, reading) if experiment.map else (None, 1.0)
    nside = found.nside if found else experiment.nside or 1
    lmax = experiment.lmax or 2 * nside + 1
    if experiment.lmax and lmax >= 3 * nside:
        raise InputError(f"lmax: nside {nside} holds nothing above ℓ = {3 * nside - 1}. Lower it.")
    site = MapSite(
        experiment, nside, experiment.frame or (found.frame if found else None), unit, reading
    )
    masks = [mask.values(site) for mask in experiment.masks] or [np.ones(12 * nside**2, np.float32)]
    mask = reduce(np.multiply, masks)
    variance, shape = experiment.noise.pixel_variance(site)

    if found:
        _undo_mask(experiment, found.values, mask, reading.warnings)
    observed = mask
    for values in (found.values if found else None, shape):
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
    temperature = None
    if found:
        part = found.values[footprint.pixels]
        # The 2.7 K monopole must go before single precision would round the anisotropies.
        part = np.where(seen, part - part[np.argmax(seen)], 0)
        temperature = (part * (unit / experiment.gain)).astype(np.float32)[None]
        frame = site.stated_frame or "taken as galactic"
        note = f"map {experiment.map}: {found.place}, in units of {unit:g} µK, {frame}"
        reading.notes.insert(0, note + f", divided by {experiment.gain:g}" * (experiment.gain != 1))
    beam, beam_end = _beam(experiment, nside, lmax, reading)
    colour = Colour.of(experiment.noise.shape(site))
    lmax, variance = min(lmax, beam.size - 1), variance / experiment.gain**2
    instrument = Instrument(footprint, variance, pattern, beam, lmax, colour if variance else None)
    return Loaded(instrument, temperature, bool(site.stated_frame) or not found, beam_end, reading)
