"""The published estimator in one band, with its analytic error bar."""

from dataclasses import dataclass

import numpy as np

from . import sums
from .needlets import BandFields
from .windows import Window, padded

# A noiseless map is given this n², in units of the prior band power: far under rounding error.
NOISELESS = 1e-12


@dataclass(frozen=True, eq=False)
class Weighting:
    """The choices that set a band's weights.

    `members` has a row for each estimate and a column for each experiment. `prior` is the band
    power C̄, and `noise_scale` multiplies the stated rms noise.
    """

    members: np.ndarray
    thresholds: np.ndarray
    prior: float
    noise_scale: float = 1.0
    iterate: bool = False
    cross: bool = False


@dataclass(frozen=True, eq=False)
class BandEstimate:
    """One value for each row of `members`; NaN where nothing was kept."""

    window: Window
    power: np.ndarray  # Ĉ, in µK² sr.
    error: np.ndarray
    kept: np.ndarray  # Sky fraction.
    modes: np.ndarray  # The number of independent squares that Ĉ is worth.
    unmasked: np.ndarray  # Σ w f.
    noise: np.ndarray  # Σ w ñ².
    signal_share: np.ndarray  # The part of the error bar that is owed to the sky itself.
    prior: np.ndarray  # The C̄ in the weights.
    total_weight: np.ndarray  # The integral of w over the sky, if it is 1 at a noiseless point.
    auto: np.ndarray  # Σ w (γ̃² − ñ²), which for the cross-spectrum differs from `power`.


def estimate_band(
    fields: BandFields, gamma: np.ndarray, weighting: Weighting, spectrum: np.ndarray
) -> BandEstimate:
    """Ĉ = Σ w (γ̃² − ñ²) (eq. 25), and its error bar on a sky with `spectrum`, in µK² sr.

    `gamma` is one field of `coefficients`. Var Ĉ = 2 A Σ w² (f C + ñ²)² / area, less the
    correlation that is lost across edges of the kept sky. With iterated weights (eq. 20), Ĉ stands
    in for both C̄ and C.
    """
    window, grid, members = fields.window, fields.grid, weighting.members
    if not fields.sizes.any():
        nothing, zero = np.full(len(members), np.nan), np.zeros(len(members))
        return BandEstimate(window, nothing, nothing, zero, zero, *[nothing] * 6)
    spectrum = padded(spectrum, window.values.size)
    expected = window.band_power(spectrum)
    ring_lag = max(round(fields.correlation_length * grid.area.size / np.pi), 1)
    lag = ring_lag * np.pi / grid.area.size
    column_lag = lag / np.sin(grid.theta) * grid.columns / (2 * np.pi)
    column_lag = np.minimum(np.rint(column_lag), grid.columns // 2).astype(np.int64)
    white = fields.white * weighting.noise_scale**2

    # Signal and noise across the band, each with a weighted mean of one.
    noise_shape = _mixed(fields.noise_shapes, fields, white, weighting)
    shape = _mixed(fields.beam_shapes, fields, white, weighting) ** 2 * spectrum / expected
    beamed = shape @ window.shares
    shape /= beamed[:, None]
    prior, signal = np.full(len(members), weighting.prior), expected * beamed
    for _ in range(30):
        total = sums.band_sums(
            fields.pool, gamma, fields.layout, grid.area, grid.columns, white,
            NOISELESS * weighting.prior, weighting.thresholds, members, prior, signal,
            ring_lag, column_lag, weighting.cross,
        )  # fmt: skip
        norm = np.where(total["weight"] > 0, total["weight"], np.nan)
        # A negative estimate cannot weight anything; the floor keeps noiseless weights finite.
        update = np.fmax(total["power"] / norm, 1e-6 * weighting.prior)
        if not weighting.iterate or np.allclose(update, prior, rtol=1e-4, atol=0):
            break
        prior = signal = update

    with np.errstate(invalid="ignore", divide="ignore"):
        share = signal * total["unmasked"] / total["v"]
        spread = (share[:, None] * shape + (1 - share[:, None]) * noise_shape) ** 2
        mode_area = spread @ (window.shares * window.values**2)
        # The floor keeps a sliver of kept sky from claiming endless modes.
        overlap = np.fmax(total["lagged_v2"] / total["sampled_v2"], 0.02)
        edges = 1 - np.log(np.minimum(overlap, 1)) * fields.correlation_length / lag
        modes = np.maximum(total["v"] ** 2 / total["v2"] / mode_area * edges, 1)
    return BandEstimate(
        window,
        power=total["power"] / norm,
        error=total["v"] / norm * np.sqrt(2 / modes),
        kept=total["kept"] / (4 * np.pi),
        modes=np.nan_to_num(modes),
        unmasked=total["unmasked"] / norm,
        noise=total["noise"] / norm,
        signal_share=share,
        prior=prior,
        total_weight=total["weight"] * prior**2,
        auto=total["auto"] / norm,
    )


def _mixed(
    shapes: np.ndarray, fields: BandFields, white: np.ndarray, weighting: Weighting
) -> np.ndarray:
    """A shape in ℓ for each estimate: its members' mean, weighted roughly as they count in it."""
    count = weighting.members * fields.sizes / (1 + white / weighting.prior) ** 2
    total = count.sum(1, keepdims=True)
    return np.where(total > 0, count @ shapes / np.where(total > 0, total, 1), 1)
