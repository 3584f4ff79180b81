"""The published estimator in one band, with its analytic error bar."""

from dataclasses import dataclass

import numpy as np

from . import sums
from .needlets import Coverage
from .windows import Window, padded

NOISELESS = 1e-12  # A noiseless map is given this n², in units of the prior band power.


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

    @property
    def key(self) -> tuple[object, ...]:
        arrays = self.members.tobytes(), self.thresholds.tobytes()
        return *arrays, self.prior, self.noise_scale, self.iterate, self.cross


@dataclass(frozen=True, eq=False)
class BandEstimate:
    """One value for each row of `members`; NaN where nothing was kept."""

    window: Window
    power: np.ndarray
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
    coverage: Coverage, gamma: np.ndarray, weighting: Weighting, spectrum: np.ndarray
) -> BandEstimate:
    """Ĉ = Σ w (γ̃² − ñ²), and its error bar on a sky with the given spectrum.

    Var Ĉ = 2 A Σ w² (f C + ñ²)² / area, less the correlation that is lost across edges of the
    kept sky. With iterated weights, Ĉ stands in for both C̄ and C.
    """
    window, grid, members = coverage.window, coverage.grid, weighting.members
    if not coverage.points:
        nothing, zero = np.full(len(members), np.nan), np.zeros(len(members))
        return BandEstimate(window, nothing, nothing, zero, zero, *[nothing] * 6)
    spectrum = padded(spectrum, window.values.size)
    expected = window.band_power(spectrum)
    ring_lag = max(round(coverage.correlation_length * grid.area.size / np.pi), 1)
    lag = ring_lag * np.pi / grid.area.size
    column_lag = lag / np.sin(grid.rings.theta) * grid.columns / (2 * np.pi)
    column_lag = np.minimum(np.rint(column_lag), grid.columns // 2).astype(np.int64)
    white = coverage.white * weighting.noise_scale**2

    # Signal and noise across the band, each with a weighted mean of one.
    shape = _beam_shapes(coverage, white, weighting) ** 2 * spectrum / expected
    beamed = shape @ window.weights
    shape /= beamed[:, None]
    prior, signal = np.full(len(members), weighting.prior), expected * beamed
    for _ in range(30):
        total = sums.band_sums(
            coverage.pool, gamma, coverage.layout, grid.area, grid.columns, white,
            NOISELESS * weighting.prior, weighting.thresholds, members, prior, signal,
            ring_lag, column_lag, weighting.cross,
        ).T  # fmt: skip
        mean = total / np.where(total[sums.WEIGHT] > 0, total[sums.WEIGHT], np.nan)
        # A negative estimate cannot weight anything; the floor keeps noiseless weights finite.
        update = np.fmax(mean[sums.POWER], 1e-6 * weighting.prior)
        if not weighting.iterate or np.allclose(update, prior, rtol=1e-4, atol=0):
            break
        prior = signal = update

    with np.errstate(invalid="ignore", divide="ignore"):
        share = signal * mean[sums.UNMASKED] / mean[sums.V]
        spread = (share[:, None] * shape + 1 - share[:, None]) ** 2
        mode_area = spread @ (window.weights * window.values**2)
        overlap = np.fmax(total[sums.LAGGED_V2] / total[sums.SAMPLED_V2], 0.02)
        edges = 1 - np.log(np.minimum(overlap, 1)) * coverage.correlation_length / lag
        modes = np.maximum(total[sums.V] ** 2 / total[sums.V2] / mode_area * edges, 1)
    return BandEstimate(
        window,
        power=mean[sums.POWER],
        error=mean[sums.V] * np.sqrt(2 / modes),
        kept=total[sums.KEPT] / (4 * np.pi),
        modes=np.nan_to_num(modes),
        unmasked=mean[sums.UNMASKED],
        noise=mean[sums.NOISE],
        signal_share=share,
        prior=prior,
        total_weight=total[sums.WEIGHT] * prior**2,
        auto=mean[sums.AUTO],
    )


def _beam_shapes(coverage: Coverage, white: np.ndarray, weighting: Weighting) -> np.ndarray:
    """B_ℓ/B of each estimate: its members' mean, weighted roughly as they count in it."""
    size = np.diff(coverage.layout[:, :2])[:, 0] * np.diff(coverage.layout[:, 2:4])[:, 0]
    count = weighting.members * size / (1 + white / weighting.prior) ** 2
    total = count.sum(1, keepdims=True)
    return np.where(total > 0, count @ coverage.beam_shapes / np.where(total > 0, total, 1), 1)
