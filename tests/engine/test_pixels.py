"""Pixel windows, frames and resolutions."""

import healpy as hp
import pytest
from astropy.io import fits
from skies import sky_alm, vectors

from nseapp.engine.sphere.directions import direction
from nseapp.engine.sphere.healpix import Healpix
from nseapp.engine.sphere.healpy_calls import rotation
from nseapp.engine.sphere.regrading import regraded
from nseapp.engine.sphere.transforms import rotated


@pytest.mark.parametrize("nside", [32, 128, 512, 1024, 2048])
def test_pixel_window_matches_the_official_one(shared, nside):
    official = fits.getdata(shared / f"healpix/pixel_window_n{nside:04}.fits").field(0).ravel()
    ratio = Healpix(nside).pixel_window() / official
    assert ratio[: 2 * nside + 2] == pytest.approx(1, abs=3e-4)
    assert ratio[: 3 * nside] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("frame", "letter"), [("equatorial", "C"), ("ecliptic", "E")])
def test_rotated_harmonics_match_healpy(frame, letter):
    alm = sky_alm(20, 0)
    expected = hp.Rotator(coord=[letter, "G"]).rotate_alm(alm)
    assert rotated(alm, rotation(frame, "galactic")) == pytest.approx(expected, abs=1e-4)


def test_the_galactic_pole_lies_where_the_iau_puts_it():
    pole = rotation("galactic", "equatorial") @ [0, 0, 1]
    assert pole == pytest.approx(direction(192.85948, 27.12825), abs=1e-6)


@pytest.mark.parametrize("nside", [8, 12, 64])
def test_a_regraded_map_lands_on_the_same_sky(nside):
    axis = rotation("ecliptic", "galactic") @ [0, 0, 1]
    height = regraded(vectors(32)[2], Healpix(32), Healpix(nside), ("ecliptic", "galactic"))
    assert height == pytest.approx(axis @ vectors(nside), abs=0.04)
    same = regraded(vectors(32)[2], Healpix(32), Healpix(nside), ("galactic", "galactic"))
    assert same == pytest.approx(vectors(nside)[2], abs=0.04)
