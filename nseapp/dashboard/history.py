"""The steps that Undo and Back go through. static/history.js is the browser's half.

A step is all that follows one act of the visitor's, such as a whole drag. The browser reports each
act on the same socket as its effects, so their order, and no clock, says where a step begins.
"""

import asyncio
from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl

from . import link
from .access import Access
from .state import State

_PAUSE = 0.15  # Seconds between addresses during a drag. Browsers refuse many more.


class History:
    def __init__(self, state: State, access: Access, send: Callable[..., None]) -> None:
        self._state, self._access, self._send = state, access, send
        self._loop = asyncio.get_running_loop()
        self._moves = 0  # Of the browser through its history. It ignores what precedes its last.
        self._published: str | None = None
        self._is_changed = self._is_new_step = False
        state.param.watch(lambda *events: self._note_change(), list(link.CARRIED))

    def _note_change(self) -> None:
        if not self._is_changed:
            self._is_changed = True
            self._loop.call_soon_threadsafe(self._loop.call_later, _PAUSE, self._publish)

    def _publish(self) -> None:
        if not self._is_changed:
            return
        self._is_changed = False
        query = link.to_query(self._state, self._access)
        if query != self._published:
            step = {"query": query, "address": link.address(query), "moves": self._moves}
            self._send(step=step | {"push": self._is_new_step})
            self._published = query
            self._is_new_step = False

    def introduce(self) -> None:
        """Give the browser the present address, whatever it was given before."""
        self._published = None
        self._is_changed = True
        self._publish()

    def begin_step(self) -> None:
        """The next change is a step of its own."""
        self._publish()
        self._is_new_step = True

    def catch_up(self) -> None:
        """Undo waits for this, so that it goes back from the very last step."""
        self._publish()
        self._send(caught_up=True)

    def restore(self, message: list[Any]) -> None:
        """Back, Forward, Undo and Redo."""
        query, self._moves = message
        self._is_new_step = self._is_changed = False
        earlier = link.from_query(dict(parse_qsl(query, keep_blank_values=True)), self._access)
        self._state.param.update({key: getattr(earlier, key) for key in link.CARRIED})
        self.introduce()
