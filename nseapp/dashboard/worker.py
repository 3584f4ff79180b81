"""Computation off the event loop, shared fairly among visitors.

A job hands its steps to a lane in slices of a tenth of a second, and queues again after each. So
the visitors take turns. A step that overruns makes way for the others, and stale work ends at its
next stage.
"""

import asyncio
import os
import sys
import threading
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from ..pipeline.memory import steps_at_once
from ..pipeline.steps import Step
from ..support.interruption import IS_STALE, Stale

T = TypeVar("T")

# A worker needs the interpreter only between compiled calls; it should not wait 5 ms each time.
sys.setswitchinterval(0.001)

_WIDTH = max(steps_at_once(), 2)
_SLICE, _PATIENCE = 0.1, 0.4  # Seconds.
_OVERDUE = 12  # The niceness of a step that has run for longer than that.


@dataclass(frozen=True, eq=False)
class Lane:
    niceness: int = 0


INSTANT = Lane()  # Windows and profiles.
SELECTED = Lane()  # The band on screen, and its maps.
STREAMING = Lane(5)  # Maps to load, and the other bands.
BACKGROUND = Lane(8)  # Probes and studies.
AHEAD = Lane(_OVERDUE)  # Frames that no one has asked for yet. It stops while anyone waits.

Turns = dict[object, asyncio.Semaphore]
_shared: WeakKeyDictionary[asyncio.AbstractEventLoop, Turns] = WeakKeyDictionary()
_urgent: set[asyncio.Task[None]] = set()


def is_anyone_waiting() -> bool:
    """Whether any visitor's exact result is being made."""
    return bool(_urgent)


def turns() -> Turns:
    """For each lane, as many as there may be steps at once."""
    return defaultdict(lambda: asyncio.Semaphore(_WIDTH))


def give_way(thread: int, niceness: int) -> None:
    """Let the event loop, and quicker work, go first. Linux alone can do that for one thread."""
    if sys.platform == "linux" and niceness:
        with suppress(OSError):
            os.setpriority(
                os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, os.getpid()) + niceness
            )


async def _in_lane(lane: Lane, function: Callable[[], T], is_stale: Callable[[], bool]) -> T:
    """Each call has its own thread, since one that has given way cannot be raised again."""
    loop = asyncio.get_running_loop()
    shared, done = _shared.setdefault(loop, turns()), loop.create_future()

    def work() -> None:
        give_way(threading.get_native_id(), lane.niceness)
        IS_STALE.set(is_stale)
        try:
            outcome = partial(done.set_result, function())
        except Exception as error:
            outcome = partial(done.set_exception, error)
        with suppress(RuntimeError):  # The server has stopped.
            loop.call_soon_threadsafe(lambda: done.cancelled() or outcome())

    async with shared[lane]:
        (thread := threading.Thread(target=work, daemon=True)).start()
        await asyncio.wait([done], timeout=_PATIENCE)
        if thread.is_alive() and thread.native_id:
            give_way(thread.native_id, _OVERDUE)
        # It leaves the lane only for a second one as wide, which bounds the memory in use.
        while not done.done() and shared[lane, _OVERDUE].locked():
            await asyncio.wait([done], timeout=_SLICE)
    if done.done():
        return done.result()
    async with shared[lane, _OVERDUE]:
        return await done


class LatestTask:
    """One kind of work for one visitor: at most one job at a time, and the latest request wins.

    A visitor's tasks share their `own` turns, so that no one takes more than a lane's width. A
    task that `is_urgent` makes an exact result.
    """

    def __init__(
        self,
        job: Callable[["LatestTask"], Awaitable[None]],
        failed: Callable[[Exception], None],
        own: Turns | None = None,
        idle: Callable[[], None] = lambda: None,
        is_urgent: bool = False,
    ) -> None:
        self._is_urgent = is_urgent
        self._own, self._idle = turns() if own is None else own, idle
        self._job, self._failed, self._loop = job, failed, asyncio.get_running_loop()
        self._wanted = self._stale = False
        self._running: asyncio.Task[None] | None = None

    @property
    def busy(self) -> bool:
        return self._wanted or self._running is not None

    def request(self, *_: object) -> None:
        self._wanted = self._stale = True
        self._loop.call_soon_threadsafe(self._start)

    def cancel(self) -> None:
        self._wanted, self._stale = False, True

    def _start(self) -> None:
        if self._wanted and self._running is None:
            self._running = self._loop.create_task(self._follow())
            if self._is_urgent:
                _urgent.add(self._running)
                self._running.add_done_callback(_urgent.discard)

    async def _follow(self) -> None:
        while self._wanted:
            self._wanted = self._stale = False
            try:
                await self._job(self)
            except Stale:
                pass
            except Exception as error:
                self._failed(error)
        self._running = None
        self._idle()

    def check(self) -> None:
        if self._stale:
            raise Stale

    async def call(self, lane: Lane, function: Callable[..., T], *arguments: Any) -> T:
        async with self._own[lane]:
            return await _in_lane(
                lane, partial(function, *arguments), self._is_abandoned(lane, time.monotonic())
            )

    async def finish(self, lane: Lane, function: Callable[..., T], *arguments: Any) -> T:
        """As `call`, for work that is still wanted after a newer request."""
        async with self._own[lane]:
            return await _in_lane(lane, partial(function, *arguments), lambda: False)

    def _is_abandoned(self, lane: Lane, since: float) -> Callable[[], bool]:
        """Quick work is left to finish, so that a plot keeps up with a drag."""
        if lane is AHEAD:
            return lambda: self._stale or is_anyone_waiting()
        return lambda: self._stale and time.monotonic() > since + _PATIENCE

    async def run(
        self,
        lane: Lane,
        steps: Sequence[Step],
        after_slice: Callable[[int], None] = lambda started: None,
    ) -> None:
        queue = deque(steps)

        def one_slice() -> None:
            end = time.monotonic() + _SLICE
            while not self._stale and time.monotonic() < end:
                try:
                    step = queue.popleft()
                except IndexError:
                    return
                step()

        async def take_turns() -> None:
            try:
                while queue and not self._stale:
                    await self.call(lane, one_slice)
                    after_slice(len(steps) - len(queue))
            finally:
                queue.clear()

        workers = [take_turns() for _ in range(_WIDTH)]
        for outcome in await asyncio.gather(*workers, return_exceptions=True):
            if outcome is not None:
                raise outcome
        self.check()
