"""The cross-spectrum and the check of auto against cross."""

import pytest
import skies

import nseapp


def together(result, name):
    (check,) = (one for one in result.checks if (one.name, len(one.experiments)) == (name, 2))
    return check


def test_misstated_noise_moves_the_auto_spectrum_and_not_the_cross():
    right = skies.paper_preset("quick").replace(bands=[[161, 200], [201, 250]])
    right = right.replace(experiments=right.experiments[:2])
    results = {
        (method, scale): nseapp.estimate(right.replace(method=method, noise_scale=scale))
        for method in ("paper", "cross")
        for scale in (1, 0.8)
    }
    assert skies.pulls(results["paper", 0.8], results["paper", 1]) > 5
    assert skies.pulls(results["cross", 0.8], results["cross", 1]) < 0.3
    for method in ("paper", "cross"):
        check = together(results[method, 0.8], "noise")
        assert check.passed is False and check.p_value < 1e-6
        assert abs(check.measured - (0.8**-2 - 1)) < 4 * check.error
    assert "needs two experiments" in results["cross", 1]["Satellite-A"].notes[0]


@pytest.mark.parametrize(
    ("gain", "fwhm", "sigma", "cause"),
    [(1, 60, 1, None), (1.02, 60, 1, "gain"), (1, 64, 1, "beam"), (1, 60, 1.5, "noise")],
)
def test_gain_and_beam_are_told_from_noise(gain, fwhm, sigma, cause):
    alm, keys = skies.sky_alm(150, 5), dict(beam=60, mask=skies.cut(64), pixel_window=False)
    maps = [
        dict(name="A", map=skies.observed(alm, 64, 60, 5 * sigma, 1), noise=5, **keys),
        dict(name="B", map=gain * skies.observed(alm, 64, fwhm, 10 * sigma, 2), noise=10, **keys),
    ]
    bands = [[11, 40], [41, 70], [71, 100], [101, 128]]
    result = nseapp.estimate(skies.paper_settings(experiments=maps, bands=bands, method="cross"))
    assert [one.name for one in result.checks if one.passed is False] == [cause] * bool(cause)
    if right := {"gain": 1 / gain - 1, "noise": sigma**2 - 1}.get(cause):
        check = together(result, cause)
        assert abs(check.measured - right) < 3 * check.error < 0.6 * abs(right)
