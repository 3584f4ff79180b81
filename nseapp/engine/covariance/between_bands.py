"""The covariance of one estimate's needlet sums, between its bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..constants import ENOUGH_MODES, MUCH_LEAK, MUCH_SCATTER
from ..needlets.weights import Weighting
from ..response.response import Response
from ..sphere.multipoles import mode_counts, padded, stacked
from .analytic import BandEstimate


@dataclass(frozen=True, eq=False, kw_only=True)
class BandWithResponse:
    estimate: BandEstimate
    responses: Sequence[Response]  # Of each estimate.
    weighting: Weighting
    has_weighted_edges: bool


class Covariance(NamedTuple):
    """The covariance of one estimate's sums, as (bands, bands) in (µK² sr)²."""

    total: np.ndarray
    of_noise: np.ndarray  # The part of it that is owed to noise alone.


def _correlated(
    error: np.ndarray,
    sky_share: np.ndarray,
    responses: np.ndarray,
    targets: np.ndarray,
    spectrum: np.ndarray,
) -> np.ndarray:
    """The (bands, bands) covariance from error bars and shared multipoles (method, eq. 23).

    The sky enters a band through its row of `responses`, and the noise through that of `targets`.
    """
    size = responses.shape[1]
    sky = responses * padded(spectrum, size)
    modes = sky * (sky_share / sky.sum(1))[:, None] + (1 - sky_share[:, None]) * targets
    overlap = modes / mode_counts(size) @ modes.T
    scale = error / np.sqrt(np.diag(overlap))
    return overlap * np.outer(scale, scale)


def published_covariance(bands: Sequence[BandEstimate], k: int, spectrum: np.ndarray) -> np.ndarray:
    """The covariance of estimate k's sums (method, eq. 23), as (bands, bands) in (µK² sr)².

    It is as the paper has it: masks only take sky away.
    """
    if not bands:
        return np.zeros((0, 0))
    error = np.array([band.error[k] for band in bands])
    sky_share = np.array([band.sky_shares[:, k].mean() for band in bands])
    targets = stacked([band.window.weights for band in bands])
    return _correlated(error, sky_share, targets, targets, spectrum)


def _rescaled_error(band: BandWithResponse, k: int) -> tuple[float, float]:
    """Estimate k's error bar with its leak (method, eq. 22), and the sky's share of it.

    The analytic ones assume that the sky comes through as Σ w f, and that the noise is just as the
    sums take it. Iterated weights have put the sums' own mean in already.
    """
    estimate = band.estimate
    response = band.responses[k]
    shares = estimate.sky_shares[:, k]
    through = 1 if band.weighting.iterate else response.levels / estimate.signal[:, k]
    sky = shares * through / estimate.unmasked[:, k].mean()
    levels = sky + (1 - shares) * response.noise_factor
    correlated = band.weighting.correlation**2 * shares.prod()
    factor = np.sqrt((levels[0] * levels[-1] + correlated) / (1 + correlated))
    return estimate.error[k] * factor, np.mean(sky / levels)


def is_doubtful(band: BandWithResponse, k: int) -> bool:
    """Whether estimate k's analytic error bar may be off by more than a few percent.

    It holds where the needlet is much smaller than the kept sky, and little of the band is leak.
    """
    estimate = band.estimate
    response = band.responses[k]
    variances = response.levels + estimate.field_noise[:, k] * response.noise_factor
    leaks = np.abs(response.leaks / variances)
    few_modes = ENOUGH_MODES * len(leaks)
    is_evened_out = band.has_weighted_edges and estimate.modes[k] > 2 * few_modes
    return bool(
        estimate.modes[k] < few_modes
        or leaks[0] * leaks[-1] > (2 * MUCH_LEAK if is_evened_out else MUCH_LEAK) ** 2
        or response.leak_scatter > MUCH_SCATTER * _rescaled_error(band, k)[0]
    )


def decoupled_covariance(
    bands: Sequence[BandWithResponse], k: int, spectrum: np.ndarray
) -> Covariance:
    """The covariance of estimate k's sums (method, eq. 23), as (bands, bands) in (µK² sr)².

    Its leak is taken to scatter as if it lay evenly over the kept sky.
    """
    responses = stacked([band.responses[k].to_same for band in bands])
    targets = stacked([band.estimate.window.weights for band in bands], responses.shape[1])
    error, sky_share = np.transpose([_rescaled_error(band, k) for band in bands])
    total = _correlated(error, sky_share, responses, targets, spectrum)
    return Covariance(total=total, of_noise=total * (1 - np.outer(sky_share, sky_share)))


def transformed(covariance: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The covariance of `matrix` times some values, from theirs."""
    return matrix @ covariance @ matrix.T


def whitening(covariance: np.ndarray) -> np.ndarray:
    """From band powers to independent ones of unit variance. Bands that repeat add nothing."""
    error = np.sqrt(np.diag(covariance))
    variances, directions = np.linalg.eigh(covariance / np.outer(error, error))
    used = variances > 1e-3
    return (directions[:, used] / np.sqrt(variances[used])).T / error
