"""The forecast of σ(r)."""

import numpy as np
import pytest
import skies

import nseapp
from nseapp.files.theory import theory

DEPTH = 2.0  # µK·arcmin.
WHOLE = dict(name="A", nside=32, pixel_window=False, polarisation=dict(noise=dict(uk_arcmin=DEPTH)))
BANDS = [[first, first + 4] for first in range(11, 60, 5)]
SETTINGS = skies.paper_settings(
    experiments=[WHOLE], bands=BANDS, window="tophat", fields="EB", spectrum="planck2018"
)


@pytest.mark.slow
@pytest.mark.parametrize("share", [1, 0.3])
def test_on_the_whole_sky_it_is_that_of_fishers_matrix(share):
    ell = np.arange(11, 61)
    lensing, tensors = (theory("planck2018", "BB", tensors=kind)[ell] for kind in (False, True))
    modes = (2 * ell + 1).reshape(len(BANDS), -1)
    power = (share * lensing + np.radians(DEPTH / 60) ** 2).reshape(modes.shape)
    slopes = np.sum(modes * np.reshape([tensors, lensing], (2, *modes.shape)), -1)
    expected = np.linalg.inv(slopes / np.sum(2 * modes * power**2, -1) @ slopes.T)[0, 0] ** 0.5
    # Near a map's resolution its pixels turn E into B, which the formula leaves out.
    errors = nseapp.forecast(SETTINGS.replace(experiments=[WHOLE | dict(nside=128)], lensing=share))
    assert errors["aggregate"]["r"] == pytest.approx(expected, rel=0.03)


def test_one_band_cannot_tell_tensors_from_lensing_and_temperature_says_nothing():
    assert nseapp.forecast(SETTINGS.replace(bands=BANDS[:1]))["A"]["r"] == np.inf
    assert "r" not in nseapp.forecast(SETTINGS.replace(fields="T"))["A"]


@pytest.mark.slow
def test_the_command_says_what_it_assumes(tmp_path, capsys):
    nseapp.save_run(SETTINGS, tmp_path / "run.toml")
    assert skies.command("forecast", tmp_path / "run.toml", "--lensing", 0.3) == 0
    printed = capsys.readouterr()
    header, aggregate, _ = (line.split() for line in printed.out.splitlines()[:3])
    expected = nseapp.forecast(SETTINGS.replace(lensing=0.3))["aggregate"]["r"]
    assert header[-1] == "r" and float(aggregate[-1]) == pytest.approx(expected, rel=0.01)
    assert "30\u00a0% of lensing" in "".join(printed) and "no foregrounds" in "".join(printed)
    assert skies.command("forecast", tmp_path / "run.toml", "--lensing", 30) == 2
