"""An experiment's noise, at the resolution and in the frame of its map."""

import numpy as np

from ..cache import MAPS
from ..engine.footprints import disc_mask, scan_variance
from ..engine.pixels import pixel_area
from ..errors import InputError, blame
from ..settings import Experiment
from ..settings.sources import NOISE_MAPS
from .maps import aligned, ordering_beside, read_map
from .units import microkelvin

_NOISE_COLUMNS = {
    "sigma": ("SIGMA", "RMS"),
    "variance": ("II_COV", "VARIANCE", "VAR"),
    "ivar": ("IVAR", "WEIGHT"),
    "hits": ("N_OBS", "HITS", "NOBS", "NHITS"),
}


def noise_map(
    experiment: Experiment, nside: int, frame: str, map_unit: float
) -> tuple[float, np.ndarray | None]:
    """σ² in µK², as a number times a map, or the number alone. NaN marks unobserved pixels."""
    noise = experiment.noise
    kind = next((kind for kind in NOISE_MAPS if getattr(noise, kind)), None)
    if kind is None:
        rms = noise.rms or (noise.uk_arcmin or 0) / (60 * np.degrees(np.sqrt(pixel_area(nside))))
        pattern = None
        if noise.pattern:
            pattern = MAPS.get(("scan", nside, frame), lambda: scan_variance(nside, frame))
        if noise.discs and noise.inside:
            deep = 1 + disc_mask(nside, noise.discs) * ((noise.inside / rms) ** 2 - 1)
            pattern = deep if pattern is None else deep * pattern
        return rms**2, pattern

    source = getattr(noise, kind)
    ordering = noise.ordering or ordering_beside(experiment, source)
    with blame(f"noise: {source}"):
        found = read_map(source, noise.column, ordering, _NOISE_COLUMNS[kind], guess=False)
        if found.nside != nside:
            raise InputError(
                f"it has nside {found.nside} and the map {nside}, and noise per pixel depends on "
                f"the pixel. Give a {kind} map at nside {nside}."
            )
        if np.any(found.values < 0):
            raise InputError(f"it has negative values, which {kind} cannot. Check its 'column'.")
        power = {"sigma": 1, "variance": 2, "ivar": -2, "hits": -2}[kind]
        if kind == "hits":
            scale = (noise.sigma0 or 0) * (microkelvin(noise.unit) or 1)
        else:
            scale = microkelvin(noise.unit or found.unit, power) or 0
            if not scale and map_unit != 1:
                raise InputError(
                    "it states no unit, and the map is not in µK. Set the noise's 'unit' to "
                    '"K", "mK" or "uK".'
                )
            scale = scale or 1
        with np.errstate(divide="ignore", over="ignore"):
            pattern = (found.values ** (2 // power)).astype(np.float32)
        pattern[(pattern == 0) | np.isinf(pattern)] = np.nan
        if np.isnan(pattern).all():
            raise InputError("no pixel has a value above zero. For a noiseless map set noise = 0.")
        return scale**2, aligned(pattern, found.frame, nside, frame)
