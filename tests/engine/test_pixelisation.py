"""The estimator on pixels that are not HEALPix's: a Gauss-Legendre grid, whose areas differ."""

from dataclasses import dataclass

import ducc0
import numpy as np
import pytest
import skies

from nseapp.engine.covariance.analytic import with_error_bar
from nseapp.engine.instrument.footprint import Footprint
from nseapp.engine.instrument.instrument import Instrument
from nseapp.engine.instrument.masks import disc_mask, tapered
from nseapp.engine.instrument.noise import NoisePattern
from nseapp.engine.needlets.coverage import cover
from nseapp.engine.needlets.estimator import Coefficients, sum_band
from nseapp.engine.needlets.smoothing import InstrumentHarmonics, MaskHarmonics
from nseapp.engine.needlets.weights import Weighting
from nseapp.engine.needlets.windows import prolate_window
from nseapp.engine.sphere.directions import lon_lat
from nseapp.engine.sphere.healpix import Healpix
from nseapp.engine.sphere.pixelisation import Pixelisation
from nseapp.engine.sphere.rings import Rings

LMAX = 47
WINDOW = prolate_window((15, 30))


@dataclass(frozen=True)
class GaussGrid(Pixelisation):
    count: int  # Of rings. Each has twice as many pixels.

    @property
    def rings(self):
        theta = np.arccos(np.polynomial.legendre.leggauss(self.count)[0][::-1])
        nphi = np.full(self.count, 2 * self.count)
        return Rings(theta=theta, nphi=nphi, phi0=np.zeros(self.count))

    @property
    def ring_areas(self):
        return np.polynomial.legendre.leggauss(self.count)[1] * np.pi / self.count

    @property
    def lmax(self):
        return self.count - 1

    def pixel_window(self):
        return np.ones(self.count)

    def locate(self, points):
        lon, lat = np.radians(lon_lat(points))
        ring = np.abs(np.pi / 2 - lat[:, None] - self.rings.theta).argmin(1)
        return ring * 2 * self.count + np.rint(lon * self.count / np.pi).astype(int) % (
            2 * self.count
        )

    def neighbours(self, pixels):
        width = 2 * self.count
        beside = [pixels - pixels % width + (pixels + step) % width for step in (-1, 1)]
        around = np.column_stack([*beside, pixels - width, pixels + width])
        return np.where((around >= 0) & (around < self.size), around, -1)

    def coarsened(self, lmax):
        return GaussGrid(min(self.count, lmax + 1))


GRID = GaussGrid(96)


def sky_on(pixelisation, alm):
    angles = pixelisation.angles(np.arange(pixelisation.size))
    return ducc0.sht.synthesis_general(alm=alm[None], spin=0, lmax=LMAX, loc=angles, epsilon=1e-9)


def estimator(pixelisation, mask, sigma=0.0):
    """From whole maps to their band estimate. Every pixel has the rms noise `sigma`."""
    footprint = Footprint.from_mask(mask, pixelisation, "galactic")
    instrument = Instrument(
        footprint=footprint,
        variance=sigma**2,
        pattern=NoisePattern(footprint.by_area((footprint.mask > 0).astype(np.float32))),
        beam=np.ones(LMAX + 1),
        lmax=LMAX,
    )
    harmonics = InstrumentHarmonics(
        mask=MaskHarmonics.of(footprint.mask**2, footprint, 60, "galactic"),
        noise=MaskHarmonics.of(instrument.noise_shape, footprint, 60, "galactic"),
    )
    coverage = cover(WINDOW, [instrument], [harmonics], "galactic")
    prior = WINDOW.band_power(skies.SPECTRUM)
    weighting = Weighting(
        members=np.ones((1, 1), bool), thresholds=np.array([0.9]), priors=(prior,)
    )

    def estimate(values):
        alm = instrument.harmonics(values[:, footprint.pixels].astype(np.float32), LMAX, "galactic")
        field = Coefficients(coverage, coverage.coefficients(alm), skies.SPECTRUM)
        return with_error_bar(sum_band([field], weighting))

    return estimate


def test_the_whole_sky_gives_its_own_band_power():
    alm = skies.sky_alm(LMAX, 1)
    band = estimator(GRID, np.ones(GRID.size))(sky_on(GRID, alm))
    assert band.power[0] == pytest.approx(WINDOW.band_power(skies.hp.alm2cl(alm)), rel=1e-4)


def test_a_tapered_patch_gives_what_it_does_in_healpix():
    alm = skies.sky_alm(LMAX, 2)
    ours, healpix = (
        estimator(pixels, tapered(disc_mask(pixels, ((40, 50, 60),)), pixels, 15))(
            sky_on(pixels, alm)
        )
        for pixels in (GRID, Healpix(32))
    )
    assert ours.power == pytest.approx(healpix.power, abs=0.05 * healpix.error[0])
    assert ours.error == pytest.approx(healpix.error, rel=0.02)


@pytest.mark.slow
def test_noise_is_taken_off_where_pixels_are_small():
    """Near the pole a pixel has under half the mean area, and so under half the noise power."""
    estimate = estimator(GRID, disc_mask(GRID, ((0, 90, 45),)), sigma=2000)
    noises = np.random.default_rng(0).normal(0, 2000, (200, 1, GRID.size))
    bands = [estimate(noise) for noise in noises]
    powers = np.array([band.power[0] for band in bands])
    assert bands[0].noise[0] < 0.6 * 2000**2 * GRID.mean_area
    assert abs(powers.mean()) < 3 * powers.std() / np.sqrt(powers.size) < 0.06 * bands[0].noise[0]
