"""Simulate every experiment many times, in this process or on a Dask cluster."""

import os
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..errors import blame
from ..files.checkpoint import Checkpoint
from ..pipeline.analysis import Analysis
from ..pipeline.run import Progress, checked, phases, work
from ..pipeline.stages import MONTE_CARLO
from ..settings import Settings
from ..settings.checks import integer
from .cluster import on_cluster
from .statistics import MonteCarlo, summarise


def on_one_sky(variants: Sequence[Settings], index: int, pair: str | None = None) -> list[Analysis]:
    """Sky number `index` of the first variant's seed, whoever computes it and in whatever order."""
    return [
        Analysis(settings, (variants[0].seed, MONTE_CARLO, index), pair=pair)
        for settings in variants
    ]


def sample(analysis: Analysis) -> np.ndarray:
    """Powers and errors, in µK² sr, as (2, estimates of each pair in turn, bands)."""
    spectra = [analysis.method.spectra(analysis, pair) for pair in analysis.pairs]
    return np.swapaxes([(s.power, s.error) for own in spectra for s in own.values()], 0, 1)


def simulate(index: int, settings: Settings) -> tuple[int, np.ndarray]:
    """Sky number `index`, and its `sample`."""
    (analysis,) = on_one_sky([settings], index)
    work(phases(analysis))
    return index, sample(analysis)


def monte_carlo(
    settings: Settings,
    count: int,
    *,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> MonteCarlo:
    """Estimate the spectra of `count` simulated skies, which replace real maps too.

    `scheduler` is the address of a Dask scheduler. Each finished sky is added to the file
    `checkpoint`, and those already in it are not simulated again.
    """
    with blame("the number of simulations"):
        count = integer(2, 10**6)(count)
    settings = checked(settings).settings  # Bad input fails here, not on a worker.
    log = Checkpoint(checkpoint, settings) if checkpoint else None
    samples = {i: values for i, values in (log.read() if log else {}).items() if i < count}
    missing = [index for index in range(count) if index not in samples]
    one = partial(simulate, settings=settings)
    for index, values in on_cluster(one, missing, scheduler) if scheduler else map(one, missing):
        samples[index] = values
        if log:
            log.add(index, values)
        if progress:
            progress("Simulations", len(samples), count)
    return summarise(settings, [samples[index] for index in range(count)])
