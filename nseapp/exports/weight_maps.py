"""A band's ω and w weights as a HEALPix FITS file."""

import os
from pathlib import Path
from urllib.parse import quote

import numpy as np

from .._version import __version__
from ..engine.healpix import write_maps
from ..engine.transforms import healpix
from ..files.disk import atomic
from ..files.runs import located
from ..pipeline.analysis import Analysis
from ..pipeline.run import loading, work
from ..pipeline.sky_maps import BandMaps, require_band
from ..settings import Settings
from ..settings.run import band_index, pair_named
from .tables import recorded


def write_weights(settings: Settings, j: int, pair: str | None, path: Path) -> None:
    analysis = Analysis(settings, pair=pair_named(settings, pair))
    work(loading(analysis))
    require_band(analysis, j)
    lmin, lmax = settings.bands[j]
    nside = max(2 ** int(np.ceil(np.log2(lmax / 2))), 32)
    names = [settings.experiments[e].name for e in analysis.enabled]
    maps = np.zeros((1 + len(names), 12 * nside**2), np.float32)
    for pixels in np.array_split(np.arange(maps.shape[1]), maps.shape[1] // 2**20 + 1):
        part = BandMaps(analysis, j, *np.ascontiguousarray(healpix(nside).pix2ang(pixels).T))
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
    settings: Settings, band: int, path: str | os.PathLike[str], pair: str | None = None
) -> None:
    """Write w (eq. 24), then each experiment's ω (eq. 23), as RING maps in a FITS file.

    Bands are counted from 1. w sums to one over the pixels, and zero marks sky that is not kept.
    They are those of one `pair` of fields, the first by default, and ω is its second field's.
    """
    with atomic(Path(path)) as scratch:
        write_weights(located(settings), band_index(settings, band), pair, scratch)
