"""A small patch of random sky, taken as flat. Its phases are fixed, so it follows its spectrum."""

from dataclasses import dataclass
from functools import cache

import numpy as np

ROWS = 360
COLUMNS = 480
_SIDE = 640  # The patch is cut from a larger square, which has low ℓ.


@cache
def _white(seed: int) -> np.ndarray:
    return np.fft.rfft2(np.random.default_rng(seed).standard_normal((_SIDE, _SIDE), np.float32))


@cache
def _waves(arcmin: float) -> tuple[np.ndarray, np.ndarray]:
    """Each wave's multipole, and twice its direction."""
    y = np.fft.fftfreq(_SIDE)[:, None]
    x = np.fft.rfftfreq(_SIDE)
    ell = np.rint(2 * np.pi * np.hypot(x, y) / np.radians(arcmin / 60)).astype(np.int32)
    return ell, 2 * np.arctan2(y, x).astype(np.float32)


@dataclass(frozen=True)
class FlatSky:
    """Maps are (ROWS, COLUMNS) in µK, with pixels of `arcmin`. Spectra are C_ℓ from ℓ = 0."""

    arcmin: float
    seed: int = 1

    @property
    def degrees(self) -> float:
        """Its width."""
        return COLUMNS * self.arcmin / 60

    def field(self, spectrum: np.ndarray, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """The map with this spectrum, each of its waves times `factor`."""
        rms = np.sqrt(np.append(spectrum, 0)) / np.radians(self.arcmin / 60)
        waves = _white(self.seed) * rms.astype(np.float32).take(_waves(self.arcmin)[0], mode="clip")
        return np.fft.irfft2(waves * factor)[:ROWS, :COLUMNS]

    def polarisation(self, spectrum: np.ndarray) -> np.ndarray:
        """Q + iU if `field` is E. Half its phase is a stick's angle from a row towards a column."""
        angle = _waves(self.arcmin)[1]
        return self.field(spectrum, np.cos(angle)) + 1j * self.field(spectrum, np.sin(angle))
