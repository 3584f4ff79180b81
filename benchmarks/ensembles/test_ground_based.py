"""Filters, steep depth, sharp edges and splits, as a survey from the ground has them."""

from itertools import pairwise

import ground
import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp import methods
from nseapp.estimation.run import checked
from nseapp.pipeline import stages
from nseapp.pipeline.analysis import Analysis

NSIDE, SKIES = 32, 300
ELL = np.arange(3 * NSIDE)
X = skies.vectors(NSIDE)[0]
FILTER = 1 - np.exp(-((ELL / 64) ** 2))  # It leaves a tenth of the first band's power.
BANDS = [[11, 30], [21, 45], [41, 64]]
UNBIASED = "decoupled", "cross-decoupled", "pcl-uniform", "pcl-weighted"


def pulls(keys, observe, monkeypatch):
    """(methods, skies, bands) of two experiments with these keys, whose maps `observe` makes."""

    def map_values(observed):
        (seed,) = observed.sky.seed
        random = np.random.default_rng([seed, 5, ord(observed.channel.name)])
        footprint = stages.loaded(observed.channel).instrument.footprint
        return observe(skies.sky_alm(ELL[-1], seed), random)[None, footprint.pixels].astype("f")

    monkeypatch.setattr(stages, "map_values", map_values)
    experiments = [dict(name=name, nside=NSIDE, pixel_window=False, **keys) for name in "AB"]
    settings = skies.paper_settings(experiments=experiments, bands=BANDS, threshold=0.5)
    runs = [settings.replace(method=method) for method in UNBIASED]
    every = [[estimated(Analysis(run, (seed,))) for run in runs] for seed in range(SKIES)]
    return np.swapaxes(every, 0, 1)


def estimated(analysis):
    spectrum = methods.spectra(analysis, "TT")["aggregate"]
    truth = [analysis.window(j).band_power(skies.SPECTRUM) for j in analysis.bands]
    return (spectrum.power - truth) / spectrum.error


def assert_standard(pulls):
    assert np.abs(pulls.mean(1)).max() < 0.2 + 1 / np.sqrt(SKIES)
    assert np.abs(pulls.std(1) - 1).max() < 0.1 + 2 / np.sqrt(2 * SKIES)


def test_unbiased_under_a_filter_that_takes_nine_tenths(monkeypatch):
    assert nseapp.prolate_window(BANDS[0]).band_power(FILTER) == pytest.approx(0.1, abs=0.01)

    def observe(alm, random):
        return hp.alm2map(hp.almxfl(alm, np.sqrt(FILTER)), NSIDE) + 10 * random.normal(size=X.size)

    keys = dict(mask=skies.cut(NSIDE), noise=10, transfer=FILTER)
    assert_standard(pulls(keys, observe, monkeypatch))


def test_a_millionfold_range_of_depth(monkeypatch):
    weight = np.where(X > -0.3, np.clip((X + 0.3) / 0.4, 0.03, 1) ** 4, 0) / 60**2
    sigma = 1 / np.sqrt(np.maximum(weight, 1e-30))

    def observe(alm, random):
        return hp.alm2map(alm, NSIDE) + sigma * random.normal(size=X.size)

    assert_standard(pulls(dict(noise=dict(ivar=weight)), observe, monkeypatch))


def test_error_bars_where_a_sharp_edge_leaks_more_than_the_beam_lets_through():
    edges, count = [1, 20, 40, 60, *range(90, 241, 30)], 400
    patch = dict(name="A", nside=128, mask=dict(discs=[[0, -60, 30]]), apodize=0, beam=100)
    settings = skies.paper_settings(
        experiments=[patch | dict(noise=dict(uk_arcmin=5))], method="decoupled", threshold=0.5,
        bands=[[low + 1, high] for low, high in pairwise(edges)], seed=5,
    )  # fmt: skip
    study = nseapp.monte_carlo(settings, count)
    ratio = (study.error / study.sd)[0, -3:]
    assert np.abs(ratio - 1).max() < 0.1 + 2 / np.sqrt(2 * count)
    assert ratio.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("case", [dict(count=2), dict(count=4, is_equal=False, has_weights=True)])
def test_noise_that_no_key_describes_leaves_no_bias_and_is_in_the_error_bars(case):
    """With no sky, nothing but the noise can move or scatter the band powers."""
    count = 100
    patch = ground.cut_out(ground.image(ground.sky(179, 3, 60), 1), -60, 5, 60, -60)
    keys = dict(bands=[[21, 50], [51, 80], [81, 115]], errors="analytic", threshold=0.5)
    pulls = []
    for seed in range(count):
        splits = ground.splits(0 * patch[:1], seed, levels=300, **case)
        one = dict(name="A", splits=splits, beam=0, pixel_window=False, apodize=4)
        settings = skies.paper_settings(experiments=[one], spectrum=np.zeros(400), **keys)
        analysis = checked(settings)
        pulls.append([analysis.band(j).power[0] / analysis.band(j).error[0] for j in range(3)])
    assert np.abs(np.mean(pulls, 0)).max() < 3 / count**0.5
    assert np.std(pulls) == pytest.approx(1, abs=0.15)
