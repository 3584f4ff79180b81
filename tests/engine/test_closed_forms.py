"""The closed forms of the response, against brute force."""

import healpy as hp
import numpy as np
import pytest
import skies

from nseapp.engine.response.probe_leak import ProbeHarmonics, probe_leak
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.edges import closed_forms


@pytest.mark.slow
@pytest.mark.parametrize("band", [(2, 8), (9, 16)])
def test_the_transmission_and_the_whole_leak_against_every_mode_of_the_sky(band):
    nside, beam = 8, hp.gauss_beam(np.radians(6), 23)
    mask = skies.disc(nside, 30, 50, 65) * (1 - skies.disc(nside, 30, 50, 12))
    experiment = dict(name="A", nside=nside, mask=mask, beam=360, pixel_window=False)
    analysis = Analysis(skies.paper_settings(experiments=[experiment], bands=[band]))
    coverage, window = analysis.coverage(0), analysis.window(0).values
    made, b = closed_forms(analysis.survey, analysis.theory, analysis.needlet(0)), coverage.beams[0]
    whole = covariance = variance = 0
    for ell, alm in skies.every_mode(23):
        alm *= np.sqrt(skies.SPECTRUM[ell]) * beam[ell] / b
        masked = hp.map2alm(
            mask * skies.without_dipole(hp.alm2map(alm, nside), mask), band[1], iter=0
        )
        gamma, g = (coverage.grid.synthesis(x, window, coverage.box(0)) for x in (masked, alm))
        whole += analysis.window(0).band_power(hp.alm2cl(masked))
        covariance, variance = covariance + gamma * g, variance + g * g
    transmission = coverage.in_box(made.transmission.values(float), 0)
    assert transmission == pytest.approx(covariance / variance, abs=2e-3)
    unleaked = (
        coverage.grid.area[coverage.box(0)[0]] @ (transmission**2 * variance).sum(1) / (4 * np.pi)
    )
    assert unleaked + made.totals[0, 0] == pytest.approx(whole, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("lon", [0, 200])
def test_folding_a_patch_hardly_moves_its_coverage(lon):
    """Double precision folds nothing. At longitude 0 the patch lies across the grid's seam."""
    patch = dict(name="A", nside=256, mask=dict(discs=[[lon, -30, 10]]), noise=5)
    settings = skies.paper_settings(experiments=[patch], bands=[[401, 500]], threshold=0.5)
    folded, plain = (Analysis(settings, dtype=dtype) for dtype in ("float32", "float64"))
    assert folded.coverage(0).folds[0].count > 3 and plain.coverage(0).folds[0].count == 1
    assert folded.coverage(0).unmasked(0) == pytest.approx(plain.coverage(0).unmasked(0), abs=1e-3)
    assert abs(folded.band(0).power - plain.band(0).power)[0] < 0.05 * plain.band(0).error[0]


def test_a_probes_leak_is_scaled_to_its_mean_square_over_the_whole_sphere():
    patch = dict(name="A", nside=64, mask=dict(discs=[[100, -20, 12]]))
    analysis = Analysis(skies.paper_settings(experiments=[patch], bands=[[61, 80]]))
    coverage, mask = analysis.coverage(0), skies.disc(64, 100, -20, 12)
    transmission = closed_forms(analysis.survey, analysis.theory, analysis.needlet(0)).transmission
    sky = skies.sky_alm(80, 3)
    masked = hp.map2alm(mask * hp.alm2map(sky, 64), 80, iter=0)
    whole = slice(0, coverage.grid.theta.size), slice(0, coverage.grid.columns)
    factor = coverage.window.values / coverage.beams[0]
    leak, g = (coverage.grid.synthesis(alm, factor, whole) for alm in (masked, sky))
    leak[coverage.box(0)] -= coverage.in_box(transmission.values(), 0) * g[coverage.box(0)]
    expected = leak[coverage.box(0)] / np.sqrt(coverage.grid.area @ (leak**2).sum(1) / (4 * np.pi))
    beam = np.full(81, 1 / coverage.beams[0])
    ours = probe_leak(coverage, 0, transmission, beam, lambda _: ProbeHarmonics(sky, masked))
    assert ours.leak.values() == pytest.approx(expected, abs=1e-3 * expected.max())
