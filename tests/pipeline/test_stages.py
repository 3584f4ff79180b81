"""Stages are redone when their arguments change, and only then."""

import gc
import weakref
from dataclasses import dataclass, fields, replace

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.cache import RESULTS, key_of
from nseapp.engine.needlets import grid
from nseapp.engine.response import tally
from nseapp.pipeline import error_bars, run
from nseapp.pipeline.analysis import Analysis
from nseapp.settings.registry import methods


def test_each_stage_is_redone_only_for_what_it_depends_on(monkeypatch):
    quick = skies.paper_preset("quick").replace(errors="analytic")
    RESULTS.reset()
    nseapp.estimate(quick)
    nseapp.estimate(quick.replace(method="decoupled"))
    calls, synthesis = [], grid.folded_synthesis
    monkeypatch.setattr(grid, "folded_synthesis", lambda *a: calls.append(a) or synthesis(*a))
    for method in ("paper", "decoupled"):
        nseapp.estimate(quick.replace(method=method, threshold=0.61, prior_scale=1.3))
    assert not calls
    nseapp.estimate(quick.replace(opening=[1] * 5 + [1.23] + [1] * 14))
    assert len(calls) == 4 + 3 + 1  # γ for each experiment, f for each mask, n² for the scan.


def test_coverage_is_shared_only_between_runs_whose_masks_are_transformed_alike():
    low = skies.paper_preset("quick").replace(bands=[[41, 60]])
    coverage = Analysis(low).coverage(0)
    assert Analysis(low.replace(bands=[[41, 60], [501, 512]])).coverage(0) is coverage
    assert Analysis(low.replace(bands=[[41, 60], [501, 513]])).coverage(0) is not coverage


MAP = skies.observed(skies.sky_alm(40, 0), 16, sigma=9)
BASE = skies.paper_settings(bands=[[5, 16], [12, 28]], threshold=0.6, experiments=[
    dict(name="real", map=MAP, frame="galactic", mask=skies.cut(16), noise=9, beam=100),
    dict(name="made", nside=16, mask=dict(galaxy=0.7), noise=dict(rms=7, pattern="scan"),
         beam=0, apodize=20, polarisation=dict(noise=0.1)),
], fields="TEB")  # fmt: skip
RUN_CHANGES = dict(
    spectrum="planck2018", seed=1, method=None, bands=[[5, 16], [12, 29]], window="tophat",
    opening=[1, 1.5], threshold=0.7, weights="iterated", prior="planck2018", prior_scale=2,
    prior_tilt=0.5, noise_scale=1.2, experiments=BASE.experiments[::-1], r=0.5, fields="EB",
    purify_b=True, edges="weighted", errors="analytic", lensing=0.5,
)  # fmt: skip
EXPERIMENT_CHANGES = dict(
    name="other", group="G", map=np.outer([1, 0.02, -0.01], MAP[::-1]),
    nside=16, column=0, unit="mK", ordering="nested",
    frame="ecliptic", mask=dict(galaxy=0.9), premasked=False, apodize=9, noise=11, beam=200,
    pixel_window=False, lmax=20, threshold=0.8, enabled=False, hdu=1, gain=1.1,
    polarisation=dict(q=MAP / 50, u=MAP[::-1] / 50, noise=0.2, beam=150),
    transfer=np.array([0, 0] + [0.5] * 46), actual=dict(gain=1.2),
    splits=[np.outer([1, 0.02, -0.01], MAP + np.roll(MAP, step) / 9) for step in (99, 999)],
)  # fmt: skip


def test_the_changes_below_cover_every_key():
    for changes, kind in ((RUN_CHANGES, nseapp.Settings), (EXPERIMENT_CHANGES, nseapp.Experiment)):
        assert set(changes) == {item.name for item in fields(kind)}


def numbers(settings):
    """Real and simulated maps go through different stages, and only a forecast takes both."""
    analysis = Analysis(settings)
    run.work(run.phases(analysis, is_forecast=True))
    result = run.with_every_warning(run.result(analysis), analysis)
    spectra = [s for pair in result.pairs for s in result.of(pair).values()]
    arrays = [a for s in spectra for a in (s.power, s.covariance, s.windows, s.kept)]
    return [a.tobytes() for a in arrays], list(result), result.warnings


def changed(base, key, e):
    if e is None:
        return base.replace(**{key: RUN_CHANGES[key] or methods()[base.method].counterpart})
    experiments = list(base.experiments)
    also = dict(map=None) if key == "splits" else {}
    if key == "ordering" and experiments[e].map:
        also = dict(map=hp.reorder(MAP, r2n=True), mask=hp.reorder(skies.cut(16), r2n=True))
    experiments[e] = replace(experiments[e], **also, **{key: EXPERIMENT_CHANGES[key]})
    return base.replace(experiments=experiments)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "decoupled", "cross-decoupled", "pcl-weighted"])
def test_any_one_change_gives_warm_what_it_gives_cold(method, monkeypatch):
    """Between them these methods use every stage. How many skies one takes does not matter here."""
    monkeypatch.setattr(error_bars, "_TIERS", {96: 4})
    monkeypatch.setattr(error_bars, "_BATCH", 4)
    monkeypatch.setattr(tally.LeakTally, "is_done", lambda self: len(self._kept) == 2)
    base = BASE.replace(method=method)
    changes = [(key, None) for key in RUN_CHANGES]
    changes += [(key, e) for key in EXPERIMENT_CHANGES for e in (0, 1)]
    changes.remove(("actual", 0))  # That map is real.
    skies.forget()
    numbers(base)
    warm = [numbers(changed(base, *change)) for change in changes]
    for change, expected in zip(changes, warm, strict=True):
        skies.forget()
        assert numbers(changed(base, *change)) == expected, change
    skies.forget()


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
