"""The lesson on screen. Its scenes are the same for everyone, so a class shares them."""

import json
from typing import Any

from ..lessons.catalogue import LESSONS, positions, scene
from ..lessons.scene import Scene
from .templates import lesson_words
from .visit import Visit
from .worker import SELECTED, LatestTask


class Guide:
    def __init__(self, visit: Visit) -> None:
        self._visit = visit
        state = self._state = visit.state
        self._shown = "", False  # The lesson, and whether it is at its question.
        self._task = visit.task(self._draw, is_urgent=True)
        visit.actions |= {
            "lesson": state.go_to,
            "learn": lambda _: self._learn(),
            "turn": lambda pages: state.turn(int(pages)),
            "ask": lambda _: state.param.update(ask="" if state.ask else "question"),
            "dial": self._move,
        }
        visit.watch(self._follow, "lesson", "dials", "ask")

    def _learn(self) -> None:
        if self._state.lesson not in LESSONS:
            self._state.go_to(self._state.bookmark or next(iter(LESSONS)))

    def _move(self, moved: dict[str, Any]) -> None:
        if (name := self._state.lesson) in LESSONS:
            self._state.dials = positions(name, self._state.dials | moved)

    def _follow(self) -> None:
        visit, name = self._visit, self._state.lesson
        if name not in LESSONS:
            return
        values = positions(name, self._state.dials)
        asking = self._state.ask == "question"
        if (name, asking) != self._shown:
            visit.draw(lesson=lesson_words(LESSONS, name, values, asking=asking))
        if name != self._shown[0]:
            visit.draw(**Scene((), {}).slots(""))
        self._shown = name, asking
        visit.flag(drawn="working", dial=json.dumps(values))
        self._task.request()

    async def _draw(self, task: LatestTask) -> None:
        if (name := self._state.lesson) not in LESSONS:
            return
        dials = self._state.dials
        values = tuple(positions(name, dials).values())
        drawn = await task.call(SELECTED, scene, name, values)
        if name == self._state.lesson:
            self._visit.draw(**drawn.slots(LESSONS[name]["numbers"]))
            if dials == self._state.dials:
                self._visit.flag(drawn="fresh")
