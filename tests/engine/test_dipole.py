"""What masks do over the whole sphere, against every mode of the sky."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
import skies

from nseapp.engine.instrument.band_limited import BandLimitedMask
from nseapp.engine.instrument.footprint import Footprint
from nseapp.engine.instrument.simulation import random_sky
from nseapp.engine.response.dipole import removed_share
from nseapp.engine.sphere.healpix import Healpix
from nseapp.pipeline.analysis import Analysis


def modes(nside, ell):
    """The 2ℓ+1 real harmonics of one ℓ, as maps of equal variance."""
    for m in range(ell + 1):
        for value in (0.5**0.5, 0.5**0.5 * 1j) if m else (1,):
            alm = np.zeros(hp.Alm.getsize(ell), complex)
            alm[hp.Alm.getidx(ell, ell, m)] = value
            yield hp.alm2map(alm, nside)


@pytest.mark.parametrize("ell", [2, 5, 9, 20])
def test_the_share_that_the_dipoles_removal_takes_along_an_edge(ell):
    mask = skies.disc(32, 40, -30, 35)
    rim = mask - skies.disc(32, 40, -30, 30)
    patch = dict(name="patch", nside=32, mask=dict(discs=[[40, -30, 35]]), noise=1)
    settings = skies.paper_settings(bands=[[2, 20]], experiments=[patch])
    footprint = Analysis(settings).instrument(0).footprint
    assert np.array_equal(footprint.mask, mask[footprint.pixels])
    before, after = np.sum(
        [(rim @ y**2, rim @ skies.without_dipole(y, mask) ** 2) for y in modes(32, ell)], 0
    )
    share = removed_share(footprint, rim[footprint.pixels].astype(footprint.mask.dtype), 30)
    assert share[ell] == pytest.approx(1 - after / before, abs=1e-3)


@pytest.mark.parametrize("frame", ["galactic", "equatorial"])
@pytest.mark.parametrize("radius, has_depth", [(3, False), (35, False), (35, True), (150, False)])
def test_a_band_limited_mask_does_to_a_smooth_sky_what_the_pixels_do(radius, has_depth, frame):
    nside, sky_lmax, lmax = 128, 60, 40
    mask = skies.disc(nside, 40, -30, radius)
    depth = 1 + hp.pix2vec(nside, np.arange(mask.size))[0] ** 2 if has_depth else 1
    footprint = Footprint.from_mask(mask, Healpix(nside), "galactic")
    if has_depth:
        footprint = replace(footprint, depth=depth[footprint.pixels].astype(np.float32))
    sky = random_sky(1 / (1 + np.arange(sky_lmax + 1.0)) ** 2, sky_lmax, (3,))
    values = skies.without_dipole(hp.alm2map(sky[0].astype(complex), nside) * depth, mask)
    expected = hp.map2alm(mask * values, lmax, iter=0)
    if frame != "galactic":
        sky = hp.Rotator(coord="GC").rotate_alm(sky[0].astype(complex))[None].astype(np.complex64)
        expected = hp.Rotator(coord="GC").rotate_alm(expected)
    (ours,) = BandLimitedMask.of(footprint, sky_lmax + lmax).harmonics(sky, lmax, frame)
    assert np.linalg.norm(ours - expected) < 1e-3 * np.linalg.norm(expected)
