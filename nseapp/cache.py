"""Caches with byte limits, shared by every thread and visitor of one process."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

T = TypeVar("T")
MEGABYTE = 10**6
_ENTRY_BYTES = 2000  # The key and the Python objects around the arrays.


def _array_bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        value = tuple(vars(value).values())
    return sum(100 + _array_bytes(item) for item in value) if isinstance(value, tuple) else 0


class Cache:
    """Least recently used out first. Threads that want the same entry share one computation."""

    def __init__(self, limit: float) -> None:
        self.limit, self.size = limit, 0
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._running: dict[Hashable, Future[Any]] = {}
        # What is over the limit can still be found for as long as someone else holds it.
        self._alive: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()

    def resize(self, limit: float) -> None:
        """Take a new limit in bytes, and keep what fits."""
        with self._lock:
            self.limit = limit
            self._evict()

    def reset(self, limit: float | None = None) -> None:
        """Forget everything, and optionally take a new limit."""
        limit = self.limit if limit is None else limit
        self.resize(0)
        self._alive.clear()
        self.resize(limit)

    def _evict(self) -> None:
        while self.size > self.limit:
            self.size -= self._entries.popitem(last=False)[1][1]

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key][0]
            if (held := self._alive.get(key)) is not None:
                return held
            waiting = self._running.get(key)
            if waiting is None:
                promise = self._running[key] = Future()
        if waiting is not None:
            return waiting.result()
        try:
            value = compute()
            size = _ENTRY_BYTES + _array_bytes(value)
            with self._lock:
                with suppress(TypeError):
                    self._alive[key] = value
                if size <= self.limit:
                    self._entries[key] = value, size
                    self.size += size
                    self._evict()
            promise.set_result(value)
            return value
        except BaseException as error:
            promise.set_exception(error)
            raise
        finally:
            with self._lock:
                del self._running[key]


_setting = os.environ.get("NSEAPP_CACHE_MB", "")
_total = (int(_setting) if _setting.isdecimal() else 1000) * MEGABYTE

# Three caches, so that a stream of large fields cannot push out what they are made from.
MAPS = Cache(0.40 * _total)
FIELDS = Cache(0.55 * _total)
RESULTS = Cache(0.05 * _total)


def make_room_for(visitors: int) -> None:
    """Each further visitor has bands of their own: 40 MB for each, and 1200 MB at most."""
    FIELDS.resize(0.55 * _total + 40 * MEGABYTE * min(max(visitors - 1, 0), 30))
