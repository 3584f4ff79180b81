"""Simulations on a Dask cluster. Its scheduler needs no nseapp; every worker needs this one."""

import logging
import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any
from urllib.parse import urlsplit

from .._version import __version__
from ..errors import InputError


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
            from nseapp.engine.transforms import use_threads
            from nseapp.machine import cores
        except ImportError as error:
            return f"{who} cannot import nseapp ({error}). Install nseapp {version} there."
        # Dask itself sets OMP_NUM_THREADS=1. A worker that is held to some cores has them alone.
        tasks = sharing.get(worker.ip, 0) * (cores() == os.cpu_count()) or worker.state.nthreads
        if worker.state.executing_count <= 1:  # The pool cannot be resized while it works.
            use_threads(max(cores() // tasks, 1))
        try:
            return pickle.loads(work)(index)
        except nseapp.InputError as error:
            return f"{who}: {error}"

    return simulation


def on_cluster(work: Callable[[int], Any], indices: list[int], address: str) -> Iterator[Any]:
    """`work` of each index, in any order."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("a scheduler needs Dask. Install nseapp's 'cluster' extra.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}. Start one, or check the address."
        ) from None
    with client:
        try:
            if indices and not client.nthreads():
                logging.getLogger("nseapp").warning(
                    f"The scheduler at {address} has no workers yet. Waiting: start some with "
                    f"`dask worker {address}`, or press Ctrl-C."
                )
                client.wait_for_workers(1)
            sharing: Counter[str] = Counter()
            for worker, count in client.nthreads().items():
                sharing[urlsplit(worker).hostname or ""] += count
            task = _task(pickle.dumps(work), __version__, dict(sharing))
            # The scheduler itself gives a dead worker's simulations to the others.
            for future in as_completed(client.map(task, indices, pure=False), loop=client.loop):
                if isinstance(outcome := future.result(), str):
                    raise InputError(outcome)
                yield outcome
        except (KilledWorker, OSError, CancelledError) as error:
            raise InputError(
                f"the cluster at {address} failed ({type(error).__name__}). Check that it is up "
                "and that its workers have enough memory, then run again to resume."
            ) from None
