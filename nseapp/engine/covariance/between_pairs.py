"""The covariance between pairs of fields."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..constants import MOST_CORRELATED
from .sampled import Samples, combined, counts_of, root, with_samples


class PairErrors(NamedTuple):
    """One estimate in one pair of fields."""

    covariance: np.ndarray  # Between its bands.
    modes: np.ndarray
    sky: np.ndarray  # The assumed band powers.
    samples: Samples  # Of the bands whose error bars are simulated.


def _te_correlation(pairs: dict[str, PairErrors]) -> np.ndarray | float:
    """The correlation of T and E with their noise, in each band."""
    if "TE" not in pairs:
        return 0.0
    tt, ee = (np.sqrt(np.diag(pairs[p].covariance) * pairs[p].modes / 2) for p in ("TT", "EE"))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(pairs["TE"].sky / np.sqrt(tt * ee))
    return np.clip(correlation, -MOST_CORRELATED, MOST_CORRELATED)


def _correlations(pairs: dict[str, PairErrors]) -> np.ndarray:
    """The analytic correlation of pairs of fields (method, eq. 30), as (bands, pairs, pairs).

    Two pairs that use unequal numbers of modes are taken to share the smaller number.
    """
    te = _te_correlation(pairs)

    def rho(x: str, y: str) -> np.ndarray | float:
        return te if {x, y} == {"T", "E"} else float(x == y)

    correlations = []
    for first, second in product(pairs, repeat=2):
        x, y, z, v = tuple(first + second)
        fewer, more = np.sort([pairs[first].modes, pairs[second].modes], axis=0) + 1e-9
        norm = np.sqrt((1 + rho(x, y) ** 2) * (1 + rho(z, v) ** 2))
        shared = rho(x, z) * rho(y, v) + rho(x, v) * rho(y, z)
        correlations.append(shared / norm * np.sqrt(fewer / more))
    return np.transpose(correlations).reshape(-1, len(pairs), len(pairs))


def _between_whitened(pairs: dict[str, PairErrors]) -> np.ndarray:
    """The correlation of all band powers, once each pair's have been made independent."""
    analytic = _correlations(pairs)
    count = len(analytic)
    correlation = np.einsum("iab,ij->aibj", analytic, np.eye(count)).reshape(-1, len(pairs) * count)
    samples: dict[int, np.ndarray] = {}
    for index, errors in enumerate(pairs.values()):
        whiten = root(errors.covariance, -0.5).T
        white = combined(whiten, errors.samples, counts_of(errors.samples))
        samples |= {index * count + j: row for j, row in white.items()}
    correlation = with_samples(correlation, samples)
    # The samples must not change any pair's own covariance again.
    spans = [slice(start, start + count) for start in range(0, len(correlation), count)]
    restore = block_diag(*(root(correlation[span, span], -0.5).T for span in spans))
    return restore @ correlation @ restore.T


def joint_covariance(pairs: dict[str, PairErrors]) -> np.ndarray:
    """The covariance of all bands of all pairs, end to end (method, eq. 30), in (µK² sr)².

    Each pair's own covariance lies on the diagonal.
    """
    roots = block_diag(*(root(errors.covariance) for errors in pairs.values()))
    joint = roots @ _between_whitened(pairs) @ roots.T
    is_empty = np.isnan(np.concatenate([np.diag(errors.covariance) for errors in pairs.values()]))
    return np.where(is_empty | is_empty[:, None], np.nan, joint)
