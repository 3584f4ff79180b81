"""The cores and the memory that this process may really use, in a container or a batch job too."""

import math
import os
from contextlib import suppress


def _group_limit(name: str) -> float:
    """A control group's quota, over its period if it has one."""
    with suppress(OSError, ValueError), open(f"/sys/fs/cgroup/{name}") as stream:
        quota, *period = map(int, stream.read().split())
        return quota / math.prod(period)
    return math.inf


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, _group_limit("cpu.max")))


def memory() -> int:
    """In bytes."""
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return int(min(installed, _group_limit("memory.max")))


def threads_asked() -> int:
    """As the environment says, or else every core. Of a list, OpenMP's outer level counts."""
    for name in ("DUCC0_NUM_THREADS", "OMP_NUM_THREADS"):
        first = os.environ.get(name, "").split(",")[0].strip()
        if first.isdecimal() and int(first):
            return min(int(first), cores())
    return cores()
