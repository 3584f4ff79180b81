"""The estimators' scatter, and one Monte Carlo from end to end. `make validate` has many more."""

import moments
import numpy as np
import pytest
import skies
from ensemble import assert_unbiased_with_true_covariance

import nseapp
from nseapp.estimation.quality import best_error
from nseapp.pipeline.analysis import Analysis
from nseapp.studies.verdicts import monte_carlo_verdict

pytestmark = pytest.mark.slow
PAPER = skies.SMALL.replace(bands=[[21, 40], [31, 50], [51, 80], [81, 120]])
DECOUPLED = PAPER.replace(method="decoupled", threshold=0.5)
WEIGHTED = DECOUPLED.replace(edges="weighted", threshold=0.05)
VARIANTS = {
    "paper": PAPER,
    "cross": PAPER.replace(method="cross", threshold=0.5),
    "decoupled": DECOUPLED,
    "wrong prior": DECOUPLED.replace(prior_scale=1.2, prior_tilt=0.2),
    "weighted": WEIGHTED,
    "cross-decoupled": WEIGHTED.replace(method="cross-decoupled"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_error_bars_are_within_a_tenth_of_the_scatter(name):
    scatter = np.sqrt(np.diag(moments.covariance(VARIANTS[name])))
    assert nseapp.estimate(VARIANTS[name])["aggregate"].error == pytest.approx(scatter, rel=0.1)


def test_the_default_estimator_comes_close_to_the_bound():
    """The bound takes coverage to vary slowly, so a low band may pass it by a little."""
    analysis = Analysis(WEIGHTED)
    scatter = np.sqrt(np.diag(moments.covariance(WEIGHTED)))
    ratio = scatter / [best_error(analysis, j) for j in analysis.bands]
    assert ratio.min() > 0.91 and np.median(ratio) < 1.2


def test_the_default_estimator_on_simulated_skies_in_all_pairs():
    experiments = [e.replace(nside=32, beam=2 * e.beam) for e in skies.POLARISED.experiments]
    settings = nseapp.Settings(
        experiments=experiments, bands=[[2, 20], [21, 40], [41, 60]], fields="TEB"
    )
    study = assert_unbiased_with_true_covariance(settings, 120)
    assert "aggregate TT shows no bias" in monte_carlo_verdict(study)


def test_the_verdict_finds_the_published_estimators_bias():
    holes = dict(name="A", nside=32, mask=dict(galaxy=0.5, holes=300))
    settings = skies.paper_settings(experiments=[holes], bands=[[21, 40]], threshold=0.3)
    assert "aggregate is biased in 1 of 1" in monte_carlo_verdict(nseapp.monte_carlo(settings, 20))
