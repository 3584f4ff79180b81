"""The cores and the memory that this process may really use, in a container or a batch job too."""

import math
import os
from contextlib import suppress

from loky import cpu_count

_GROUPS = "/sys/fs/cgroup"
_MEMBERSHIP = "/proc/self/cgroup"


def _words(path: str) -> list[str]:
    with suppress(OSError), open(path) as stream:
        return stream.read().split()
    return []


def _group_limit(controller: str, name: str) -> float:
    """The least limit of this process's control group and of those above it.

    `controller` is empty for version 2 of control groups. A batch job's limit is on a parent.
    """
    folders = {""}
    for line in _words(_MEMBERSHIP):
        _, controllers, group = [*line.split(":", 2), "", ""][:3]
        if controller in controllers.split(","):
            parts = group.split("/")
            folders |= {"/".join(parts[: i + 1]) for i in range(len(parts))}
    least = math.inf
    for folder in folders:
        with suppress(ValueError):  # It says "max", or there is no such file.
            (limit,) = map(int, _words(f"{_GROUPS}/{controller}/{folder}/{name}"))
            least = min(least, limit)
    return least


def memory() -> int:
    """In bytes."""
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    groups = _group_limit("", "memory.max"), _group_limit("memory", "memory.limit_in_bytes")
    return int(min(installed, *groups))


def threads_asked() -> int:
    """As the environment says, or else every core. Of a list, OpenMP's outer level counts."""
    for name in ("DUCC0_NUM_THREADS", "OMP_NUM_THREADS"):
        first = os.environ.get(name, "").split(",")[0].strip()
        if first.isdecimal() and int(first):
            return min(int(first), cpu_count())
    return cpu_count()
