"""Frames made ahead of the visitor's hand, while no one waits for an exact result."""

import asyncio
from collections.abc import Hashable
from typing import Any
from weakref import WeakValueDictionary

from ..frames.frame import Order, Subject, prepared
from ..frames.making import phases
from ..frames.sliders import SLIDERS
from ..frames.strips import Strip, strips
from ..plots import markup
from ..settings.checks import choice
from ..support.cache import is_ready, key_of
from ..support.interruption import Stale
from .card import Card
from .worker import AHEAD, SELECTED, LatestTask, is_anyone_waiting

_PATIENCE = 0.1  # Seconds between two looks at whether anyone waits.
# Visitors who want the same strip leave it to the first.
_makers: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()


def _name(strip: Strip) -> Hashable:
    return key_of((*strip.orders, *strip.spare))


def _ready(orders: list[Order]) -> list[tuple[Order, bytes]]:
    return [(order, prepared(order)) for order in orders if is_ready(prepared, order)]


class Ahead(Card):
    def start(self) -> None:
        self._near = ""
        self._served: Subject | None = None
        self._held: dict[Hashable, dict[Hashable, Any]] = {}  # Of strips that were interrupted.
        self._task = self.visit.task(self._follow, is_ahead=True)
        self.visit.actions["near"] = self._approach
        self.visit.watch(self._restart, "settings", "band", "tab", "lesson", "is_visible")
        self.screen.on(self._restart, "subject", "sight")

    def _restart(self) -> None:
        self.visit.flag(prepared="")
        self._task.request()

    def _approach(self, slider: str) -> None:
        """The pointer or the focus has come to a slider."""
        self._near = choice(SLIDERS)(slider)
        if self._task.busy:
            self._task.request()

    @property
    def _is_watched(self) -> bool:
        state = self.state
        return state.is_visible and (state.screen, state.tab) == ("tabs", "explore")

    async def _deliver(self, task: LatestTask, plan: list[Strip]) -> None:
        """Send what has been made, by anyone."""
        wanted = [order for strip in plan for order in strip.orders if self.screen.lacks(order)]
        for order, data in await task.call(SELECTED, _ready, wanted) if wanted else ():
            self.screen.send(order, data)
        task.check()

    async def _make(self, task: LatestTask, strip: Strip) -> None:
        name = _name(strip)
        held = self._held.setdefault(name, {})
        while True:
            while is_anyone_waiting() or not self.live.result:
                await asyncio.sleep(_PATIENCE)
                task.check()
            if not self.visit.is_connected:
                raise Stale
            try:
                async with _makers.setdefault(name, asyncio.Lock()):
                    plan = await task.call(AHEAD, phases, strip, held, self.screen.is_kept)
                    await self.visit.work(task, AHEAD, plan)
            except Stale:
                task.check()  # Or else it has only made way.
            else:
                del self._held[name]
                return

    async def _follow(self, task: LatestTask) -> None:
        state, screen, visit = self.state, self.screen, self.visit
        visit.fill(preparing="")
        if not self._is_watched:
            return
        if self._served == screen.subject:  # It has frames already, so its exact ones go first.
            while not visit.has_flags(state="fresh", maps="fresh"):
                await asyncio.sleep(_PATIENCE)
                task.check()
        place = state.settings, screen.subject.pair, state.j, screen.sight
        plan = await task.call(SELECTED, strips, *place, self._near)
        task.check()
        screen.keep_only(order for strip in plan for order in strip.orders)
        self._held = {name: self._held[name] for name in map(_name, plan) if name in self._held}
        await self._deliver(task, plan)
        self._served = screen.subject
        for done, strip in enumerate(plan):
            if not strip.is_coarse:  # The last one is for later positions alone.
                visit.flag(prepared="coarse" if strip.slider else "all")
            if strip.spare or any(map(screen.lacks, strip.orders)):
                progress = markup.progress("Preparing the sliders", done, len(plan))
                visit.fill(preparing=progress if strip.slider else "")
                await self._make(task, strip)
                await self._deliver(task, [strip])
