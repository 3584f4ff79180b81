"""A lesson as one script, with its scenes at every position, and its pictures as files."""

import base64
import hashlib
import re
from collections.abc import Iterable, Mapping
from itertools import product
from math import floor, prod
from typing import Any

from ..lessons.catalogue import FEW, Position, stops

# A lesson with more than a few positions keeps this many. Each may have a picture of its own.
_THINNED = 150
# Most of a scene is the same at every position. It is cut here, and each piece is kept once.
_JOINTS = re.compile(r"(?=<(?:g|polyline|svg|image|sky-globe)\b|<text class)")
# A page on a disk may not read a file's pixels, so a globe keeps its own in its markup.
_PICTURE = re.compile(r'href="data:image/(\w+);base64,([^"]+)"')


def _every_nth(dial: Mapping[str, Any], stride: int) -> dict[str, Any]:
    """It keeps the position that it starts at."""
    low, high, step = dial["range"]
    start = dial.get("start", low)
    step *= stride
    first = start - floor((start - low) / step + 1e-9) * step
    last = start + floor((high - start) / step + 1e-9) * step
    return {**dial, "range": [round(value, 6) for value in (first, last, step)]}


def thinned(lesson: Mapping[str, Any], most: int | None = None) -> dict[str, Any]:
    """With coarser steps on its finest sliders, until it has no more than the `most` positions."""
    dials = dict(lesson["dials"])

    def count() -> int:
        return prod(len(stops(dial)) for dial in dials.values())

    most = most or lesson.get("most_positions", FEW if count() <= FEW else _THINNED)
    strides = {key: 1 for key, dial in dials.items() if "range" in dial}
    while count() > most and strides:
        key = max(strides, key=lambda one: len(stops(dials[one])))
        coarser = _every_nth(lesson["dials"][key], strides[key] + 1)
        strides[key] += 1
        if len(stops(coarser)) < 2:
            del strides[key]
        else:
            dials[key] = coarser
    return {**lesson, "dials": dials}


def starts(lesson: Mapping[str, Any]) -> dict[str, float]:
    return {key: dial.get("start", stops(dial)[0]) for key, dial in lesson["dials"].items()}


def grid_of(lesson: Mapping[str, Any]) -> list[Position]:
    """Its positions, with the last dial moving fastest."""
    return list(product(*map(stops, lesson["dials"].values())))


def _distance(lesson: Mapping[str, Any], position: Position) -> float:
    """From where its dials start, in their own lengths."""
    each = zip(position, starts(lesson).values(), map(stops, lesson["dials"].values()), strict=True)
    return sum(abs(value - start) / (every[-1] - every[0]) for value, start, every in each)


def packed(
    lesson: Mapping[str, Any], scenes: Iterable[Mapping[str, str]]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """What site.js reads of a lesson, from the slots at each position; and its pictures by path."""
    pieces: dict[str, int] = {}
    pictures: dict[str, bytes] = {}
    distances: dict[str, float] = {}
    rows = []
    for position, slots in zip(grid_of(lesson), scenes, strict=True):

        def as_file(match: re.Match[str], position: Position = position) -> str:
            data = base64.b64decode(match[2])
            path = f"pictures/{hashlib.sha256(data).hexdigest()[:16]}.{match[1]}"
            pictures[path] = data
            distances[path] = min(_distance(lesson, position), distances.get(path, 99))
            return f'href="{path}"'

        each = (_JOINTS.split(_PICTURE.sub(as_file, markup)) for markup in slots.values())
        rows.append([[pieces.setdefault(one, len(pieces)) for one in cut if one] for cut in each])
    part = {
        "slots": list(slots),
        "pieces": list(pieces),
        "scenes": rows,
        "pictures": sorted(pictures, key=distances.__getitem__),
    }
    return part, pictures
