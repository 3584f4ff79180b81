"""The estimator that undoes the response of the needlet sums, across all their bands."""

from collections.abc import Sequence

import numpy as np

from .windows import padded

# Loose restraints: they only decide what the bands cannot.
_ROUGHNESS = 0.1  # How far the truth may drift from the prior between one band and the next.
_TILT = 1.0  # How far it may drift in each e-fold of ℓ, all the way along.
_RUNNING = 0.1  # How far that may bend. The largest scales leak most, and are measured worst.


def stacked(rows: Sequence[np.ndarray], size: int = 0) -> np.ndarray:
    """Functions of ℓ as the rows of one matrix, at least `size` wide."""
    size = max(size, *(row.size for row in rows))
    return np.array([padded(row, size) for row in rows])


def band_covariance(
    responses: np.ndarray,
    targets: np.ndarray,
    spectrum: np.ndarray,
    signal_share: np.ndarray,
    error: np.ndarray,
) -> np.ndarray:
    """The covariance of band powers: their error bars, correlated by the multipoles they share.

    The sky enters a band through its row of `responses`, and the noise through that of `targets`.
    """
    modes = responses * spectrum
    modes *= (signal_share / modes.sum(1))[:, None]
    modes += (1 - signal_share[:, None]) * targets
    modes *= (2 * np.arange(spectrum.size) + 1) ** -0.5
    overlap = modes @ modes.T
    scale = error / np.sqrt(np.diag(overlap))
    return overlap * np.outer(scale, scale)


def decoupling_matrix(
    responses: np.ndarray,
    targets: np.ndarray,
    prior: np.ndarray,
    error: np.ndarray,
    signed: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """R such that R Ĉ estimates Σ T_ℓ C_ℓ, and the (ℓ, bands) matrix that fits a C_ℓ to Ĉ.

    F is a row of `responses`, and T one of `targets`. Each band is divided by its own response,
    after the power that it takes from elsewhere is removed. That power comes from the estimates
    themselves: the prior, times a bent tilt plus a factor that is linear between band centres, is
    fitted to them. For two fields the `prior` is √(C_XX C_YY), and any amount of their `signed`
    prior C_XY is added to the fit.
    """
    ell = np.arange(prior.size)
    centres = np.unique(np.round(targets @ ell))
    tilt = np.log(np.maximum(ell, 1) / np.median(centres))
    smooth = [np.interp(ell, centres, row) * prior for row in np.eye(centres.size)]
    shape = prior if signed is None else signed
    extra = [
        _TILT * tilt * shape,
        _RUNNING * tilt**2 * shape,
        *([] if signed is None else [signed]),
    ]
    basis, unit = np.array([*smooth, *extra]), np.eye(centres.size + len(extra))
    restraints = [*np.diff(unit[: centres.size], axis=0) / _ROUGHNESS, *unit[centres.size :][:2]]
    design = responses @ basis.T / error[:, None]
    fit = (
        basis.T
        @ np.linalg.pinv(np.vstack([design, *restraints]), rcond=1e-12)[:, : error.size]
        / error
    )
    own = np.sum(responses * prior * (targets > 0), axis=1) / (targets @ prior)
    leak = (responses - own[:, None] * targets) @ fit
    return (np.eye(error.size) - leak) / own[:, None], fit
