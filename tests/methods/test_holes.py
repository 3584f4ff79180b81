"""A mask's small holes, with a taper of their own."""

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.engine.instrument.masks import hole_count, tapered
from nseapp.engine.sphere.cylinder import Cylinder
from nseapp.engine.sphere.healpix import Healpix

PLACES = np.radians([[90, 0], [70, 25], [115, 340]])  # The first lies on the seam of a CAR map.


def degrees_from(pixels, theta, phi):
    return np.degrees(
        np.arccos(np.clip(pixels.centres(np.arange(pixels.size)) @ hp.ang2vec(theta, phi), -1, 1))
    )


@pytest.mark.parametrize("pixels", [Healpix(64), Cylinder(rows=200, columns=400).around(0, 200)])
def test_holes_and_the_outer_edge_each_take_their_own_width(pixels):
    from_middle = degrees_from(pixels, np.pi / 2, 0)
    from_holes = np.min([degrees_from(pixels, *place) for place in PLACES], axis=0)
    mask = ((from_middle < 70) & (from_holes > 1.5)).astype(np.float32)
    assert hole_count(mask, pixels) == 3
    expected = np.prod(
        [
            np.sin(np.pi / 2 * np.clip(d, 0, 1)) ** 2
            for d in ((70.3 - from_middle) / 20, (from_holes - 1.2) / 8)
        ],
        axis=0,
    )
    assert tapered(mask, pixels, 20, 8) == pytest.approx(expected * mask, abs=0.12)
    is_near = (from_holes > 1.5) & (from_holes < 5)
    assert tapered(mask, pixels, 20)[is_near].max() < 0.15
    assert tapered(mask, pixels, 20, 0)[is_near].min() == 1


def pure_b(holes, **keys):
    mask = skies.disc(64, 300, -50, 50).astype(float)
    mask[np.random.default_rng(0).choice(np.flatnonzero(mask), holes, replace=False)] = 0
    keys = dict(nside=64, beam=60, noise=dict(uk_arcmin=1), apodize=15, polarisation=True) | keys
    settings = nseapp.Settings(
        experiments=[keys | dict(name="A", mask=mask)],
        bands=[[81, 105], [106, 128]], fields="EB", purify_b=True, errors="analytic",
    )  # fmt: skip
    return nseapp.estimate(settings).of("BB")["A"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nseapp.ResultWarning")
def test_pure_b_names_the_holes_and_their_taper():
    holed, whole = pure_b(40, apodize_holes=5).notes, pure_b(0).notes
    assert "small holes" in holed[0] and "of the holes" in holed[0] and not whole[0]
    assert "leak into pure B" in whole[1] and "holes" not in whole[1]
    with pytest.raises(nseapp.InputError, match=r"Set .apodize_holes. to 4\.1 degrees"):
        pure_b(40, apodize_holes=0)
