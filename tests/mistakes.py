"""Two maps of one sky, made with healpy, and the mistakes that can be made in describing them."""

from dataclasses import dataclass, replace
from functools import cache

import healpy as hp
import numpy as np
import skies

from nseapp.files.theory import theory

ARCMIN = np.radians(1 / 60)


@dataclass(frozen=True)
class Survey:
    """What is true of the two maps, and is stated rightly."""

    nside: int = 64
    depth: float = 5.0  # Of Q and of U, in µK·arcmin.
    depth_of_t: float = 5.0
    beams: tuple = (60, 40)
    masks: tuple = ("tapered", "tapered")
    uneven: bool = True
    knee: float = 0
    slope: float = 0  # The sky is C_ℓ ∝ ℓ to this power, unless it is zero.
    amplitude: float = 1.0  # Of the sky's power, over the assumed.
    fields: str = "TEB"
    splits: str = ""  # B is two halves whose depths differ up to ninefold, "weighted" or "plain".

    @property
    def spectra(self):
        ell = np.arange(3 * self.nside)
        planck = np.array([theory("planck2018", pair)[ell] for pair in ("TT", "EE", "BB", "TE")])
        if not self.slope:
            return planck
        return planck[:, [50]] * (ell >= 2) * (np.maximum(ell, 1) / 50) ** self.slope

    @property
    def bands(self):
        edges = np.rint(np.array([10, 20, 35, 50, 65, 80, 100, 125]) * self.nside / 64).astype(int)
        return list(zip(edges[:-1] + 1, edges[1:], strict=True))


@cache
def mask(kind, nside):
    height = np.abs(skies.vectors(nside)[2])
    if kind == "tapered":
        return np.sin(np.pi / 2 * np.clip((height - 0.25) / 0.15, 0, 1)) ** 2
    if kind == "patch":
        return skies.disc(nside, 60, -50, 35)
    if kind == "ragged":  # As WMAP's is at nside 32, with sharp holes all over.
        holes = np.random.default_rng(0).random(12 * 32**2) < 0.08
        return (height > 0.25) * hp.ud_grade(1.0 - holes, nside)
    values = (height > 0.25) * float(kind != "full") + (kind == "full")
    for centre in np.random.default_rng(0).normal(size=(150 * (kind == "holes"), 3)):
        values[hp.query_disc(nside, centre / np.linalg.norm(centre), 1.5 / nside)] = 0
    return values


@cache
def variance_pattern(nside, axis):
    hits = 1 + 4 * skies.vectors(nside)[axis] ** 2
    return hits.mean() / hits


def sigma(survey, axis):
    """For a depth of 1 µK·arcmin."""
    pattern = variance_pattern(survey.nside, axis) if survey.uneven else 1
    return ARCMIN / hp.nside2resol(survey.nside) * np.sqrt(pattern + np.zeros(12 * survey.nside**2))


def _noise(survey, axis):
    size = 12 * survey.nside**2
    values = np.random.normal(size=(3, size))
    if survey.knee:
        red = 4 * np.pi / size * (np.maximum(np.arange(3 * survey.nside), 1) / survey.knee) ** -3
        red[:2] = 0
        values += hp.synfast([red, red, red, 0 * red], survey.nside, new=True)
    depths = [[survey.depth_of_t], [survey.depth], [survey.depth]]
    return values * sigma(survey, axis) * depths


def _seen(alm, survey, fwhm):
    return hp.alm2map(alm, survey.nside, fwhm=fwhm * ARCMIN)


def _source(survey, flux):
    values = np.zeros((3, 12 * survey.nside**2))
    values[:, hp.ang2pix(survey.nside, *SOURCE, lonlat=True)] = np.array([1, 0.08, -0.06])
    return hp.map2alm(values * flux / hp.nside2pixarea(survey.nside, degrees=True), iter=0)


def _dust(survey, level):
    ell = np.maximum(np.arange(3 * survey.nside), 2)
    bb = level * (ell / 80) ** -2.42 * 2 * np.pi / 6480
    values = hp.synfast([50 * bb, 2 * bb, bb, 0 * bb], survey.nside, new=True)
    return hp.map2alm(values / (0.5 + np.abs(skies.vectors(survey.nside)[2])), iter=0)


def _halves(survey, sky):
    """The key `splits`. The weighted mean has about the survey's depth."""
    x, _, z = skies.vectors(survey.nside)
    even = replace(survey, uneven=False)
    hits = [(1 + 9 * z**2) * (1 + sign * 0.8 * x) / 8 for sign in (1, -1)]
    maps = [sky + _noise(even, 0) / np.sqrt(one) for one in hits]
    if survey.splits == "plain":
        return maps
    return [dict(file=values, weight=one) for values, one in zip(maps, hits, strict=True)]


def _as_b_sees_it(alm, survey, mistake, size):
    if mistake == "frame":
        return hp.Rotator(coord="GC").rotate_alm(alm)
    if mistake == "sky":
        return np.array(hp.synalm(list(survey.spectra), new=True))
    if mistake == "filter":  # It takes half of the power at ℓ = size.
        left = 1 - 0.5 ** ((np.arange(3 * survey.nside) / size) ** 2)
        return np.array([hp.almxfl(one, np.sqrt(left)) for one in alm])
    return alm


SOURCE = 65.0, -45.0


def settings(survey, seed, mistake="", size=0.0, **keys):
    """Any mistake is in the second map, B, unless it is in the sky."""
    np.random.seed(seed)
    alm = np.array(hp.synalm(list(survey.amplitude * survey.spectra), new=True))
    noises = [_noise(survey, 0), _noise(survey, 2 if mistake == "hits" else 1)]
    if mistake in ("source", "dust"):
        alm += (_source if mistake == "source" else _dust)(survey, size)
    beams = list(survey.beams)
    if mistake in ("twice", "split"):
        beams[1] = beams[0]
    first = _seen(alm, survey, beams[0])
    in_b = _as_b_sees_it(alm, survey, mistake, size)
    sky = _seen(in_b, survey, beams[1] * (1 + size * (mistake == "beam")))
    sky[0] += size * (mistake == "emission") / (np.abs(skies.vectors(survey.nside)[2]) + 0.1)
    stated = [sigma(survey, 0), sigma(survey, 1)]

    noises[1][1:] *= 1 + size * (mistake == "noise")
    sky *= 1 + size * (mistake == "gain")
    sky[1:] *= 1 + size * (mistake == "efficiency")
    if mistake == "twice":
        noises[1], stated[1] = noises[0], stated[0]
    if mistake == "split":  # One of the two halves of A.
        noises[1], stated[1] = noises[0] + _noise(survey, 0), stated[0] * np.sqrt(2)
    second = sky + noises[1]
    stokes = (second[1] + 1j * second[2]) * np.exp(2j * np.radians(size) * (mistake == "angle"))
    stokes = {"flip": stokes.conj(), "swap": 1j * stokes.conj()}.get(mistake, stokes)
    stokes = stokes + size * second[0] * {"T in Q": 1, "T in U": 1j}.get(mistake, 0)
    second[1:] = stokes.real, stokes.imag

    red = dict(knee=survey.knee, slope=-3) if survey.knee else {}
    experiments = [
        dict(
            name=name, map=values, mask=mask(kind, survey.nside), beam=beam, pixel_window=False,
            noise=dict(sigma=rms * survey.depth_of_t) | red,
            polarisation=dict(noise=dict(sigma=rms * survey.depth) | red, convention="cosmo"),
        )
        for name, values, kind, beam, rms in zip(
            "AB", (first + noises[0], second), survey.masks, beams, stated, strict=True
        )
    ]  # fmt: skip
    if survey.splits:
        experiments[1] |= dict(map=None, noise=None, polarisation=True, splits=_halves(survey, sky))
    keys = dict(bands=survey.bands, threshold=0.5, fields=survey.fields) | keys
    return skies.paper_settings(experiments=experiments, spectrum=survey.spectra, **keys)


USUAL = Survey()
NOISY = replace(USUAL, depth_of_t=3000)  # T's noise is then as strong as its sky.
RIGHT = {
    "tapered masks": USUAL,
    "sharp masks, one a patch": replace(USUAL, masks=("cut", "patch")),
    "source holes": replace(NOISY, masks=("holes", "holes")),
    "no mask, even noise": replace(USUAL, masks=("full", "full"), uneven=False, beams=(30, 30)),
    "red noise": replace(NOISY, masks=("cut", "patch"), knee=100),
    "C_ℓ ∝ ℓ⁻⁴": replace(USUAL, masks=("holes", "patch"), slope=-4),
    "a sky 10 % high": replace(NOISY, masks=("cut", "tapered"), amplitude=1.1),
    "a sky 10 % low": replace(USUAL, masks=("cut", "cut"), amplitude=0.9),
    "sharp holes all over, beside no mask": replace(USUAL, masks=("ragged", "full")),
    "uneven splits with no weights": replace(NOISY, splits="plain"),
    "the same beside a patch": replace(
        NOISY, splits="plain", masks=("patch", "cut"), depth_of_t=9e3
    ),
    "the same, coarse and noisier": replace(NOISY, splits="plain", nside=32, depth_of_t=2e4),
    "splits with unequal weights": replace(NOISY, splits="weighted", masks=("cut", "holes")),
}
