"""What forecasts and the tuner promise, against fits to simulations."""

from dataclasses import replace

import numpy as np
import pytest
from skies import SMALL

import nseapp
from nseapp.engine.emulator import Universe
from nseapp.estimation import run
from nseapp.studies import cosmology
from nseapp.studies.cosmology import Likelihood
from nseapp.studies.forecasts import forecast_of
from nseapp.studies.monte_carlo import on_one_sky
from nseapp.studies.tensors import fit_tensors


def test_the_forecast_of_r_is_the_scatter_of_fits_to_masked_skies():
    masked = dict(name="A", nside=32, pixel_window=False, mask=dict(galaxy=0.7))
    masked["polarisation"] = dict(noise=dict(uk_arcmin=2.0))
    bands = [[11, 25], [26, 40], [41, 60]]
    settings = nseapp.Settings(experiments=[masked], bands=bands, fields="EB", r=0.01)
    fits = []
    for index in range(300):
        (analysis,) = on_one_sky([settings], index, "BB")
        fits.append(fit_tensors(run.result(analysis)).r)
    error = nseapp.forecast(settings)["aggregate"]["r"]
    assert np.std(fits) == pytest.approx(error, rel=0.15)
    assert abs(np.mean(fits) - 0.01) < (0.2 + 2 / 300**0.5) * error


def test_the_forecast_is_the_scatter_of_fits():
    """To band powers drawn from their covariance. benchmarks/cosmology.py simulates whole skies."""
    whole = dict(name="A", nside=512, beam=8, noise=dict(uk_arcmin=20))
    bands = [[2, 20], [21, 60], *([first, first + 79] for first in range(61, 940, 80))]
    settings = nseapp.Settings(experiments=[whole], bands=bands, edges="threshold")
    result, random = nseapp.estimate(settings), np.random.default_rng(0)
    forecast = forecast_of(result)
    centre, covariances = forecast.centre, forecast.covariances
    likelihood = Likelihood.of(result)
    draws = random.multivariate_normal(
        np.zeros(13), result["aggregate"].covariance, 300, method="cholesky"
    )
    fits = [
        replace(
            likelihood, power=power, tau=random.normal(likelihood.tau, cosmology.TAU_ERROR)
        ).best
        for power in likelihood.expected(result.skies) + draws
    ]
    assert centre == pytest.approx(Universe(), rel=0.01)
    assert np.std(fits, axis=0) == pytest.approx(
        np.sqrt(np.diag(covariances["aggregate"])), rel=0.15
    )


def test_tuning_lowers_the_simulated_error():
    start = SMALL.replace(threshold=0.5, experiments=[replace(SMALL.experiments[0], beam=30.0)])
    tuning = nseapp.tune(start)
    before, after = (nseapp.monte_carlo(s.replace(seed=7), 150) for s in (start, tuning.settings))
    for study, expected in ((before, tuning.error_before), (after, tuning.error_after)):
        assert (np.sqrt(study.mse[0]) / study.truth)[1:] == pytest.approx(expected[1:], rel=0.25)
    assert np.mean((after.mse / after.truth**2) / (before.mse / before.truth**2)) < 0.8
