"""Filters, and depth that falls steeply, on skies and noise that healpy and numpy make."""

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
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
    spectrum = analysis.method.spectra(analysis, "TT")["aggregate"]
    truth = [analysis.window(j).band_power(skies.SPECTRUM) for j in analysis.bands]
    return (spectrum.power - truth) / spectrum.error


def assert_standard(pulls):
    assert np.abs(pulls.mean(1)).max() < 0.2 + 1 / np.sqrt(SKIES)
    assert np.abs(pulls.std(1) - 1).max() < 0.1 + 2 / np.sqrt(2 * SKIES)


@pytest.mark.slow
def test_unbiased_under_a_filter_that_takes_nine_tenths(monkeypatch):
    assert nseapp.prolate_window(BANDS[0]).band_power(FILTER) == pytest.approx(0.1, abs=0.01)

    def observe(alm, random):
        return hp.alm2map(hp.almxfl(alm, np.sqrt(FILTER)), NSIDE) + 10 * random.normal(size=X.size)

    keys = dict(mask=skies.cut(NSIDE), noise=10, transfer=FILTER)
    assert_standard(pulls(keys, observe, monkeypatch))


@pytest.mark.slow
def test_a_millionfold_range_of_depth(monkeypatch):
    weight = np.where(X > -0.3, np.clip((X + 0.3) / 0.4, 0.03, 1) ** 4, 0) / 60**2
    sigma = 1 / np.sqrt(np.maximum(weight, 1e-30))

    def observe(alm, random):
        return hp.alm2map(alm, NSIDE) + sigma * random.normal(size=X.size)

    assert_standard(pulls(dict(noise=dict(ivar=weight)), observe, monkeypatch))


def test_only_sky_that_would_swamp_the_rest_is_masked():
    def kept(deep, shallow):
        result = skies.run(nside=NSIDE, noise=np.where(X > 0.5, deep, shallow))
        return round(result["A"].kept[-1], 1), any("so shallow" in w for w in result.warnings)

    assert kept(100, 1e5) == (0.2, True)
    assert kept(100, 1000) == (1, False)
    assert kept(0.1, 100) == (1, False)  # The sky outshines the shallow part too.


@pytest.mark.parametrize("method", ["paper", "decoupled", "pcl-uniform"])
def test_a_band_that_a_filter_empties_says_so_and_leaves_the_others_right(method):
    data = skies.observed(hp.almxfl(skies.sky_alm(80, 0), ELL > 30), NSIDE)
    keys = dict(settings=dict(method=method), bands=[[2, 30], [41, 60]])
    result = skies.run(map=data, transfer=1.0 * (ELL > 30), **keys)
    assert np.isnan(result["A"].power[0]) and "filter leaves nothing" in result["A"].notes[0]
    whole = skies.run(map=skies.observed(skies.sky_alm(80, 0), NSIDE), **keys)["A"]
    assert result["A"].power[1] == pytest.approx(whole.power[1], abs=0.02 * whole.error[1])
    assert not any("beam" in warning for warning in result.warnings)


def test_a_filters_table_takes_a_tables_keys(tmp_path):
    np.savetxt(tmp_path / "f.txt", np.column_stack([ELL, np.sqrt(FILTER)])[:51])
    table = dict(file=tmp_path / "f.txt", squared=False)
    keys = dict(nside=NSIDE, bands=BANDS[:2], noise=30)
    assert (
        skies.pulls(skies.run(transfer=table, **keys), skies.run(transfer=FILTER[:51], **keys))
        < 1e-3
    )
    with pytest.raises(nseapp.InputError, match=r"transfer: .*f\.txt ends at ℓ = 50"):
        skies.run(nside=NSIDE, transfer=table)
    with pytest.raises(nseapp.InputError, match="from 0 to 1 of the power"):
        skies.run(nside=NSIDE, transfer=100 * FILTER)
