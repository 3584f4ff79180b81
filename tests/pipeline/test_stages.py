"""Stages are redone when their arguments change, and only then."""

import gc
import weakref
from dataclasses import dataclass, fields
from unittest import mock

import numpy as np
import pytest
import skies
from changes import (
    BASE,
    EXPERIMENT_CHANGES,
    OF_REAL,
    OF_RUN,
    OF_SIMULATED,
    RUN_CHANGES,
    assert_warm_is_cold,
)

import nseapp
from nseapp.engine.needlets import grid
from nseapp.pipeline import band_sums
from nseapp.pipeline.analysis import Analysis
from nseapp.support.cache import BRIEF, RESULTS, key_of


def test_each_stage_is_redone_only_for_what_it_depends_on(monkeypatch):
    quick = skies.paper_preset("quick").replace(errors="analytic", bands=[[41, 60], [51, 80]])
    # Or a threshold could ask for more.
    monkeypatch.setattr("nseapp.pipeline.analysis.MOST_PROBES", 4)
    RESULTS.reset()
    nseapp.estimate(quick)
    nseapp.estimate(quick.replace(method="decoupled"))
    calls, synthesis = [], grid.folded_synthesis
    monkeypatch.setattr(grid, "folded_synthesis", lambda *a: calls.append(a) or synthesis(*a))
    for method in ("paper", "decoupled"):
        nseapp.estimate(quick.replace(method=method, threshold=0.61, prior_scale=1.3))
    assert not calls
    RESULTS.reset()
    nseapp.estimate(quick.replace(opening=[1, 1.23]))
    assert len(calls) == 4 + 3 + 1  # γ for each experiment, f for each mask, n² for the scan.


def test_coverage_is_shared_only_between_runs_whose_masks_are_transformed_alike():
    low = skies.paper_preset("quick").replace(bands=[[41, 60]])
    coverage = Analysis(low).coverage(0)
    assert Analysis(low.replace(bands=[[41, 60], [501, 512]])).coverage(0) is coverage
    assert Analysis(low.replace(bands=[[41, 60], [501, 513]])).coverage(0) is not coverage


def test_the_changes_cover_every_key():
    for changes, kind in ((RUN_CHANGES, nseapp.Settings), (EXPERIMENT_CHANGES, nseapp.Experiment)):
        assert set(changes) == {item.name for item in fields(kind)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "fields", "changes"),
    [
        ("decoupled", "EB", [(key, None) for key in ("r", "lensing", "purify_b")]),
        ("decoupled", "T", OF_RUN),
        ("cross-decoupled", "T", OF_SIMULATED),
        ("pcl-weighted", "T", OF_REAL),
        ("paper", "TEB", [("polarisation", 0), ("polarisation", 1), ("splits", 0)]),
    ],
)
def test_any_one_change_gives_warm_what_it_gives_cold(method, fields, changes, monkeypatch):
    """Between them these methods use every stage. `make validate` gives each every change."""
    assert_warm_is_cold(BASE.replace(method=method, fields=fields), changes, monkeypatch)


def test_a_stage_refuses_an_argument_that_could_change():
    @dataclass
    class Loose:
        value: int

    for argument in ([1], np.zeros(2), Loose(1)):
        with pytest.raises(TypeError, match="cannot take"):
            key_of((argument,))


def test_caches_keep_no_array_of_the_user_alive():
    experiment = nseapp.Experiment(
        name="A", map=np.random.default_rng(0).normal(0, 50, 3072), beam=0, noise=50
    )
    nseapp.estimate(skies.paper_settings(experiments=[experiment], bands=[[2, 20]]))
    copy = weakref.ref(experiment.map.values)
    del experiment
    gc.collect()
    assert copy() is None


@pytest.mark.parametrize("method", ["paper", "decoupled"])
def test_an_estimates_weights_are_made_once_even_with_no_cache_for_them(method, monkeypatch):
    settings = nseapp.load_run(skies.TINY).replace(method=method, errors="analytic")
    made = mock.Mock(wraps=band_sums.estimate_weights)
    monkeypatch.setattr(band_sums, "estimate_weights", made)
    skies.forget()
    monkeypatch.setattr(BRIEF, "limit", 0)
    nseapp.estimate(settings)
    assert made.call_count == len(settings.bands) * len(settings.estimates)
