"""Whether splits are what they are taken for: the same sky, with independent noise.

Nothing is assumed of that noise. A test is made in many bins of ℓ, and its error is their scatter.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..instrument.footprint import Footprint
from ..instrument.split_noise import bin_edges, binned
from ..instrument.splits import Splits
from ..sphere.harmonics import power_spectrum
from .evidence import Size

_BIN_MODES = 100
_FEWEST_BINS = 5
_BRIGHT = 10  # A gain is measured where the mean has this many times the difference's power.


class SplitNull(NamedTuple):
    splits: tuple[int, ...]  # The one that is off, or the two that share noise.
    size: Size
    p_value: float


def cross_spectra(splits: Splits, footprint: Footprint, lmax: int) -> tuple[np.ndarray, np.ndarray]:
    """(splits, splits, bins) of pseudo-spectra, summed over the fields; and each bin's modes."""
    edges = bin_edges(footprint, lmax, _BIN_MODES)
    # The mean is kept apart, since single precision would lose the noise beside a strong sky.
    maps = [*(values - splits.mean for values in splits.values), splits.mean]
    alms = [footprint.harmonics(footprint.masked(one), lmax, footprint.frame) for one in maps]
    spectra = np.array([[sum(map(power_spectrum, x, y)) for y in alms] for x in alms])
    with_mean = np.hstack([np.eye(len(splits)), np.ones((len(splits), 1))])
    return np.einsum("ia,jb,abl->ijl", with_mean, with_mean, binned(spectra, edges)), np.diff(
        edges**2
    )


def mean_of_bins(
    values: np.ndarray, weights: np.ndarray, splits: tuple[int, ...], systematic: float = 0
) -> SplitNull:
    """The weighted mean of bins, against their scatter and any `systematic` error."""
    from scipy.special import stdtr  # Slow to import, and few runs need it.

    mean = np.average(values, weights=weights)
    freedom = values.size - 1
    error = np.hypot(
        np.sqrt(np.average((values - mean) ** 2, weights=weights) / freedom), systematic
    )
    p_value = 2 * stdtr(freedom, -abs(mean) / (error or np.inf))
    return SplitNull(splits=splits, size=Size(float(mean), float(error)), p_value=float(p_value))


def gains(spectra: np.ndarray, modes: np.ndarray) -> list[SplitNull]:
    """For each split, the share of the sky that is left in its difference from the others."""
    count = len(spectra)
    mean = np.full(count, 1 / count)
    nulls = []
    for i in range(count if count > 2 else 1):
        difference = (np.eye(count)[i] - mean) * count / (count - 1)
        sky, left, power = (
            np.einsum("i,j,ijl->l", x, y, spectra)
            for x, y in ((mean, mean), (difference, mean), (difference, difference))
        )
        use = sky > _BRIGHT * power
        if use.sum() >= _FEWEST_BINS:
            weights = (modes * sky / power)[use]
            # Splits of unequal noise leave up to half of that power here too.
            systematic = np.average((power / sky)[use], weights=weights) / 4
            nulls.append(mean_of_bins((left / sky)[use], weights, (i,), systematic))
    return nulls


def shared_noises(spectra: np.ndarray, modes: np.ndarray) -> list[SplitNull]:
    """For each two splits i and j, the correlation of X_i − X_k with X_j − X_l. It takes four."""
    count = len(spectra)
    if count < 4 or modes.size < _FEWEST_BINS:
        return []
    unit = np.eye(count)
    nulls = []
    for i, j in combinations(range(count), 2):
        rest = [k for k in range(count) if k not in (i, j)]
        first = unit[i] - unit[rest[::2]].mean(0)
        second = unit[j] - unit[rest[1::2]].mean(0)
        both, of_first, of_second = (
            np.einsum("i,j,ijl->l", x, y, spectra)
            for x, y in ((first, second), (first, first), (second, second))
        )
        nulls.append(mean_of_bins(both / np.sqrt(of_first * of_second), modes, (i, j)))
    return nulls
