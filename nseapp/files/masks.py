"""An experiment's mask and noise, at the resolution and in the frame of its map."""

import numpy as np

from ..cache import MAPS
from ..engine.footprints import disc_mask, galaxy_mask, scan_variance
from ..engine.pixels import pixel_area, resampled, rotation
from ..errors import InputError, blame
from ..settings import Array, Experiment, Mask
from ..settings.sources import NOISE_MAPS
from .maps import SkyMap, read_map
from .units import microkelvin

_NOISE_COLUMNS = {
    "sigma": ("SIGMA", "RMS"),
    "variance": ("II_COV", "VARIANCE", "VAR"),
    "ivar": ("IVAR", "WEIGHT"),
    "hits": ("N_OBS", "HITS", "NOBS", "NHITS"),
}


def _aligned(values: np.ndarray, stated: str | None, nside: int, frame: str) -> np.ndarray:
    return resampled(values, nside, rotation(frame, stated) if stated and stated != frame else None)


def read_mask(experiment: Experiment) -> SkyMap | None:
    """The mask as its file has it, between 0 and 1; None if it has no file."""
    mask = experiment.mask
    if mask is None or mask.discs or mask.galaxy:
        return None
    source = mask.file or experiment.map
    assert source is not None
    own = source == experiment.map or isinstance(source, Array)
    ordering = mask.ordering or (experiment.ordering if own else None)
    with blame(f"mask: {source}"):
        found = read_map(source, mask.column, ordering, ("TMASK", "MASK"))
        values = found.values
        if mask.keep:
            values = np.isin(values, mask.keep)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if high == 255 and not np.any((values != 0) & (values != 255)):
            values = values > 0
        elif low < -1e-3 or high > 1 + 1e-3:
            raise InputError(
                f"its values run from {low:g} to {high:g}, where a mask's lie from 0 to 1. Check "
                "its 'column', or list the values that mean good sky, as in keep = [1, 2]."
            )
        values = values.astype(np.float32, copy=False)
        np.fmin(np.fmax(values, 0, out=values), 1, out=values)
        return SkyMap(values, "", found.frame, found.ordering)


def mask_map(mask: Mask | None, found: SkyMap | None, nside: int, frame: str) -> np.ndarray:
    """W before any taper."""
    if found is not None:
        return _aligned(found.values, found.frame, nside, frame)
    if mask is None:
        return np.ones(12 * nside**2, np.float32)
    if mask.discs:
        return disc_mask(nside, mask.discs)
    fsky, holes = mask.galaxy or 1, mask.holes
    galactic = MAPS.get((mask, nside), lambda: galaxy_mask(nside, fsky, holes))
    return _aligned(galactic, "galactic", nside, frame)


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
    own = source == experiment.map or isinstance(source, Array)
    ordering = noise.ordering or (experiment.ordering if own else None)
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
        return scale**2, _aligned(pattern, found.frame, nside, frame)
