"""The built-in spectra, and how much another resembles them."""

from functools import cache
from importlib.resources import files

import numpy as np

SKY_PAIRS = "TT", "EE", "BB", "TE"  # TB and EB are zero.


def dl_factor(ell: np.ndarray) -> np.ndarray:
    """D_ℓ / C_ℓ = ℓ(ℓ+1)/2π."""
    return np.maximum(ell * (ell + 1), 1) / (2 * np.pi)


def to_dl(spectrum: np.ndarray) -> np.ndarray:
    return spectrum * dl_factor(np.arange(spectrum.size))


@cache
def _built_in(name: str) -> np.ndarray:
    with (files("nseapp") / "data" / f"{name}.txt").open() as stream:
        dl = np.loadtxt(stream).T
    return dl / dl_factor(np.arange(dl.shape[1]))


def theory(name: str, pair: str = "TT", tensors: bool = False) -> np.ndarray:
    """A built-in C_ℓ in µK²: the lensed one, or that of `tensors` with r = 1."""
    return _built_in(name)[SKY_PAIRS.index(pair) + 4 * tensors].copy()


def planck_at(pair: str, ell: np.ndarray) -> np.ndarray:
    """Planck's best-fit C_ℓ at any multipoles. Beyond its ends it is level."""
    spectrum = theory("planck2018", pair)
    return spectrum[np.clip(ell.astype(int), 2, spectrum.size - 1)]
