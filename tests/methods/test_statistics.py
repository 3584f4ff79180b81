"""Every estimator, against simulations with their own error."""

import healpy as hp
import numpy as np
import pytest
import skies
from scipy import stats
from skies import SMALL

import nseapp
from nseapp.engine.decoupling import Probe
from nseapp.pipeline import stages
from nseapp.pipeline.analysis import Analysis
from nseapp.studies.monte_carlo import on_one_sky, sample
from nseapp.studies.statistics import summarise

pytestmark = pytest.mark.slow
SKIES = 500
DECOUPLED = SMALL.replace(method="decoupled")
VARIANTS = {
    "paper": SMALL,
    "paper 0.5": SMALL.replace(threshold=0.5),
    "decoupled": DECOUPLED,
    "decoupled 0.5": DECOUPLED.replace(threshold=0.5),
    "wrong prior": DECOUPLED.replace(threshold=0.5, prior_scale=1.2, prior_tilt=0.2),
    "cross": SMALL.replace(method="cross"),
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
    assert np.max(np.abs(ratio - 1)) < 0.1 + 2 / np.sqrt(2 * SKIES)
    assert np.mean(ratio) == pytest.approx(1, abs=0.05)


def bias(studies, name):
    study = studies[name]
    return np.abs((study.mean - study.truth) / study.error)[well_measured(name)]


@pytest.mark.parametrize(
    "name", ["decoupled", "decoupled 0.5", "wrong prior", "pcl-uniform", "pcl-weighted"]
)
def test_bias_is_under_a_fifth_of_an_error_bar(studies, name):
    assert bias(studies, name).max() < 0.2 + 1 / np.sqrt(SKIES)


def test_the_published_estimator_is_biased_where_the_decoupled_one_is_not(studies):
    assert bias(studies, "paper 0.5").max() > 0.8


@pytest.mark.parametrize("name", ["paper", "decoupled 0.5", "pcl-uniform"])
def test_the_covariance_matches_the_simulations(studies, name):
    spectrum = nseapp.estimate(VARIANTS[name])["aggregate"]
    correlation = spectrum.covariance / np.outer(spectrum.error, spectrum.error)
    assert np.linalg.eigvalsh(correlation).min() > 0
    assert correlation == pytest.approx(studies[name].band_correlation(), abs=4 / np.sqrt(SKIES))


def test_exact_windows_match_a_brute_force_response():
    """Feed every harmonic of one multipole through the estimator."""
    nside, ell, band = 16, 12, [8, 20]
    mask = skies.cut(nside) * (1 - skies.disc(nside, 30, 50, 20))
    settings = dict(threshold=0.5, spectrum=np.ones(60))
    total = 0
    for m in range(-ell, ell + 1):
        alm = np.zeros(hp.Alm.getsize(ell), complex)
        alm[hp.Alm.getidx(ell, ell, abs(m))] = 1 if m == 0 else (1 if m > 0 else 1j) / np.sqrt(2)
        total += skies.run(
            [band], settings, map=hp.alm2map(alm, nside), mask=mask, premasked=False
        )["A"].power[0]

    analysis = Analysis(
        nseapp.Settings(
            experiments=[dict(name="A", nside=nside, mask=mask, pixel_window=False)],
            bands=[band],
            **settings,
        )
    )
    probe = Probe(
        analysis.fields(0),
        stages.weighting(analysis.choice(0)),
        {0: analysis.instrument(0)},
        1.0,
        "galactic",
    )
    random = np.random.default_rng(0)
    draws = [probe.whole(random)[ell] for _ in range(400)]
    assert stats.sem(draws) < 0.01 * total
    assert abs(np.mean(draws) - total) < 4 * stats.sem(draws)
