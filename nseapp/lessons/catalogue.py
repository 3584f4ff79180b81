"""The lessons in their order, their dials, and the scene at each position of those."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from itertools import product
from math import prod
from typing import Any

from ..files.archives import is_fetched
from ..support.cache import SCENES, stage
from ..support.store import keeping, passing
from . import hunt, ideas, runs
from .scene import Scene

LESSONS = tomllib.loads((files("nseapp") / "data" / "lessons.toml").read_text("utf-8"))

OPENING = "opening"  # The page of a bare address. Like a lesson, it needs no run.
GAME = "game"

Position = tuple[float, ...]  # The value of each of a lesson's dials.

FEW = 400  # A lesson with no more positions than this can have all its scenes made beforehand.


def route(lessons: Mapping[str, Any]) -> list[str]:
    """The pages that a clicker goes through, in order."""
    pages = [OPENING]
    for name, lesson in lessons.items():
        pages += [name, GAME] if lesson.get("game_follows") else [name]
    return pages


def stops(dial: Mapping[str, Any]) -> list[float]:
    """Every value that a dial has."""
    low, high, step = dial.get("range") or (0, len(dial["choices"]) - 1, 1)
    return [round(low + step * i, 6) for i in range(round((high - low) / step) + 1)]


def positions(name: str, moved: Mapping[str, float]) -> dict[str, float]:
    """Each dial of a lesson, at the nearest value that it has."""
    nearest = {}
    for key, dial in LESSONS[name]["dials"].items():
        values = stops(dial)
        wanted = moved.get(key, dial.get("start", values[0]))
        nearest[key] = min((abs(value - wanted), value) for value in values)[1]
    return nearest


def has_few_positions(name: str) -> bool:
    return prod(len(stops(dial)) for dial in LESSONS[name]["dials"].values()) <= FEW


def every_position(name: str) -> list[Position]:
    return list(product(*map(stops, LESSONS[name]["dials"].values())))


def _made(name: str, position: Position, _is_fetched: bool) -> Scene:
    """The last argument only keys the cache: the real sky replaces its stand-in once fetched."""
    function = name.replace("-", "_")
    make = next(getattr(home, function) for home in (ideas, runs, hunt) if hasattr(home, function))
    return make(**dict(zip(LESSONS[name]["dials"], position, strict=True)))


_in_memory = stage(SCENES)(_made)


@stage(SCENES, on_disk=True)
def _on_disk(name: str, position: Position, is_real: bool) -> Scene:
    return passing(_made, name, position, is_real)  # Its maps are of no use once it is made.


def scene(name: str, position: Position) -> Scene:
    """The same for everyone, so that a class shares it."""
    arguments = name, position, name == "real-sky" and is_fetched("wmap9")
    return keeping(_on_disk, *arguments) if has_few_positions(name) else _in_memory(*arguments)
