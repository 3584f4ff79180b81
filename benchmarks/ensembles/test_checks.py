"""On right maps, every test statistic has the distribution that it claims."""

from dataclasses import replace

import mistakes
import numpy as np
import pytest
import skies
from scipy import stats

import nseapp
from nseapp.checks.report import checks
from nseapp.estimation.quality import chi_squared
from nseapp.estimation.run import checked

SMALL = replace(mistakes.NOISY, nside=16, beams=(240, 160), masks=("cut", "tapered"), fields="T")


@pytest.mark.parametrize("survey", [SMALL, replace(SMALL, depth_of_t=5, amplitude=1.1)])
def test_right_maps_have_uniform_p_values_and_no_bias(survey):
    """In the second, all that is left in the difference is sky, and more of it than was assumed."""
    bands = [[6, 12], [13, 20], [21, 30]]
    nulls = [
        nseapp.compare(mistakes.settings(survey, seed, bands=bands)).difference("A", "B")
        for seed in range(60)
    ]
    pulls = np.array([null.power / null.error for null in nulls])
    assert stats.kstest([null.p_value for null in nulls], "uniform").pvalue > 0.002
    assert np.abs(pulls.mean(0)).max() < 3.5 / np.sqrt(60)
    assert pulls.std() == pytest.approx(1, abs=0.25)


def test_on_right_runs_the_departures_scatter_as_their_errors_say():
    survey = replace(mistakes.NOISY, nside=32, fields="T", masks=("full", "full"), depth_of_t=8000)
    pulls = [
        [check.measured / check.error
         for check in checks(checked(mistakes.settings(survey, seed)))
         if len(check.experiments) == 2 and check.name in ("noise", "gain", "beam")]
        for seed in range(60)
    ]  # fmt: skip
    assert np.abs(np.mean(pulls, 0)).max() < 3.5 / np.sqrt(60)
    assert np.std(pulls, 0) == pytest.approx(1, abs=3.5 / np.sqrt(120))


def test_error_bars_of_splits_whose_depths_differ_ninefold():
    survey = replace(SMALL, nside=32, beams=(60, 60), depth_of_t=16000, splits="weighted")
    every = (
        mistakes.settings(survey, seed, method="decoupled", bands=[[11, 30], [21, 45], [41, 60]])
        for seed in range(200)
    )
    spectra = [nseapp.estimate(one.replace(experiments=one.experiments[1:]))["B"] for one in every]
    ratios = np.mean([one.error for one in spectra], 0) / np.std([one.power for one in spectra], 0)
    assert ratios.mean() == pytest.approx(1, abs=0.1)


def test_chi_squared_has_its_distribution():
    settings = nseapp.load_run(skies.RUN).replace(
        method="decoupled", experiments=[dict(name="A", nside=32)]
    )
    settings = settings.replace(opening=1, bands=[[11, 40], [21, 50], [31, 60]])
    values, counts = np.transpose(
        [chi_squared(nseapp.estimate(settings.replace(seed=s))) for s in range(150)]
    )
    assert set(counts) == {3} and values.mean() == pytest.approx(3, abs=4 * np.sqrt(6 / 150))
