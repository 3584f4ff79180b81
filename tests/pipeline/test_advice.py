"""What a run says of its own settings."""

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.estimation.quality import best_error, chi_squared
from nseapp.pipeline.advice import rough_bias
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.responses import expected_bias
from nseapp.pipeline.sky_maps import BandMaps


@pytest.mark.parametrize("method", ["paper", "cross"])
def test_the_rough_bias_follows_the_probes(method):
    analysis = Analysis(skies.SMALL.replace(method=method, threshold=0.5))
    bands = analysis.bands[1:]
    exact = [expected_bias(analysis, j)[0] / analysis.band(j).error[0] for j in bands]
    rough = [rough_bias(analysis, j) / analysis.band(j).error[0] for j in bands]
    assert rough == pytest.approx(exact, abs=0.4)
    assert np.max(np.abs(exact)) > 0.6


def test_a_bias_and_a_wasteful_threshold_are_warned_of_with_their_bands(capsys, tmp_path):
    blurred = dict(name="A", nside=64, mask=dict(galaxy=0.7, holes=300), beam=120)
    settings = skies.SMALL.replace(experiments=[blurred], threshold=0.5)
    nseapp.save_run(settings, tmp_path / "run.toml")
    assert skies.command("run", tmp_path / "run.toml", "-o", tmp_path / "out.csv") == 0
    assert 'warning: masks and beams are expected to bias "paper"' in capsys.readouterr().err
    assert nseapp.estimate(settings.replace(method="decoupled")).warnings == ()
    (warning,) = nseapp.estimate(settings.replace(method="decoupled", threshold=1)).warnings
    assert "drops most of the unmasked sky in bands 1–7 (ℓ = 2–120)" in warning


def test_a_threshold_of_one_keeps_one_solid_piece_far_from_the_mask():
    experiment = dict(name="A", nside=128, mask=dict(discs=[[0, 0, 70]]))
    analysis = Analysis(
        skies.paper_settings(experiments=[experiment], bands=[[161, 200]], threshold=1)
    )
    lon = np.radians(np.linspace(0, 70, 400))
    kept = np.isfinite(BandMaps(analysis, 0, 0 * lon + np.pi / 2, lon).kept)
    assert kept[0] and np.count_nonzero(np.diff(kept)) == 1 and lon[kept].max() < np.radians(66)
    assert skies.run([[21, 40]], dict(threshold=1), nside=32)["A"].kept[0] == pytest.approx(1)


def test_the_bound_for_even_noise_is_the_closed_form():
    experiment = dict(name="A", nside=64, mask=skies.cut(64), noise=60, beam=60, pixel_window=False)
    analysis = Analysis(skies.paper_settings(experiments=[experiment], bands=[[61, 120]]))
    ell, shares = np.arange(121), analysis.window(0).weights
    total = (
        skies.SPECTRUM[ell] + 3600 * hp.nside2pixarea(64) / hp.gauss_beam(np.radians(1), 120) ** 2
    )
    expected = np.sqrt(np.sum(2 * (shares * total) ** 2 / (2 * ell + 1)) / 0.8)
    assert best_error(analysis, 0) == pytest.approx(expected, rel=0.01)


def test_chi_squared_counts_the_covariance_and_no_empty_band():
    bands = [[11, 40], [21, 50], [31, 60], [101, 120]]
    result = skies.run(bands, dict(method="decoupled"), nside=32)
    spectrum = result["aggregate"]
    gap = (spectrum.power - spectrum.windows @ skies.SPECTRUM[: spectrum.windows.shape[1]])[:3]
    expected = gap @ np.linalg.solve(spectrum.covariance[:3, :3], gap)
    assert chi_squared(result) == (pytest.approx(expected), 3)


def test_the_worst_warning_comes_first(tmp_path):
    np.savetxt(tmp_path / "b.txt", [[ell, np.exp(-ell * 1e-4)] for ell in range(0, 99, 7)])
    sky = skies.observed(skies.sky_alm(80, 0), 32)
    experiments = [
        dict(name="A", map=sky, beam=tmp_path / "b.txt", noise=0),
        dict(name="B", map=sky / 1e3, unit="uK", beam=0, noise=0),
    ]
    first, last = nseapp.estimate(
        skies.paper_settings(experiments=experiments, bands=[[21, 40]], method="decoupled")
    ).warnings
    assert "B: the map's fluctuations" in first and "multipoles apart" in last
