"""The pseudo-C_ℓ estimators of the paper's appendix, for one map."""

from dataclasses import dataclass, replace

import numpy as np

from .instrument import Footprint, Instrument
from .leakage import RESPONSE_MARGIN, DipoleLoss, MaskCoupling
from .needlets import DEAD_BEAM
from .transforms import coupling, legendre_series, power_spectrum
from .windows import padded


@dataclass(frozen=True, eq=False)
class Coupling:
    """What a pseudo-C_ℓ estimate needs that does not depend on the map.

    The sky is modelled as `shape` times one amplitude for each bin of multipoles.
    """

    footprint: Footprint  # With the weight V: W, or W/σ².
    noise: np.ndarray  # The pseudo-spectrum of the noise.
    shape: np.ndarray  # (bins, ℓ): the C_ℓ of a unit amplitude.
    solver: np.ndarray  # (bins, ℓ): from the pseudo-spectrum to the amplitudes.
    windows: np.ndarray  # (bins, ℓ): from the true C_ℓ to the amplitudes.
    signal_covariance: np.ndarray  # (bins, bins)
    covariance: np.ndarray  # (bins, bins)
    squared: np.ndarray  # The a_ℓm of V², to a low ℓ, scaled to unit norm.


def coupling_matrix(mask_spectrum: np.ndarray, lmax: int) -> np.ndarray:
    """M, with E C̃_ℓ = Σ M_ℓℓ' C_ℓ'."""
    return coupling(mask_spectrum, lmax) * (2 * np.arange(lmax + 1) + 1)


def flat_bins(width: int, lmax: int) -> np.ndarray:
    """Rows of ones over `width` multipoles each, from ℓ = 2; the last takes what is left."""
    count = max((lmax - 1) // width, 1)
    index = np.minimum((np.arange(lmax + 1) - 2) // width, count - 1)
    return (index == np.arange(count)[:, None]).astype(float)


def bin_solver(matrix: np.ndarray, bins: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The matrix that takes a pseudo-spectrum to the amplitudes of the rows of `shape`."""
    binned = bins @ matrix @ shape.T
    scale = np.diag(binned)
    return np.linalg.solve(binned / scale, bins) / scale[:, None]


def resolution(mask_spectrum: np.ndarray) -> int:
    """The narrowest bins that a mask can separate: 1 if it has pairs of points at all angles."""
    theta = np.linspace(0, np.pi, 721)
    pairs = legendre_series(mask_spectrum, theta)
    # Bins must be wider than π over the largest separation that the mask measures well.
    scarce = theta[pairs < 0.005 * pairs[0]]
    return int(np.ceil(1.3 * np.pi / scarce[0])) if scarce.size else 1


def couple(
    instrument: Instrument,
    weighted: bool,
    lmax: int,
    prior: np.ndarray,
    spectrum: np.ndarray,
    noise_scale: float,
    frame: str,
) -> Coupling:
    """Invert the mode coupling up to `lmax`; the covariance is that of a sky with `spectrum`."""
    footprint, pattern = instrument.footprint, instrument.pattern
    if weighted and pattern is not None:
        weight = footprint.mask * pattern.least / np.maximum(pattern.values, pattern.least)
        footprint = replace(footprint, mask=weight)
    lmax = min(lmax, np.flatnonzero(np.abs(instrument.beam) > DEAD_BEAM / 100)[-1])
    noise = replace(instrument, footprint=footprint).noise_shape
    white = instrument.white_level * noise_scale**2
    reach = min(2 * lmax, 3 * footprint.nside - 1)
    mask, squared, noisy = (
        footprint.harmonics(values, reach, footprint.frame)
        for values in (footprint.mask, footprint.mask**2, noise)
    )
    mask_spectrum = power_spectrum(mask)
    matrix = coupling_matrix(mask_spectrum, lmax) * instrument.beam[: lmax + 1] ** 2
    bins = flat_bins(resolution(mask_spectrum), lmax)
    prior = padded(prior, lmax + 1)
    shape = bins * np.maximum(prior, 1e-12 * prior.max())
    solver = bin_solver(matrix, bins, shape)

    # The narrow-kernel approximation, with the signal as the mask leaves it.
    root = np.sqrt(matrix @ padded(spectrum, lmax + 1) / footprint.mean(footprint.mask**2))
    both = np.outer(root, root)
    signal = 2 * both**2 * coupling(power_spectrum(squared), lmax)
    bias = np.full(lmax + 1, white * footprint.mean(noise))
    if instrument.colour:
        excess = replace(instrument, footprint=footprint).excess_noise()
        known, ones = MaskCoupling.of(excess.footprint, lmax, frame), np.ones(excess.beam.size)
        leaked = known.coupled(excess.beam[: lmax + RESPONSE_MARGIN + 1] ** 2, lmax)
        leaked += DipoleLoss.of(excess, known, ones, lmax, frame).power
        bias = instrument.colour.floor * bias + noise_scale**2 * leaked
    level = np.sqrt(np.maximum(bias, 0) / footprint.mean(noise))
    level = np.outer(level, level)
    rest = 4 * level * both * coupling(power_spectrum(squared, noisy), lmax)
    rest += 2 * level**2 * coupling(power_spectrum(noisy), lmax)
    signal, rest = solver @ signal @ solver.T, solver @ rest @ solver.T
    outline = footprint.harmonics(footprint.mask**2, 128, frame)
    outline /= np.sqrt(power_spectrum(outline) @ (2 * np.arange(129) + 1))
    return Coupling(footprint, bias, shape, solver, solver @ matrix, signal, signal + rest, outline)


def pseudo_spectrum(footprint: Footprint, values: np.ndarray, lmax: int) -> np.ndarray:
    """C̃_ℓ in µK² sr (appendix A), of (fields, pixels) in µK on the footprint's rings."""
    (alm,) = footprint.harmonics(footprint.masked(values), lmax, footprint.frame)
    return power_spectrum(alm)
