"""The emulator against CAMB, and forecasts against fits."""

from dataclasses import replace

import numpy as np
import pytest
import skies

import nseapp
from nseapp.engine.emulator import HIGHEST, LOWEST, PAIRS, Universe
from nseapp.files.theory import to_dl
from nseapp.studies import cosmology
from nseapp.studies.cosmology import Likelihood, spectra_of
from nseapp.studies.forecasts import forecast_of

RUN = skies.paper_settings(
    experiments=[dict(name="A", nside=512, beam=8, noise=dict(uk_arcmin=20), polarisation=True)],
    bands=[[2, 20], [21, 60], *([first, first + 79] for first in range(61, 940, 80))],
    spectrum="planck2018",
)  # fmt: skip


def test_the_emulator_meets_camb_on_models_that_it_has_not_seen():
    """The first four are near Planck's. scripts/make_emulator.py writes the file."""
    camb = np.load(skies.ROOT / "tests/engine/camb.npz")
    for i, (point, dl) in enumerate(zip(camb["points"], camb["dl"], strict=True)):
        found = np.array([to_dl(spectra_of(Universe(*point))[pair])[camb["ell"]] for pair in PAIRS])
        errors = np.abs(found - dl) / [*dl[:3], np.sqrt(dl[0] * dl[1])]
        assert errors.max() < (0.005 if i < 4 else 0.03)


def test_hidden_universes_differ_and_are_within_the_sliders_reach():
    hidden = np.array([cosmology.hidden_universe(number) for number in range(1, 40)])
    assert ((hidden > LOWEST) & (hidden < HIGHEST)).all() and len(np.unique(hidden, axis=0)) == 39


@pytest.mark.slow
def test_the_fit_finds_the_universe_of_a_simulated_sky():
    hidden = cosmology.hidden_universe(1)
    likelihood = Likelihood.of(
        nseapp.estimate(RUN.replace(spectrum=cosmology.as_table(hidden), fields="TEB"))
    )
    best, count = likelihood.best, len(likelihood.whiten)
    assert (
        np.abs(np.subtract(best, hidden) / np.sqrt(np.diag(likelihood.covariance(best)))).max()
        < 3.5
    )
    assert likelihood.tau is None and count == 39
    assert (
        likelihood.chi_squared(best)
        < count + 3 * np.sqrt(2 * count)
        < likelihood.chi_squared(Universe())
    )


@pytest.mark.slow
def test_the_forecast_is_the_curvature_of_chi_squared():
    """A step to the forecast's 68 % contour, along any parameter, raises χ² by one."""
    result = nseapp.estimate(RUN)
    forecast, likelihood = forecast_of(result), Likelihood.of(result)
    likelihood = replace(likelihood, power=likelihood.expected(result.skies))
    centre, covariance = np.array(forecast.centre), forecast.covariances["aggregate"]
    assert centre == pytest.approx(Universe(), rel=0.01)

    def fitted(universe):
        return likelihood.chi_squared(universe) + likelihood.of_prior(universe)

    least = fitted(forecast.centre)
    for step in 0.1 * covariance / np.sqrt(np.diag(covariance))[:, None]:
        both = [fitted(Universe(*centre + sign * step)) for sign in (1, -1)]
        assert (np.mean(both) - least) / 0.1**2 == pytest.approx(1, abs=0.1)
