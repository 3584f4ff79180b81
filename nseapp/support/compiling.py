"""Compilation of the engine's inner loops, kept on disk for as long as the engine is unchanged."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, TypeVar, cast

from numba import njit, types
from numba.extending import intrinsic, overload

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, which lets them use vector instructions. NaN and infinity still work.
_OPTIONS: Any = {
    "no_cfunc_wrapper": True,
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
}


def _sources(folder: Traversable) -> Iterator[Traversable]:
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        if item.is_dir():
            yield from _sources(item)
        elif item.name.endswith(".py"):
            yield item


@cache
def _engine_stamp() -> str:
    package = files("nseapp")
    sources = [package / "support" / "compiling.py", *_sources(package / "engine")]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def jit(function: F) -> F:
    """Compile on first use, and keep the code if there is a folder to keep it in."""
    try:
        compiled = njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return cast(F, njit(**_OPTIONS)(function))
    # numba stamps kept code with its own file alone, though it holds the functions and constants
    # of others. It has no public way to say so.
    if kept := getattr(compiled, "_cache", None):  # With NUMBA_DISABLE_JIT there is none.
        kept._cache_file._source_stamp = _engine_stamp()  # noqa: SLF001
    return cast(F, compiled)


def inlined(function: F) -> F:
    """A part of compiled loops, which Python does not call. It becomes part of each of them.

    Otherwise a process could run either of two copies of it, whose sums are ordered differently,
    and the last digits of a result would depend on what had been compiled before.
    """
    return cast(F, njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def _without_owners(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()  # noqa: SLF001
    for index, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        item = _without_owners(context, builder, part, builder.extract_value(value, index))
        value = builder.insert_value(value, item, index)
    return value


@intrinsic
def _uncounted(_: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _without_owners(context, builder, kind, arguments[0])

    return kind(kind), generate


def borrowed(value: T) -> T:
    """In compiled code: an array, or tuples of them, whose references are not counted.

    numba counts one for every slice and call, which can take as long as the arithmetic on a short
    ring. Give it only arguments that came from Python, which outlive the call, and return none of
    what it gives.
    """
    return value


overload(borrowed)(lambda value: lambda value: _uncounted(value))
