"""The published estimator's error bar in one band, from a local count of modes."""

from dataclasses import dataclass

import numpy as np

from ..constants import LEAST_OVERLAP
from ..needlets.estimator import BandSums


@dataclass(frozen=True, eq=False, kw_only=True)
class BandEstimate(BandSums):
    """A band's sums with their error bar."""

    error: np.ndarray  # In µK² sr.
    modes: np.ndarray  # The number of independent squares that Ĉ is worth; 0 if it is empty.
    sky_shares: np.ndarray  # (fields, estimates): the sky's part of each field's variance.
    inflation: np.ndarray  # The factor that noise which is measured from splits has put on `error`.


@np.errstate(invalid="ignore", divide="ignore")
def with_error_bar(sums: BandSums) -> BandEstimate:
    """One band's sums with each estimate's analytic error bar (method, eq. 22), in µK² sr.

    Var Ĉ = 2 A Σ w² (f C + ñ²)² / area, less the correlation that is lost across edges.
    A = Σ T_ℓ b_ℓ² S_ℓ² is the area of one mode, where S_ℓ is the shape of signal plus noise.
    """
    window = sums.window
    signal = sums.signal * sums.unmasked
    is_mixed = len(signal) == 2
    sky_shares = signal / (signal + sums.field_noise if is_mixed else sums.spread)

    share = sky_shares[..., None]
    shapes = share * sums.sky_shape + (1 - share) * sums.noise_shape
    mode_area = shapes[0] * shapes[-1] @ (window.weights * window.values**2)[window.band[0] :]
    edge_factor = 1 - np.log(np.minimum(np.fmax(sums.overlap, LEAST_OVERLAP), 1)) / sums.lag
    modes = np.maximum(sums.area / mode_area * edge_factor, 1)
    return BandEstimate(
        **vars(sums),
        error=sums.spread * np.sqrt(2 / modes),
        modes=np.nan_to_num(modes),
        sky_shares=sky_shares,
        inflation=np.ones(modes.size),
    )
