"""Simulated ground-based data, made with pixell and numpy and not with the code under test."""

import healpy as hp
import numpy as np
from pixell import curvedsky, enmap

from nseapp.files.theory import theory


def sky(lmax, seed, fwhm=0.0):
    """The a_ℓm of T, E and B, with a beam in arcmin."""
    np.random.seed(seed)
    spectra = [theory("planck2018", pair)[: lmax + 1] for pair in ("TT", "EE", "BB", "TE")]
    beams = hp.gauss_beam(np.radians(fwhm / 60), lmax, pol=True).T
    return np.array(list(map(hp.almxfl, hp.synalm(spectra, new=True), beams)))


def geometry(degrees, variant="fejer1"):
    return enmap.fullsky_geometry(res=np.radians(degrees), variant=variant)


def image(alm, degrees, variant="fejer1"):
    """T, Q and U at the centres of the pixels."""
    shape, wcs = geometry(degrees, variant)
    return curvedsky.alm2map(alm, enmap.zeros((3, *shape), wcs))


def cut_out(whole, south, north, east, west):
    """In degrees. It may run across RA = 0° or 180°."""
    return whole.submap(np.radians([[south, east], [north, west]]))


def striped_noise(like, random, sigma, stripes=3.0, knee=0.08):
    """White noise of `sigma`, red noise, and stripes along rows. `knee` is in cycles a pixel."""
    down, along = np.meshgrid(*map(np.fft.fftfreq, like.shape[-2:]), indexing="ij")
    power = 1 + (knee / np.maximum(np.hypot(down, along), 0.02)) ** 3
    power += stripes / (1 + (along / 0.02) ** 2)
    white = np.fft.fft2(random.normal(size=like.shape))
    return enmap.enmap(sigma * np.fft.ifft2(white * np.sqrt(power)).real, like.wcs)


def depths(like, count, is_equal):
    """The rms of each split over that of a typical one. It varies over the patch, and by row."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in like.shape[-2:]), indexing="ij")
    common = 1 + 0.6 * x**2 + 0.4 * y
    if is_equal:
        return [common] * count
    return [
        common * (0.7 + 0.9 * i / count) * (1 + 0.25 * np.sin(9 * y + 2 * i)) for i in range(count)
    ]


def splits(patch, seed, count, levels, is_equal=True, has_weights=False):
    """The key `splits` for a patch of T, Q and U. `levels` are the rms of their mean, roughly."""
    random = np.random.default_rng([seed, 7])
    levels = np.sqrt(count) * np.reshape(levels, (-1, 1, 1))
    every = []
    for depth in depths(patch, count, is_equal):
        values = patch + striped_noise(patch, random, levels * depth)
        weight = enmap.enmap(depth**-2, patch.wcs)
        every.append(dict(file=values, weight=weight) if has_weights else values)
    return every
