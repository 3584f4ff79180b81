"""The linear estimator that undoes the response of the needlet sums, across all their bands."""

from typing import NamedTuple

import numpy as np

from ..constants import DRIFT


class Decoupling(NamedTuple):
    matrix: np.ndarray  # R, such that R Ĉ estimates Σ T_ℓ C_ℓ.
    fit: np.ndarray  # (ℓ, bands): from Ĉ to a smooth C_ℓ.


def _fit(
    responses: np.ndarray,
    centres: np.ndarray,
    prior: np.ndarray,
    error: np.ndarray,
    signed: np.ndarray | None,
) -> np.ndarray:
    """The prior times a factor that is linear between the `centres`, plus a bent tilt."""
    ell = np.arange(prior.size)
    log_ell = np.log(np.maximum(ell, 1) / np.median(centres))
    tilted = prior if signed is None else signed
    basis = [np.interp(ell, centres, row) * prior for row in np.eye(centres.size)]
    basis += [log_ell * tilted, DRIFT * log_ell**2 * tilted]
    if signed is not None:
        basis.append(signed)
    shapes = np.transpose(basis)

    unit = np.eye(len(basis))
    steps = np.diff(unit[: centres.size], axis=0) / DRIFT
    tilts = unit[centres.size : centres.size + 2]
    design = np.vstack([responses @ shapes / error[:, None], steps, tilts])
    return shapes @ np.linalg.pinv(design, rcond=1e-12)[:, : error.size] / error


def decouple(
    responses: np.ndarray,
    targets: np.ndarray,
    prior: np.ndarray,
    error: np.ndarray,
    signed: np.ndarray | None = None,
) -> Decoupling:
    """The (bands, bands) matrix from sums to unbiased band powers (method, eq. 20).

    Each band is divided by its own response, once the power that it takes from elsewhere is off.
    F_ℓ is a row of `responses`, and T_ℓ one of `targets`. The power from elsewhere comes from a fit
    to the estimates themselves, whose error bars are `error`. For two fields the `prior` is
    √(C_XX C_YY), and any amount of their `signed` prior C_XY is added to the fit.
    """
    centres = np.unique(np.round(targets @ np.arange(prior.size)))
    fit = _fit(responses, centres, prior, error, signed)
    in_band = (np.sum(responses * prior * (targets > 0), axis=1) / (targets @ prior))[:, None]
    from_elsewhere = (responses - in_band * targets) @ fit
    return Decoupling(matrix=(np.eye(error.size) - from_elsewhere) / in_band, fit=fit)
