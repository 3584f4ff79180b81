"""The cross-spectrum and its test of the noise."""

import re

import numpy as np
import pytest
import skies
from scipy import stats

import nseapp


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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("gain", "fwhm", "sigma", "words"),
    [(1, 60, 1, ""), (1.01, 60, 1, r"B sees the sky (\S+) ± (\S+)\s% stronger than A"),
     (1, 62, 1, r"B is more blurred than stated, by 1[56]′"), (1, 60, 1.2, "")],
)  # fmt: skip
def test_gain_and_beam_are_told_from_noise(gain, fwhm, sigma, words):
    alm, keys = skies.sky_alm(150, 5), dict(beam=60, mask=skies.cut(64), pixel_window=False)
    maps = [
        dict(name="A", map=skies.observed(alm, 64, 60, 5 * sigma, 1), noise=5, **keys),
        dict(name="B", map=gain * skies.observed(alm, 64, fwhm, 10 * sigma, 2), noise=10, **keys),
    ]
    bands = [[11, 40], [41, 70], [71, 100], [101, 128]]
    test = nseapp.estimate(
        nseapp.Settings(experiments=maps, bands=bands, method="cross")
    ).noise_test
    assert len(test.mismatches) == bool(words) and re.search(words, str(test))
    if gain != 1:
        percent, error = map(float, re.search(words, str(test)).groups())
        assert abs(percent - 1) < 3 * error < 0.6
    assert abs(test.excess - (sigma**2 - 1)) < 4 * test.excess_error < 1.5
