"""A CAR strip of 2 GB at 0.5′, to ℓ = 2000, beside the same sky in HEALPix at nside 1024."""

import tempfile
from pathlib import Path

import common
import ground
import healpy as hp
import numpy as np
import skies
from pixell import curvedsky, enmap

import nseapp

SOUTH, NORTH = -65, 31.5  # In degrees.


def written(folder):
    """Write the two maps, and give the seconds of one transform of the strip."""
    alm = ground.sky(3000, 1, 1.4)[0].astype(np.complex64)
    shape, wcs = enmap.band_geometry(np.radians([SOUTH, NORTH]), res=np.radians(1 / 120))
    strip = curvedsky.alm2map(alm, enmap.zeros(shape, wcs, np.float32))
    enmap.write_map(str(folder / "car.fits"), strip, extra=dict(BUNIT="uK"))
    seconds = common.timed(lambda: curvedsky.map2alm(strip, lmax=2000, method="cyl"))
    healpix = hp.alm2map(alm.astype(complex), 1024)
    heights = skies.vectors(1024)[2]
    healpix[(heights < np.sin(np.radians(SOUTH))) | (heights > np.sin(np.radians(NORTH)))] = np.nan
    skies.write(folder / "healpix.fits", healpix, coord="C", dtype=np.float32)
    return seconds


def rows(folder):
    transform = written(folder)
    size = (folder / "car.fits").stat().st_size / 1e9
    print(f"The strip has {size:.1f} GB, and pixell transforms it in {transform:.1f} s.")
    mask = dict(discs=[[lon, -17, 47] for lon in range(0, 360, 30)])
    for method in (dict(method="paper"), dict(method="decoupled", edges="weighted")):
        runs = []
        for name in ("healpix", "car"):
            keys = dict(map=folder / f"{name}.fits", mask=mask, apodize=1, beam=1.4, noise=0)
            one = dict(name="strip", pixel_window=False, **keys)
            settings = skies.paper_settings(experiments=[one], spectrum="planck2018", **method)
            nseapp.save_run(settings, folder / "run.toml")
            runs.append(common.command("run", folder / "run.toml", "-o", folder / f"{name}.csv"))
        (plain, _), (seconds, peak) = runs
        first, second = (skies.read_csv(folder / f"{name}.csv") for name in ("healpix", "car"))
        pulls = np.abs(first["power"] - second["power"]) / first["error"]
        ratio = seconds / (transform + plain)
        cells = f"{seconds:.0f} s", f"{plain:.0f} s", f"{ratio:.2f}", f"{peak:.1f} GB"
        yield method["method"], *cells, f"{pulls.max():.2f}"


if __name__ == "__main__":
    print(common.processor())
    header = "method", "CAR", "HEALPix", "CAR / (HEALPix + transform)", "peak", "largest difference"
    with tempfile.TemporaryDirectory() as folder:
        common.print_table(header, rows(Path(folder)))
