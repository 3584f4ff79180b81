"""The smallest error bar that any unbiased estimator could have."""

from collections.abc import Sequence

import numpy as np

from .instrument import Instrument
from .transforms import pixel_centres
from .windows import Window

_NSIDE = 96  # A patch of half a percent of the sky still has 500 points.
_NODES = 9  # Multipoles in a band at which the information is found; it is smooth between them.


def noise_on_grid(instrument: Instrument, frame: str) -> np.ndarray:
    """Ω σ² in µK² sr at evenly spread points of `frame`; infinite where the sky is masked."""
    seen = instrument.footprint.look_up(instrument.relative_variance, pixel_centres(_NSIDE), frame)
    return np.where(np.isnan(seen), np.inf, instrument.white_level * seen.astype(float))


def least_error(
    window: Window,
    spectrum: np.ndarray,
    instruments: Sequence[Instrument],
    noises: Sequence[np.ndarray],
) -> float:
    """√(Σ T_ℓ² / I_ℓ) in µK² sr, where coverage varies slowly.

    I_ℓ = (2ℓ+1)/2 × the sky's mean of (C_ℓ + N_ℓ)⁻², and 1/N_ℓ = Σ B_ℓ² / Ω σ² over experiments.
    """
    ell = np.arange(window.band[0], window.band[1] + 1)
    nodes = np.unique(np.linspace(*window.band, _NODES).astype(int))
    signal = np.array(
        [
            (i.beam**2 / np.maximum(i.noise_colour(i.beam.size), 1e-30))[nodes] * spectrum[nodes]
            for i in instruments
        ]
    )
    ratio = signal.T @ (1 / np.maximum(noises, 1e-100))
    usable = np.log(np.mean((ratio / (1 + ratio)) ** 2, axis=1))
    information = (2 * ell + 1) / 2 * np.exp(np.interp(ell, nodes, usable))
    return float(np.sqrt(np.sum((window.shares[ell] * spectrum[ell]) ** 2 / information)))
