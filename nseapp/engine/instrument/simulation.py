"""Seeded simulations of one sky seen by several instruments."""

from collections.abc import Callable

import numpy as np

from ...support.compiling import jit
from ..sphere.harmonics import filtered
from ..sphere.multipoles import padded
from .instrument import Instrument

Seed = tuple[int, ...]
Draw = Callable[[np.random.Generator, int], np.ndarray]

_ORDERS = 16  # Values of m that are laid out together, so that the draws are read in runs.


def generator(seed: Seed, label: str) -> np.random.Generator:
    """A stream of its own for each label, so that adding an experiment changes no other."""
    entropy = np.random.SeedSequence(seed[0], spawn_key=(len(seed), *seed[1:], *label.encode()))
    return np.random.default_rng(entropy)


@jit
def _as_harmonics(draws: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """From unit draws in order of ℓ to a_ℓm in order of m."""
    alm = np.empty_like(draws)
    lmax = amplitude.size - 1
    for first in range(0, lmax + 1, _ORDERS):
        for ell in range(first, lmax + 1):
            for m in range(first, min(first + _ORDERS, ell + 1)):
                draw = draws[ell * (ell + 1) // 2 + m]
                value = amplitude[ell] * (draw * np.sqrt(0.5) if m else draw.real + 0j)
                alm[m * (2 * lmax + 1 - m) // 2 + ell] = value
    return alm


def gaussian(random: np.random.Generator, count: int) -> np.ndarray:
    """Unit draws, as a real sky has them."""
    return random.standard_normal(count, np.float32)


def signs(random: np.random.Generator, count: int) -> np.ndarray:
    """Unit draws of ±1, for skies of which only mean products are wanted.

    They give the same means as Gaussian ones. No mode is strong by chance, so fewer will do.
    """
    bits = np.unpackbits(np.frombuffer(random.bytes(count // 8 + 1), np.uint8), count=count)
    return bits.astype(np.float32) * 2 - 1


def random_sky(
    spectrum: np.ndarray, lmax: int, seed: Seed, label: str = "sky", draw: Draw = gaussian
) -> np.ndarray:
    """(1, a_ℓm) in µK, drawn in order of ℓ: a higher `lmax` only adds detail."""
    draws = draw(generator(seed, label), (lmax + 1) * (lmax + 2))
    return _as_harmonics(draws.view(np.complex64), np.sqrt(padded(spectrum, lmax + 1)))[None]


def random_polarisation(
    spectra: dict[str, np.ndarray], lmax: int, seed: Seed, draw: Draw = gaussian
) -> np.ndarray:
    """(E and B, a_ℓm) in µK, correlated with the T that `random_sky` makes of the same seed."""
    tt, te, ee, bb = (padded(spectra[pair], lmax + 1) for pair in ("TT", "TE", "EE", "BB"))
    slope = te / np.where(tt > 0, tt, np.inf)
    e_modes = random_sky(np.maximum(ee - slope * te, 0), lmax, seed, "sky E", draw)
    if slope.any():
        e_modes += filtered(random_sky(tt, lmax, seed, draw=draw), slope)
    return np.vstack([e_modes, random_sky(bb, lmax, seed, "sky B", draw)])


def _random_noise(instrument: Instrument, maps: int, random: np.random.Generator) -> np.ndarray:
    """σ Z, as (maps, pixels)."""
    footprint = instrument.footprint
    colour = instrument.colour
    white = instrument.sigma * random.standard_normal((maps, footprint.mask.size), np.float32)
    if colour is None:
        return white
    seeds = [(int(random.integers(2**63)),) for _ in range(maps)]
    power = colour.excess * instrument.white_level
    excess = np.vstack([random_sky(power, instrument.beam.size - 1, seed) for seed in seeds])
    coloured = footprint.sample(excess, footprint.frame) * np.sqrt(instrument.relative_level)
    return colour.floor**0.5 * white + coloured


def _sampled(beamed: np.ndarray, frame: str, instrument: Instrument) -> np.ndarray:
    """Any window by ring is taken as a sum of two, each a shape in ℓ times one in latitude."""
    footprint = instrument.footprint
    values = footprint.sample(beamed, frame)
    if windows := instrument.ring_windows:
        rings = footprint.rings
        by_ring, sizes, by_multipole = np.linalg.svd(windows.values - 1, full_matrices=False)
        for term in range(2):
            factors = np.interp(rings.theta, windows.theta, by_ring[:, term] * sizes[term])
            part = footprint.sample(filtered(beamed, by_multipole[term]), frame)
            values += part * np.repeat(factors.astype(values.dtype), rings.nphi)
    return values


def observe(
    sky: np.ndarray,
    frame: str,
    instrument: Instrument,
    noise_scale: float,
    random: np.random.Generator,
) -> np.ndarray:
    """B * T + noise_scale × σ Z before the mask (method, eq. 3), as (maps, pixels) in µK."""
    values = _sampled(filtered(sky, instrument.beam), frame, instrument)
    if noise_scale and instrument.variance:
        values += noise_scale * _random_noise(instrument, len(values), random)
    return values


def band_limited_noise(instrument: Instrument, seed: Seed, name: str) -> np.ndarray:
    """(fields, a_ℓm) of its noise where the pattern is one, as `signs`, as far as its beam goes.

    Unlike noise that is drawn in pixels, this is the same at every resolution.
    """
    power = instrument.white_level * instrument.noise_colour(instrument.beam.size)
    labels = [f"{field} noise {name}" for field in ("EB" if instrument.spin else "T")]
    return np.vstack([random_sky(power, power.size - 1, seed, label, signs) for label in labels])
