"""Call a function while a context variable has another value."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")


def called_with(
    variable: ContextVar[bool], value: bool, function: Callable[..., T], *arguments: Any
) -> T:
    """`function(*arguments)`, during which `variable` is `value`."""
    token = variable.set(value)
    try:
        return function(*arguments)
    finally:
        variable.reset(token)
