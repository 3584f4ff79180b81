"""How far pure B stays pure. Pixels alias the finest E of a map into its highest bands."""

import numpy as np

from ..constants import IMPURE
from ..sphere.harmonics import filtered, power_spectrum
from ..sphere.multipoles import padded
from .instrument import Instrument
from .simulation import random_sky, signs

_SMOOTHING = 9  # Multipoles, over which one sky's false power is averaged.


def false_shares(instrument: Instrument, ee: np.ndarray, bb: np.ndarray) -> np.ndarray:
    """The BB that an instrument finds on a sky of `ee` alone, over `bb`, up to its `lmax`."""
    footprint = instrument.footprint
    beam = instrument.beam
    e_modes = filtered(random_sky(ee, beam.size - 1, (0,), draw=signs), beam)
    values = footprint.sample(np.vstack([e_modes, np.zeros_like(e_modes)]), footprint.frame)
    false = power_spectrum(instrument.harmonics(values, instrument.lmax, footprint.frame)[-1])
    true = (padded(bb, beam.size) * beam**2)[: false.size] * footprint.mean(footprint.mask**2)
    false, true = (np.convolve(power, np.ones(_SMOOTHING), "same") for power in (false, true))
    return false / np.where(true > 0, true, np.inf)


def last_pure(instrument: Instrument, shares: np.ndarray) -> int:
    """The multipole up to which those `shares` are small, or else half of what the pixels hold."""
    half = (instrument.footprint.pixelisation.lmax + 1) // 2
    impure = np.flatnonzero(shares[half + 1 :] > IMPURE)
    return int(half + impure[0]) if impure.size else instrument.lmax
