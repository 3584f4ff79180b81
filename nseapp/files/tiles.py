"""Tile-compressed FITS tables, as `fpack -table` writes them. astropy reads only such images."""

import re
import zlib
from typing import Any

import numpy as np

from ..support.errors import InputError

_TYPES = {"L": "u1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}


def _decoded(data: bytes, method: str, dtype: np.dtype, count: int) -> np.ndarray:
    if method == "RICE_1":
        from astropy.io.fits.hdu.compressed._codecs import Rice1

        codec = Rice1(blocksize=32, bytepix=dtype.itemsize, tilesize=count)
        return np.asarray(codec.decode(np.frombuffer(data, np.uint8))).view(
            dtype.newbyteorder("=")
        )[:count]
    if method in ("GZIP_1", "GZIP_2"):
        data = zlib.decompressobj(wbits=47).decompress(data, count * dtype.itemsize)
    elif method != "NOCOMPRESS":
        raise InputError(f"it is compressed with {method}, which nseapp lacks. Run funpack on it.")
    if method == "GZIP_2":  # Every value's first byte comes first, then every second, and so on.
        data = np.frombuffer(data, np.uint8).reshape(dtype.itemsize, -1).T.tobytes()
    return np.frombuffer(data, dtype, count)


def uncompressed(hdu: Any, column: int) -> np.ndarray:
    """One column, flat and not yet scaled. Each row of the stored table is a tile of rows."""
    header, n = hdu.header, column + 1
    form = re.match(r"(\d*)([A-Z])", header[f"ZFORM{n}"].strip())
    if not form or form[2] not in _TYPES:
        raise InputError(
            f"column '{header[f'TTYPE{n}']}' does not hold real numbers. Set 'column'."
        )
    rows, tile = header["ZNAXIS2"], header["ZTILELEN"]
    # astropy would apply these to the compressed bytes.
    hdu.columns[column].bscale = hdu.columns[column].bzero = None
    values = np.concatenate([
        _decoded(
            np.asarray(cell, np.uint8).tobytes(), header.get(f"ZCTYP{n}", "GZIP_2"),
            np.dtype(_TYPES[form[2]]), min(tile, rows - i * tile) * int(form[1] or 1),
        )
        for i, cell in enumerate(hdu.data.field(column))
    ])  # fmt: skip
    return values == ord("T") if form[2] == "L" else values
