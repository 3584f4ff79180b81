"""An experiment's mask and noise files, at the resolution and in the frame of its map."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.healpix import regraded
from ..errors import InputError, blame
from ..settings import Array, Experiment
from ..settings.noise import HitsMap
from ..settings.sources import Source
from .maps import read_map
from .units import microkelvin


@dataclass
class MapSite:
    """A `settings.sources.Site`. Where the map states no frame, a mask's file may."""

    experiment: Experiment
    nside: int
    stated_frame: str | None
    map_unit: float

    @property
    def frame(self) -> str:
        return self.stated_frame or "galactic"

    def _ordering(self, source: Source) -> str | None:
        """An experiment's `ordering` also holds for its arrays, and for its map's other columns."""
        beside = source == self.experiment.map or isinstance(source, Array)
        return self.experiment.ordering if beside else None

    def read_mask(self, mask: Any) -> np.ndarray:
        source: Any = mask.file or self.experiment.map
        with blame(f"mask: {source}"):
            ordering = mask.ordering or self._ordering(source)
            found = read_map(source, mask.column, ordering, ("TMASK", "MASK"))
            values = np.isin(found.values, mask.keep) if mask.keep else found.values
            low, high = np.fmin.reduce(values), np.fmax.reduce(values)
            if high == 255 and not np.any((values != 0) & (values != 255)):
                values = values > 0
            elif low < -1e-3 or high > 1 + 1e-3:
                raise InputError(
                    f"its values run from {low:g} to {high:g}, where a mask's lie from 0 to 1. "
                    "Check its 'column', or list the values that mean good sky, as in "
                    "keep = [1, 2]."
                )
        values = values.astype(np.float32, copy=False)
        np.fmin(np.fmax(values, 0, out=values), 1, out=values)
        self.stated_frame = self.stated_frame or found.frame
        return regraded(values, self.nside, found.frame or self.frame, self.frame)

    def read_noise(self, noise: Any) -> tuple[float, np.ndarray]:
        kind, nside = noise.named_by, self.nside
        source = getattr(noise, kind)
        with blame(f"noise: {source}"):
            ordering = noise.ordering or self._ordering(source)
            found = read_map(source, noise.column, ordering, noise.usual, guess=False)
            if found.nside != nside:
                raise InputError(
                    f"it has nside {found.nside} and the map {nside}, and noise per pixel depends "
                    f"on the pixel. Give a {kind} map at nside {nside}."
                )
            if np.any(found.values < 0):
                raise InputError(
                    f"it has negative values, which {kind} cannot. Check its 'column'."
                )
            if isinstance(noise, HitsMap):
                scale = microkelvin(noise.unit)
            elif (
                not (scale := microkelvin(noise.unit or found.unit, noise.power))
                and self.map_unit != 1
            ):
                raise InputError(
                    "it states no unit, and the map is not in µK. Set the noise's 'unit' to "
                    '"K", "mK" or "uK".'
                )
            with np.errstate(divide="ignore", over="ignore"):
                spread = (found.values ** (2 // noise.power)).astype(np.float32)
            spread[(spread == 0) | np.isinf(spread)] = np.nan
            if np.isnan(spread).all():
                raise InputError(
                    "no pixel has a value above zero. For a noiseless map set noise = 0."
                )
        return scale or 1, regraded(spread, nside, found.frame or self.frame, self.frame)
