"""Small skies for the tests, made with healpy and not with the code under test."""

import csv
import os
from pathlib import Path

import healpy as hp
import numpy as np
from astropy.io import fits

import nseapp
from nseapp.commands.cli import main
from nseapp.files.theory import theory
from nseapp.support.cache import BRIEF, FIELDS, MAPS, RESULTS, STUDIES

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("NSEAPP_DATA", ROOT.parent / "shared/data")).resolve()
SPECTRUM = theory("wmap5")
BANDS = [[2, 20], [11, 30], [21, 40], [31, 60]]
RUN = ROOT / "tests/format-1/run.toml"
TINY = ROOT / "tests/tiny.toml"
WMAP_BANDS = [[2, 20], [11, 30], [21, 40], [31, 50], [41, 60]]


PAPER = dict(method="paper", edges="threshold", spectrum="wmap5")


def paper_settings(**keys):
    """With the paper's estimator, edges and sky, but for any that the keys name."""
    return nseapp.Settings(**PAPER | keys)


def paper_preset(name):
    """The same for a preset. A polarised one keeps its sky, and its patch needs a low threshold."""
    settings = nseapp.load_run(name)
    polarised = dict(spectrum=settings.spectrum, threshold=0.5) if "E" in settings.fields else {}
    return settings.replace(**PAPER | polarised)


SMALL = paper_settings(
    bands=[[2, 20], [21, 40], [31, 50], [41, 60], [51, 80], [61, 100], [81, 120]],
    experiments=[
        dict(
            name="wide",
            nside=64,
            mask=dict(galaxy=0.7, holes=300),
            beam=90,
            noise=dict(rms=25, pattern="scan"),
        ),
        dict(name="patch", nside=64, mask=dict(discs=[[270, -40, 35]]), beam=40, noise=12),
    ],
)


POLARISED = paper_settings(
    fields="TEB", spectrum="planck2018", threshold=0.5, seed=14,
    bands=[[2, 20], [21, 40], [41, 60], [61, 80], [81, 110]],
    experiments=[
        dict(name="wide", nside=64, mask=dict(galaxy=0.7), apodize=5, beam=70,
             noise=dict(uk_arcmin=4, pattern="scan"), polarisation=True),
        dict(name="patch", nside=64, mask=dict(discs=[[300, -50, 35]]), apodize=5, beam=50,
             noise=dict(uk_arcmin=1.5), polarisation=True),
    ],
)  # fmt: skip


def forget():
    for cache in (MAPS, FIELDS, RESULTS, STUDIES, BRIEF):
        cache.reset()


def command(*words):
    return main([str(word) for word in words])


def sky_alm(lmax, seed):
    random = np.random.default_rng(seed)
    alm = random.normal(size=(hp.Alm.getsize(lmax), 2)) @ [1, 1j] / np.sqrt(2)
    alm[: lmax + 1] = np.sqrt(2) * alm[: lmax + 1].real
    return hp.almxfl(alm, np.sqrt(SPECTRUM[: lmax + 1]))


def every_mode(lmax):
    """Each real spherical harmonic's ℓ and a_ℓm."""
    for ell in range(2, lmax + 1):
        for m in range(-ell, ell + 1):
            alm = np.zeros(hp.Alm.getsize(lmax), complex)
            alm[hp.Alm.getidx(lmax, ell, abs(m))] = (1 if m > 0 else 1j) / np.sqrt(2) if m else 1
            yield ell, alm


def observed(alm, nside, fwhm=0.0, sigma=0.0, seed=0):
    beam = hp.gauss_beam(np.radians(fwhm / 60), hp.Alm.getlmax(alm.size))
    noise = sigma * np.random.default_rng([seed, 1]).normal(size=12 * nside**2)
    return hp.alm2map(hp.almxfl(alm, beam), nside) + noise


def vectors(nside):
    return np.array(hp.pix2vec(nside, np.arange(12 * nside**2)))


def cut(nside):
    return (np.abs(vectors(nside)[2]) > 0.2) * 1.0


def disc(nside, lon, lat, radius):
    return (hp.ang2vec(lon, lat, lonlat=True) @ vectors(nside) > np.cos(np.radians(radius))) * 1.0


def without_dipole(values, mask):
    design = np.vstack([np.ones(values.size), vectors(hp.get_nside(values))])
    return values - np.linalg.solve(design * mask @ design.T, design @ (mask * values)) @ design


def write(path, values, unit="uK", **options):
    options.setdefault("dtype", np.float64)
    hp.write_map(str(path), values, column_units=unit, overwrite=True, **options)
    return path


def write_table(path, columns, **header):
    """`columns` are (name, format, unit, values), in the file as given."""
    hdu = fits.BinTableHDU.from_columns([fits.Column(*c[:3], array=c[3]) for c in columns])
    hdu.header.update(header)
    hdu.writeto(path, overwrite=True)
    return path


def run(bands=BANDS, settings=None, **keys):
    """The result of one experiment with these keys."""
    experiment = nseapp.Experiment(**(dict(name="A", pixel_window=False, beam=0, noise=0) | keys))
    return nseapp.estimate(paper_settings(experiments=[experiment], bands=bands, **settings or {}))


def pulls(result, clean, name="aggregate"):
    """The largest difference between two results, in error bars."""
    assert np.isfinite(clean[name].power).all()
    return np.max(np.abs(result[name].power - clean[name].power) / clean[name].error)


def read_csv(path, estimate="aggregate", pair="TT"):
    with open(path, newline="", encoding="utf-8") as stream:
        rows = [
            row
            for row in csv.DictReader(stream)
            if (row["estimate"], row.get("pair", "TT")) == (estimate, pair)
        ]
    words = "estimate", "note", "version", "settings", "warnings", "inputs", "checks", "pair"
    return {
        k: [r[k] for r in rows] if k in words else np.array([float(r[k]) for r in rows])
        for k in rows[0]
    }


def wmap_files(data):
    names = [f"wmap_band_iqumap_r9_7yr_{band}_v4_udgraded32.fits" for band in "VW"]
    names.append("wmap_temperature_analysis_mask_r9_7yr_v4_udgraded32.fits")
    return [data / "wmap7" / name for name in names]


def wmap_run(data, folder, method="paper"):
    """A run file for the real WMAP V and W maps."""
    *maps, mask = wmap_files(data)
    text = f'[estimator]\nbands = {WMAP_BANDS}\nthreshold = 0.5\nmethod = "{method}"\n'
    text += 'edges = "threshold"\n[sky]\nspectrum = "wmap5"\n'
    for name, path, beam in zip("VW", maps, (21, 13), strict=True):
        text += f"[[experiment]]\nname = '{name}'\nmap = '{path}'\nmask = '{mask}'\n"
        text += f"unit = 'mK'\nnoise = 5.0\nbeam = {beam}\n"
    (folder / "wmap.toml").write_text(text)
    return folder / "wmap.toml"


def planck_measured(data):
    """Planck's measured C_ℓ, from ℓ = 0."""
    ell, dl = np.loadtxt(data / "spectra/COM_PowerSpect_CMB-TT-full_R3.01.txt", usecols=(0, 1)).T
    return np.concatenate([[0, 0], 2 * np.pi * dl / (ell * (ell + 1))])


def smica_run(data):
    """Planck's SMICA map and common mask, in the paper's bands as far as they reach."""
    folder = data / "planck128"
    smica = dict(name="SMICA", map=folder / "map_smica_nside_128.fits", unit="uK", beam=60)
    smica["noise"] = 0
    smica["mask"] = folder / "com_mask_cutoff_0.9_nside_128.fits"
    bands = nseapp.load_run("six-experiments").bands[:14]
    return paper_settings(experiments=[smica], bands=bands, spectrum="planck2018")


def smica_polspice(data):
    """Its C_ℓ by PolSpice, with the beam and the official pixel window divided out."""
    power = np.loadtxt(data / "planck128/cl_smica_nside_128_commask.txt")[:257, 1]
    pixel = fits.getdata(data / "healpix/pixel_window_n0128.fits").field(0).ravel()[:257]
    return power / (pixel * hp.gauss_beam(np.radians(1), 256)) ** 2
