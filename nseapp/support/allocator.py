"""Hints to glibc's allocator. On other systems they do nothing."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # As in malloc.h.


def _glibc(function: str, *arguments: int) -> None:
    with suppress(OSError, AttributeError, TypeError):
        getattr(ctypes.CDLL(None), function)(*arguments)


def reuse_memory() -> None:
    """Keep freed arrays at hand: getting fresh pages from the kernel is a tenth of a run."""
    _glibc("mallopt", _MMAP_THRESHOLD, 2**25)
    _glibc("mallopt", _TRIM_THRESHOLD, 2**28)
    _glibc("mallopt", _ARENA_MAX, 1)  # Or what one thread has freed is of no use to the next.


def return_memory() -> None:
    """Give freed arrays back to the system."""
    _glibc("malloc_trim", 0)
