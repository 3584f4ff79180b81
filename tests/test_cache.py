"""The caches that visitors share."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from nseapp.support.cache import Cache


def test_a_cache_keeps_to_its_limit_and_drops_the_least_recent():
    cache, made = Cache(350_000), []
    for key in "abcadab":
        cache.get(key, lambda key=key: made.append(key) or np.zeros(100_000, np.uint8))
        assert cache.size <= cache.limit
    assert "".join(made) == "abcdb"


def test_what_is_too_large_for_a_cache_is_found_while_it_is_held():
    cache = Cache(1000)
    held = cache.get("x", lambda: np.zeros(10_000))
    assert cache.get("x", lambda: None) is held and cache.size == 0
    del held
    assert cache.get("x", lambda: None) is None


def test_threads_share_one_computation_and_a_failure_is_not_kept():
    cache, calls = Cache(1e6), []
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: cache.get("x", lambda: calls.append(time.sleep(0.1))), range(4)))
    assert len(calls) == 1
    with pytest.raises(ZeroDivisionError):
        cache.get("y", lambda: 1 / 0)
    assert cache.get("y", lambda: 1) == 1
