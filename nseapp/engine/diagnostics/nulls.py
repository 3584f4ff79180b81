"""The spectrum of the difference of two maps, under one mask that both have in common.

Unequal beams and pixels leave some sky in it. So its mean and its covariance are taken from
simulations, and the p-value from Hotelling's distribution, which allows for how few those are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..constants import DEAD_BEAM, LEAST_TRANSFER
from ..instrument.footprint import Footprint
from ..instrument.instrument import Instrument
from ..instrument.masks import tapered
from ..needlets.windows import Window
from ..response.coupling import sphere_response
from ..sphere.harmonics import filtered, power_spectrum
from ..sphere.legendre import correlation_function

_TAPER = 3  # In widths of the larger pixels. It hides the difference between two kinds of edge.


def common_masks(x: Footprint, y: Footprint) -> tuple[Footprint, Footprint] | None:
    """The sky that both observe, tapered, on the pixels of each. None if there is none."""
    coarse, fine = sorted((x, y), key=lambda one: -one.pixelisation.mean_area)
    pixelisation = coarse.pixelisation
    is_alike = (pixelisation, coarse.frame) == (fine.pixelisation, fine.frame)
    other = fine.whole(fine.mask) if is_alike else coarse.whole(fine.resampled(fine.mask, coarse))
    mask = np.minimum(coarse.whole(coarse.mask), other)
    if not mask.any():
        return None
    width = np.degrees(_TAPER * np.sqrt(pixelisation.mean_area))
    common = Footprint.from_mask(tapered(mask, pixelisation, width), pixelisation, coarse.frame)
    if is_alike:
        return common, common
    mask = fine.whole(common.resampled(common.mask, fine) * (fine.mask > 0))
    if not mask.any():
        return None
    finer = Footprint.from_mask(mask, fine.pixelisation, fine.frame)
    return (common, finer) if coarse is x else (finer, common)


def harmonics_under(
    common: Footprint, footprint: Footprint, values: np.ndarray, lmax: int, frame: str
) -> np.ndarray:
    """(fields, a_ℓm) of maps on a `footprint`, under the `common` mask in place of its own."""
    start = common.pixels.start - footprint.pixels.start
    part = np.ascontiguousarray(values[:, start : start + common.mask.size])
    return common.harmonics(common.masked(part), lmax, frame)


def inverse_beams(x: Instrument, y: Instrument, lmax: int) -> np.ndarray:
    """(2, ℓ): 1/B_ℓ of each, or zero for both where a beam or a filter leaves nothing."""
    beams = np.array([one.beam[: lmax + 1] for one in (x, y)])
    is_left = (np.abs(beams) > DEAD_BEAM).all(0)
    for one in (x, y):
        if one.transfer is not None:
            is_left &= one.transfer[: lmax + 1] >= LEAST_TRANSFER
    return 1 / np.where(is_left, beams, np.inf)


class Difference(NamedTuple):
    """Two maps' a_ℓm in one field, without their beams."""

    gap: np.ndarray
    first: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, factors: np.ndarray) -> "Difference":
        first = filtered(x, factors[0])
        return cls(gap=first - filtered(y, factors[1]), first=first)


def pseudo_spectra(x: Difference, y: Difference) -> np.ndarray:
    """(2, ℓ): that of the two fields' differences, and that of the first map alone."""
    return np.array([power_spectrum(x.gap, y.gap), power_spectrum(x.first, y.first)])


def responses(
    windows: Sequence[Window], x: Instrument, y: Instrument, lmax: int, frame: str
) -> np.ndarray:
    """(bands, ℓ): how the band powers respond to a C_ℓ that one map has and the other lacks.

    `x` and `y` are that map's instruments for two fields, with the common masks.
    """
    masks = [one.footprint.harmonics(one.footprint.mask, 2 * lmax, frame) for one in (x, y)]
    correlation = correlation_function(power_spectrum(*masks), 2 * lmax)
    inverse = np.abs(np.prod(inverse_beams(x, y, lmax), axis=0))
    rows = [
        sphere_response(w.values * np.sqrt(inverse[: w.values.size]), correlation, lmax, x, y)[0]
        for w in windows
    ]
    return np.array(rows) * x.beam[: lmax + 1] * y.beam[: lmax + 1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Null:
    excess: np.ndarray
    covariance: np.ndarray
    p_value: float


def _hotelling(observed: np.ndarray, simulated: np.ndarray) -> float:
    """The chance that one more simulation lies as far from the others."""
    from scipy.special import fdtrc  # Slow to import, and few runs need it.

    count = len(simulated)
    errors = simulated.std(0, ddof=1)
    pulls = (observed - simulated.mean(0)) / errors
    variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(simulated.T)))
    is_free = variances > 1e-8  # A band that repeats others adds nothing.
    chi2 = np.sum((pulls @ directions[:, is_free]) ** 2 / variances[is_free])
    rank = is_free.sum()
    return float(fdtrc(rank, count - rank, chi2 * count * (count - rank) / (count**2 - 1) / rank))


def null_of(observed: np.ndarray, simulated: np.ndarray, noiseless: np.ndarray | None) -> Null:
    """From the band powers of `pseudo_spectra`: (2, bands), and the same for each simulation.

    `noiseless` ones say what share of the sky is left in the difference. That share is taken of
    the sky in the map itself, so that the assumed spectrum need not be right.
    """
    every = np.array([observed, *simulated])
    powers = every[:, 0]
    if noiseless is not None:
        left, sky = noiseless.mean(0)
        level = every[1:, 1].mean(0)
        # Where the map is mostly noise, it says little of the sky.
        powers = powers - left * sky / level**2 * (every[:, 1] - level)
    count = len(simulated)
    covariance = np.atleast_2d(np.cov(powers[1:].T)) * (1 + 1 / count)
    # A simulation with no noise, no mask and one beam has no scatter to set anything against.
    has_scatter = np.diag(covariance) > 0
    gaussian = (powers if noiseless is None else np.cbrt(powers))[:, has_scatter]
    return Null(
        excess=powers[0] - powers[1:].mean(0),
        covariance=covariance,
        p_value=_hotelling(gaussian[0], gaussian[1:]) if has_scatter.any() else np.nan,
    )
