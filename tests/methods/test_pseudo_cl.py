"""The mode coupling, against NaMaster."""

import healpy as hp
import numpy as np
import pytest
import skies

from nseapp.engine import pseudo_cl
from nseapp.engine.instrument.footprint import Footprint
from nseapp.engine.sphere.harmonics import power_spectrum
from nseapp.engine.sphere.healpix import Healpix


def test_mode_coupling_matches_namaster(shared):
    folder = shared / "namaster"
    mask, values = (hp.read_map(folder / name, dtype=float) for name in ("msk.fits", "mps.fits"))
    footprint = Footprint.from_mask(mask, Healpix.of_map(mask), "galactic")
    mask_spectrum, pseudo = (
        power_spectrum(footprint.harmonics(field[footprint.pixels], 191, "galactic"))
        for field in (mask, mask * values)
    )
    assert pseudo == pytest.approx(np.loadtxt(folder / "coupled_tt.txt")[:, 1], rel=1e-6, abs=0)
    bins = pseudo_cl.flat_bins(16, 191)
    bins[:, 178:] = 0  # NaMaster drops the incomplete last bin.
    expected = np.loadtxt(folder / "decoupled_tt.txt")[:, 1]
    # NaMaster iterates the mask's transform three times. Given that spectrum, all digits agree.
    theirs = pseudo_cl.coupling_matrix(hp.anafast(mask, lmax=191, iter=3), 191)
    assert theirs[[2, 10, 50, 120]] == pytest.approx(
        np.loadtxt(folder / "coupling_rows.txt").T, rel=1e-5, abs=1e-12
    )
    ours = pseudo_cl.coupling_matrix(mask_spectrum, 191)
    for matrix, tolerance in ((theirs, 1e-6), (ours, 1e-4)):
        assert pseudo_cl.bin_solver(matrix, bins, bins) @ pseudo == pytest.approx(
            expected, rel=tolerance, abs=0
        )


def test_one_zero_in_a_beam_costs_one_multipole():
    alm, beam = skies.sky_alm(95, 0), np.arange(96) != 20
    keys = dict(settings=dict(method="pcl-uniform"), noise=1e-3)
    whole = skies.run(map=hp.alm2map(alm, 32), **keys)
    notched = skies.run(map=hp.alm2map(hp.almxfl(alm, beam), 32), beam=beam, **keys)
    assert skies.pulls(notched, whole) < 1
