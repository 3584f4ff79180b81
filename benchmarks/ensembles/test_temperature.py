"""Every estimator, against simulations with their own error."""

import noiseless
import numpy as np
import pytest
from skies import SMALL

import nseapp
from nseapp.estimation.quality import best_error
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.responses import expected_bias
from nseapp.studies.monte_carlo import on_one_sky, sample
from nseapp.studies.statistics import summarise
from nseapp.studies.verdicts import monte_carlo_verdict

SKIES = 2000  # They measure a scatter to 1.6 %.
DECOUPLED = SMALL.replace(method="decoupled")
VARIANTS = {
    "paper": SMALL,
    "paper 0.5": SMALL.replace(threshold=0.5),
    "decoupled": DECOUPLED,
    "decoupled 0.5": DECOUPLED.replace(threshold=0.5),
    "wrong prior": DECOUPLED.replace(threshold=0.5, prior_scale=1.2, prior_tilt=0.2),
    "cross": SMALL.replace(method="cross"),
    "cross-decoupled": SMALL.replace(method="cross-decoupled", threshold=0.5),
    "pcl-uniform": SMALL.replace(method="pcl-uniform"),
    "pcl-weighted": SMALL.replace(method="pcl-weighted"),
}


@pytest.fixture(scope="module")
def studies():
    samples = {name: [] for name in VARIANTS}
    for index in range(SKIES):
        for name, analysis in zip(VARIANTS, on_one_sky([*VARIANTS.values()], index), strict=True):
            samples[name].append(sample(analysis))
    return {name: summarise(VARIANTS[name], samples[name]) for name in VARIANTS}


def well_measured(name):
    """Bands above ℓ = 20 that keep 50 independent modes."""
    cells = np.array([s.modes >= 50 for s in nseapp.estimate(VARIANTS[name]).values()])
    cells[:, 0] = False
    assert cells.sum() >= 4
    return cells


@pytest.mark.parametrize("name", VARIANTS)
def test_error_bars_are_within_a_tenth_of_the_scatter(studies, name):
    ratio = (studies[name].error / studies[name].sd)[well_measured(name)]
    assert np.max(np.abs(ratio - 1)) < 0.1
    assert np.mean(ratio) == pytest.approx(1, abs=0.05)


def bias(studies, name):
    study = studies[name]
    return np.abs((study.mean - study.truth) / study.error)[well_measured(name)]


@pytest.mark.parametrize(
    "name",
    ["decoupled", "decoupled 0.5", "wrong prior", "cross-decoupled", "pcl-uniform", "pcl-weighted"],
)
def test_bias_is_under_a_fifth_of_an_error_bar(studies, name):
    assert bias(studies, name).max() < 0.2 + 1 / np.sqrt(SKIES)


def test_a_sky_whose_peaks_are_shifted_gives_what_the_windows_say():
    assert noiseless.worst_bias(noiseless.shifted(), against_windows=1) < 0.2


def test_the_published_estimator_is_biased_where_the_decoupled_one_is_not(studies):
    assert bias(studies, "paper 0.5").max() > 0.8


@pytest.mark.parametrize("name", ["paper", "decoupled 0.5", "pcl-uniform"])
def test_the_covariance_matches_the_simulations(studies, name):
    spectrum = nseapp.estimate(VARIANTS[name])["aggregate"]
    correlation = spectrum.covariance / np.outer(spectrum.error, spectrum.error)
    assert np.linalg.eigvalsh(correlation).min() > 0
    assert correlation == pytest.approx(studies[name].band_correlation(), abs=4 / np.sqrt(SKIES))


def test_the_expected_bias_is_the_simulated_one(studies):
    study, analysis = studies["paper 0.5"], Analysis(VARIANTS["paper 0.5"])
    expected = np.transpose([expected_bias(analysis, j) for j in analysis.bands])
    pulls = ((study.mean - study.truth - expected) / study.sd)[well_measured("paper 0.5")]
    assert np.abs(pulls).max() < 0.2 + 1 / np.sqrt(SKIES)


def test_the_verdict_tells_the_two_apart(studies):
    assert "aggregate is biased in" in monte_carlo_verdict(studies["paper 0.5"])
    assert "aggregate shows no bias" in monte_carlo_verdict(studies["decoupled 0.5"])


def test_no_unbiased_estimator_beats_the_bound_and_this_one_comes_close(studies):
    analysis = Analysis(VARIANTS["decoupled 0.5"])
    ratio = studies["decoupled 0.5"].sd[0] / [best_error(analysis, j) for j in analysis.bands]
    assert np.all(ratio[1:] > 1 - 3 / np.sqrt(2 * SKIES)) and np.median(ratio) < 1.2
