"""The long simulations behind validation.py. Each is saved as it ends, and not run again."""

import pickle
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import nseapp
from nseapp.cache import FIELDS, MAPS, RESULTS
from nseapp.methods.decoupled import decoupling
from nseapp.pipeline import stages
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.run import phases, result, work
from nseapp.studies.leakage import leaked_power
from nseapp.studies.monte_carlo import on_one_sky, sample
from nseapp.studies.statistics import summarise

OUTPUT = Path(__file__).with_name("output")
SEED = 20080730  # Used nowhere else, and in no choice of the estimator's constants.
WRONG_PRIOR = dict(prior_scale=1.2, prior_tilt=0.2)


def saved(name, compute):
    path = OUTPUT / f"{name}.pickle"
    if not path.exists():
        print(f"simulating {name}", file=sys.stderr, flush=True)
        for cache in (MAPS, FIELDS):
            cache.reset(3e9)
        if RESULTS.limit < 1e9:
            RESULTS.reset(1e9)
        OUTPUT.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def on_same_skies(variants, count):
    """For each variant, its Monte Carlo summary and its number of modes in each band."""
    samples, modes = {name: [] for name in variants}, {}
    for index in range(count):
        for name, analysis in zip(variants, on_one_sky([*variants.values()], index), strict=True):
            work(phases(analysis))
            samples[name].append(sample(analysis))
            if not index:
                modes[name] = np.array([s.modes for s in result(analysis).values()])
    return {name: (summarise(variants[name], samples[name]), modes[name]) for name in variants}


def decoupled_bias(variants, count):
    """For variants that share their maps: bias / error bar, its own error, and the modes.

    The skies are noiseless and each is compared with its unmasked self, which measures the bias
    several times better than plain simulations do, and owes nothing to the estimator's windows.
    """
    analyses = [Analysis(settings) for settings in variants.values()]
    for analysis in analyses:
        work(phases(analysis))
    first = analyses[0]
    leaks = np.zeros((count, len(first.bands), len(analyses), len(first.estimates)))

    def measure(index, sky, j):
        found = leaked_power(
            sky, j, [stages.weighting(analysis.choice(j)) for analysis in analyses]
        )
        leaks[index, j] = [leaked for _, leaked in found]

    for index in range(count):
        sky = Analysis(first.settings, (first.settings.seed, 99, index), noise=0)
        work([("", [partial(sky.harmonics, e) for e in sky.experiments])])
        work([("", [partial(measure, index, sky, j) for j in first.bands])])
    truth = np.array([first.window(j).band_power(first.spectrum) for j in first.bands])
    results = {}
    for v, (name, analysis) in enumerate(zip(variants, analyses, strict=True)):
        table = results[name] = np.full((3, *leaks.shape[:0:-2]), np.nan)
        for k in range(len(analysis.estimates)):
            full = [j for j in analysis.bands if analysis.band(j).kept[k]]
            matrix, covariance, _ = decoupling(analysis, k, full)
            unmasked, modes = np.transpose(
                [(analysis.band(j).unmasked[k], analysis.band(j).modes[k]) for j in full]
            )
            raw = unmasked * truth[full] + leaks[:, full, v, k]
            pulls = (raw @ matrix.T - truth[full]) / np.sqrt(np.diag(covariance))
            table[:, k, full] = pulls.mean(0), pulls.std(0, ddof=1) / np.sqrt(count), modes
    return results


def _decoupled(settings, label, **changes):
    return {
        f"{label}, threshold {t}": settings.replace(method="decoupled", threshold=t, **changes)
        for t in (0.5, 0.9)
    }


def uneven_noise():
    run = nseapp.load_run("uneven-noise").replace(seed=SEED)
    right = _decoupled(run, "decoupled")

    def variants():
        return right | {
            "prolate 1": run.replace(opening=0.5),
            "prolate 2": run,
            "prolate 3": run.replace(opening=2),
            "top-hat": run.replace(window="tophat"),
            "threshold 0.95": run.replace(threshold=0.95),
            "threshold 0.98": run.replace(threshold=0.98),
            "prior × 0.9": run.replace(prior_scale=0.9),
            "prior × 1.1": run.replace(prior_scale=1.1),
            "pcl-uniform": run.replace(method="pcl-uniform"),
            "pcl-weighted": run.replace(method="pcl-weighted"),
            "tuned": nseapp.tune(run).settings,
        }

    checked = _decoupled(run, "uneven-noise") | _decoupled(
        run, "uneven-noise, wrong prior", **WRONG_PRIOR
    )
    return (
        saved("uneven-noise", lambda: on_same_skies(variants(), 200)),
        saved("uneven-noise-bias", lambda: decoupled_bias(checked, 80)),
    )


def six_experiments():
    run = nseapp.load_run("six-experiments").replace(seed=SEED)
    sharp = run.replace(experiments=[replace(e, apodize=0) for e in run.experiments])
    variants = {"paper": run} | _decoupled(run, "decoupled")
    hard = _decoupled(sharp, "six-experiments, sharp edges, wrong prior", **WRONG_PRIOR)
    return (
        saved("six-experiments", lambda: on_same_skies(variants, 150)),
        saved(
            "six-experiments-bias", lambda: decoupled_bias(_decoupled(run, "six-experiments"), 100)
        )
        | saved("six-experiments-sharp-bias", lambda: decoupled_bias(hard, 750)),
    )
