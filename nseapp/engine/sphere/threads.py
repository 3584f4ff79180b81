"""How many threads the transforms use."""

import os

import ducc0
import numpy as np

from ...support.machine import threads_asked

_LEAST_THREADED_LMAX = 200  # Below this, starting threads costs more than it saves.
_users = 1


def use_threads(count: int) -> None:
    """Give the transforms this many, whatever the environment says."""
    # ducc0 reads the environment when it first needs threads, and fails on much that is legal.
    before = os.environ.get("DUCC0_NUM_THREADS")
    os.environ["DUCC0_NUM_THREADS"] = str(count)
    if ducc0.misc.thread_pool_size() != count:
        ducc0.misc.resize_thread_pool(count)
    del os.environ["DUCC0_NUM_THREADS"]
    if before:
        os.environ["DUCC0_NUM_THREADS"] = before


def share_threads(users: int) -> None:
    """A transform that takes more than its user's share would hold up the others' until it ends."""
    global _users
    _users = max(users, 1)


def all_threads() -> int:
    """Those that the transforms share."""
    return ducc0.misc.thread_pool_size()


def threads(lmax: float = np.inf) -> int:
    """Those of one transform."""
    return max(all_threads() // _users, 1) if lmax > _LEAST_THREADED_LMAX else 1


use_threads(threads_asked())
