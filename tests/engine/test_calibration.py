"""The calibration's exact parts, against brute force and against the formulas in numpy."""

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.engine.grid import Fold
from nseapp.engine.pair_sums import pair_sums
from nseapp.engine.weights import pair_sum, weights_on_grid
from nseapp.pipeline import stages
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.calibration import calibration


def every_mode(lmax):
    """Each real spherical harmonic's ℓ and a_ℓm."""
    for ell in range(2, lmax + 1):
        for m in range(-ell, ell + 1):
            alm = np.zeros(hp.Alm.getsize(lmax), complex)
            alm[hp.Alm.getidx(lmax, ell, abs(m))] = (1 if m > 0 else 1j) / np.sqrt(2) if m else 1
            yield ell, alm


@pytest.mark.parametrize("band", [(2, 8), (9, 16)])
def test_the_gain_and_the_whole_leak_against_every_mode_of_the_sky(band):
    nside, beam = 8, hp.gauss_beam(np.radians(6), 23)
    mask = skies.disc(nside, 30, 50, 65) * (1 - skies.disc(nside, 30, 50, 12))
    experiment = dict(name="A", nside=nside, mask=mask, beam=360, pixel_window=False)
    analysis = Analysis(nseapp.Settings(experiments=[experiment], bands=[band]))
    fields, window = analysis.fields(0), analysis.window(0).values
    known, b = calibration(analysis.survey, analysis.theory, analysis.needlet(0)), fields.beams[0]
    whole = covariance = variance = 0
    for ell, alm in every_mode(23):
        alm *= np.sqrt(skies.SPECTRUM[ell]) * beam[ell] / b
        seen = hp.map2alm(
            mask * skies.without_dipole(hp.alm2map(alm, nside), mask), band[1], iter=0
        )
        gamma, g = (fields.grid.synthesis(x, window, fields.box(0), Fold()) for x in (seen, alm))
        whole += analysis.window(0).band_power(hp.alm2cl(seen))
        covariance, variance = covariance + gamma * g, variance + g * g
    gain = fields.gamma(known.packed.counts[0] * known.packed.steps[0], 0)
    assert gain == pytest.approx(covariance / variance, abs=2e-3)
    unleaked = fields.grid.area[fields.box(0)[0]] @ (gain**2 * variance).sum(1) / (4 * np.pi)
    assert unleaked + known.total[0] == pytest.approx(whole, rel=1e-4)


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("noise_scale", [0.01, 1, 100])
def test_the_pair_sums_equal_the_formulas(cross, noise_scale):
    quick = nseapp.load_run("quick").replace(threshold=0.6, noise_scale=noise_scale)
    analysis, j = Analysis(quick), 12
    fields, weighting = analysis.fields(j), stages.weighting(analysis.choice(j, cross))
    packed = calibration(analysis.survey, analysis.theory, analysis.needlet(j)).packed
    prior = np.full(len(analysis.estimates), 2 * weighting.prior)
    weights = weights_on_grid(fields, weighting, range(4), prior[0])
    w, omega = weights.density * fields.grid.area[:, None], weights.omega.astype(float)
    share = w / w.sum() / (np.maximum(2 * pair_sum(omega), 1e-300) if cross else 1)
    sums = pair_sums(fields, weighting, prior, packed)
    for counts, step, found in zip(packed.counts, packed.steps, sums, strict=False):
        field = np.zeros((4, fields.grid.area.size, fields.grid.columns))
        for e in range(4):
            field[e][fields.box(e)] = fields.gamma(counts * step, e)
        terms = omega * field
        expected = np.einsum("xy,exy,oxy->eo", share, terms, terms) * (1 - cross * np.eye(4))
        assert found[0] == pytest.approx(expected, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("lon", [0, 200])
def test_folding_a_patch_hardly_moves_its_fields(lon):
    """Double precision folds nothing. At longitude 0 the patch lies across the grid's seam."""
    patch = dict(name="A", nside=256, mask=dict(discs=[[lon, -30, 10]]), noise=5)
    settings = nseapp.Settings(experiments=[patch], bands=[[401, 500]], threshold=0.5)
    folded, plain = (Analysis(settings, dtype=dtype) for dtype in ("float32", "float64"))
    assert folded.fields(0).folds[0].count > 3 and plain.fields(0).folds[0].count == 1
    assert folded.fields(0).unmasked(0) == pytest.approx(plain.fields(0).unmasked(0), abs=1e-3)
    assert abs(folded.band(0).power - plain.band(0).power)[0] < 0.05 * plain.band(0).error[0]
