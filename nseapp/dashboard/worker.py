"""Computation off the event loop, shared fairly among visitors.

A job hands its steps to a pool in slices of a tenth of a second, and queues again after each.
So the visitors take turns, and a job that has gone stale stops at the end of its slice.
"""

import asyncio
import os
import sys
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from ..pipeline.method import Step
from ..pipeline.run import WORKERS

T = TypeVar("T")


def _give_way() -> None:
    """Let the event loop, and a browser on the same machine, go first. Linux alone can."""
    if sys.platform == "linux":
        os.nice(5)


# A worker needs the interpreter only between compiled calls; it should not wait 5 ms each time.
sys.setswitchinterval(0.001)

INSTANT = ThreadPoolExecutor(2, "instant")  # Windows and profiles.
SELECTED = ThreadPoolExecutor(WORKERS, "selected")  # The band on screen, and its maps.
STREAMING = ThreadPoolExecutor(
    WORKERS, "streaming", _give_way
)  # Maps to load, and the other bands.
BACKGROUND = ThreadPoolExecutor(WORKERS, "background", _give_way)  # Calibrations and studies.

_SLICE = 0.1


class Stale(Exception):
    """A newer request has taken this job's place."""


class LatestTask:
    """One kind of work for one visitor: at most one job at a time, and the latest request wins."""

    def __init__(
        self, job: Callable[["LatestTask"], Awaitable[None]], failed: Callable[[Exception], None]
    ) -> None:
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

    def check(self) -> None:
        if self._stale:
            raise Stale

    async def call(
        self, pool: ThreadPoolExecutor, function: Callable[..., T], *arguments: Any
    ) -> T:
        return await self._loop.run_in_executor(pool, function, *arguments)

    async def run(
        self,
        pool: ThreadPoolExecutor,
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
                    await self.call(pool, one_slice)
                    after_slice(len(steps) - len(queue))
            finally:
                queue.clear()

        turns = [take_turns() for _ in range(WORKERS)]
        for outcome in await asyncio.gather(*turns, return_exceptions=True):
            if outcome is not None:
                raise outcome
        self.check()
