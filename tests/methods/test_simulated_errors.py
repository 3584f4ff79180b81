"""Error bars from pairs of simulated skies, where the analytic ones fail."""

from functools import partial

import moments
import numpy as np
import pytest
import skies

import nseapp
from nseapp.engine.covariance.between_bands import whitening
from nseapp.engine.covariance.probe_products import probe_products
from nseapp.engine.covariance.sampled import with_samples
from nseapp.pipeline import probe_products as stages

ELL = np.arange(400)
DISC = dict(name="patch", nside=32, mask=dict(discs=[[300, -50, 30]]))
NARROW = skies.paper_settings(
    experiments=[DISC],
    bands=[[first, first + 4] for first in range(11, 60, 5)],
    window="tophat",
    threshold=0.2,
    method="decoupled",
)
STEEP = NARROW.replace(
    spectrum=np.where(ELL >= 2, 1e4 * np.maximum(ELL, 1.0) ** -4, 0),
    bands=[[11, 25], [26, 40], [41, 60]],
    window="prolate",
    threshold=0.5,
)


def mean_chi_squared(covariance, true):
    whiten = whitening(covariance)
    return np.trace(whiten @ true @ whiten.T) / len(whiten)


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "tolerance"), [(NARROW, 0.1), (STEEP, 0.15)])
def test_error_bars_and_chi_squared(settings, tolerance):
    true = moments.covariance(settings, 256)
    simulated, analytic = (
        nseapp.estimate(settings.replace(errors=errors))["aggregate"]
        for errors in ("auto", "analytic")
    )
    assert simulated.error == pytest.approx(np.sqrt(np.diag(true)), rel=tolerance)
    assert mean_chi_squared(simulated.covariance, true) == pytest.approx(1, abs=0.1)
    assert mean_chi_squared(analytic.covariance, true) > 1.2
    assert list(simulated.power) == list(analytic.power)


def test_on_the_whole_sky_they_are_cosmic_variance():
    white = np.where(ELL >= 2, 1.0, 0)
    keys = dict(method="decoupled", errors="simulated", window="tophat", spectrum=white)
    spectrum = skies.run([[11, 20], [21, 40]], keys, nside=32)["A"]
    modes = np.array([21**2 - 11**2, 41**2 - 21**2])
    assert spectrum.simulated.all()
    assert spectrum.error == pytest.approx(np.sqrt(2 / modes), rel=0.03)


def test_the_result_says_which_bands_and_the_same_settings_give_the_same_numbers(tmp_path):
    wide = dict(name="A", nside=32, mask=dict(galaxy=0.8), apodize=5)
    settings = skies.paper_settings(
        experiments=[wide], bands=[[2, 10], [31, 60]], method="decoupled"
    )
    first = nseapp.estimate(settings)
    skies.forget()
    again = nseapp.estimate(settings.replace(seed=9))
    assert list(first["A"].simulated) == [True, False]
    assert np.array_equal(first["A"].covariance, again["A"].covariance)
    nseapp.save_result(first, tmp_path / "out.csv")
    assert list(skies.read_csv(tmp_path / "out.csv")["simulated"]) == [1, 0]

    analytic = nseapp.estimate(settings.replace(errors="analytic"))
    assert not analytic["A"].simulated.any()
    assert any("band 1 " in one and 'errors = "auto"' in one for one in analytic.warnings)


def test_few_samples_of_many_bands_do_not_raise_chi_squared():
    """The plain covariance of 200 samples of 60 bands would give a χ² that is 43 % too high."""
    true = 0.5 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    draws = np.linalg.cholesky(true) @ np.random.default_rng(1).normal(size=(60, 200))
    guess = 4 * 0.3 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    covariance = with_samples(guess, dict(enumerate(draws)))
    assert mean_chi_squared(covariance, true) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("opening", [0.7, 1.1, 1.3])
def test_the_first_band_behind_a_galactic_cut_is_in_doubt_at_any_opening(opening):
    wide = dict(name="wide", nside=64, mask=dict(galaxy=0.786), noise=10)
    settings = skies.paper_settings(
        experiments=[wide], bands=[(2, 20), (11, 30), (21, 40)], method="decoupled"
    ).replace(edges="weighted", threshold=0.05, opening=opening)
    auto, simulated = (
        nseapp.estimate(settings.replace(errors=errors))["aggregate"].error
        for errors in ("auto", "simulated")
    )
    assert auto == pytest.approx(simulated, rel=0.06)


@pytest.mark.parametrize("keys", [dict(), dict(method="cross-decoupled", fields="EB")])
def test_probes_that_are_too_large_are_taken_in_turns(keys, monkeypatch):
    maps = [DISC | dict(name=name, nside=16, noise=0.1, polarisation=True) for name in "AB"]
    settings = nseapp.Settings(experiments=maps, bands=[[11, 30]], **keys)
    monkeypatch.setattr(stages, "ERROR_PROBES", (12,))
    turns = []
    monkeypatch.setattr(
        stages, "probe_products", lambda *a: turns.append(a[2]) or probe_products(*a)
    )
    covariances = []
    for room in (1e9, 2e4):
        monkeypatch.setattr(stages, "room", partial(float, room))
        skies.forget()
        turns.clear()
        result = nseapp.estimate(settings)
        assert result["aggregate"].simulated.all() and not result.warnings
        assert (max(map(len, turns)) > 2) == (room < 1e9)
        covariances.append(result.joint_covariance())
    skies.forget()
    assert covariances[1] == pytest.approx(covariances[0], abs=1e-4 * covariances[0].max())
