"""What masks do over the whole sphere, against every mode of the sky."""

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.engine.leakage import _removed_share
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
    settings = nseapp.Settings(bands=[[2, 20]], experiments=[patch])
    footprint = Analysis(settings).instrument(0).footprint
    assert np.array_equal(footprint.mask, mask[footprint.pixels])
    before, after = np.sum(
        [(rim @ y**2, rim @ skies.without_dipole(y, mask) ** 2) for y in modes(32, ell)], 0
    )
    share = _removed_share(footprint, rim[footprint.pixels].astype(footprint.mask.dtype), 30)
    assert share[ell] == pytest.approx(1 - after / before, abs=1e-3)
