"""Stages, and the byte-limited caches in which all threads and visitors share their results."""

import hashlib
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from functools import partial, wraps
from numbers import Real
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np

from .context import called_with
from .interruption import Stale, stop_if_stale
from .store import stored, the_store

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
MEGABYTE = 10**6
_PLAIN = int, float, str, bool, type(None)
_ENTRY_BYTES = 2000  # The key and the Python objects around the arrays.


def _array_bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, str | bytes):
        return len(value)
    if is_dataclass(value) or isinstance(value, dict):
        value = tuple((value if isinstance(value, dict) else vars(value)).values())
    return sum(100 + _array_bytes(item) for item in value) if isinstance(value, tuple) else 0


_is_aside = ContextVar("is_aside", default=False)


class Cache:
    """Least recently used out first. Threads that want the same entry share one computation."""

    def __init__(
        self, limit: float, *, is_for_screen: bool = False, for_studies: "Cache | None" = None
    ) -> None:
        """One that `is_for_screen` takes nothing that is made `aside`.

        What is made from a study's sky, which `in_study` marks, goes to any cache `for_studies`.
        """
        self.limit, self.size = limit, 0
        self.for_studies = for_studies or self
        self._is_for_screen = is_for_screen
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._running: dict[Hashable, Future[Any]] = {}
        # What is over the limit can still be found for as long as someone else holds it.
        self._alive: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()
        self.held: ContextVar[tuple[dict[Hashable, Any], ...]] = ContextVar("held", default=())

    @contextmanager
    def holding(self, held: dict[Hashable, Any]) -> Iterator[None]:
        """Keep alive in `held`, however large, all that stages take from this cache meanwhile."""
        token = self.held.set((*self.held.get(), held))
        try:
            yield
        finally:
            self.held.reset(token)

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

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries or key in self._alive

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The entry under `key`, computed now if no one has it."""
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
            while not wait([waiting], timeout=0.1).done:
                stop_if_stale()
            gave_up = isinstance(waiting.exception(), Stale)
            return self.get(key, compute) if gave_up else waiting.result()
        try:
            stop_if_stale()
            value = compute()
            size = _ENTRY_BYTES + _array_bytes(value)
            with self._lock:
                with suppress(TypeError):
                    self._alive[key] = value
                if size <= self.limit and not (self._is_for_screen and _is_aside.get()):
                    self._entries[key] = value, size
                    self.size += size
                    self._evict()
                del self._running[key]
            promise.set_result(value)
            return value
        except BaseException as error:
            with self._lock:
                self._running.pop(key, None)
            promise.set_exception(error)
            raise


_setting = os.environ.get("NSEAPP_CACHE_MB", "")
_total = (int(_setting) if _setting.isdecimal() else 2000) * MEGABYTE

# Apart, so that a stream of large fields, or of a study's skies, cannot push out their sources.
# The shares are what `six-experiments` fills.
_FOR_FIELDS = 0.39 * _total
STUDIES = Cache(0.31 * _total)
MAPS = Cache(0.22 * _total, for_studies=STUDIES)
FIELDS = Cache(_FOR_FIELDS, is_for_screen=True, for_studies=STUDIES)
RESULTS = Cache(0.03 * _total, is_for_screen=True, for_studies=STUDIES)
BRIEF = Cache(0.01 * _total)  # For what is quick to make. Most lasts only while a step holds it.
SCENES = Cache(60 * MEGABYTE)  # Those of the lessons.
FRAMES = Cache(100 * MEGABYTE)  # Those of Explore, packed.
RASTERS = Cache(50 * MEGABYTE)  # What the maps of many frames have in common.


def aside(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function for other settings than those on screen, whose bands it must not push out."""
    return called_with(_is_aside, True, function, *arguments)


def is_ready(cached: Callable[..., Any], *arguments: Any) -> bool:
    """Whether a stage would answer at once."""
    return vars(cached)["is_ready"](*arguments)


def key_of(value: Any) -> Hashable:
    """All that an argument says, in a form that keeps none of its arrays alive.

    What holds arrays stands for them by its `digest`. Anything else must be frozen through and
    through, or its key could outlive its meaning.
    """
    if isinstance(value, _PLAIN):
        return cast(Hashable, value)
    if isinstance(value, tuple):
        return tuple([item if type(item) in _PLAIN else key_of(item) for item in value])
    if key := getattr(value, "_key", None):
        return key
    if isinstance(value, Real):
        return cast(Hashable, value)
    if hasattr(value, "digest"):
        return value.digest
    if not is_dataclass(value) or not vars(type(value))["__dataclass_params__"].frozen:
        raise TypeError(f"a stage cannot take a {type(value).__name__}")
    parts = type(value), key_of(tuple([getattr(value, item.name) for item in fields(value)]))
    return vars(value).setdefault("_key", hashlib.sha256(repr(parts).encode()).digest())


def stage(cache: Cache, *, on_disk: bool = False) -> Callable[[F], F]:
    """Cache a pure function on its own arguments, and on nothing else.

    A server may also keep it `on_disk`, which pays where reading is far quicker.
    """

    def cached(function: F) -> F:
        name = f"{function.__module__}.{function.__qualname__}"

        @wraps(function)
        def call(*arguments: Any) -> Any:
            in_study = any(getattr(one, "in_study", False) for one in arguments)
            home = cache.for_studies if in_study else cache
            key = function, key_of(arguments)
            holders = cache.held.get()
            if holders and key in holders[0]:  # The outermost has all that the others have.
                value = holders[0][key]
            else:
                make = partial(function, *arguments)
                value = home.get(key, partial(stored, (name, key[1]), make) if on_disk else make)
            for held in holders:
                held[key] = value
            return value

        def is_ready(*arguments: Any) -> bool:
            key = key_of(arguments)
            return (function, key) in cache or (on_disk and (name, key) in (the_store() or ()))

        vars(call)["is_ready"] = is_ready
        return cast(F, call)

    return cached


def make_room_for(visitors: int) -> None:
    """Each further visitor has bands of their own: 40 MB for each, and 1200 MB at most."""
    FIELDS.resize(_FOR_FIELDS + 40 * MEGABYTE * min(max(visitors - 1, 0), 30))
