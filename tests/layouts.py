"""A simulated polarised sky at nside 32, and files that are laid out as the archives' are."""

import healpy as hp
import numpy as np
import skies
from astropy.io import fits

import nseapp
from nseapp.files.theory import theory

NSIDE, BANDS = 32, [(11, 30), (31, 60)]
ELL = np.arange(3 * NSIDE)
CL = np.array([theory("planck2018", pair)[ELL] for pair in ("TT", "EE", "BB", "TE")])
X, _, Z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
MASK = np.sin(np.pi / 2 * np.clip((abs(Z) - 0.2) / 0.3, 0, 1)) ** 2
HITS, ZERO = 1 + 3 * Z**2, 0 * Z
CARDS = dict(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=NSIDE, POLCCONV="COSMO")
STOKES = "TEMPERATURE", "Q_POLARISATION", "U_POLARISATION"


def sky(t=1.0, p=1.0, spectra=CL, seed=0):
    """T, Q and U in µK, with the a_ℓm of T times `t`, and those of E and B times `p`."""
    np.random.seed(seed)
    alms = hp.synalm(list(spectra), lmax=ELL[-1], new=True)
    gains = (gain + 0 * ELL for gain in (t, p, p))
    return hp.alm2map([hp.almxfl(*both) for both in zip(alms, gains, strict=True)], NSIDE)


def gauss(arcmin):
    return hp.gauss_beam(np.radians(arcmin / 60), ELL[-1])


def extension(columns, unit=None, name=None, comments=(), **cards):
    """`unit` is that of every column, or a dict of some."""
    units = unit if isinstance(unit, dict) else dict.fromkeys(columns, unit)
    made = [
        fits.Column(key, "J" if key == "PIXEL" else "D", units.get(key), array=values)
        for key, values in columns.items()
    ]
    hdu = fits.BinTableHDU.from_columns(made, name=name)
    hdu.header.update(cards)
    for comment in comments:
        hdu.header.add_comment(comment)
    return hdu


def fits_file(path, *extensions):
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(path, overwrite=True)
    return path


def text_file(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), header=header, encoding="utf-8")
    return path


def run(settings=None, **keys):
    """The result of one polarised experiment."""
    usual = dict(name="A", mask=MASK, beam=0, noise=0, pixel_window=False, polarisation=True)
    experiment = nseapp.Experiment(**usual | keys)
    usual = dict(bands=BANDS, spectrum="planck2018", fields="TEB", threshold=0.5)
    return nseapp.estimate(
        skies.paper_settings(experiments=[experiment], **usual | (settings or {}))
    )


def said(result):
    """The warnings, apart from advice on the estimator."""
    advice = "masks and beams", "the threshold"
    return " ".join(warning for warning in result.warnings if not warning.startswith(advice))


def assert_same(result, right):
    """In every pair, to a five-hundredth of an error bar, and with the same error bars."""
    for pair in right.pairs:
        found, wanted = result.of(pair)["aggregate"], right.of(pair)["aggregate"]
        assert np.abs((found.power - wanted.power) / wanted.error).max() < 2e-3, pair
        assert np.abs(found.error / wanted.error - 1).max() < 2e-3, pair
