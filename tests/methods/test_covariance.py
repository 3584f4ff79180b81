"""The estimators' covariance, in runs where each of its terms matters in turn."""

import moments
import numpy as np
import pytest
import skies

import nseapp

pytestmark = pytest.mark.slow


def patch(radius, **keys):
    return dict(name="patch", nside=64, mask=dict(discs=[[300, -50, radius]])) | keys


def run(bands, *experiments, **keys):
    keys = dict(method="decoupled", threshold=0.5, spectrum="planck2018") | keys
    return skies.paper_settings(experiments=experiments, bands=bands, **keys)


WIDE = dict(name="wide", nside=64, mask=dict(galaxy=0.7))
POLARISED = dict(nside=32, apodize=10, polarisation=True)
RUNS = {
    "overlapping bands": run([[21, 50], [26, 55], [41, 70]], patch(40, noise=20)),
    "a small patch": run([[41, 60], [61, 80]], patch(14, apodize=3), method="paper"),
    "a beam that falls across the band": run(
        [[11, 100]], WIDE | dict(beam=120), method="paper", window="tophat"
    ),
    "a leak far above the signal": run(
        [[21, 40], [41, 60], [61, 80], [81, 100]], patch(30, beam=200)
    ),
    "a leak that no other band foretells": run([[91, 110]], patch(30, beam=200)),
    "a cross-spectrum under two masks": run(
        [[21, 40], [41, 60], [61, 80]],
        WIDE | dict(beam=260, noise=0.1, mask=dict(galaxy=0.7, holes=300)),
        patch(50, beam=260, noise=0.1),
        method="cross-decoupled",
    ),
    "steep red noise": run(
        [[21, 40], [41, 60], [61, 80]], patch(40, noise=dict(rms=30, knee=200, slope=-4.5))
    ),
    "false B behind a sharp edge": run(
        [[2, 20], [21, 40], [41, 60], [61, 80]],
        patch(35, beam=50, noise=dict(uk_arcmin=0.5), polarisation=True),
        fields="EB",
    ),
    "noisy E that leaks into B": run(
        [[33, 50], [51, 70]],
        patch(25, beam=50, noise=dict(uk_arcmin=30), polarisation=True),
        fields="EB",
    ),
    "all pairs": run(
        [[2, 20], [21, 34], [35, 48]],
        WIDE | POLARISED | dict(beam=140, noise=dict(uk_arcmin=4, pattern="scan")),
        patch(45, beam=100, noise=dict(uk_arcmin=1.5)) | POLARISED,
        fields="TEB",
    ),
}
RUNS["all pairs, with pure B"] = RUNS["all pairs"].replace(purify_b=True)
RUNS["noisy E, by the formula"] = RUNS["noisy E that leaks into B"].replace(errors="analytic")


@pytest.mark.parametrize("name", RUNS)
def test_against_products_of_simulated_skies(name):
    settings = RUNS[name]
    matrices = nseapp.estimate(settings).joint_covariance(), moments.covariance(settings)
    errors = [np.sqrt(np.diag(matrix)) for matrix in matrices]
    assert errors[0] == pytest.approx(errors[1], rel=0.15)
    ours, simulated = (m / np.outer(e, e) for m, e in zip(matrices, errors, strict=True))
    is_high = np.tile([band[0] > 20 for band in settings.bands], len(settings.pairs))
    compared = np.outer(is_high, is_high)
    assert ours[compared] == pytest.approx(simulated[compared], abs=0.15)


def test_the_formula_counts_the_leak_that_weighted_edges_keep():
    settings = run([[41, 60], [61, 80], [81, 100]], WIDE | dict(beam=200), errors="analytic")
    settings = settings.replace(edges="weighted", threshold=0.05)
    simulated = np.sqrt(np.diag(moments.covariance(settings)))
    assert nseapp.estimate(settings)["aggregate"].error == pytest.approx(simulated, rel=0.05)


def test_two_pseudo_spectra_of_one_sky_are_no_better_than_one():
    twins = (patch(50, name=name) for name in "AB")
    result = nseapp.estimate(run([[21, 40], [41, 60]], *twins, method="pcl-uniform"))
    assert result["aggregate"].error == pytest.approx(result["A"].error, rel=1e-3)


@pytest.mark.parametrize(("pair", "tolerance"), [("TE", 0.05), ("EB", 0.05), ("BB", 0.25)])
def test_the_pseudo_spectrum_of_a_strong_te_and_of_false_b(pair, tolerance):
    """Where false B is all of BB's scatter, the narrow kernel is known to give too little."""
    tapered = dict(name="A", nside=32, mask=dict(galaxy=0.6), apodize=8, polarisation=True)
    spectra = np.outer([1e4, 1, 0.002, 95], skies.SPECTRUM / 1e4)
    settings = run(
        [[21, 40], [41, 60]], tapered, fields="TEB", spectrum=spectra, method="pcl-uniform"
    )
    error = nseapp.estimate(settings).of(pair)["A"].error
    assert error == pytest.approx(moments.pseudo_errors(settings, pair), rel=tolerance)
