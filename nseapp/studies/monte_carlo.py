"""Simulate every experiment many times, in this process or on a Dask cluster."""

import os
from collections.abc import Sequence
from functools import partial

import numpy as np

from .. import methods
from ..estimation.run import Progress, checked, phases, work
from ..files.checkpoint import Checkpoint
from ..pipeline.analysis import Analysis
from ..pipeline.stages import MONTE_CARLO
from ..settings import Settings
from ..settings.checks import integer
from ..support.errors import blame, warn
from .cluster import on_cluster
from .statistics import MonteCarlo, summarise


def on_one_sky(variants: Sequence[Settings], index: int, pair: str | None = None) -> list[Analysis]:
    """Sky number `index` of the first variant's seed, whoever computes it and in whatever order."""
    return [
        Analysis(settings, (variants[0].seed, MONTE_CARLO, index), only_pair=pair)
        for settings in variants
    ]


def sample(analysis: Analysis) -> np.ndarray:
    """Powers and errors, in µK² sr, as (2, estimates of each pair in turn, bands)."""
    spectra = [methods.spectra(analysis, pair) for pair in analysis.pairs]
    return np.swapaxes([(s.power, s.error) for by_name in spectra for s in by_name.values()], 0, 1)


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
    """Estimate the spectra of many simulated skies, which replace real maps too.

    Parameters
    ----------
    settings : Settings
        The run. Its `seed` sets the skies.
    count : int
        The number of skies.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the work.
    checkpoint : path, optional
        Each finished sky is added to this file, and those in it are not simulated again.
    progress : callable, optional
        It is called after every step, as `progress(label, done, total)`.

    Returns
    -------
    MonteCarlo

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, mask={"galaxy": 0.8}, noise=20)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)])
    >>> nseapp.monte_carlo(settings, 5).powers.shape
    (5, 2, 2)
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
    study = summarise(settings, [samples[index] for index in range(count)])
    warn(study.warnings)
    return study
