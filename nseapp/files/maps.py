"""HEALPix maps from files or arrays, as full-sky RING maps with NaN where there is no value."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import numpy as np

from ..engine.healpix import to_ring
from ..engine.pixels import likely_ordering, nside_of
from ..errors import InputError
from ..settings import Array, File, limits
from ..settings.sources import Source
from .disk import read_npy, size_limit, starts_with
from .fits_tables import FitsTable, find_column, fits_tables, is_fits
from .frames import stated_frame
from .reading import Reading

TEMPERATURE = ("TEMPERATURE", "I_STOKES", "T", "I", "SIGNAL")
MASK = ("TMASK", "MASK")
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

    @property
    def nside(self) -> int:
        return nside_of(self.values.size)


@dataclass(frozen=True)
class MapKeys:
    """What the settings say of a map. `usual` are the names that its column tends to have."""

    column: str | int | None = None
    hdu: str | int | None = None
    ordering: str | None = None
    frame: str | None = None
    usual: Sequence[str] = TEMPERATURE
    guess: bool = True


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


def expected_nside(source: Source, hdu: str | int | None) -> int:
    """From a header or a size alone, to budget with; 0 for a map that reading would refuse."""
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


def _from_fits(file: File, keys: MapKeys, reading: Reading) -> SkyMap:
    """In the file's own order."""
    tables = fits_tables(file, keys.hdu)
    # A table of something else, such as a beam, may come before the maps.
    tables = [t for t in tables if t.card("NSIDE") or t.card("ORDERING")] or tables
    table, column, twins = find_column(tables, keys.column, keys.usual, keys.guess)
    _check_is_map(table)
    if (nside := stated_nside(table)) is not None:
        _check_nside(nside, file)
    frame, names, limit = stated_frame(table, bool(keys.frame)), table.names, size_limit(file)
    values, *pixels = table.read([column, *[table.index or 0] * (table.index is not None)], limit)
    if keys.column is None and keys.usual == MASK and "N_OBS" in names and np.ptp(values) == 0:
        # WMAP's older masks are laid out as its maps are, with nothing in TEMPERATURE.
        (counts,) = table.read([names.index("N_OBS")], limit)
        values, column = (counts, names.index("N_OBS")) if np.ptp(counts) else (values, column)
    elif keys.column is None and names[column] not in keys.usual:
        others = [names[i] for i in table.columns if i != column and not _OTHER.search(names[i])]
        reading.chose(file, "column", names[column], others, "column")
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
        values,
        table.unit(column),
        frame,
        ordering,
        f"extension {table.label}, column {names[column]}",
        str(next(filter(None, map(table.card, ("POLCCONV", "POLCONV", "POL_CONV"))), "")),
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


def is_array(source: Source) -> bool:
    """An array has no header: it is RING and in µK unless the settings say otherwise."""
    return isinstance(source, Array) or starts_with(source, b"\x93NUMPY")


def read_map(source: Source, keys: MapKeys, reading: Reading) -> SkyMap:
    """The keys' `ordering`, where given, overrides the header's."""
    if isinstance(source, Array) and source.values.ndim == 2:
        found = _from_npy(source, source.values, keys.column, reading)
        found = replace(found, values=found.values.copy(), unit=source.unit)
    elif isinstance(source, Array):
        found = SkyMap(source.values.copy(), source.unit, None, None, "as given")
    elif (array := read_npy(source, size_limit(source))) is not None:
        found = _from_npy(source, array, keys.column, reading)
    else:
        found = _from_fits(source, keys, reading)
    values, nside = found.values, _check_nside(found.nside, source)
    if values.size != 12 * nside**2:
        raise _wrong_size(values, nside)
    # UNSEEN is −1.6375e30; the bound also catches it after a change of unit.
    if not -1e20 < values.min() <= values.max() < 1e20:
        values[np.abs(values) > 1e20] = np.nan
    likely, taken = likely_ordering(values), keys.ordering or found.ordering
    if not taken and not is_array(source):
        taken = likely or "ring"
        why = "since it is smoother that way" if likely else "as healpy would"
        reading.warnings.append(
            f"{source} states no ORDERING, and was taken as {taken.upper()}, {why}. "
            'Set \'ordering\' to "ring" or "nested" to be sure.'
        )
    elif likely not in (None, taken := taken or "ring"):
        reading.warnings.append(
            f"{source} was read as {taken.upper()}, but looks scrambled that way and smooth in the "
            f'other ordering. Set ordering = "{likely}".'
        )
    if taken == "nested":
        if nside & (nside - 1):
            raise InputError(f"a NESTED map cannot have nside {nside}. Check 'ordering'.")
        values = to_ring(values)
    place = f"{found.place}, nside {nside}, {taken.upper()}"
    return replace(found, values=values, place=place)
