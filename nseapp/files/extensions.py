"""The tables and images of a FITS file. An image's planes count as its columns."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np

from ..settings import Array, File, limits
from ..settings.sources import Source
from ..support.errors import InputError
from .disk import (
    FITS,
    as_floats,
    check_has_wcs,
    check_size,
    check_unpacked_size,
    opened,
    refuse_foreign,
    size_limit,
    starts_with,
)
from .names import MULTIPOLES, plane_names
from .tiles import uncompressed

_MOST_EXTENSIONS = 256  # Planck's instrument model has about a hundred.
_PIXELS = "PIXEL", "PIX", "IPIX", "HPXPIX"


class _Rationed(io.BufferedReader):
    """A stream for reading headers. One with no END card would otherwise fill the memory."""

    mode = "rb"
    left = limits.TEXT_BYTES

    def read(self, size: int | None = -1) -> bytes:
        self.left -= size or 0
        return super().read(size) if self.left > 0 else b""


@contextmanager
def hdus(file: File, *, headers_only: bool = False, memmap: bool | None = None) -> Iterator[Any]:
    """astropy's list of the extensions, which reads each when it is asked for."""
    from astropy.io import fits  # Slow to import, and simulated runs do without.
    from astropy.utils.exceptions import AstropyWarning

    # Filters belong to the whole process, so this one must leave nseapp's own warnings alone.
    with warnings.catch_warnings(action="ignore", category=AstropyWarning), opened(file) as stream:
        yield fits.open(_Rationed(stream) if headers_only else stream, "readonly", memmap)


@dataclass(frozen=True, eq=False)
class Extension:
    """One of a FITS file, or a pixell array. With no WCS, an image's rows are its columns."""

    source: Source
    number: int
    header: Any
    primary: Any

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME", "")).strip().upper()

    @property
    def label(self) -> str:
        name = str(self.header.get("EXTNAME", "")).strip()
        return f"{self.number} ({name})" if name not in ("", "xtension") else str(self.number)

    @property
    def is_table(self) -> bool:
        return "TFIELDS" in self.header

    @property
    def is_sky_image(self) -> bool:
        has_axes = all(str(self.header.get(f"CTYPE{i}", "")).strip() for i in (1, 2))
        return has_axes and not self.is_table and len(self.shape) > 1

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """An image's, as numpy has it. A table's is its rows, and the bytes in each."""
        axis = "ZNAXIS" if self.header.get("ZTABLE") else "NAXIS"
        return tuple(int(self.header[f"{axis}{i}"]) for i in range(self.header["NAXIS"], 0, -1))

    @property
    def bytes(self) -> int:
        """Of its data, unpacked."""
        depth = abs(self.header.get("BITPIX", 0)) // 8
        return depth * math.prod(self.shape) + self.header.get("PCOUNT", 0)

    @cached_property
    def names(self) -> list[str]:
        if self.is_table:
            return [self.about(i, "TTYPE").upper() for i in range(min(self.header["TFIELDS"], 999))]
        if self.is_sky_image:
            return plane_names(self.header, self.shape[:-2])
        return [f"ROW{i}" for i in range(min(math.prod(self.shape[:-1]), 99))] * bool(self.shape)

    @cached_property
    def index(self) -> int | None:
        """The column of pixel numbers or of multipoles, if there is one."""
        scheme = str(self.card("INDXSCHM")).upper()
        for i, name in enumerate(self.names):
            # INDEX may also be a spectral index.
            whole = re.search("[BIJK]", self.about(i, "ZFORM") or self.about(i, "TFORM"))
            if name in (*MULTIPOLES, *_PIXELS) or (
                name == "INDEX" and whole and scheme != "IMPLICIT"
            ):
                return i
        partial = str(self.card("OBJECT")).upper() == "PARTIAL" and scheme != "IMPLICIT"
        return 0 if self.is_table and (scheme == "EXPLICIT" or partial) else None

    @property
    def columns(self) -> list[int]:
        """Those that hold values."""
        return [i for i in range(len(self.names)) if i != self.index]

    @property
    def is_map(self) -> bool:
        """By its cards and length. anafast copies a map's cards to its spectrum."""
        header = self.header
        if "MAX-LPOL" not in header:
            return bool(self.is_sky_image or self.card("ORDERING") or self.card("NSIDE"))
        return bool(self.card("ORDERING")) and header.get("NAXIS2") != header["MAX-LPOL"] + 1

    def card(self, *keys: str) -> Any:
        """The first of some cards that this extension has, or else that the whole file has."""
        values = (header.get(key) for header in (self.header, self.primary) for key in keys)
        value = next((value for value in values if value not in (None, "")), None)
        return value.strip() if isinstance(value, str) else value

    def about(self, column: int, key: str) -> str:
        return str(self.header.get(f"{key}{column + 1}") or "").strip()

    def _remarks(self, column: int) -> list[str]:
        keys = (f"{key}{column + 1}" for key in ("TTYPE", "TUNIT"))
        return [self.header.comments[key] for key in keys if key in self.header]

    def comments(self, column: int) -> str:
        """Those of the file, of this extension and of one column, each on a line."""
        lines = (line for one in (self.primary, self.header) for line in one.get("COMMENT", ()))
        return "\n".join([*map(str, lines), *self._remarks(column), self.about(column, "TCOMM")])

    def unit(self, column: int) -> str:
        """From a card, or from the square brackets with which FITS starts a card's comment."""
        brackets = (re.match(r"\[([^]]*K[^]]*)]", remark) for remark in self._remarks(column))
        stated = self.about(column, "TUNIT") or self.card("BUNIT", "UNIT", "UNITS")
        return str(stated or next((match[1] for match in brackets if match), ""))

    def read(self, columns: Sequence[int], limit: int) -> list[np.ndarray]:
        """Flat columns of floats, with NaN for a null value. `images.py` reads a sky's planes."""
        assert isinstance(self.source, File)
        check_size(self.bytes, limit)
        check_has_wcs(() if self.is_table else self.shape)
        with hdus(self.source) as every:
            return [self._column(every[self.number], column) for column in columns]

    def _column(self, hdu: Any, column: int) -> np.ndarray:
        header = self.header
        if not self.is_table:
            return as_floats(np.atleast_2d(hdu.data)[column])
        scale, zero = header.get(f"TSCAL{column + 1}", 1.0), header.get(f"TZERO{column + 1}", 0.0)
        if header.get("ZTABLE"):
            values = uncompressed(hdu, column) * scale + zero
        else:
            values = hdu.data.field(column)
        if values.dtype.kind == "O":
            values = np.concatenate(values)
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"column '{self.names[column]}' does not hold real numbers. Set 'column'."
            )
        floats = as_floats(np.asarray(values)).ravel()
        if isinstance(null := header.get(f"TNULL{column + 1}"), int):  # As stored, before scaling.
            floats[np.abs(values.ravel() - (null * scale + zero)) < abs(scale) / 2] = np.nan
        return floats


def without_flags(values: np.ndarray, bad_data: object = None) -> None:
    """Put NaN for a BAD_DATA card's value, and for UNSEEN, −1.6375e30, in any unit."""
    if not -1e20 < values.min(initial=0) <= values.max(initial=0) < 1e20:
        values[np.abs(values) > 1e20] = np.nan
    if isinstance(bad_data, int | float) and abs(bad_data) < 1e20:
        values[values == values.dtype.type(bad_data)] = np.nan


def has_headers(source: Source) -> bool:
    """Whether it is a FITS file, or a pixell array."""
    return bool(source.cards) if isinstance(source, Array) else starts_with(source, FITS)


def _of_array(array: Array) -> Extension:
    from astropy.io import fits

    axes = [(f"NAXIS{i}", size) for i, size in enumerate(array.values.shape[::-1], 1)]
    header = fits.Header([("NAXIS", len(axes)), *axes, *array.cards])
    return Extension(array, 0, header, header)


@lru_cache(64)
def _of_file(file: File) -> tuple[Extension, ...]:
    """Those that hold anything, up to any damage that lies behind the first."""
    check_unpacked_size(file, size_limit(file))
    every: list[Extension] = []
    try:
        with hdus(file, headers_only=True) as listed:
            for number, hdu in enumerate(islice(listed, _MOST_EXTENSIONS)):
                for card in hdu.header.cards:
                    card.verify("silentfix+ignore")
                dict(hdu.header)  # A card that could not be repaired raises here, and not later.
                if (one := Extension(file, number, hdu.header, listed[0].header)).names:
                    every.append(one)
    except InputError:
        if not every:
            raise
    return tuple(every)


def extensions(source: Source, hdu: str | int | None = None) -> list[Extension]:
    """The one that `hdu` names. Or else all, less bare images that lie beside anything else."""
    if isinstance(source, Array):
        return [_of_array(source)] if source.cards else []
    if not has_headers(source):
        refuse_foreign(source)
        raise InputError(
            "this is not a FITS file. Give a HEALPix or CAR FITS file, or a .npy array."
        )
    if not (every := _of_file(source)):
        raise InputError("the FITS file is cut off, or holds no table and no image. Check it.")
    if hdu is None:
        return [one for one in every if one.is_table or one.is_sky_image] or list(every)
    if named := [one for one in every if str(hdu).upper() in (str(one.number), one.name)]:
        return named[:1]
    labels = ", ".join(one.label for one in every)
    raise InputError(f"there is no extension '{hdu}'. Set 'hdu' to one of: {labels}.")


def columns_of(source: Source) -> dict[str, str]:
    """The unit of each, by name. Reading the source will say what is wrong, if anything is."""
    with suppress(InputError):
        return {one.names[i]: one.unit(i) for one in extensions(source) for i in one.columns}
    return {}
