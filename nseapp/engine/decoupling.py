"""Exact bandpower windows, E Ĉ = Σ F_ℓ C_ℓ, and the estimator that undoes them."""

from collections.abc import Sequence

import numpy as np

from .estimator import Weighting
from .instrument import Instrument
from .needlets import Coverage
from .pixels import pixel_area
from .transforms import energy, filtered
from .weights import weights_on_grid
from .windows import padded

WINDOW_MARGIN = 500  # Windows are followed this far above their band.
_ROUGHNESS = 0.1  # How far the truth may drift from the prior between one band and the next.


def bandpower_window(
    coverage: Coverage,
    weighting: Weighting,
    instruments: dict[int, Instrument],
    prior: float,
    frame: str,
    draws: int,
    random: np.random.Generator,
) -> np.ndarray:
    """F_ℓ of the estimate that combines `instruments`, keyed by their place in `coverage`.

    Ĉ is ‖A T‖² for a linear A, so F_ℓ is the mean energy at ℓ of Aᵀξ, for random signs ξ. Two
    quantities with known means take out most of the scatter of the draws: the energy on the
    masks, Σ w ω f, and the spectrum before masking, T_ℓ.
    """
    window, grid, experiments = coverage.window, coverage.grid, list(instruments)
    (rows, columns), weights = weights_on_grid(coverage, weighting, experiments, prior)
    w = weights.density * grid.area[rows, None]
    w /= w.sum()
    shares = np.array([np.sum(w * omega) for omega in weights.omega])
    unmasked = float(np.sum(w * (weights.omega * weights.unmasked).sum(0)))
    root = np.sqrt(w).astype(coverage.pool.dtype)
    lmax = window.band[1]
    reach = min(lmax + WINDOW_MARGIN, max(i.beam.size for i in instruments.values()) - 1)

    response, before, on_masks = np.zeros(reach + 1), np.zeros(lmax + 1), 0.0
    for _ in range(draws):
        signed = root * (2 * random.integers(0, 2, root.shape, np.int8) - 1)
        parts = {}
        for e, omega in zip(experiments, weights.omega, strict=True):
            own = coverage.box(e)
            inside = (
                slice(own[0].start - rows.start, own[0].stop - rows.start),
                slice(own[1].start - columns.start, own[1].stop - columns.start),
            )
            alm = grid.adjoint(signed[inside] * omega[inside], own, lmax)
            parts[e] = filtered(alm, window.values)
        whole = np.sum(list(parts.values()), axis=0)
        sky = np.zeros((reach + 1) * (reach + 2) // 2, whole.dtype)
        weighted: dict[object, np.ndarray] = {}
        for e, instrument in instruments.items():
            footprint = instrument.footprint
            values = footprint.sample(parts[e], frame)
            if footprint.key not in weighted:
                total = values if len(parts) == 1 else footprint.sample(whole, frame)
                weighted[footprint.key] = total * footprint.weight**2
            area = pixel_area(footprint.nside)
            on_masks += area * float(np.sum(values * weighted[footprint.key], dtype=float))
            top = min(reach, instrument.beam.size - 1)
            alm = footprint.harmonics(footprint.masked(values), top, frame)
            sky += filtered(alm, padded(instrument.beam, reach + 1) / coverage.beams[e])
        response += energy(sky)
        before += energy(whole)

    gain = (unmasked * shares @ coverage.beam_shapes[experiments]) ** 2
    luck = gain * (before / before.sum() - window.weights)
    return response * unmasked / on_masks - padded(luck, reach + 1)


def stacked(rows: Sequence[np.ndarray], size: int = 0) -> np.ndarray:
    """Functions of ℓ as the rows of one matrix, at least `size` wide."""
    size = max(size, *(row.size for row in rows))
    return np.array([padded(row, size) for row in rows])


def band_covariance(
    windows: np.ndarray,
    targets: np.ndarray,
    spectrum: np.ndarray,
    signal_share: np.ndarray,
    error: np.ndarray,
) -> np.ndarray:
    """The covariance of band powers: their error bars, correlated by the multipoles they share.

    The sky enters a band through its row of `windows`, and the noise through that of `targets`.
    """
    signal = windows * spectrum
    signal *= (signal_share / signal.sum(1))[:, None]
    modes = signal + (1 - signal_share[:, None]) * targets
    modes /= np.sqrt(2 * np.arange(spectrum.size) + 1)
    modes *= (error / np.linalg.norm(modes, axis=1))[:, None]
    return modes @ modes.T


def decoupling_matrix(
    windows: np.ndarray, targets: np.ndarray, prior: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """R such that R Ĉ estimates Σ T_ℓ C_ℓ, from the rows F of `windows` and T of `targets`.

    Each band is divided by its own response, after the power that it takes from elsewhere is
    removed. That power comes from the estimates themselves: the prior, times a factor that is
    linear between band centres, is fitted to them. The prior's amplitude cancels.
    """
    ell = np.arange(prior.size)
    centres = np.unique(np.round(targets @ ell))
    basis = np.array([np.interp(ell, centres, row) for row in np.eye(centres.size)]) * prior
    design = windows @ basis.T / error[:, None]
    steps = np.diff(np.eye(centres.size), axis=0) / _ROUGHNESS
    fit = np.linalg.pinv(np.vstack([design, steps]), rcond=1e-12)[:, : error.size] / error
    own = np.sum(windows * prior * (targets > 0), axis=1) / (targets @ prior)
    leak = (windows - own[:, None] * targets) @ basis.T @ fit
    return (np.eye(error.size) - leak) / own[:, None]
