"""A channel's maps of the sky: T, or Q and U in the convention of HEALPix."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..settings import Array, Channel
from ..settings.polarisation import CONVENTIONS
from ..settings.sources import Source
from ..settings.units import microkelvin
from ..support.errors import InputError, blame
from .extensions import Extension, extensions, has_headers
from .maps import MapKeys, SkyMap, bare_array, read_map
from .names import stokes_names
from .reading import Reading

WEIGHTED = (
    "its header says WEIGHTED = T, so it holds the sky times its weights. Take them out first, as "
    "spt3g's RemoveWeights does, and save the map again."
)


@dataclass(frozen=True, eq=False)
class StokesMap:
    component: str  # "T", "Q" or "U".
    source: Source
    sky: SkyMap
    microkelvin: float  # In its unit.


def stokes_column(tables: list[Extension], component: str) -> str | None:
    """The name of the column that holds "Q" or "U", by its own name or by its extension's."""
    columns = [table.names[i] for table in tables for i in table.columns]
    by_name = (name for name in stokes_names(component) if name in columns)
    named = (table for table in tables if table.name in stokes_names(component))
    by_extension = (table.names[i] for table in named for i in table.columns)
    return next(by_name, None) or next(by_extension, None)


def _polarised_column(source: Source, component: str, hdu: str | int | None) -> str | int:
    if (array := bare_array(source)) is not None:
        if array.ndim != 2 or min(array.shape) not in (2, 3):
            raise InputError("it holds no Q and U. Give the rows T, Q and U, or Q and U.")
        return min(array.shape) - 2 + "QU".index(component)
    tables = extensions(source, hdu)
    if column := stokes_column(tables, component):
        return column
    names = [table.names[i] for table in tables for i in table.columns]
    raise InputError(
        f"none of its columns ({', '.join(names[:12])}) is named as {component} usually is. Set "
        'polarisation = { q = "…", u = "…" } to name two, or its \'file\' if they are in another.'
    )


def _check_is_sky(channel: Channel, component: str, sky: SkyMap, is_named: bool) -> None:
    if sky.weighted:
        raise InputError(WEIGHTED)
    if np.isnan(highest := np.fmax.reduce(sky.values)):
        raise InputError(
            "no pixel has a value: all are NaN or flagged. Check it, and its 'column'."
        )
    is_polarised = sky.column in stokes_names("Q") + stokes_names("U")
    no_temperature = 'Give it as polarisation = "…", with no \'map\' and with fields = "EB".'
    if component == "T" and is_polarised and not is_named:
        raise InputError(f"it holds {sky.column}, and no temperature. {no_temperature}")
    if channel.premasked is not False and np.fmin.reduce(sky.values) == highest == 0:
        cause = f"its {sky.column or 'map'} is zero everywhere"
        if component == "T":
            raise InputError(
                f"{cause}, so it has no temperature. Does it hold Q and U alone? {no_temperature}"
            )
        raise InputError(f"{cause}, so it has no polarisation. Remove the key 'polarisation'.")


def _name_overrides(channel: Channel, found: StokesMap, reading: Reading) -> None:
    sky = found.sky
    stated_unit: float | None = 0
    with suppress(InputError):
        stated_unit = microkelvin(sky.unit)
    for key, stated, agrees in (
        ("unit", sky.unit, stated_unit in (None, found.microkelvin)),
        ("ordering", sky.ordering, channel.ordering in (None, sky.ordering)),
        ("frame", sky.frame, channel.frame in (None, sky.frame)),
    ):
        if stated and not agrees:
            reading.overrode(found.source, stated, key, getattr(channel, key))


def _read_component(
    channel: Channel, component: str, given: str | int | Source | None, reading: Reading
) -> StokesMap:
    """`given` is its column, or a file of its own."""
    assert channel.map
    source, column = (given, None) if isinstance(given, Source) else (channel.map, given)
    with blame(source):
        if given is None and channel.polarised:
            column = _polarised_column(source, component, channel.hdu)
        keys = MapKeys(
            column=column,
            hdu=channel.hdu,
            ordering=channel.ordering,
            frame=channel.frame,
            usual=stokes_names(component),
            guess=not channel.polarised,
            component=component,
            reach=channel.reach,
        )
        sky = read_map(source, keys, reading)
        _check_is_sky(channel, component, sky, is_named=given is not None)
        unit = microkelvin(channel.unit or sky.unit) or microkelvin(channel.fallback_unit)
        if unit is None and not isinstance(source, Array) and has_headers(source):
            raise InputError('the header gives no unit. Set \'unit\' to "K", "mK" or "uK".')
        if unit is None:
            reading.assumed.add("unit")
        if channel.nside and channel.simulated_on != sky.pixelisation:
            raise InputError(f"it has {sky.pixelisation}. Remove the key 'nside', or correct it.")
    found = StokesMap(component=component, source=source, sky=sky, microkelvin=unit or 1.0)
    _name_overrides(channel, found, reading)
    return found


def _to_cosmo(channel: Channel, q: SkyMap, u: SkyMap, reading: Reading) -> str:
    """Give U the sign that HEALPix does, in place, and say which it had."""
    source = channel.map
    key = channel.convention
    if q.pixelisation != u.pixelisation or (q.frame and u.frame and q.frame != u.frame):
        raise InputError("Q and U differ in their pixels or in frame. Give two maps of one kind.")
    if ((q.values == u.values) | (q.values != q.values)).all() and (q.values**2 > 0).any():
        raise InputError("Q and U are the same map. Check 'q' and 'u'.")
    card = (u.convention or q.convention).strip().lower()
    stated = {"cosmo": "cosmo", "healpix": "cosmo", "iau": "iau"}.get(card)
    if card not in ("", "unknown") and not (stated or key):
        raise InputError(
            f'{source}: its POLCCONV is {card.upper()!r}. Set \'convention\' to "cosmo" or "iau".'
        )
    if key and stated not in (None, key):
        reading.overrode(source, card.upper(), "convention", key)
    if not (key or stated or isinstance(source, Array)):
        reading.warnings.append(
            f"{source} states no POLCCONV, and was taken as COSMO, as HEALPix has it. In the IAU "
            "convention U has the other sign. Set polarisation's 'convention' to be sure."
        )
    if not (key or stated):
        reading.assumed.add("convention")
    taken = reading.convention = key or stated or "cosmo"
    if taken == "iau":
        u.values[:] *= -1
    return CONVENTIONS[taken] if key or stated else f"taken as {CONVENTIONS[taken]}"


def read_stokes(channel: Channel, reading: Reading) -> tuple[list[StokesMap], str]:
    """T, or Q and U, or nothing if the channel is simulated; and the convention that U had."""
    if not channel.map:
        reading.convention = channel.convention or "cosmo"
        return [], ""
    if len({isinstance(column, Source) for column in channel.columns}) > 1:
        raise InputError("only one of 'q' and 'u' is a file. Give two files, or two columns.")
    given = zip(channel.components, channel.columns, strict=True)
    maps = [_read_component(channel, component, column, reading) for component, column in given]
    return maps, _to_cosmo(channel, maps[0].sky, maps[1].sky, reading) if channel.polarised else ""
