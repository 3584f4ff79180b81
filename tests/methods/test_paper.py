"""The published estimator, against outside results and the plain reference."""

from dataclasses import replace

import healpy as hp
import moments
import numpy as np
import plain_nse as reference
import pytest
import skies
from astropy.io import fits
from skies import SPECTRUM

import nseapp
from nseapp.commands.cli import main
from nseapp.engine.sphere.directions import direction
from nseapp.estimation.run import result as result_of
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.responses import expected_bias
from nseapp.pipeline.sky_maps import BandMaps


def test_full_sky_band_powers_match_fortran_anafast(shared):
    bands = [b for b in nseapp.load_run("six-experiments").bands if b[1] <= 256]
    result = skies.run(bands, map=shared / "healpix/map.fits")
    anafast = fits.getdata(shared / "healpix/cl_out.fits").field(0)
    expected = [nseapp.prolate_window(band).band_power(anafast) for band in bands]
    assert result["aggregate"].power == pytest.approx(expected, rel=2e-3)


def test_full_sky_error_is_cosmic_variance_plus_noise():
    result = skies.run([[21, 60], [61, 120]], nside=64, noise=60)["A"]
    for error, band in zip(result.error, [(21, 60), (61, 120)], strict=True):
        weights, ell = nseapp.prolate_window(band).weights, np.arange(band[1] + 1)
        total = SPECTRUM[ell] + 60**2 * hp.nside2pixarea(64)
        assert error == pytest.approx(
            np.sqrt(np.sum(2 * (weights * total) ** 2 / (2 * ell + 1))), rel=1e-3
        )


@pytest.mark.parametrize(("threshold", "opening"), [(0.9, 1), (0.5, 1.5)])
def test_several_masked_experiments_match_the_reference(threshold, opening):
    alm, bands = skies.sky_alm(380, 1), [(11, 30), (41, 60), (81, 120), (141, 180), (201, 250)]
    holes = 1 - np.max([skies.disc(64, 37 * i, 70 * np.sin(i), 2) for i in range(30)], axis=0)
    theirs, ours = [], []
    for i, (nside, fwhm, sigma, mask) in enumerate([
        (64, 60, 25 / np.sqrt(1 + 4 * skies.vectors(64)[1] ** 8), skies.cut(64) * holes),
        (128, 40, 70 + 30 * skies.vectors(128)[0], skies.cut(128)),
        (128, 15, np.full(12 * 128**2, 8.0), skies.disc(128, 0, -45, 30)),
    ]):  # fmt: skip
        values = skies.observed(alm, nside, fwhm, sigma, seed=i)
        beam = hp.gauss_beam(np.radians(fwhm / 60), 400)
        theirs.append(reference.Experiment(skies.without_dipole(values, mask), mask, sigma, beam))
        ours.append(
            dict(name=str(i), map=values, mask=mask, noise=sigma, beam=fwhm, pixel_window=False)
        )
    expected = reference.estimate(theirs, bands, SPECTRUM, threshold, opening)
    result = nseapp.estimate(
        skies.paper_settings(experiments=ours, bands=bands, threshold=threshold, opening=opening)
    )
    for name, column in zip(["0", "1", "2", "aggregate"], expected.T, strict=True):
        assert np.array_equal(np.isnan(result[name].power), np.isnan(column))
        assert np.nanmax(np.abs(result[name].power - column) / result[name].error) < 0.25


@pytest.fixture(scope="module")
def six():
    return skies.paper_preset("six-experiments")


@pytest.mark.slow
def test_omega_in_band_26(six):
    theta, phi = hp.pix2ang(128, np.arange(12 * 128**2))
    omega = np.nan_to_num(BandMaps(Analysis(six), 25, theta, phi).omega)
    discs = [disc for e in six.experiments[3:] for disc in e.mask.discs]
    depth = np.max(
        [
            r - np.degrees(np.arccos(direction(lon, lat) @ skies.vectors(128)))
            for lon, lat, r in discs
        ],
        0,
    )
    kept = omega.sum(0) > 0
    assert 0.7 < kept.mean() < 0.786
    assert omega.sum(0)[kept] == pytest.approx(1, abs=1e-5)
    assert np.all(omega[:, kept & (depth < 0)].argmax(0) == 2)
    assert omega[2, depth > 3].max() < 0.03


def mean_power(settings):
    """The published estimator's bias scales its scatter too."""
    analysis = Analysis(settings)
    truth = [analysis.window(j).band_power(SPECTRUM) for j in analysis.bands]
    return np.add(truth, [expected_bias(analysis, j)[0] for j in analysis.bands])


def test_the_aggregate_scatters_less_than_any_one_experiment():
    """On simulations: the quoted error bars would say so by construction."""
    settings = skies.paper_settings(bands=[[21, 40], [41, 60]], threshold=0.7, experiments=[
        dict(name="wide", nside=32, mask=dict(galaxy=0.8), beam=120, noise=40),
        dict(name="deep", nside=32, mask=dict(discs=[[0, 60, 45]]), apodize=5, noise=5),
    ])  # fmt: skip
    runs = [settings, *(settings.replace(experiments=[e]) for e in settings.experiments)]
    both, *alone = (np.sqrt(np.diag(moments.covariance(run))) / mean_power(run) for run in runs)
    assert np.all(both < np.min(alone, 0))


@pytest.mark.slow
def test_the_aggregate_quotes_the_smallest_error_bar_in_every_band():
    result = nseapp.estimate(skies.paper_preset("quick"))
    best_other = np.nanmin([s.error for name, s in result.items() if name != "aggregate"], axis=0)
    assert np.all(result["aggregate"].error <= 1.01 * best_other)
    assert np.min(result["aggregate"].error / best_other) < 0.85


@pytest.mark.slow
def test_presets_cover_the_papers_sky_fractions(six):
    analysis = Analysis(six)
    fsky = [analysis.instrument(e).footprint.fsky for e in analysis.experiments]
    assert fsky == pytest.approx([0.786] * 3 + [0.028, 0.0065, 0.0162], rel=0.01)


@pytest.mark.slow
def test_single_precision_is_within_a_twentieth_of_an_error_bar(six):
    wide, patch = six.experiments[2], six.experiments[5]
    settings = six.replace(experiments=[wide, patch], bands=[six.bands[j] for j in (3, 25, 38)])
    single, double = (
        result_of(Analysis(settings, dtype=dtype)) for dtype in ("float32", "float64")
    )
    for name in single:
        assert (
            np.nanmax(np.abs(single[name].power - double[name].power) / double[name].error) < 0.05
        )


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-4, 1e4])
def test_single_precision_holds_from_no_noise_to_a_beam_that_is_all_but_dead(noise):
    dying = dict(name="dying", nside=64, beam=500, noise=noise)
    absent = dict(name="absent", nside=16, noise=1)
    settings = skies.paper_settings(
        bands=[[2, 20], [61, 80], [91, 110]], experiments=[dying, absent]
    )
    single, double = (
        result_of(Analysis(settings, dtype=dtype))["aggregate"] for dtype in ("float32", "float64")
    )
    assert np.isfinite(double.error).all()
    assert single.error == pytest.approx(double.error, rel=1e-4)
    assert single.modes == pytest.approx(double.modes, rel=1e-4)


def test_the_maps_on_screen_average_to_the_estimate():
    analysis = Analysis(skies.paper_preset("quick"))
    maps = BandMaps(analysis, 6, *hp.pix2ang(128, np.arange(12 * 128**2)))
    w = maps.w * hp.nside2pixarea(128)
    assert np.nansum(w) == pytest.approx(1, abs=0.01)
    band = analysis.band(6)
    assert abs(np.nansum(w * maps.squares) / np.nansum(w) - band.power[0]) < 0.25 * band.error[0]


def test_iterated_weights_are_a_fixed_point_and_forget_the_prior():
    settings = skies.paper_preset("quick").replace(bands=[[201, 250]], weights="iterated")
    power = nseapp.estimate(settings)["aggregate"].power
    assert nseapp.estimate(settings.replace(prior_scale=30))["aggregate"].power == pytest.approx(
        power, rel=1e-4
    )
    scale = power[0] / nseapp.prolate_window((201, 250)).band_power(SPECTRUM)
    fixed = nseapp.estimate(settings.replace(weights="prior", prior_scale=scale))
    assert fixed["aggregate"].power == pytest.approx(power, rel=1e-4)


def test_thresholds_for_each_band_and_experiment():
    quick = skies.paper_preset("quick").replace(bands=[[41, 60], [81, 120]])
    low, high = (nseapp.estimate(quick.replace(threshold=t)) for t in (0.5, 0.95))
    own = [
        replace(e, threshold=[0.95, 0.5]) if e.name == "Balloon" else e for e in quick.experiments
    ]
    mixed = nseapp.estimate(quick.replace(threshold=[0.5, 0.95], experiments=own))
    assert np.all(low["Balloon"].kept > high["Balloon"].kept)
    assert list(mixed["Balloon"].power) == [high["Balloon"].power[0], low["Balloon"].power[1]]
    assert list(mixed["Telescope"].power) == [low["Telescope"].power[0], high["Telescope"].power[1]]


def test_switching_an_experiment_off_equals_leaving_it_out():
    quick = skies.paper_preset("quick")
    off = quick.replace(
        experiments=[replace(e, enabled=i < 2) for i, e in enumerate(quick.experiments)]
    )
    result = nseapp.estimate(off)
    assert list(result) == ["aggregate", "Satellite", "Satellite-A", "Satellite-B"]
    for other in (
        nseapp.estimate(quick.replace(experiments=quick.experiments[:2]))["aggregate"],
        nseapp.estimate(quick)["Satellite"],
    ):
        assert result["aggregate"].power == pytest.approx(other.power, rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("method", ["paper", "decoupled", "cross", "pcl-uniform"])
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (dict(lmax=20), "ends above ℓ = 20"),
        (dict(beam=3000), "beam has died"),
        (dict(enabled=False), "switched on"),
    ],
)
def test_an_empty_band_says_why(method, keys, reason):
    spectrum = skies.run([[41, 60]], dict(method=method), nside=32, **keys)["aggregate"]
    assert np.isnan(spectrum.power[0]) and spectrum.kept[0] == 0
    assert reason in spectrum.notes[0]


@pytest.mark.slow
def test_real_wmap_maps(shared, tmp_path, capsys):
    run = skies.wmap_run(shared, tmp_path)
    assert main(["run", str(run), "-o", str(tmp_path / "out.csv")]) == 0
    uncleaned, bias = (line for line in capsys.readouterr().err.splitlines() if "warning" in line)
    assert "V and W: their difference" in uncleaned and "foreground" in uncleaned
    assert "bias" in bias
    ours = skies.read_csv(tmp_path / "out.csv")
    *maps, mask = (hp.read_map(path, dtype=float) for path in skies.wmap_files(shared))
    window = fits.getdata(shared / "healpix/pixel_window_n0032.fits").field(0)
    experiments = [
        reference.Experiment(
            skies.without_dipole(1000 * values, mask), mask, np.full(mask.size, 5.0),
            hp.gauss_beam(np.radians(fwhm / 60), 128) * window,
        )
        for values, fwhm in zip(maps, (21, 13), strict=True)
    ]  # fmt: skip
    expected = reference.estimate(experiments, skies.WMAP_BANDS, SPECTRUM, 0.5)[:, -1]
    assert np.max(np.abs(ours["power"] - expected) / ours["error"]) < 0.25
    planck = [
        nseapp.prolate_window(band).band_power(skies.planck_measured(shared))
        for band in skies.WMAP_BANDS
    ]
    assert ours["power"][1:] == pytest.approx(planck[1:], rel=0.4)
    # In the first band so little of each needlet is unmasked that the reference is 41 % low too.
    assert ours["power"][0] / planck[0] == pytest.approx(expected[0] / planck[0], abs=0.01)

    strict = nseapp.estimate(nseapp.load_run(run).replace(threshold=0.99))["aggregate"]
    assert np.isnan(strict.power).all() and "lower threshold" in strict.notes[0]
    decoupled = nseapp.estimate(nseapp.load_run(run).replace(method="decoupled"))["aggregate"]
    assert np.max(np.abs(decoupled.power - planck) / decoupled.error) < 2
