"""One column of a FITS table. Sizes are checked from the headers before any data are read."""

import gzip
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..settings import File
from .disk import opened
from .text_tables import MULTIPOLE_NAMES

_BLOCK = 2880
_CUT_OFF = "the file is cut off. Fetch it again."
_INDEX_COLUMNS = ("PIXEL", "INDEX", *MULTIPOLE_NAMES)


@dataclass(frozen=True)
class Column:
    """Where a column is. `index_column` holds pixel numbers or multipoles, if there are any."""

    file: File
    header: Any
    hdu: int
    number: int
    index_column: int | None

    @property
    def name(self) -> str:
        return str(self.header.get(f"TTYPE{self.number + 1}", ""))

    @property
    def unit(self) -> str:
        return str(self.header.get(f"TUNIT{self.number + 1}", self.header.get("BUNIT", "")))

    def read(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The index column and the values, flat and in this machine's byte order."""
        from astropy.io import fits

        with _damage(), opened(self.file) as stream, fits.open(stream) as hdus:
            table = hdus[self.hdu].data
            values = table.field(self.number)
            if values.dtype.kind not in "biuf":
                raise InputError(f"column '{self.name}' does not hold numbers. Set 'column'.")
            floats = values.astype(np.result_type(values.dtype.newbyteorder("="), np.float32))
            if values.dtype.kind == "i" and (null := self.header.get(f"TNULL{self.number + 1}")):
                floats[values == null] = np.nan
            index = None if self.index_column is None else np.ravel(table.field(self.index_column))
            return None if index is None else index.astype(float), floats.ravel()


@contextmanager
def _damage() -> Iterator[None]:
    """astropy meets a damaged file with warnings and exceptions of many kinds."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception:
        raise InputError("the FITS file is damaged or cut off. Fetch it again.") from None


def is_fits(file: File) -> bool:
    with opened(file) as stream:
        return stream.read(9) == b"SIMPLE  ="


def _headers(file: File, limit: int) -> Iterator[Any]:
    from astropy.io import fits  # Slow to import, and simulated runs do without.

    with opened(file) as stream:
        length = (
            math.inf if isinstance(stream, gzip.GzipFile) else os.fstat(stream.fileno()).st_size
        )
        for _ in range(64):
            text = b""
            while not any(text[i : i + 8] == b"END     " for i in range(-_BLOCK, 0, 80)):
                block = stream.read(_BLOCK)
                if not text and not block.strip(b"\0"):
                    return
                if len(block) < _BLOCK or len(text) > 1000 * _BLOCK:
                    raise InputError(_CUT_OFF)
                text += block
            header = fits.Header.fromstring(text)
            axes = [header[f"NAXIS{i + 1}"] for i in range(header["NAXIS"])]
            size = abs(header["BITPIX"]) // 8 * (math.prod(axes or [0]) + header.get("PCOUNT", 0))
            if stream.tell() + size > limit:
                raise InputError(
                    f"it holds {size / 1e6:,.0f} MB unpacked, over the limit of {limit / 1e6:,.0f} "
                    "MB. Write only the columns that are needed, or a lower resolution."
                )
            if stream.tell() + size > length:
                raise InputError(_CUT_OFF)
            yield header
            stream.seek(-(-size // _BLOCK) * _BLOCK, os.SEEK_CUR)


def find_column(
    file: File, column: str | int | None, usual: Sequence[str], limit: int, guess: bool = True
) -> Column:
    """A column by name in any table, or by number from 0 in the first one.

    With no `column`, it is the one with a `usual` name, or the first if `guess` allows it.
    """
    if not is_fits(file):
        raise InputError("this is not a FITS file. Give a HEALPix FITS file, plain or gzipped.")
    seen: list[str] = []
    with _damage():
        for hdu, header in enumerate(_headers(file, limit)):
            if not header.get("TFIELDS"):
                continue
            names = [str(header.get(f"TTYPE{i + 1}", "")).upper() for i in range(header["TFIELDS"])]
            explicit = str(header.get("INDXSCHM")).upper() == "EXPLICIT"
            index = next((i for i, name in enumerate(names) if name in _INDEX_COLUMNS), None)
            index = 0 if explicit and index is None else index
            data = [i for i in range(len(names)) if i != index]
            seen += [names[i] for i in data]
            if isinstance(column, str):
                matches = [i for i in data if names[i] == column.upper()]
            elif column is None:
                matches = [i for name in usual for i in data if names[i] == name]
                matches += data if guess or len(data) == 1 else []
            else:
                matches = data[column:]
            if matches:
                for name in header:
                    header[name]  # A bad card fails here, where the message is right.
                return Column(file, header, hdu, matches[0], index)
            if not isinstance(column, str):
                raise InputError(
                    f"it has the columns {', '.join(seen)}. Set 'column' to one of these names, "
                    "or to its number from 0."
                )
    if seen:
        raise InputError(f"there is no column '{column}'. {suggest(column, seen)}")
    raise InputError("the FITS file holds no table, so it is not in HEALPix format. Convert it.")
