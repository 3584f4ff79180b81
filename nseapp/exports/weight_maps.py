"""A band's ω and w weights as a HEALPix FITS file."""

import os
from pathlib import Path
from urllib.parse import quote

import numpy as np

from .._version import __version__
from ..engine.sphere.healpix import Healpix
from ..engine.sphere.healpy_calls import write_maps
from ..estimation.run import loading, work
from ..files.outputs import output
from ..files.runs import located
from ..pipeline.analysis import Analysis
from ..pipeline.sky_maps import BandMaps, require_band
from ..pipeline.warnings import warnings
from ..settings import Settings
from ..settings.run import band_index, pair_named
from ..support.errors import warn
from .tables import recorded


def write_weights(settings: Settings, j: int, pair: str | None, path: Path) -> None:
    analysis = Analysis(settings, only_pair=pair_named(settings, pair))
    work(loading(analysis))
    require_band(analysis, j)
    lmin, lmax = settings.bands[j]
    pixelisation = Healpix.for_multipole(lmax)
    names = [settings.experiments[e].name for e in analysis.enabled]
    maps = np.zeros((1 + len(names), pixelisation.size), np.float32)
    for pixels in np.array_split(np.arange(maps.shape[1]), maps.shape[1] // 2**20 + 1):
        part = BandMaps(analysis, j, *np.ascontiguousarray(pixelisation.angles(pixels).T))
        maps[:, pixels] = np.nan_to_num([part.w, *part.omega])
    maps[0] /= maps[0].sum(dtype=float) or 1
    header = [
        ("NSEAPP", __version__),
        ("BAND", j + 1),
        ("LMIN", lmin),
        ("LMAX", lmax),
        ("PAIR", analysis.pair),
    ]
    header += [(f"EXPER{i}", quote(name, safe=" ")) for i, name in enumerate(names, 1)]
    columns = dict(zip(["W", *(f"OMEGA{i}" for i in range(1, len(maps)))], maps, strict=True))
    write_maps(str(path), columns, analysis.frame, [*header, ("SETTINGS", recorded(settings))])


def save_weights(
    settings: Settings,
    band: int,
    path: str | os.PathLike[str],
    pair: str | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write w, then each experiment's ω, as RING maps in a FITS file.

    w sums to one over the pixels, and zero marks sky that is not kept.

    Parameters
    ----------
    settings : Settings
        The run.
    band : int
        Counted from 1.
    path : str or path
        The file.
    pair : str, optional
        A pair of fields, such as "BB". The default is the run's first. For two fields, ω is the
        second one's.
    overwrite : bool
        Whether it may replace a file other than an earlier one of weights.

    Examples
    --------
    >>> import healpy
    >>> telescope = nseapp.Experiment(name="A", nside=32, mask={"galaxy": 0.8}, noise=20)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)])
    >>> nseapp.save_weights(settings, 2, "weights.fits")
    >>> round(float(healpy.read_map("weights.fits").sum()), 4)
    1.0
    """
    settings = located(settings)
    with output(path, "weight map", settings, overwrite) as scratch:
        write_weights(settings, band_index(settings, band), pair, scratch)
    warn(warnings(Analysis(settings, only_pair=pair)))
