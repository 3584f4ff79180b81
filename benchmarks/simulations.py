"""The simulations behind validation.py. Each sky is saved as it ends, and not run again."""

import os
import pickle
import sys
from functools import cache, partial
from pathlib import Path

import common
import noiseless
import numpy as np
import skies

import nseapp
from nseapp import methods
from nseapp.estimation.run import phases, work
from nseapp.files.disk import atomic
from nseapp.pipeline.analysis import Analysis
from nseapp.studies.monte_carlo import on_one_sky, sample
from nseapp.studies.statistics import summarise
from nseapp.support.cache import FIELDS, MAPS, RESULTS, STUDIES

OUTPUT = Path(__file__).with_name("output")
SEED = 20261224  # No constant of the temperature estimator was chosen on it.
SKIES = int(os.environ.get("SKIES", 80))
UNEVEN, SIX = (
    skies.paper_preset(name).replace(seed=SEED) for name in ("uneven-noise", "six-experiments")
)
SHARP = common.untapered(SIX)


def saved(name, compute):
    path = OUTPUT / f"{name}.pickle"
    if not path.exists():
        print(f"simulating {name}", file=sys.stderr, flush=True)
        for one in (MAPS, FIELDS, RESULTS, STUDIES):
            one.resize(2.5e9)
        OUTPUT.mkdir(exist_ok=True)
        with atomic(path) as scratch:
            scratch.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def prepared(analyses):
    for analysis in analyses:
        work(phases(analysis))
    return analyses


def modes_of(analysis):
    return np.array([spectrum.modes for spectrum in methods.spectra(analysis, "TT").values()])


def on_same_skies(name, variants):
    """For each variant, its Monte Carlo summary and its number of modes in each band."""

    def one(index, measure=sample):
        return list(map(measure, prepared(on_one_sky([*variants.values()], index))))

    modes = saved(f"{name}-modes", partial(one, 0, modes_of))
    samples = zip(*(saved(f"{name}-{i}", partial(one, i)) for i in range(SKIES)), strict=True)
    studies = map(summarise, variants.values(), samples)
    return dict(zip(variants, zip(studies, modes, strict=True), strict=True))


def bias(name, variants, spectrum, count=12):
    """For each variant, on skies with `spectrum`: its settings, its pulls and its modes."""
    analyses = cache(lambda: prepared(on_one_sky([*variants.values()], 0)))
    truth = Analysis(next(iter(variants.values())).replace(spectrum=spectrum))

    def one(index):
        sums = noiseless.noiseless_sums(analyses(), truth, index)[:, None]
        return [
            noiseless.pulls_of_sums(a, spectrum, s) for a, s in zip(analyses(), sums, strict=True)
        ]

    pulls = np.concatenate([saved(f"bias-{name}-{i}", partial(one, i)) for i in range(count)], 2)
    modes = saved(f"bias-{name}-modes", lambda: list(map(modes_of, analyses())))
    return {
        f"{name}, {key}": row
        for key, *row in zip(variants, variants.values(), pulls, modes, strict=True)
    }


def unbiased(settings, *methods):
    edges = {
        "threshold 0.5": dict(threshold=0.5),
        "weighted": dict(edges="weighted", threshold=0.05),
    }
    return {
        f"{method}, {name}": settings.replace(method=method, **keys)
        for method in ("decoupled", *methods)
        for name, keys in edges.items()
    }


def biases():
    """A wrong `spectrum` misleads the weights, the fit and the probes."""
    both = unbiased(SIX, "cross-decoupled")
    return (
        bias("six-experiments", both, noiseless.SPECTRUM, 24)
        | bias("sharp edges, wrong spectrum", unbiased(SHARP), noiseless.tilted(), 36)
        | bias("uneven-noise, wrong spectrum", unbiased(UNEVEN), noiseless.tilted())
    )


def six_experiments():
    return (
        on_same_skies("six-experiments", {"paper": SIX} | unbiased(SIX, "cross-decoupled")),
        on_same_skies("sharp edges", unbiased(SHARP)),
    )


def uneven_noise():
    run = UNEVEN
    variants = {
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
        "tuned": saved("tuned", lambda: nseapp.tune(run).settings),
    }
    return on_same_skies("uneven-noise", unbiased(run) | variants)
