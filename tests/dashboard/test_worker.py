"""Tasks: what lets many visitors share one server."""

import asyncio
import threading
import time
from functools import partial

from nseapp.dashboard.worker import SELECTED, STREAMING, LatestTask
from nseapp.support.cache import Cache
from nseapp.support.interruption import stop_if_stale


def fail(error):
    raise error


def test_a_new_request_cancels_stale_work_and_the_last_one_finishes():
    async def visit():
        wanted, steps, finished = [0], [], []

        async def job(task):
            value = wanted[0]
            await task.run(STREAMING, [lambda: steps.append(time.sleep(0.01))] * 60)
            finished.append(value)

        task = LatestTask(job, fail)
        for wanted[0] in (1, 2, 3):
            task.request()
            await asyncio.sleep(0.02)
        while task.busy:
            await asyncio.sleep(0.01)
        return finished, len(steps)

    finished, steps = asyncio.run(visit())
    assert finished == [3] and steps < 180


def test_a_heavy_job_does_not_starve_a_light_one():
    async def visit():
        light_done, heavy_steps = threading.Event(), []

        async def heavy(task):
            await task.run(STREAMING, [lambda: heavy_steps.append(light_done.wait(0.02))] * 1000)

        async def light(task):
            await task.run(STREAMING, [partial(light_done.set)])

        tasks = LatestTask(heavy, fail), LatestTask(light, fail)
        for task in tasks:
            task.request()
            await asyncio.sleep(0.01)
        while any(task.busy for task in tasks):
            await asyncio.sleep(0.01)
        return heavy_steps

    assert asyncio.run(visit()).count(False) < 100


def test_steps_that_never_end_make_way_and_stop_once_stale():
    async def visit():
        cache, light_done, shared_value = Cache(1e6), threading.Event(), []

        def endless():
            while True:
                stop_if_stale()
                time.sleep(0.005)

        async def heavy(task):
            await task.run(STREAMING, [partial(cache.get, "key", endless), *[endless] * 99])

        async def light(task):
            await task.run(STREAMING, [light_done.set])
            shared_value.append(await task.call(SELECTED, cache.get, "key", lambda: 7))

        tasks = LatestTask(heavy, fail), LatestTask(light, fail)
        async with asyncio.timeout(60):
            for task in tasks:
                task.request()
                await asyncio.sleep(0.05)
            while not light_done.is_set():
                await asyncio.sleep(0.01)
            tasks[0].cancel()
            while any(task.busy for task in tasks):
                await asyncio.sleep(0.01)
        return shared_value

    assert asyncio.run(visit()) == [7]
