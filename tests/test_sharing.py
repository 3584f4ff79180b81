"""Caches and lanes: what lets many visitors share one server."""

import asyncio
import gc
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import nseapp
from nseapp.cache import RESULTS, Cache
from nseapp.dashboard.worker import STREAMING, Lane
from nseapp.engine import transforms
from nseapp.pipeline.stages import Analysis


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


def test_each_stage_is_redone_only_for_what_it_depends_on(monkeypatch):
    quick = nseapp.load_run("quick")
    RESULTS.reset()
    nseapp.estimate(quick)
    calls, arguments = [], transforms.Rings._arguments
    monkeypatch.setattr(transforms.Rings, "_arguments", lambda *a: calls.append(a) or arguments(*a))
    nseapp.estimate(quick.replace(threshold=0.61, prior_scale=1.3))
    assert not calls
    nseapp.estimate(quick.replace(opening=[1] * 5 + [1.23] + [1] * 14))
    assert len(calls) == 4 + 3 + 1  # γ for each experiment, f for each mask, n² for the scan.


def test_fields_are_not_shared_between_runs_whose_masks_are_transformed_differently():
    low = nseapp.load_run("quick").replace(bands=[[41, 60]])
    high = low.replace(bands=[[41, 60], [501, 513]])
    assert Analysis(low).band_key(0) != Analysis(high).band_key(0)


def test_caches_keep_no_array_of_the_user_alive():
    experiment = nseapp.Experiment(name="A", map=np.random.default_rng(0).normal(0, 50, 3072))
    nseapp.estimate(nseapp.Settings(experiments=[experiment], bands=[[2, 20]]))
    copy = weakref.ref(experiment.map.values)
    del experiment
    gc.collect()
    assert copy() is None


def fail(error):
    raise error


def test_a_new_request_cancels_stale_work_and_the_last_one_finishes():
    async def visit():
        wanted, steps, finished = [0], [], []

        async def job(lane):
            value = wanted[0]
            await lane.run(STREAMING, [lambda: steps.append(time.sleep(0.01))] * 60)
            finished.append(value)

        lane = Lane(job, fail)
        for wanted[0] in (1, 2, 3):
            lane.request()
            await asyncio.sleep(0.02)
        while lane.busy:
            await asyncio.sleep(0.01)
        return finished, len(steps)

    finished, steps = asyncio.run(visit())
    assert finished == [3] and steps < 180


def test_a_heavy_job_does_not_starve_a_light_one():
    async def visit():
        light_done, heavy_steps = threading.Event(), []

        async def heavy(lane):
            await lane.run(STREAMING, [lambda: heavy_steps.append(light_done.wait(0.02))] * 1000)

        async def light(lane):
            await lane.run(STREAMING, [partial(light_done.set)])

        lanes = Lane(heavy, fail), Lane(light, fail)
        for lane in lanes:
            lane.request()
            await asyncio.sleep(0.01)
        while any(lane.busy for lane in lanes):
            await asyncio.sleep(0.01)
        return heavy_steps

    assert asyncio.run(visit()).count(False) < 100
