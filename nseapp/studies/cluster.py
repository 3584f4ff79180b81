"""Simulations on a Dask cluster. Its scheduler needs no nseapp; every worker needs this one."""

import logging
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any
from urllib.parse import urlsplit

from .._version import __version__
from ..support.errors import InputError

_PATIENCE = 2.0  # Seconds without a result, after which the workers are counted.


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs a traceback for each attempt to reach a scheduler that has gone."""
    loggers = [
        logging.getLogger(name)
        for name in ("distributed", "distributed.client", "tornado", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _task(work: bytes, version: str, sharing: dict[str, int]) -> Callable[[int], Any]:
    """A nested function travels as its code, so it can run where nseapp is missing.

    It returns a text in place of what it cannot do. `sharing` has each host's tasks at once.
    """

    def simulation(index: int) -> Any:
        import os

        from distributed import get_worker

        worker = get_worker()
        who = f"worker {worker.name} at {worker.address}"
        try:
            import nseapp

            if nseapp.__version__ != version:
                return f"{who} has nseapp {nseapp.__version__}. Install {version} there."
            from loky import cpu_count

            from nseapp.engine.sphere.threads import use_threads
        except ImportError as error:
            return f"{who} cannot import nseapp ({error}). Install nseapp {version} there."
        cores = cpu_count()
        # Dask itself sets OMP_NUM_THREADS=1. A worker that is held to some cores has them alone.
        tasks = sharing.get(worker.ip, 0) * (cores == os.cpu_count()) or worker.state.nthreads
        if worker.state.executing_count <= 1:  # The pool cannot be resized while it works.
            use_threads(max(cores // tasks, 1))
        try:
            return pickle.loads(work)(index)
        except nseapp.InputError as error:
            return f"{who}: {error}"

    return simulation


def _wait_for_workers(client: Any, address: str, words: str) -> None:
    if not client.nthreads():
        logging.getLogger("nseapp").warning(
            f"The scheduler at {address} has no workers {words}. Waiting: start some with "
            f"`dask worker {address}`, or press Ctrl-C."
        )
        while not client.nthreads():
            time.sleep(_PATIENCE / 4)


def _outcomes(
    client: Any, work: Callable[[int], Any], indices: list[int], address: str
) -> Iterator[Any]:
    _wait_for_workers(client, address, "yet")
    sharing: Counter[str] = Counter()
    for worker, count in client.nthreads().items():
        sharing[urlsplit(worker).hostname or ""] += count
    task = _task(pickle.dumps(work), __version__, dict(sharing))
    # The scheduler itself gives a dead worker's simulations to the others.
    finished: SimpleQueue[Any] = SimpleQueue()
    waiting = set(client.map(task, indices, pure=False))
    for future in waiting:
        future.add_done_callback(finished.put)
    while waiting:
        try:
            future = finished.get(timeout=_PATIENCE)
        except Empty:
            _wait_for_workers(client, address, "left")
            continue
        try:
            outcome = future.result(timeout=_PATIENCE)
        except TimeoutError:  # Its worker has died with it, so it is being made again.
            finished.put(future)
            _wait_for_workers(client, address, "left")
            continue
        waiting.remove(future)
        if isinstance(outcome, str):
            raise InputError(outcome)
        yield outcome


def on_cluster(work: Callable[[int], Any], indices: list[int], address: str) -> Iterator[Any]:
    """`work` of each index, in any order."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("a scheduler needs Dask. Install nseapp's 'cluster' extra.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}. Start one, or check the address."
        ) from None
    except TypeError:  # That is how Dask says that it has nothing to make a TLS connection with.
        raise InputError(
            f"{address} needs certificates. Name them under distributed.comm.tls in Dask's "
            "configuration, or use a tcp:// address."
        ) from None
    with _without_dask_logs(), client:
        try:
            if indices:
                yield from _outcomes(client, work, indices, address)
        except KilledWorker:
            raise InputError(
                f"the workers at {address} die on this run. Give them more memory, then run "
                "again to resume."
            ) from None
        except Exception as error:
            # A client that has lost its scheduler fails in many ways.
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(
                f"the scheduler at {address} was lost. Start it again, then run again to resume."
            ) from None
