"""Caches with byte limits, shared by every thread and visitor of one process."""

import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np
from cachetools import LRUCache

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
        self._lock = threading.Lock()
        self._running: dict[Hashable, Future[Any]] = {}
        self.reset(limit)

    def reset(self, limit: float | None = None) -> None:
        """Forget everything, and optionally take a new limit in bytes."""
        with self._lock:
            self.limit: float = self.limit if limit is None else limit
            self._entries: Any = LRUCache(self.limit, lambda v: _ENTRY_BYTES + _array_bytes(v))

    @property
    def size(self) -> int:
        return int(self._entries.currsize)

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            if key in self._entries:
                return self._entries[key]
            waiting = self._running.get(key)
            if waiting is None:
                promise = self._running[key] = Future()
        if waiting is not None:
            return waiting.result()
        try:
            value = compute()
            with self._lock:
                if self._entries.getsizeof(value) <= self.limit:
                    self._entries[key] = value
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
