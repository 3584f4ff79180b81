"""A model of a channel's noise, from the differences of its splits.

It serves the weights, the error bars and simulations. The noise that is taken off a band power is
measured in that band itself, and owes nothing to this model.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...support.interruption import stop_if_stale
from ..constants import (
    DEPTH_PIXELS,
    ENOUGH_MODES,
    LEAST_DEPTH,
    LEAST_FINE_NOISE,
    LEAST_SPLIT,
    SPLIT_BIN_WIDTH,
)
from ..sphere.harmonics import filtered, lmax_of, power_spectrum
from ..sphere.multipoles import mode_counts
from .footprint import Footprint
from .noise import NoiseColour, NoisePattern
from .splits import Splits

_SAMPLE = 4000  # Pixels over which the effect of uneven shares is averaged.


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitScatter:
    """How much more a band power scatters than it would if its noise were known, and isotropic.

    That depends on the splits' shares, which vary over the sky. So all but the first and the last
    two of these have a value for each pixel of a random sample.
    """

    shares: np.ndarray  # Each split's typical u.
    masks: np.ndarray  # W².
    depths: np.ndarray  # The noise of the mean, as the `Instrument`'s pattern has it.
    noise_factors: np.ndarray  # On the variance of noise times noise: n/(n−1) for equal splits.
    sky_factors: np.ndarray  # On that of sky times noise: one for equal splits.
    # The power of the splits' differences, scaled by their typical shares, over the mean's noise.
    difference_factors: np.ndarray
    # The share by which the modelled noise is off in the deepest sky. Weight maps make it small.
    depth_error: float
    # (fields, ℓ): the mean square of the modes' variances, over the square of their mean. Stripes
    # put the noise in few modes, and so raise it.
    stripiness: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitNoise:
    """The first three are an `Instrument`'s."""

    variance: float
    pattern: NoisePattern
    colour: NoiseColour
    scatter: SplitScatter


def bin_edges(footprint: Footprint, lmax: int, modes: float) -> np.ndarray:
    """The first ℓ of bins that each hold so many `modes` of the footprint, and then `lmax` + 1."""
    squared = footprint.mask**2
    needed = modes * footprint.mean(squared**2) / footprint.mean(squared) ** 2
    edges = [2]
    while edges[-1] <= lmax:
        edges.append(
            int(max(np.sqrt(edges[-1] ** 2 + needed), edges[-1] * (1 + SPLIT_BIN_WIDTH))) + 1
        )
    return np.array([*(edges[:-2] or [2]), lmax + 1])


def binned(spectra: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean over each bin's modes, along the last axis."""
    counts = mode_counts(edges[-1])
    sums = np.add.reduceat(spectra[..., : counts.size] * counts, edges[:-1], axis=-1)
    return sums / np.add.reduceat(counts, edges[:-1])


def _smooth(values: np.ndarray, edges: np.ndarray, size: int) -> np.ndarray:
    """Positive values in bins, at `size` multipoles: a power law between their centres."""
    centres = [np.sqrt((first**2 + after**2) / 2) - 0.5 for first, after in pairwise(edges)]
    logs = np.log(np.maximum(values, 1e-30))
    return np.exp(np.interp(np.log(np.maximum(np.arange(size), 1)), np.log(centres), logs))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Differences:
    """Sums over the splits' noise maps, once they are masked."""

    powers: np.ndarray  # (fields, a_ℓm): of |a_ℓm|².
    fine: np.ndarray  # Of the square of what lies above `lmax`, for one component.
    with_mean: np.ndarray  # (splits, ℓ): not a sum, but each one's spectrum with the mean.
    of_mean: np.ndarray  # The mean's own spectrum.


def _differences(splits: Splits, footprint: Footprint, lmax: int) -> _Differences:
    frame = footprint.frame
    mean = footprint.harmonics(splits.mean * footprint.mask, lmax, frame)
    powers = np.zeros(mean.shape, np.float32)
    fine = np.zeros_like(footprint.mask)
    with_mean = []
    for i in range(len(splits)):
        stop_if_stale()
        masked = footprint.masked(splits.noise(i))
        alm = footprint.harmonics(masked, lmax, frame)
        powers += np.abs(alm) ** 2
        fine += np.mean((masked - footprint.sample(alm, frame)) ** 2, axis=0)
        with_mean.append(np.mean(list(map(power_spectrum, alm, mean)), axis=0))
    of_mean = np.mean(list(map(power_spectrum, mean)), axis=0)
    return _Differences(powers=powers, fine=fine, with_mean=np.array(with_mean), of_mean=of_mean)


def _depth(fine: np.ndarray, guess: np.ndarray, footprint: Footprint, lmax: int) -> np.ndarray:
    """Ω σ² at each pixel: the shape that the weights `guess`, times a smooth measured factor.

    Only multipoles above every band go into it. Their noise is independent of the bands', so the
    weights cannot favour sky where that happens to be low.
    """
    area = footprint.pixelisation.mean_area
    areas = footprint.by_area(np.full_like(fine, area))
    above = np.maximum(1 - (lmax + 1) ** 2 * areas / (4 * np.pi), 0.1)  # The share of the modes.
    width = np.sqrt(DEPTH_PIXELS * area / (4 * np.pi))
    ell = np.arange(int(5 / width) + 2)
    blur = np.exp(-ell * (ell + 1) * width**2 / 2)

    def blurred(values: np.ndarray) -> np.ndarray:
        alm = footprint.harmonics(values, ell[-1], footprint.frame)
        return footprint.sample(filtered(alm, blur), footprint.frame)

    is_observed = footprint.mask > 0
    measured = blurred(np.where(is_observed, fine * areas / above / guess, 0))
    factor = measured / np.maximum(blurred(footprint.mask**2), 1e-6)
    return guess * np.maximum(factor, LEAST_DEPTH * np.median(factor[is_observed]))


def _spectra(powers: np.ndarray) -> np.ndarray:
    """(fields, ℓ): the mean over m of values that are laid out as a_ℓm are."""
    return np.array([power_spectrum(np.sqrt(row, dtype=float).astype(complex)) for row in powers])


def _peakedness(powers: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(fields, bins): the mean square of |a_ℓm|², over the square of its mean."""
    rows = []
    for row, spectrum in zip(powers, _spectra(powers), strict=True):
        smooth = _smooth(binned(spectrum, edges), edges, lmax_of(row) + 1)
        even = filtered(row.astype(float), 1 / smooth)
        mean, square = binned(_spectra(np.array([even, even**2])), edges)
        rows.append(square / np.maximum(mean**2, 1e-300))
    return np.array(rows)


def _with_white_noise(splits: Splits, footprint: Footprint, depth: np.ndarray) -> Splits:
    """Splits with these shares and this depth, of which the noise has no direction."""
    variances = depth / footprint.by_area(np.ones_like(depth)) / np.maximum(splits.shares, 1e-9)
    values = np.random.default_rng(0).standard_normal(splits.values.shape, np.float32)
    values *= np.sqrt(variances / depth.max())[:, None]
    return replace(splits, values=values, mean=np.einsum("ip,icp->cp", splits.shares, values))


def _variances(shares: np.ndarray, differences: _Differences, edges: np.ndarray) -> np.ndarray:
    """Each split's, over that of the mean. One that is too noisy for its share follows the mean."""
    noise = np.maximum(binned(_spectra(differences.powers).mean(0), edges), 1e-300)
    weights = np.diff(edges**2) * noise / np.maximum(binned(differences.of_mean, edges), noise)
    excess = binned(differences.with_mean, edges) / noise @ weights / weights.sum()
    parts = np.maximum(shares + np.sqrt(1 - shares @ shares) * excess, LEAST_SPLIT * shares)
    return parts / parts.sum() / shares**2


def _depth_error(splits: Splits, footprint: Footprint, depth: np.ndarray) -> float:
    """The differences' power over the modelled depth, with weights 1/depth² against even ones."""
    squares = (np.sum(splits.noise(i) ** 2, 0) for i in range(len(splits)))
    measured = footprint.by_area(sum(squares, np.zeros_like(depth)))
    even = footprint.mask**2
    deep, flat = (
        footprint.mean(weights * measured) / footprint.mean(weights * depth)
        for weights in (even / np.where(depth > 0, depth, 1) ** 2, even)
    )
    return abs(deep / flat - 1) if flat else 0.0


def _scatter(
    splits: Splits,
    footprint: Footprint,
    depth: np.ndarray,
    variances: np.ndarray,
    stripiness: np.ndarray,
) -> SplitScatter:
    """A band power is Σ M_ij γ_i γ_j, where no split is multiplied with itself.

    `variances` are the splits' at their typical shares, over that of the mean.
    """
    typical = splits.typical_shares(footprint)
    pixels = np.random.default_rng(0).choice(np.flatnonzero(footprint.mask), _SAMPLE)
    shares = splits.shares[:, pixels].T.astype(float)
    local = variances * typical / np.where(shares > 0, shares, np.inf)
    local /= np.sum(shares**2 * local, 1, keepdims=True)
    odds = shares / (1 - shares)
    matrix = odds[:, :, None] * shares[:, None] * (1 - np.eye(typical.size))
    matrix = (matrix + matrix.transpose(0, 2, 1)) / 2
    of_differences = odds**2 * (local * (1 - 2 * shares) + 1)
    return SplitScatter(
        shares=typical,
        masks=footprint.by_area(footprint.mask**2)[pixels],
        depths=depth[pixels].astype(float),
        noise_factors=np.einsum("pi,pij,pj->p", local, matrix**2, local),
        sky_factors=np.sum(matrix.sum(2) ** 2 * local, 1),
        difference_factors=of_differences @ (1 - typical) ** 2 / (1 - typical @ typical),
        depth_error=_depth_error(splits, footprint, depth),
        stripiness=stripiness,
    )


def measure_noise(splits: Splits, footprint: Footprint, guess: np.ndarray, lmax: int) -> SplitNoise:
    """`guess` is the shape of the depth that the weights give, and `lmax` ends the bands."""
    differences = _differences(splits, footprint, lmax)
    edges = bin_edges(footprint, lmax, ENOUGH_MODES / (len(splits) - 1))
    pseudo = binned(_spectra(differences.powers).mean(0), edges)

    depth = _depth(differences.fine, guess, footprint, lmax)
    if not footprint.mean(depth * footprint.mask**2) > LEAST_FINE_NOISE * pseudo[-1]:
        depth = guess
    depth = np.where(footprint.mask > 0, depth / depth[footprint.mask > 0].mean(), 0)
    depth = depth.astype(np.float32)
    spectrum = _smooth(pseudo, edges, footprint.pixelisation.lmax + 1)
    spectrum /= footprint.mean(depth * footprint.mask**2)
    level = float(np.median(spectrum))

    isotropic = _differences(_with_white_noise(splits, footprint, depth), footprint, lmax).powers
    ratios = _peakedness(differences.powers, edges) / _peakedness(isotropic, edges)
    stripiness = np.array([_smooth(row, edges, lmax + 1) for row in ratios])
    variances = _variances(splits.typical_shares(footprint), differences, edges)
    return SplitNoise(
        variance=level / footprint.pixelisation.mean_area,
        pattern=NoisePattern(depth),
        colour=NoiseColour.of(spectrum / level),
        scatter=_scatter(splits, footprint, depth, variances, np.maximum(stripiness, 1)),
    )
