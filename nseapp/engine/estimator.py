"""The published estimator in one band, with its analytic error bar."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import sums
from .needlets import BandFields
from .windows import Window, padded

# A noiseless map is given this n², in units of the prior band power: far under rounding error.
NOISELESS = 1e-12


@dataclass(frozen=True, eq=False)
class Weighting:
    """The choices that set a band's weights.

    `members` has a row for each estimate and a column for each experiment. `priors` has the band
    power C̄ of the one field or of both, and `correlation` is then C̄_XY / √(C̄_X C̄_Y).
    `noise_scale` multiplies the stated rms noise.
    """

    members: np.ndarray
    thresholds: np.ndarray
    priors: tuple[float, ...]
    correlation: float = 1.0
    noise_scale: float = 1.0
    iterate: bool = False
    cross: bool = False

    @property
    def prior(self) -> float:
        """C̄, or the geometric mean of the two."""
        return float(np.sqrt(self.priors[0] * self.priors[-1]))


class Coefficients(NamedTuple):
    """One field's γ_e / B_e, with their `fields` and the sky's C_ℓ in that field."""

    fields: BandFields
    gamma: np.ndarray
    spectrum: np.ndarray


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
    shares: np.ndarray  # (fields, estimates): the sky's part of each field's variance.


def estimate_band(sides: Sequence[Coefficients], weighting: Weighting) -> BandEstimate:
    """Ĉ = Σ w (γ̃² − ñ²) (eq. 25) of one field, or Σ w γ̃_X γ̃_Y of two, in µK² sr.

    Var Ĉ = 2 A Σ w² (f C + ñ²)² / area, less the correlation that is lost across edges of the kept
    sky. With iterated weights (eq. 20), Ĉ stands in for both C̄ and C.
    """
    first, members, ends = sides[0].fields, weighting.members, (sides[0], sides[-1])
    window, grid, count = first.window, first.grid, len(members)
    if not all(side.fields.sizes.any() for side in sides):
        nan, zero = np.full(count, np.nan), np.zeros(count)
        return BandEstimate(window, nan, nan, zero, zero, nan, nan, nan, nan, nan, nan, nan[None])
    ring_lag = max(round(first.correlation_length * grid.area.size / np.pi), 1)
    lag = ring_lag * np.pi / grid.area.size
    column_lag = lag / np.sin(grid.theta) * grid.columns / (2 * np.pi)
    column_lag = np.minimum(np.rint(column_lag), grid.columns // 2).astype(np.int64)
    white = np.array([side.fields.white for side in sides]) * weighting.noise_scale**2

    shapes = (_shapes(*one, members) for one in zip(sides, white, weighting.priors, strict=True))
    sky_shape, noise_shape = np.swapaxes(list(shapes), 0, 1)
    inside = slice(window.band[0], None)
    signal = sky_shape @ window.shares[inside]
    sky_shape /= signal[..., None]
    prior, signal = np.tile(weighting.priors, (count, 1)), signal.T.copy()
    for _ in range(30):
        total = sums.band_sums(
            tuple(s.fields.pool for s in ends), tuple(s.gamma for s in ends),
            tuple(s.fields.layout for s in ends), grid.area, grid.columns, white,
            NOISELESS * np.array(weighting.priors), weighting.thresholds, members, prior, signal,
            weighting.correlation, ring_lag, column_lag, weighting.cross,
        )  # fmt: skip
        norm = np.where(total["weight"] > 0, total["weight"], np.nan)
        # A negative estimate cannot weight anything; the floor keeps noiseless weights finite.
        update = np.fmax(total["power"] / norm, 1e-6 * weighting.prior)[:, None].copy()
        if not weighting.iterate or np.allclose(update, prior, rtol=1e-4, atol=0):
            break
        prior = signal = update

    with np.errstate(invalid="ignore", divide="ignore"):
        unmasked = np.array([total["unmasked"], total["unmasked_y"]][: len(sides)])
        noise, seen = np.array([total["noise"], total["noise_y"]]), signal.T * unmasked
        shares = seen / (seen + noise if len(sides) == 2 else total["v"])
        spread = shares[..., None] * sky_shape + (1 - shares[..., None]) * noise_shape
        mode_area = spread[0] * spread[-1] @ (window.shares[inside] * window.values[inside] ** 2)
        # The floor keeps a sliver of kept sky from claiming endless modes.
        overlap = np.fmax(total["lagged_v2"] / total["sampled_v2"], 0.02)
        edges = 1 - np.log(np.minimum(overlap, 1)) * first.correlation_length / lag
        modes = np.maximum(total["v"] ** 2 / total["v2"] / mode_area * edges, 1)
    return BandEstimate(
        window,
        power=total["power"] / norm,
        error=total["v"] / norm * np.sqrt(2 / modes),
        kept=total["kept"] / (4 * np.pi),
        modes=np.nan_to_num(modes),
        unmasked=unmasked.mean(0) / norm,
        noise=total["noise"] / norm,
        signal_share=shares.mean(0),
        prior=prior[:, 0],
        total_weight=total["weight"] * prior[:, 0] * prior[:, -1],
        auto=total["auto"] / norm,
        shares=shares,
    )


def _shapes(side: Coefficients, white: np.ndarray, prior: float, members: np.ndarray) -> np.ndarray:
    """The beamed C_ℓ, and the shape of N_ℓ, as (2, estimates, ℓ of the band).

    Each estimate has its members' mean, weighted roughly as they count in it.
    """
    fields, (low, high) = side.fields, side.fields.window.band
    count = members * fields.sizes / (1 + white / prior) ** 2
    total = count.sum(1, keepdims=True)
    beam, noise = (
        np.where(total > 0, count @ shapes[:, low:] / np.where(total > 0, total, 1), 1)
        for shapes in (fields.beam_shapes, fields.noise_shapes)
    )
    return np.array([beam**2 * padded(side.spectrum[low:], high + 1 - low), noise])
