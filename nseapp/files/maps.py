"""Maps from files or arrays, ring by ring, with NaN where there is no value."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import numpy as np

from ..engine.diagnostics.texture import likely_ordering
from ..engine.sphere.healpix import Healpix
from ..engine.sphere.healpy_calls import to_ring
from ..engine.sphere.pixelisation import Pixelisation
from ..errors import InputError
from ..settings import Array, File, limits
from ..settings.channel import LEAST_REACH
from ..settings.sources import Source
from .disk import read_npy, size_limit, starts_with
from .fits_tables import FitsTable, find_column, fits_tables, is_fits
from .frames import stated_frame
from .images import Image, sky_image
from .names import MASK, TEMPERATURE, stokes_names
from .reading import Reading

_CONVENTION_CARDS = "POLCCONV", "POLCONV", "POL_CONV"
# Columns that are plainly something else than the one that is looked for.
_OTHER = re.compile(r"^[QU](_|$)|POL|N_?OBS|HITS|COV|VAR|SIGMA|ERROR|RMS|WEIGHT|^PMASK|MASK_?P")


@dataclass(frozen=True, eq=False)
class SkyMap:
    """`unit`, `frame` and `ordering` are what the source says of itself, if anything."""

    values: np.ndarray
    unit: str
    frame: str | None
    ordering: str | None
    place: str  # Which part of the source it is, and how its pixels were taken.
    convention: str = ""  # Of U's sign.
    column: str = ""  # Its name, and that of its extension.
    extension: str = ""
    weighted: bool = False  # The values are those of the sky times their weights.
    image_pixels: Pixelisation | None = None  # Those of an image. Otherwise it is a HEALPix map.

    @property
    def pixelisation(self) -> Pixelisation:
        return self.image_pixels or Healpix.of_map(self.values)


@dataclass(frozen=True)
class MapKeys:
    """What the settings say of a map of, or for, one `component`: "T", "Q" or "U".

    With no `column`, one with a name of the component's `own` is taken from any table. Failing
    that it is one of a `usual` name, or else the first if `guess` allows.
    """

    column: str | int | None = None
    hdu: str | int | None = None
    ordering: str | None = None
    frame: str | None = None
    usual: Sequence[str] = TEMPERATURE
    guess: bool = True
    own: Sequence[str] = ()
    component: str = "T"
    # For an image that is averaged down: the multipole that it must reach, and the power of its
    # values whose mean is wanted.
    reach: int = LEAST_REACH
    power: int = 1


def _check_nside(nside: int, source: Source) -> int:
    limit = limits.UPLOAD_NSIDE if isinstance(source, File) and source.uploaded else limits.NSIDE
    if nside > limit:
        raise InputError(f"nside {nside} is over the limit of {limit}. Degrade the map.")
    return max(nside, 1)


def _full_sky(pixels: np.ndarray, values: np.ndarray, nside: int) -> np.ndarray:
    full = np.full(12 * nside**2, np.nan, values.dtype)
    if pixels.size != values.size or not np.all((pixels >= 0) & (pixels < full.size)):
        raise InputError(f"its pixel numbers do not fit NSIDE = {nside}. Correct the file.")
    if np.unique(pixels).size < pixels.size:
        raise InputError("it lists a pixel twice. Correct the file.")
    full[pixels.astype(np.int64)] = values
    return full


def stated_nside(table: FitsTable) -> int | None:
    """From NSIDE, even as text, or from ORDER."""
    nside, order = table.card("NSIDE"), table.card("ORDER")
    if nside in (None, ""):
        return 2**order if isinstance(order, int) and 0 <= order < 30 else None
    with suppress(ValueError, TypeError, OverflowError):
        if float(nside) == int(float(nside)) >= 1:
            return int(float(nside))
    raise InputError(f"its NSIDE is {nside!r}, which is no resolution. Correct that card.")


def _check_is_map(table: FitsTable) -> None:
    if str(table.card("ORDERING")).upper() == "NUNIQ" or "UNIQ" in table.names:
        raise InputError("it is a multi-order (NUNIQ) map. Flatten it to one nside first.")
    if {"REAL", "IMAG"} <= set(table.names):
        raise InputError("it holds harmonic coefficients. Make a map of them, with healpy.alm2map.")
    if str(table.card("PIXTYPE") or "HEALPIX").upper() != "HEALPIX":
        raise InputError("its PIXTYPE is not HEALPIX. Give a HEALPix map.")


def expected_pixelisation(source: Source, hdu: str | int | None, reach: int) -> Pixelisation:
    """From a header or a size alone, to budget with. A map that will be refused is empty."""
    with suppress(InputError):
        if image := sky_image(source, hdu):
            return image.pixelisation(reach)
    return Healpix(_expected_nside(source, hdu))


def _expected_nside(source: Source, hdu: str | int | None) -> int:
    if isinstance(source, Array):
        return isqrt(source.values.shape[-1] // 12)
    with suppress(InputError):
        if not is_fits(source):
            array = read_npy(source, size_limit(source))
            return 0 if array is None else isqrt(max(array.shape, default=0) // 12)
        tables = fits_tables(source, hdu)
        table = next((t for t in tables if t.is_map), tables[0])
        nside = stated_nside(table) or isqrt((table.end - table.start) // 48) or 1
        return _check_nside(nside, source)
    return 0


def _tables_for(component: str, tables: list[FitsTable]) -> list[FitsTable]:
    """Those that hold maps, less those of other components: HEALPix may give each its own."""
    # A table of something else, such as a beam, may come before the maps.
    tables = [t for t in tables if t.card("NSIDE") or t.card("ORDERING")] or tables
    if not any(table.name in stokes_names(component) for table in tables):
        return tables
    foreign = [name for other in "TQU" if other != component for name in stokes_names(other)]
    return [table for table in tables if table.name not in foreign]


def _from_fits(file: File, keys: MapKeys, reading: Reading) -> SkyMap:
    """In the file's own order."""
    tables = _tables_for(keys.component, fits_tables(file, keys.hdu))
    own = (name for name in keys.own if any(name in table.names for table in tables))
    wanted = next(own, None) if keys.column is None else keys.column
    table, column, twins = find_column(tables, wanted, keys.usual, keys.guess)
    _check_is_map(table)
    if (nside := stated_nside(table)) is not None:
        _check_nside(nside, file)
    frame, names, limit = stated_frame(table, bool(keys.frame)), table.names, size_limit(file)
    values, *pixels = table.read([column, *[table.index or 0] * (table.index is not None)], limit)
    if wanted is None and keys.usual == MASK and "N_OBS" in names and np.ptp(values) == 0:
        # WMAP's older masks are laid out as its maps are, with nothing in TEMPERATURE.
        (counts,) = table.read([names.index("N_OBS")], limit)
        values, column = (counts, names.index("N_OBS")) if np.ptp(counts) else (values, column)
    elif wanted is None and names[column] not in keys.usual:
        others = [names[i] for i in table.columns if i != column and not _OTHER.search(names[i])]
        reading.chose(file, "column", names[column], others, "column")
    if names[column] == "N_OBS":  # WMAP repeats that column beside its weights for Q and U.
        twins = [twin for twin in twins if "QQ" not in twin.names]
    reading.chose(file, "extension", table.label, [twin.label for twin in twins], "hdu")
    if pixels and (nside is None or names[table.index or 0] in ("L", "ELL")):
        raise InputError(
            "it has no NSIDE and is not a whole sky, so it is not a HEALPix map. Check the file."
        )
    if pixels:
        values = _full_sky(pixels[0], values, nside or 1)
    elif nside and values.size != 12 * nside**2:
        raise _wrong_size(values, nside)
    if isinstance(flag := table.card("BAD_DATA"), int | float) and abs(flag) < 1e20:
        values[values == values.dtype.type(flag)] = np.nan
    stated = str(table.card("ORDERING") or "").upper()
    ordering = {"RING": "ring", "NESTED": "nested", "NEST": "nested"}.get(stated)
    if stated and not (ordering or keys.ordering):
        raise InputError(f'its ORDERING is {stated!r}. Set \'ordering\' to "ring" or "nested".')
    return SkyMap(
        values=values,
        unit=table.unit(column),
        frame=frame,
        ordering=ordering,
        place=f"extension {table.label}, column {names[column]}",
        convention=str(next(filter(None, map(table.card, _CONVENTION_CARDS)), "")),
        column=names[column],
        extension=table.name,
        weighted=str(table.card("WEIGHTED")).upper() in ("TRUE", "T", "1"),
    )


def _wrong_size(values: np.ndarray, nside: int) -> InputError:
    return InputError(
        f"it has {values.size} values, where a HEALPix map of nside {nside} has "
        f"{12 * nside**2}. Give a whole map, or a file with a PIXEL column."
    )


def _from_npy(file: Source, array: Any, column: str | int | None, reading: Reading) -> SkyMap:
    rows = np.atleast_2d(array.T if array.ndim == 2 and len(array) > len(array.T) else array)
    if isinstance(column, str) or (column or 0) >= len(rows):
        raise InputError(f"it has {len(rows)} maps and no names. Count 'column' from 0.")
    if column is None:
        reading.chose(file, "map", "0", list(map(str, range(1, len(rows)))), "column")
    return SkyMap(np.ascontiguousarray(rows[column or 0]), "", None, None, f"array {column or 0}")


def _from_image(image: Image, keys: MapKeys) -> SkyMap:
    plane = image.plane(keys.column, keys.component)
    pixelisation = image.pixelisation(keys.reach)
    frame = image.placement.frame
    table = image.table
    if table and frame == "equatorial":
        frame = stated_frame(table, bool(keys.frame)) or frame  # It refuses an old equinox.
    card = table.card if table else image.cards.get
    name = image.planes[plane]
    return SkyMap(
        values=_without_flags(image.read(plane, pixelisation, keys.power)),
        unit=str(card("BUNIT") or ""),
        frame=frame,
        ordering=None,
        place=f"plane {plane} ({name}), {pixelisation}",
        convention=str(next(filter(None, map(card, _CONVENTION_CARDS)), "")),
        column=name,
        image_pixels=pixelisation,
    )


def _without_flags(values: np.ndarray) -> np.ndarray:
    """UNSEEN is −1.6375e30. The bound also catches it after a change of unit."""
    if not -1e20 < values.min() <= values.max() < 1e20:
        values[np.abs(values) > 1e20] = np.nan
    return values


def is_array(source: Source) -> bool:
    """An array has no header: it is RING and in µK unless the settings say otherwise."""
    return isinstance(source, Array) or starts_with(source, b"\x93NUMPY")


def read_map(source: Source, keys: MapKeys, reading: Reading) -> SkyMap:
    """The keys' `ordering`, where given, overrides the header's."""
    if image := sky_image(source, keys.hdu):
        return _from_image(image, keys)
    if isinstance(source, Array) and source.values.ndim == 2:
        found = _from_npy(source, source.values, keys.column, reading)
        found = replace(found, values=found.values.copy(), unit=source.unit)
    elif isinstance(source, Array):
        found = SkyMap(source.values.copy(), source.unit, None, None, "as given")
    elif (array := read_npy(source, size_limit(source))) is not None:
        found = _from_npy(source, array, keys.column, reading)
    else:
        found = _from_fits(source, keys, reading)
    values, nside = found.values, _check_nside(Healpix.of_map(found.values).nside, source)
    if values.size != 12 * nside**2:
        raise _wrong_size(values, nside)
    _without_flags(values)
    likely, taken = likely_ordering(values), keys.ordering or found.ordering
    if not taken and not is_array(source):
        taken = likely or "ring"
        why = "since it is smoother that way" if likely else "as healpy would"
        reading.warnings.append(
            f"{source} states no ORDERING, and was taken as {taken.upper()}, {why}. "
            'Set \'ordering\' to "ring" or "nested" to be sure.'
        )
    elif likely not in (None, taken := taken or "ring"):
        reading.faults.append(
            f"{source} was read as {taken.upper()}, but looks scrambled that way and smooth in the "
            f'other ordering. Set ordering = "{likely}" for it.'
        )
    if taken == "nested":
        if nside & (nside - 1):
            raise InputError(f"a NESTED map cannot have nside {nside}. Check 'ordering'.")
        values = to_ring(values)
    place = f"{found.place}, nside {nside}, {taken.upper()}"
    return replace(found, values=values, place=place)
