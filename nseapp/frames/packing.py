"""A frame as bytes, which static/explore/frames.js reads.

They are a zlib stream of: the length of a header, in four bytes; the header, which is the frame as
JSON with a note in place of each array; and the arrays, each on a multiple of eight bytes. Whole
numbers are stored as their differences, which are small along a smooth map.
"""

import json
import zlib
from dataclasses import is_dataclass
from math import isfinite
from typing import Any

import numpy as np

_READABLE = "uint8", "uint16", "uint32", "float32", "float64"  # By the browser.


def _padded(data: bytes, filler: bytes) -> bytes:
    return data + filler * (-len(data) % 8)


def packed(frame: object, effort: int = 6) -> bytes:
    """`effort` is zlib's level, from 1 to 9."""
    arrays = bytearray()

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            value = value if value.dtype.name in _READABLE else value.astype(float)
            note = {"dtype": value.dtype.name, "shape": value.shape, "offset": len(arrays)}
            flat = value.ravel()
            if flat.dtype.kind == "u":
                flat = np.diff(flat, prepend=flat.dtype.type(0))
            arrays.extend(_padded(flat.tobytes(), b"\0"))
            return {"array": note}
        if is_dataclass(value) or isinstance(value, dict):
            items = value if isinstance(value, dict) else vars(value)
            return {key: plain(item) for key, item in items.items() if key != "_key"}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return None if isinstance(value, float) and not isfinite(value) else value

    header = _padded(b"size" + json.dumps(plain(frame)).encode(), b" ")[4:]
    return zlib.compress(len(header).to_bytes(4, "little") + header + arrays, effort)


def unpacked(data: bytes) -> Any:
    """The frame as dictionaries and lists."""
    data = zlib.decompress(data)
    start = 4 + int.from_bytes(data[:4], "little")

    def with_arrays(item: dict[str, Any]) -> Any:
        if not isinstance(note := item.get("array"), dict):
            return item
        flat = np.frombuffer(data, note["dtype"], np.prod(note["shape"]), start + note["offset"])
        if flat.dtype.kind == "u":
            flat = np.cumsum(flat, dtype=flat.dtype)
        return flat.reshape(note["shape"])

    return json.loads(data[4:start], object_hook=with_arrays)
