"""An experiment's mask and noise files, at the resolution and in the frame of its map."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..engine.healpix import regraded
from ..errors import InputError, blame
from ..settings import Array, Experiment, Table
from ..settings.noise import HitsMap
from ..settings.sources import Source
from ..settings.units import microkelvin
from .maps import MASK, MapKeys, SkyMap, read_map
from .reading import Reading
from .spectra import read_noise_spectrum

_POLARISED_MASK = "PMASK", "MASK_POL", "MASKP"
# The usual columns of Q's and U's noise, by the power of σ that they hold.
_POLARISED_NOISE = {1: "#_SIGMA SIGMA_# #_RMS", 2: "##_COV #_VAR VAR_# ##", -2: "## #_IVAR IVAR_#"}


def as_mask(values: np.ndarray) -> np.ndarray:
    """Values from 0 to 1, from those or from 0 and 255."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if high == 255 and not np.any((values != 0) & (values != 255)):
        values = values > 0
    elif low < -1e-3 or high > 1 + 1e-3:
        raise InputError(
            f"its values run from {low:g} to {high:g}, where a mask's lie from 0 to 1. Check its "
            "'column', or list the values that mean good sky, as in keep = [1, 2]."
        )
    values = values.astype(np.float32, copy=False)
    return np.fmin(np.fmax(values, 0, out=values), 1, out=values)


@dataclass
class MapSite:
    """A `settings.sources.Site`. Where the map states no frame, its first mask's file may."""

    experiment: Experiment
    nside: int
    stated_frame: str | None
    map_unit: float
    reading: Reading
    stokes: str = ""  # "Q" or "U", while their own noise is read.
    _spectra: dict[Table, np.ndarray] = field(default_factory=dict)
    _settled: bool = False

    @property
    def frame(self) -> str:
        self._settled = True
        return self.stated_frame or "galactic"

    def _read(self, source: Source, part: Any, frame: str | None, **keys: Any) -> SkyMap:
        """An experiment's `ordering` also holds for its arrays, and for its map's other columns."""
        experiment, own = self.experiment, source == self.experiment.map
        ordering = part.ordering or (
            experiment.ordering if own or isinstance(source, Array) else None
        )
        hdu = experiment.hdu if own and part.hdu is None else part.hdu
        frame = experiment.frame if own else frame
        return read_map(source, MapKeys(part.column, hdu, ordering, frame, **keys), self.reading)

    def _aligned(self, values: np.ndarray, source: Source, frame: str | None) -> np.ndarray:
        theirs = frame if source != self.experiment.map else None
        return regraded(values, self.nside, theirs or self.frame, self.frame)

    def read_mask(self, mask: Any) -> np.ndarray:
        source: Any = mask.file or self.experiment.map
        with blame(f"mask: {source}"):
            own = self.experiment.polarisation
            usual = (*_POLARISED_MASK, *MASK) if own and own.mask else MASK
            found = self._read(source, mask, mask.frame, usual=usual)
            values = as_mask(np.isin(found.values, mask.keep) if mask.keep else found.values)
        frame, warn = mask.frame or found.frame, self.reading.warnings.append
        if found.frame not in (None, frame):
            warn(f'the header of {source} says {found.frame}, but frame = "{frame}" was used.')
        if found.frame and not (mask.frame or self.stated_frame or self._settled):
            self.stated_frame = frame
            if frame != "galactic" and self.experiment.map:
                warn(
                    f"{self.experiment.map} states no frame, and was taken as {frame}, like its "
                    "mask. "
                    "If it is galactic, or in a third frame, set the experiment's 'frame'."
                )
        self.reading.notes.append(
            f"mask {source}: {found.place}, {frame or 'in the frame of the map'}, "
            f"keeps {100 * values.mean():.3g} %"
        )
        return self._aligned(values, source, frame)

    def read_noise_spectrum(self, table: Table) -> np.ndarray:
        if table not in self._spectra:
            with blame("noise"):
                self._spectra[table] = read_noise_spectrum(table, 3 * self.nside, self.reading)
        return self._spectra[table]

    def read_noise(self, noise: Any) -> tuple[float, np.ndarray]:
        kind, nside = noise.named_by, self.nside
        source, usual = getattr(noise, kind), noise.usual
        if self.stokes:
            own = _POLARISED_NOISE[noise.power].replace("#", self.stokes).split()
            usual = (*own, *(name for name in usual if name != "II_COV"))
        with blame(f"noise: {source}"):
            found = self._read(source, noise, None, usual=usual, guess=False)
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
            else:
                scale = microkelvin(noise.unit or found.unit, noise.power)
                if not scale and self.map_unit != 1 and not isinstance(source, Array):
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
        self.reading.notes.append(
            f"noise {source}: {found.place}, as {kind}, with σ in units of {scale or 1:g} µK"
        )
        return scale or 1, self._aligned(spread, source, found.frame)
