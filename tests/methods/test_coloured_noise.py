"""Noise that is not white, in simulations and in every method."""

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.stages import map_values

ELL = np.arange(192)
SHAPE = 1 + (np.maximum(ELL, 1) / 60) ** -3.0
WHITE = 40**2 * hp.nside2pixarea(64)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [dict(rms=40, knee=60, slope=-3), dict(spectrum=WHITE * SHAPE)])
def test_simulated_noise_has_its_spectrum_and_the_error_bar_its_closed_form(noise):
    experiment = dict(name="A", nside=64, noise=noise, pixel_window=False)
    settings = skies.paper_settings(experiments=[experiment], bands=[[21, 60]])
    maps = [
        [map_values(Analysis(settings, (i,), level).observation(0))[0] for level in (0, 1)]
        for i in range(20)
    ]
    ratio = np.mean([hp.anafast(b - a, lmax=121) for a, b in maps], 0) / (WHITE * SHAPE[:122])
    assert ratio[2:].reshape(6, 20).mean(1) == pytest.approx(1, abs=0.06)
    terms = nseapp.prolate_window((21, 60)).weights * (skies.SPECTRUM[:61] + WHITE * SHAPE[:61])
    expected = np.sqrt(np.sum(2 * terms**2 / (2 * ELL[:61] + 1)))
    assert nseapp.estimate(settings)["A"].error[0] == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["decoupled", "pcl-uniform"])
def test_a_flat_spectrum_is_white_noise(method, tmp_path):
    np.savetxt(
        tmp_path / "n.txt", np.column_stack([ELL, 0 * ELL + WHITE / 1e12]), header="l N_l [K^2]"
    )
    keys = dict(
        settings=dict(method=method),
        map=skies.observed(skies.sky_alm(99, 0), 64, sigma=40),
        mask=skies.cut(64),
    )
    flat = skies.run(noise=dict(spectrum=tmp_path / "n.txt"), **keys)
    assert skies.pulls(flat, skies.run(noise=40, **keys)) < 1e-3
