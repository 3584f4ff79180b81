"""Seeded simulations of one sky seen by several instruments."""

import numpy as np

from .instrument import Instrument
from .pixels import pixel_area
from .transforms import filtered, jit
from .windows import padded

Seed = tuple[int, ...]


def generator(seed: Seed, label: str) -> np.random.Generator:
    """A stream of its own for each label, so that adding an experiment changes no other."""
    entropy = np.random.SeedSequence(seed[0], spawn_key=(len(seed), *seed[1:], *label.encode()))
    return np.random.default_rng(entropy)


@jit
def _by_order(draws: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    out, index = np.empty_like(draws), 0
    for m in range(amplitude.size):
        for ell in range(m, amplitude.size):
            draw = draws[ell * (ell + 1) // 2 + m]
            out[index] = amplitude[ell] * (draw * np.sqrt(0.5) if m else draw.real + 0j)
            index += 1
    return out


def random_sky(spectrum: np.ndarray, lmax: int, seed: Seed, label: str = "sky") -> np.ndarray:
    """Gaussian (1, a_ℓm) in µK, drawn in order of ℓ: a higher `lmax` only adds detail."""
    draws = generator(seed, label).standard_normal((lmax + 1) * (lmax + 2), np.float32)
    return _by_order(draws.view(np.complex64), np.sqrt(padded(spectrum, lmax + 1)))[None]


def random_polarisation(spectra: dict[str, np.ndarray], lmax: int, seed: Seed) -> np.ndarray:
    """(E and B, a_ℓm) in µK, correlated with the T that `random_sky` makes of the same seed."""
    tt, te, ee, bb = (padded(spectra[pair], lmax + 1) for pair in ("TT", "TE", "EE", "BB"))
    slope = te / np.where(tt > 0, tt, np.inf)
    e = random_sky(np.maximum(ee - slope * te, 0), lmax, seed, "sky E")
    if slope.any():
        e += filtered(random_sky(tt, lmax, seed), slope)
    return np.vstack([e, random_sky(bb, lmax, seed, "sky B")])


def observe(
    sky: np.ndarray, frame: str, instrument: Instrument, noise: float, random: np.random.Generator
) -> np.ndarray:
    """B * T + noise × σ Z (eq. 2 before the mask), as (fields, pixels) in µK."""
    footprint, colour = instrument.footprint, instrument.colour
    values = footprint.sample(filtered(sky, instrument.beam), frame)
    if noise and instrument.variance:
        z = random.standard_normal(values.shape, np.float32)
        if colour:
            power = colour.excess * pixel_area(footprint.nside)
            seeds = [(int(random.integers(2**63)),) for _ in values]
            excess = np.vstack([random_sky(power, instrument.beam.size - 1, s) for s in seeds])
            z = colour.floor**0.5 * z + footprint.sample(excess, footprint.frame)
        values += noise * instrument.sigma * z
    return values
