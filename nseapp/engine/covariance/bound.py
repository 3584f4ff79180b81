"""The smallest error bar that any unbiased estimator could have."""

from collections.abc import Sequence

import numpy as np

from ..instrument.instrument import Instrument
from ..needlets.windows import Window
from ..sphere.healpix import Healpix

_POINTS = Healpix(96)  # A patch of half a percent of the sky still has 500 of them.
_NODES = 9  # Multipoles in a band at which the information is found; it is smooth between them.


def noise_at_points(instrument: Instrument, frame: str) -> np.ndarray:
    """Ω σ² in µK² sr at evenly spread points of `frame`; infinite where the sky is masked."""
    levels = instrument.footprint.look_up(instrument.relative_level, _POINTS.centres(), frame)
    return np.where(np.isnan(levels), np.inf, instrument.white_level * levels.astype(float))


def least_error(
    window: Window,
    spectrum: np.ndarray,
    instruments: Sequence[Instrument],
    noises: Sequence[np.ndarray],
) -> float:
    """The least error bar of a band, √(Σ T_ℓ² / I_ℓ) (method, eq. 24), in µK² sr.

    I_ℓ = (2ℓ+1)/2 × the sky's mean of (C_ℓ + N_ℓ)⁻², and 1/N_ℓ = Σ B_ℓ² / Ω σ² over experiments.
    """
    ell = np.arange(window.band[0], window.band[1] + 1)
    nodes = np.unique(np.linspace(*window.band, _NODES).astype(int))
    beams = [
        one.beam**2 / np.maximum(one.noise_colour(one.beam.size), 1e-30) for one in instruments
    ]
    signals = np.array([beam[nodes] * spectrum[nodes] for beam in beams])
    signal_to_noise = signals.T @ (1 / np.maximum(noises, 1e-100))
    usable_sky = np.mean((signal_to_noise / (1 + signal_to_noise)) ** 2, axis=1)
    usable_sky = np.exp(np.interp(ell, nodes, np.log(np.maximum(usable_sky, 1e-100))))
    information = (2 * ell + 1) / 2 * usable_sky
    return float(np.sqrt(np.sum((window.weights[ell] * spectrum[ell]) ** 2 / information)))
