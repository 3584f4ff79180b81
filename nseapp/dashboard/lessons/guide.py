"""The lesson on screen. Its scenes are the same for everyone, so a class shares them."""

import json
from functools import lru_cache
from typing import Any

from ...files.archives import is_fetched
from .. import markup
from ..state import LESSONS
from ..visit import TEMPLATES, Visit
from ..worker import SELECTED, LatestTask
from . import ideas, runs
from .scene import Panel, Scene


def positions(name: str, moved: dict[str, float]) -> dict[str, float]:
    """Each control of a lesson, at the nearest position that it has."""
    found = {}
    for key, dial in LESSONS[name]["dials"].items():
        low, high, step = dial.get("range") or (0, len(dial["choices"]) - 1, 1)
        value = min(max(moved.get(key, dial.get("start", low)), low), high)
        found[key] = round(low + step * round((value - low) / step), 6)
    return found


@lru_cache(400)
def scene(name: str, values: tuple[float, ...], fetched: bool = False) -> Scene:
    """`fetched` only keys the cache: the real sky replaces its stand-in once it is downloaded."""
    function = name.replace("-", "_")
    make = getattr(ideas, function, None) or getattr(runs, function)
    return make(**dict(zip(LESSONS[name]["dials"], values, strict=True)))


class Guide:
    def __init__(self, visit: Visit) -> None:
        self._visit, self._state, self._shown = visit, visit.state, ""
        self._task = visit.task(self._draw)
        visit.actions |= {"lesson": self._go, "dial": self._move}
        visit.watch(self._follow, "lesson", "dials")

    def _go(self, name: str) -> None:
        self._state.param.update(lesson=name, dials={})

    def _move(self, moved: dict[str, Any]) -> None:
        if (name := self._state.lesson) in LESSONS:
            self._state.dials = positions(name, self._state.dials | moved)

    def _follow(self) -> None:
        visit, name = self._visit, self._state.lesson
        if name not in LESSONS:
            return
        values = positions(name, self._state.dials)
        if name != self._shown:
            self._shown = name
            words = TEMPLATES.get_template("lesson.html")
            visit.draw(lesson=words.render(name=name, lessons=LESSONS, values=values))
            self._show(Scene((), {}), "")
        visit.flag(drawn="working", dial=json.dumps(values))
        self._task.request()

    def _show(self, found: Scene, words: str) -> None:
        for i, panel in enumerate((*found.panels, Panel(), Panel())[:2]):
            self._visit.draw(**panel.slots(f"scene{i}"))
        self._visit.draw(numbers=words)

    async def _draw(self, task: LatestTask) -> None:
        if (name := self._state.lesson) not in LESSONS:
            return
        dials = self._state.dials
        values = tuple(positions(name, dials).values())
        found = await task.call(
            SELECTED, scene, name, values, name == "real-sky" and is_fetched("wmap9")
        )
        if name == self._state.lesson:
            bold = {key: f"<b>{markup.text(value)}</b>" for key, value in found.numbers.items()}
            self._show(found, markup.text(LESSONS[name]["numbers"]).format_map(bold))
            if dials == self._state.dials:
                self._visit.flag(drawn="fresh")
