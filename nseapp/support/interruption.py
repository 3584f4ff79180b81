"""Lets long work end early, once whoever asked for it has moved on."""

from collections.abc import Callable
from contextvars import ContextVar


class Stale(Exception):
    """A newer request has taken this work's place."""


IS_STALE: ContextVar[Callable[[], bool]] = ContextVar("is_stale", default=lambda: False)


def stop_if_stale() -> None:
    """Every stage begins with this. A loop that can take long without one calls it itself."""
    if IS_STALE.get()():
        raise Stale
