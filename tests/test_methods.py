"""The other estimators, against NaMaster and against simulations with their own error."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
import skies
from scipy import stats

import nseapp
from nseapp.engine import pseudo_cl
from nseapp.engine.decoupling import Probe
from nseapp.engine.instrument import Footprint
from nseapp.engine.transforms import power_spectrum
from nseapp.pipeline.stages import Analysis
from nseapp.studies.monte_carlo import on_one_sky, sample
from nseapp.studies.statistics import summarise

SKIES = 500
SMALL = nseapp.Settings(
    bands=[[2, 20], [21, 40], [31, 50], [41, 60], [51, 80], [61, 100], [81, 120]],
    experiments=[
        dict(
            name="wide",
            nside=64,
            mask=dict(galaxy=0.7, holes=300),
            beam=90,
            noise=dict(rms=25, pattern="scan"),
        ),
        dict(name="patch", nside=64, mask=dict(discs=[[270, -40, 35]]), beam=40, noise=12),
    ],
)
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
        analysis.coverage(0), analysis.weighting(0), {0: analysis.instrument(0)}, 1.0, "galactic"
    )
    random = np.random.default_rng(0)
    draws = [probe.whole(random)[ell] for _ in range(400)]
    assert stats.sem(draws) < 0.01 * total
    assert abs(np.mean(draws) - total) < 4 * stats.sem(draws)


def test_mode_coupling_matches_namaster(shared):
    folder = shared / "namaster"
    mask, values = (hp.read_map(folder / name, dtype=float) for name in ("msk.fits", "mps.fits"))
    footprint = Footprint.from_mask(mask, "galactic")
    mask_spectrum, pseudo = (
        power_spectrum(footprint.harmonics(field[footprint.pixels], 191, "galactic"))
        for field in (mask, mask * values)
    )
    assert pseudo == pytest.approx(np.loadtxt(folder / "coupled_tt.txt")[:, 1], rel=1e-6, abs=0)
    bins = pseudo_cl.flat_bins(16, 191)
    bins[:, 178:] = 0  # NaMaster drops the incomplete last bin.
    expected = np.loadtxt(folder / "decoupled_tt.txt")[:, 1]
    # NaMaster iterates the mask's transform three times. Given that spectrum, all digits agree.
    theirs = pseudo_cl.coupling_matrix(hp.anafast(mask, lmax=191, iter=3), 191)
    assert theirs[[2, 10, 50, 120]] == pytest.approx(
        np.loadtxt(folder / "coupling_rows.txt").T, rel=1e-5, abs=1e-12
    )
    ours = pseudo_cl.coupling_matrix(mask_spectrum, 191)
    for matrix, tolerance in ((theirs, 1e-6), (ours, 1e-4)):
        assert pseudo_cl.bin_solver(matrix, bins, bins) @ pseudo == pytest.approx(
            expected, rel=tolerance, abs=0
        )


def test_misstated_noise_moves_the_auto_spectrum_and_not_the_cross():
    right = nseapp.load_run("quick").replace(bands=[[161, 200], [201, 250]])
    right = right.replace(experiments=right.experiments[:2])
    results = {
        (method, scale): nseapp.estimate(right.replace(method=method, noise_scale=scale))
        for method in ("paper", "cross")
        for scale in (1, 0.8)
    }
    assert skies.pulls(results["paper", 0.8], results["paper", 1]) > 5
    assert skies.pulls(results["cross", 0.8], results["cross", 1]) < 0.3
    test = results["cross", 0.8].noise_test
    assert test.p_value < 1e-6
    assert abs(test.excess - (0.8**-2 - 1)) < 4 * test.excess_error
    assert "needs two experiments" in results["cross", 1]["Satellite-A"].notes[0]


def test_the_noise_test_rejects_a_right_model_at_its_nominal_rate():
    """With unequal beams and masks, which leave sky in auto minus cross."""
    settings = nseapp.Settings(
        method="cross",
        bands=[[10, 30]],
        threshold=0.7,
        experiments=[
            dict(name="a", nside=16, mask=dict(galaxy=0.8), beam=400, noise=6),
            dict(
                name="b",
                nside=16,
                mask=dict(galaxy=0.6),
                beam=100,
                noise=dict(rms=9, pattern="scan"),
            ),
        ],
    )
    p = np.array(
        [nseapp.estimate(settings.replace(seed=seed)).noise_test.p_value for seed in range(200)]
    )
    assert stats.binomtest(int(np.sum(p < 0.05)), p.size, 0.05).pvalue > 0.01
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_tuning_lowers_the_simulated_error_and_holds_the_resolution():
    start = SMALL.replace(threshold=0.5, experiments=[replace(SMALL.experiments[0], beam=30.0)])
    tuning = nseapp.tune(start)
    assert np.all(tuning.width_after <= tuning.width_before + 1e-9)
    assert np.all(tuning.error_after <= tuning.error_before)
    before, after = (nseapp.monte_carlo(s.replace(seed=7), 150) for s in (start, tuning.settings))
    for study, expected in ((before, tuning.error_before), (after, tuning.error_after)):
        assert (np.sqrt(study.mse[0]) / study.truth)[1:] == pytest.approx(expected[1:], rel=0.25)
    assert np.mean((after.mse / after.truth**2) / (before.mse / before.truth**2)) < 0.8
    blurred = nseapp.tune(start, blur=50)
    assert np.all(blurred.error_after <= tuning.error_after)
    assert np.any(blurred.width_after > blurred.width_before)
