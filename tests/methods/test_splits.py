"""Experiments in splits. benchmarks/splits.py has the long statistical runs."""

from functools import cache

import ground
import healpy as hp
import numpy as np
import pytest
import skies
from pixell import enmap

import nseapp
from nseapp.estimation.run import checked
from nseapp.studies.verdicts import monte_carlo_verdict

BANDS = [[21, 50], [51, 80], [81, 115]]


@cache
def patch(seed=3):
    return ground.cut_out(ground.image(ground.sky(179, seed, 60), 1), -60, 5, 60, -60)


def settings_of(splits, *others, keys=None, **settings):
    one = dict(name="A", splits=splits, beam=60, pixel_window=False, apodize=4) | (keys or {})
    usual = dict(bands=BANDS, spectrum="planck2018", errors="analytic", threshold=0.5)
    return skies.paper_settings(experiments=[one, *others], **usual | settings)


def white(count, sigma, seed=0, sky=None):
    random = np.random.default_rng(seed)
    sky = patch()[0] if sky is None else sky
    return [sky + random.normal(0, sigma, sky.shape) for _ in range(count)]


@pytest.mark.parametrize("method", ["paper", "pcl-uniform"])
def test_two_splits_give_their_cross_spectrum(method):
    """On the whole sky that is healpy's. Pixels have one depth, so the weights are nearly even."""
    sky = hp.alm2map(ground.sky(95, 1, 60), 32)
    random = np.random.default_rng(0)
    shared = 0.1 * random.normal(size=(2, 1, sky.shape[1]))  # Noise that T and Q have in common.
    maps = sky + np.array([[9], [0.3], [0.3]]) * (random.normal(size=(2, *sky.shape)) + 5 * shared)
    keys = dict(polarisation=True, beam=0)
    settings = settings_of(
        list(maps), keys=keys, fields="TEB", bands=[[11, 30], [31, 50]], method=method
    )
    result = nseapp.estimate(settings)
    both = (hp.anafast(*maps, iter=0) + hp.anafast(*maps[::-1], iter=0)) / 2
    for pair, spectrum in zip(("TT", "EE", "BB", "TE", "EB", "TB"), both, strict=True):
        ours = result.of(pair)["A"]
        theirs = [window.band_power(spectrum) for window in result.bands]
        assert np.abs((ours.power - theirs) / ours.error).max() < 0.2, pair


def test_the_noise_model_is_what_was_put_in():
    sigma = 40 * (1 + 2 * (patch().posmap()[1] > 0))
    instrument = checked(settings_of(white(4, 2 * sigma))).instrument(0)
    footprint = instrument.footprint
    level = instrument.white_level * instrument.noise_colour(121)[40:].mean()
    for ra, rms in ((-35, 40), (35, 120)):
        point = hp.ang2vec(ra, -30, lonlat=True)[None]
        pattern = footprint.look_up(instrument.relative_level, point, "equatorial")
        expected = rms**2 * np.radians(1) ** 2 * np.cos(np.radians(30))
        assert level * pattern == pytest.approx(expected, rel=0.2)


def test_the_sky_is_the_weighted_mean():
    first, second = white(2, 5)
    weights = [enmap.full(first.shape, first.wcs, value) for value in (3.0, 1.0)]
    weights[1][:10] = 0  # One split alone cannot measure its noise.
    splits = [dict(file=m, weight=w) for m, w in zip((first, second), weights, strict=True)]
    ours = checked(settings_of(splits, keys=dict(apodize=0)))
    mean = enmap.enmap(np.where(weights[1] > 0, 0.75 * first + 0.25 * second, np.nan), first.wcs)
    plain = checked(settings_of(None, keys=dict(map=mean, noise=0, apodize=0)))
    assert ours.harmonics(0) == pytest.approx(plain.harmonics(0), abs=1e-4)


def test_beside_a_wide_map_no_sky_is_lost():
    wide = dict(name="wide", map=hp.alm2map(ground.sky(179, 3, 60)[0], 64), frame="equatorial")
    wide["map"] += np.random.default_rng(5).normal(0, 150, wide["map"].size)
    wide |= dict(beam=60, noise=150, pixel_window=False, mask=dict(galaxy=0.8))
    settings = settings_of(white(2, 30), wide, method="decoupled", edges="weighted", threshold=0.05)
    result = nseapp.estimate(settings)
    ours, alone, patch_alone = (result[name] for name in ("aggregate", "wide", "A"))
    assert np.all(ours.kept >= alone.kept)
    assert np.all(ours.error < np.minimum(alone.error, patch_alone.error))
    assert np.abs((ours.dl - result.theory) / ours.dl_error).max() < 3.5
    assert result.warnings == ()


def test_error_bars_follow_the_shares_from_place_to_place():
    """Two splits give their product, whose variance is known at each point of the sky."""
    shares = 0.5 + 0.4 * np.array([[1], [-1]]) * skies.vectors(32)[0]
    variances = 150.0**2 / shares
    sky = skies.observed(skies.sky_alm(95, 0), 32)
    maps = sky + np.sqrt(variances) * np.random.default_rng(0).normal(size=variances.shape)
    splits = [dict(file=m, weight=w) for m, w in zip(maps, shares, strict=True)]
    keys = dict(bands=[[31, 60]], spectrum="wmap5")
    ours, plain = (
        nseapp.estimate(settings_of(one, keys=dict(beam=0) | more, **keys))
        for one, more in ((splits, {}), (None, dict(map=sky, noise=150)))
    )
    power = ours.bands[0].band_power(skies.SPECTRUM)
    first, second = power + hp.nside2pixarea(32) * variances
    of_mean = power + hp.nside2pixarea(32) * 150.0**2
    expected = np.sqrt(np.mean(first * second + power**2) / 2) / of_mean
    assert ours["A"].error / plain["A"].error == pytest.approx(expected, rel=0.06)


def failed(splits):
    checks = nseapp.estimate(settings_of(splits)).checks
    assert {"splits' sky", "splits' noise"} <= {check.name for check in checks}
    return [check for check in checks if check.passed is False]


def test_the_nulls_pass_right_splits_and_name_wrong_ones(tmp_path):
    assert failed(ground.splits(patch()[:1], 0, 4, levels=2, is_equal=False)) == []
    maps = white(4, 4)
    paths = [tmp_path / f"set{i}.fits" for i in range(4)]
    for path, values in zip(paths, [*maps[:2], 1.05 * maps[2], maps[3]], strict=True):
        enmap.write_map(str(path), values, extra=dict(BUNIT="uK"))
    (gain,) = failed(paths)
    assert gain.name == "splits' sky" and "set2.fits" in gain.message
    assert gain.measured == pytest.approx(0.05, abs=0.005)
    (shared,) = failed([*maps[:3], (maps[2] + maps[3]) / 2])
    assert shared.name == "splits' noise"


@pytest.mark.slow
def test_a_monte_carlo_simulates_the_measured_noise_and_says_what_it_leaves_out():
    study = nseapp.monte_carlo(settings_of(white(2, 600), method="decoupled"), 40)
    plain = nseapp.estimate(
        settings_of(None, keys=dict(map=patch()[0], noise=600 / 2**0.5), method="decoupled")
    )
    assert study.error[0] == pytest.approx(plain["A"].error, rel=0.25)
    assert np.abs((study.mean - study.truth) / study.error).max() < 3.5 / 40**0.5
    assert "leaves out stripes" in monte_carlo_verdict(study)


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (dict(nside=8), "b.fits: it has nside 8 and .*a.fits nside 16"),
        (dict(unit="mK"), "b.fits: it is in mK"),
        (dict(coord="C"), "b.fits: it is equatorial"),
        (dict(factor=1e3), "b.fits: its values are .* times as large"),
        (dict(seed=0), "b.fits: split 2 holds the same map as .*a.fits"),
        ("a.fits", "a.fits is given twice"),
        (None, "a.fits is the only one"),
    ],
)
def test_splits_that_do_not_go_together_are_refused_by_name(tmp_path, second, words):
    def written(name, nside=16, unit="uK", coord="G", factor=1, seed=1):
        values = factor * skies.observed(skies.sky_alm(30, 0), nside, sigma=9, seed=seed)
        return skies.write(tmp_path / name, values, unit, coord=coord)

    paths = [written("a.fits", seed=0)]
    if second:
        paths.append(written("b.fits", **second) if isinstance(second, dict) else tmp_path / second)
    with pytest.raises(nseapp.InputError, match=words):
        skies.run([[11, 30]], splits=paths)


def test_a_run_file_keeps_them(tmp_path):
    for name in ("a", "b", "wa", "wb"):
        (tmp_path / f"{name}.fits").touch()
    for text in (
        '["a.fits", "b.fits"]',
        '[{file = "a.fits", weight = "wa.fits"}, '
        '{file = "b.fits", weight = {hits = "wb.fits", column = 1}}]',
    ):
        (tmp_path / "run.toml").write_text(f"[[experiment]]\nname = 'A'\nsplits = {text}")
        settings = nseapp.load_run(tmp_path / "run.toml")
        nseapp.save_run(settings, tmp_path / "again.toml")
        assert text in (tmp_path / "again.toml").read_text().replace("./", "")


def test_a_split_with_no_value_is_named_for_that():
    first, second = white(2, 30)
    with pytest.raises(nseapp.InputError, match="no pixel has a value"):
        checked(settings_of([first, second * np.nan]))
