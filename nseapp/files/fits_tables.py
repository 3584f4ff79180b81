"""The tables of a FITS file. Sizes are checked from the headers before any data are read."""

import io
import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..interruption import Stale
from ..settings import File
from .disk import as_floats, check_size, opened, size_limit, starts_with
from .statements import statements
from .text_tables import MULTIPOLE_NAMES
from .tiles import uncompressed

_BLOCK = 2880  # Bytes, by the FITS standard.
_MOST_TABLES = 256  # Planck's instrument model has about a hundred.
_CUT_OFF = "the file is cut off. Fetch it again."
_PIXEL_NAMES = ("PIXEL", "PIX", "IPIX", "HPXPIX")


@contextmanager
def damage() -> Iterator[None]:
    """astropy meets a damaged file with warnings and exceptions of many kinds."""
    from astropy.utils.exceptions import AstropyWarning

    try:
        # Filters belong to the whole process, so this one must leave nseapp's own warnings alone.
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            yield
    except (InputError, MemoryError, Stale):
        raise
    except Exception:
        raise InputError("the FITS file is damaged or cut off. Fetch it again.") from None


@dataclass(frozen=True, eq=False)
class FitsTable:
    """One extension. An image whose rows could be whole maps counts as a table of them."""

    file: File
    number: int
    header: Any
    primary: Any
    start: int
    end: int

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME", "")).strip().upper()

    @property
    def label(self) -> str:
        name = str(self.header.get("EXTNAME", "")).strip()
        return f"{self.number} ({name})" if name not in ("", "xtension") else str(self.number)

    @property
    def names(self) -> list[str]:
        header = self.header
        if "TFIELDS" in header:
            return [
                str(header.get(f"TTYPE{i + 1}", "")).strip().upper()
                for i in range(header["TFIELDS"])
            ]
        is_map = header["NAXIS"] in (1, 2) and not str(header.get("CTYPE1", "")).strip()
        return [f"ROW{i}" for i in range(min(header.get("NAXIS2", 1), 99))] if is_map else []

    @property
    def index(self) -> int | None:
        """The column of pixel numbers or of multipoles, if there is one."""
        scheme = str(self.card("INDXSCHM")).upper()
        for i, name in enumerate(self.names):
            # INDEX may also be a spectral index.
            whole = re.search("[BIJK]", self.about(i, "ZFORM") or self.about(i, "TFORM"))
            if name in (*MULTIPOLE_NAMES, *_PIXEL_NAMES) or (
                name == "INDEX" and whole and scheme != "IMPLICIT"
            ):
                return i
        partial = str(self.card("OBJECT")).upper() == "PARTIAL" and scheme != "IMPLICIT"
        return 0 if scheme == "EXPLICIT" or partial else None

    @property
    def columns(self) -> list[int]:
        """Those that hold values."""
        return [i for i in range(len(self.names)) if i != self.index]

    @property
    def is_map(self) -> bool:
        """By its cards and length. anafast copies a map's cards to its spectrum."""
        header = self.header
        if "MAX-LPOL" not in header:
            return bool(self.card("ORDERING") or self.card("NSIDE"))
        return bool(self.card("ORDERING")) and header.get("NAXIS2") != header["MAX-LPOL"] + 1

    @property
    def comments(self) -> str:
        return "\n".join(
            str(line)
            for header in (self.primary, self.header)
            for line in header.get("COMMENT", ())
        )

    def card(self, key: str) -> Any:
        """A card of this table, or else of the whole file."""
        value = self.header.get(key, self.primary.get(key))
        return value.strip() if isinstance(value, str) else value

    def about(self, column: int, key: str) -> str:
        return str(self.header.get(f"{key}{column + 1}") or "").strip()

    def description(self, column: int) -> str:
        """The comments on a column's own cards, each as a paragraph."""
        keys = (f"{key}{column + 1}" for key in ("TTYPE", "TUNIT"))
        comments = [self.header.comments[key] for key in keys if key in self.header]
        return "\n\n".join([*comments, self.about(column, "TCOMM")])

    def unit(self, column: int) -> str:
        """From its own card, the table's, or square brackets in its comment."""
        cards = (self.card(key) for key in ("BUNIT", "UNIT", "UNITS"))
        bracket = re.search(r"\[([^]]*K[^]]*)]", " ".join(statements(self.description(column))))
        return self.about(column, "TUNIT") or str(
            next(filter(None, cards), bracket[1] if bracket else "")
        )

    def read(self, columns: Sequence[int], limit: int) -> list[np.ndarray]:
        """Flat columns of floats, with NaN for a null value."""
        from astropy.io import fits

        header = self.header
        check_size(
            max(self.end - self.start, header.get("ZNAXIS1", 0) * header.get("ZNAXIS2", 0)), limit
        )
        with damage(), opened(self.file) as stream:
            stream.seek(self.end - 1)
            if not stream.read(1):
                raise InputError(_CUT_OFF)
            stream.seek(0 if isinstance(stream, io.BufferedReader) else self.start)
            if isinstance(stream, io.BufferedReader):
                hdu = fits.open(stream, memmap=True)[self.number]
            else:
                first = fits.PrimaryHDU().header.tostring().encode() * bool(self.number)
                data = (first + stream.read(self.end - self.start)).ljust(
                    len(first) + _padded(self.end - self.start), b"\0"
                )
                hdu = fits.HDUList.fromstring(data)[bool(self.number) + 0]
            return [self._column(hdu, column) for column in columns]

    def _column(self, hdu: Any, column: int) -> np.ndarray:
        header = self.header
        if "TFIELDS" not in header:
            return as_floats(np.atleast_2d(hdu.data)[column])
        scale, zero, null = (
            header.get(f"{key}{column + 1}") for key in ("TSCAL", "TZERO", "TNULL")
        )
        if header.get("ZTABLE"):
            values = uncompressed(hdu, column)
            values = values * (scale or 1.0) + (zero or 0.0) if scale or zero else values
        else:
            values = hdu.data.field(column)
        if values.dtype.kind == "O":
            values = np.concatenate(values)
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"column '{self.names[column]}' does not hold real numbers. Set 'column'."
            )
        floats = as_floats(np.asarray(values)).ravel()
        if isinstance(null, int):  # It is stated as stored, before any scaling.
            floats[
                np.abs(values.ravel() - (null * (scale or 1.0) + (zero or 0))) < abs(scale or 1) / 2
            ] = np.nan
        return floats


def _padded(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK


def is_fits(file: File) -> bool:
    return starts_with(file, b"SIMPLE  =")


def _extensions(file: File) -> Iterator[FitsTable]:
    from astropy.io import fits  # Slow to import, and simulated runs do without.

    with damage(), opened(file) as stream:
        for number in range(_MOST_TABLES):
            start, text = stream.tell(), b""
            while not any(text[i : i + 8] == b"END     " for i in range(-_BLOCK, 0, 80)):
                block = stream.read(_BLOCK)
                if not text and not block.strip(b"\0"):
                    return
                if len(block) < _BLOCK or len(text) > 1000 * _BLOCK:
                    raise InputError(_CUT_OFF)
                text += block
            header = fits.Header.fromstring(text)
            for card in header.cards:
                # A card that cannot be parsed only matters if it says how to read the data.
                try:
                    card.value  # noqa: B018
                except fits.VerifyError:
                    if re.match(
                        "T[A-Z]{3,5}[0-9]|NAXIS|BITPIX|NSIDE|ORDERING|COORD|PIXTYPE|INDX|PCOUNT",
                        card.keyword,
                    ):
                        raise
                    card.verify("silentfix+ignore")
            axes = [header[f"NAXIS{i + 1}"] for i in range(header["NAXIS"])]
            size = abs(header["BITPIX"]) // 8 * (math.prod(axes or [0]) + header.get("PCOUNT", 0))
            if not number:
                primary = header
            table = FitsTable(file, number, header, primary, start, stream.tell() + size)
            table.names  # noqa: B018
            yield table
            # Passing over a compressed neighbour takes time, if no memory.
            if table.end > size_limit(file):
                return
            stream.seek(_padded(size), os.SEEK_CUR)


def fits_tables(file: File, hdu: str | int | None = None) -> list[FitsTable]:
    """Every table, or the one that `hdu` names. Damage behind the first is left to its reader."""
    if not is_fits(file):
        raise InputError(
            "this is not a FITS file. Give a HEALPix or CAR FITS file, or a .npy array."
        )
    every: list[FitsTable] = []
    try:
        every.extend(_extensions(file))
    except InputError:
        if hdu is not None or not any(table.names for table in every):
            raise
    # An image beside real tables is seldom a map.
    tables = [t for t in every if t.names and "TFIELDS" in t.header] or [
        t for t in every if t.names
    ]
    if not tables:
        if flat := next((t.header["CTYPE1"] for t in every if t.header.get("CTYPE1")), None):
            raise InputError(f"it is an image in the projection {flat}, and holds no table.")
        raise InputError(
            "the FITS file holds no table, so it is not in HEALPix format. Convert it."
        )
    if hdu is None:
        return tables
    for table in every:
        if table.names and str(hdu).upper() in (str(table.number), table.name):
            return [table]
    raise InputError(
        f"there is no table '{hdu}'. Set 'hdu' to one of: {', '.join(t.label for t in tables)}."
    )


def projected_image(file: File, hdu: str | int | None) -> FitsTable | None:
    """The image of the sky that `hdu` names, or else the first in a file that holds no table."""
    if not is_fits(file):
        return None
    every: list[FitsTable] = []
    with suppress(InputError):  # Whoever reads the damaged part will say so.
        every.extend(_extensions(file))
    images = [one for one in every if one.header.get("CTYPE1") and one.header.get("CTYPE2")]
    images = [one for one in images if "TFIELDS" not in one.header or one.header.get("ZIMAGE")]
    if hdu is not None:
        return next(
            (one for one in images if str(hdu).upper() in (str(one.number), one.name)), None
        )
    has_tables = any(one.names for one in every if one not in images)
    return images[0] if images and not has_tables else None


def find_column(
    tables: list[FitsTable], column: str | int | None, usual: Sequence[str], guess: bool = True
) -> tuple[FitsTable, int, list[FitsTable]]:
    """A column, its table, and the later tables that have one of the same name.

    It is found by name in any table, or by number from 0 in the first. With no `column` it is
    the first table's of a `usual` name, or its first if `guess` allows that.
    """
    first = tables[0]
    if isinstance(column, str):
        found = [(t, i) for t in tables for i in t.columns if t.names[i] == column.upper()]
    elif column is None:
        found = [(first, i) for name in usual for i in first.columns if first.names[i] == name]
        found += [(first, i) for i in first.columns if guess or len(first.columns) == 1]
        found += [(t, i) for t in tables for i in t.columns if t.names[i] in usual]
    else:
        found = [(first, i) for i in first.columns[column:]]
    if found:
        table, i = found[0]
        return table, i, [t for t in tables if t is not table and table.names[i] in t.names]
    if isinstance(column, str):
        known = [t.names[i] for t in tables for i in t.columns]
        raise InputError(f"there is no column '{column}'. {suggest(column, known)}")
    raise InputError(
        f"it has the columns {', '.join(first.names[i] for i in first.columns)}. Set 'column' to "
        "one of these names, or to its number from 0."
    )
