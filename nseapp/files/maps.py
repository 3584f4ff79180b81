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
from ..settings import Array
from ..settings.channel import LEAST_REACH
from ..settings.sources import Source
from ..support.errors import InputError, suggest
from .disk import nside_limit, read_npy, size_limit
from .extensions import Extension, extensions, without_flags
from .frames import stated_frame
from .images import Image
from .names import MASK, TEMPERATURE, stokes_names
from .reading import Reading

# Columns that are plainly something else than the one that is looked for.
_OTHER = re.compile(
    r"^[QUV](_|$)|^[TQU]{2}$|POL|N_?OBS|HITS|COV|VAR|DIV|SIGMA|ERROR|RMS|WEIGHT|^PMASK|MASK_?P"
)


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
    if nside > (limit := nside_limit(source)):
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


def _stated_nside(table: Extension) -> int | None:
    """From NSIDE, even as text, or from ORDER."""
    nside, order = table.card("NSIDE"), table.card("ORDER")
    if nside is None:
        return 2**order if isinstance(order, int) and 0 <= order < 30 else None
    with suppress(ValueError, TypeError, OverflowError):
        if float(nside) == int(float(nside)) >= 1:
            return int(float(nside))
    raise InputError(f"its NSIDE is {nside!r}, which is no resolution. Correct that card.")


def _check_is_healpix(table: Extension) -> None:
    if str(table.card("ORDERING")).upper() == "NUNIQ" or "UNIQ" in table.names:
        raise InputError("it is a multi-order (NUNIQ) map. Flatten it to one nside first.")
    if {"REAL", "IMAG"} <= set(table.names):
        raise InputError("it holds harmonic coefficients. Make a map of them, with healpy.alm2map.")
    if str(table.card("PIXTYPE") or "HEALPIX").upper() != "HEALPIX":
        raise InputError("its PIXTYPE is not HEALPIX. Give a HEALPix map.")


def map_extensions(source: Source, hdu: str | int | None, component: str = "T") -> list[Extension]:
    """Those that hold maps, less those of other components: HEALPix may give each its own."""
    every = extensions(source, hdu)
    # A table of something else, such as a beam, may come before the maps.
    every = [t for t in every if t.is_map and t.is_table] or [t for t in every if t.is_map] or every
    if not any(one.name in stokes_names(component) for one in every):
        return every
    foreign = [name for other in "TQU" if other != component for name in stokes_names(other)]
    return [one for one in every if one.name not in foreign]


def expected_pixelisation(source: Source, hdu: str | int | None, reach: int) -> Pixelisation:
    """From a header or a size alone, to budget with. A map that will be refused is empty."""
    with suppress(InputError):
        if (array := bare_array(source)) is not None:
            return Healpix(isqrt(max(array.shape) // 12))
        first = map_extensions(source, hdu)[0]
        if first.is_sky_image:
            return Image(first).pixelisation(reach)
        return Healpix(_check_nside(_stated_nside(first) or isqrt(first.bytes // 48), source))
    return Healpix(0)


def header_frame(extension: Extension, is_overridden: bool) -> str | None:
    """An image's axes name its frame, but other cards may say more of an equatorial one."""
    axes = Image(extension).placement.frame if extension.is_sky_image else None
    if axes in (None, "equatorial"):
        return stated_frame(extension, is_overridden) or axes
    return axes


def _find_column(
    every: list[Extension], key: str | int | None, keys: MapKeys
) -> tuple[Extension, int]:
    """By its name in any extension, or by its number in the first."""
    first = every[0]
    places = [(one, i, one.names[i]) for one in every for i in one.columns]
    if isinstance(key, str):
        if not (found := [place for place in places if place[2] == key.upper()]):
            raise InputError(f"there is no column '{key}'. {suggest(key, (p[2] for p in places))}")
    elif key is None:
        usual = [place for name in keys.usual for place in places if place[2] == name]
        found = [place for place in usual if place[0] is first or first.is_sky_image]
        found += places[: keys.guess or len(first.columns) == 1] + usual
    else:
        found = places[key : len(first.columns)]
    if not found:
        raise InputError(
            f"it has the columns {', '.join(first.names[i] for i in first.columns)}. Set 'column' "
            "to one of these names, or to its number from 0."
        )
    return found[0][:2]


def _chosen(source: Source, keys: MapKeys, reading: Reading) -> tuple[Extension, int]:
    """The extension and the column, or the plane. Any others that could be meant are named."""
    every = map_extensions(source, keys.hdu, keys.component)
    own = (name for name in keys.own if any(name in one.names for one in every))
    wanted = next(own, None) if keys.column is None else keys.column
    if is_image := every[0].is_sky_image:
        letters = (
            x for x in "TQU" if x in every[0].names and str(wanted).upper() in stokes_names(x)
        )
        wanted = next(letters, wanted)
    home, column = _find_column(every, wanted, keys)
    name = home.names[column]
    if wanted is None and keys.usual == MASK and "N_OBS" in home.names and home.is_table:
        # WMAP's older masks are laid out as its maps are, with nothing in TEMPERATURE.
        both = [column, home.names.index("N_OBS")]
        if [np.ptp(one) > 0 for one in home.read(both, size_limit(source))] == [False, True]:
            return home, both[1]

    def rivals(one: Extension) -> list[str]:
        """The columns of an extension that could have been meant in place of the one taken."""
        if wanted is not None or (name in keys.usual and not is_image):
            return []
        others = (one.names[i] for i in one.columns if (one, i) != (home, column))
        return [other for other in others if not _OTHER.search(other)]

    twins = [t for t in every if t is not home and (name in t.names or (is_image and rivals(t)))]
    if name == "N_OBS":  # WMAP repeats that column beside its weights for Q and U.
        twins = [twin for twin in twins if "QQ" not in twin.names]
    reading.chose(source, "plane" if is_image else "column", name, rivals(home), "column")
    reading.chose(source, "extension", home.label, [twin.label for twin in twins], "hdu")
    return home, column


def _healpix_values(table: Extension, column: int) -> np.ndarray:
    """In the file's own order."""
    _check_is_healpix(table)
    if (nside := _stated_nside(table)) is not None:
        _check_nside(nside, table.source)
    index = [] if table.index is None else [table.index]
    values, *pixels = table.read([column, *index], size_limit(table.source))
    without_flags(values, table.card("BAD_DATA"))
    if pixels and (nside is None or table.names[index[0]] in ("L", "ELL")):
        raise InputError(
            "it has no NSIDE and is not a whole sky, so it is not a HEALPix map. Check the file."
        )
    return _full_sky(pixels[0], values, nside or 1) if pixels else _whole(values, nside)


def _ordering(table: Extension, keys: MapKeys) -> str | None:
    stated = str(table.card("ORDERING") or "").upper()
    ordering = {"RING": "ring", "NESTED": "nested", "NEST": "nested"}.get(stated)
    if stated and not (ordering or keys.ordering):
        raise InputError(f'its ORDERING is {stated!r}. Set \'ordering\' to "ring" or "nested".')
    return ordering


def _from_headers(source: Source, keys: MapKeys, reading: Reading) -> SkyMap:
    """A table's column or an image's plane, with what the same cards say of either."""
    home, column = _chosen(source, keys, reading)
    frame = header_frame(home, bool(keys.frame))
    name = home.names[column]
    if home.is_sky_image:
        image = Image(home)
        pixels = image.pixelisation(keys.reach)
        values, place = image.read(column, pixels, keys.power), f"plane {name}, {pixels}"
    else:
        pixels, values, place = None, _healpix_values(home, column), f"column {name}"
    # The STOKES axis is the FITS standard's, which has the IAU's sign of U.
    has_stokes_axis = any(str(one).strip() == "STOKES" for one in home.header["CTYPE*"].values())
    return SkyMap(
        values=values,
        unit=home.unit(column),
        frame=frame,
        ordering=None if pixels else _ordering(home, keys),
        place=place if isinstance(source, Array) else f"extension {home.label}, {place}",
        convention=str(home.card("POLCCONV", "POLCONV", "POL_CONV") or "IAU" * has_stokes_axis),
        column=name,
        extension=home.name,
        weighted=str(home.card("WEIGHTED")).upper() in ("TRUE", "T", "1"),
        image_pixels=pixels,
    )


def _whole(values: np.ndarray, nside: int | None) -> np.ndarray:
    if not nside or values.size == 12 * nside**2:
        return values
    raise InputError(
        f"it has {values.size} values, where a HEALPix map of nside {nside} has "
        f"{12 * nside**2}. Give a whole map, or a file with a PIXEL column."
    )


def bare_array(source: Source) -> np.ndarray | None:
    """The values of one with no header. It is RING and in µK unless the settings say otherwise."""
    if isinstance(source, Array):
        return None if source.cards else source.values
    return read_npy(source, size_limit(source))


def _from_array(source: Source, array: Any, column: str | int | None, reading: Reading) -> SkyMap:
    unit = getattr(source, "unit", "")
    if isinstance(source, Array) and array.ndim == 1:
        return SkyMap(array.copy(), unit, None, None, "as given")
    rows = np.atleast_2d(array.T if array.ndim == 2 and len(array) > len(array.T) else array)
    if isinstance(column, str) or (column or 0) >= len(rows):
        raise InputError(f"it has {len(rows)} maps and no names. Count 'column' from 0.")
    if column is None:
        reading.chose(source, "map", "0", list(map(str, range(1, len(rows)))), "column")
    return SkyMap(rows[column or 0].copy(), unit, None, None, f"array {column or 0}")


def read_map(source: Source, keys: MapKeys, reading: Reading) -> SkyMap:
    """The keys' `ordering`, where given, overrides the header's."""
    if (array := bare_array(source)) is not None:
        found = _from_array(source, array, keys.column, reading)
        without_flags(found.values)
    elif (found := _from_headers(source, keys, reading)).image_pixels:
        return found
    nside = _check_nside(Healpix.of_map(found.values).nside, source)
    values = _whole(found.values, nside)
    likely, taken = likely_ordering(values), keys.ordering or found.ordering
    if not taken and array is None:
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
