"""An experiment's mask, at the resolution and in the frame of its map."""

import numpy as np

from ..cache import MAPS
from ..engine.footprints import disc_mask, galaxy_mask
from ..errors import InputError, blame
from ..settings import Experiment, Mask
from .maps import SkyMap, aligned, ordering_beside, read_map


def read_mask(experiment: Experiment) -> SkyMap | None:
    """The mask as its file has it, between 0 and 1; None if it has no file."""
    mask = experiment.mask
    if mask is None or mask.discs or mask.galaxy:
        return None
    source = mask.file or experiment.map
    assert source is not None
    ordering = mask.ordering or ordering_beside(experiment, source)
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
        return aligned(found.values, found.frame, nside, frame)
    if mask is None:
        return np.ones(12 * nside**2, np.float32)
    if mask.discs:
        return disc_mask(nside, mask.discs)
    fsky, holes = mask.galaxy or 1, mask.holes
    galactic = MAPS.get((mask, nside), lambda: galaxy_mask(nside, fsky, holes))
    return aligned(galactic, "galactic", nside, frame)
