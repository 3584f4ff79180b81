"""HEALPix maps from files or arrays, as full-sky RING maps with NaN where there is no value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.healpix import to_ring
from ..engine.pixels import nside_of
from ..errors import InputError
from ..settings import Array, limits
from ..settings.sources import Source
from .fits_tables import find_column

_FRAMES = {
    **dict.fromkeys(("G", "GAL", "GALACTIC"), "galactic"),
    **dict.fromkeys(("C", "Q", "EQU", "CELESTIAL", "EQUATORIAL", "ICRS", "FK5"), "equatorial"),
    **dict.fromkeys(("E", "ECL", "ECLIPTIC"), "ecliptic"),
}
_ORDERINGS = {"RING": "ring", "NESTED": "nested", "NEST": "nested"}


@dataclass(frozen=True, eq=False)
class SkyMap:
    """`unit`, `frame` and `ordering` are what the header says, if anything."""

    values: np.ndarray
    unit: str
    frame: str | None
    ordering: str | None

    @property
    def nside(self) -> int:
        return nside_of(self.values.size)


def _check_nside(nside: object, limit: int = limits.NSIDE) -> int:
    if not isinstance(nside, int) or nside < 1:
        raise InputError("it has no valid NSIDE, so it is not a HEALPix map. Check the file.")
    if nside > limit:
        raise InputError(f"nside {nside} is over the limit of {limit}. Degrade the map.")
    return nside


def _full_sky(pixels: np.ndarray, values: np.ndarray, nside: int) -> np.ndarray:
    full = np.full(12 * nside**2, np.nan, values.dtype)
    if pixels.size != values.size or not np.all((pixels >= 0) & (pixels < full.size)):
        raise InputError(f"its pixel numbers do not fit NSIDE = {nside}. Correct the file.")
    if np.unique(pixels).size < pixels.size:
        raise InputError("it lists a pixel twice. Correct the file.")
    full[pixels.astype(np.int64)] = values
    return full


def read_map(
    source: Source,
    column: str | int | None,
    ordering: str | None,
    usual: Sequence[str] = (),
    guess: bool = True,
) -> SkyMap:
    """`ordering`, where given, overrides the header's."""
    if isinstance(source, Array):
        values, header, unit = source.values.copy(), {}, "uK"
        nside, stated = _check_nside(max(nside_of(values.size), 1)), ordering or "ring"
    else:
        size = limits.UPLOAD_BYTES if source.uploaded else limits.MAP_BYTES
        found = find_column(source, column, usual, size, guess)
        header, unit = found.header, found.unit
        nside = _check_nside(
            header.get("NSIDE"), limits.UPLOAD_NSIDE if source.uploaded else limits.NSIDE
        )
        if str(header.get("PIXTYPE", "HEALPIX")).upper() != "HEALPIX":
            raise InputError("its PIXTYPE is not HEALPIX. Give a HEALPix map.")
        stated = _ORDERINGS.get(str(header.get("ORDERING")).upper(), "")
        if not (stated or ordering):
            raise InputError('the header has no ORDERING. Set \'ordering\' to "ring" or "nested".')
        pixels, values = found.read()
        if pixels is not None:
            values = _full_sky(pixels, values, nside)
    if values.size != 12 * nside**2:
        raise InputError(
            f"it has {values.size} values, where a HEALPix map of nside {nside} has "
            f"{12 * nside**2}. Give a whole map, or a file with a PIXEL column."
        )
    # UNSEEN is −1.6375e30; the bound also catches it after a change of unit.
    if not -1e20 < values.min() <= values.max() < 1e20:
        values[np.abs(values) > 1e20] = np.nan
    if isinstance(flag := header.get("BAD_DATA"), int | float) and abs(flag) < 1e20:
        values[values == values.dtype.type(flag)] = np.nan
    if (ordering or stated) == "nested":
        if nside & (nside - 1):
            raise InputError(f"a NESTED map cannot have nside {nside}. Check 'ordering'.")
        values = to_ring(values)
    return SkyMap(values, unit, _FRAMES.get(str(header.get("COORDSYS")).upper()), stated or None)
