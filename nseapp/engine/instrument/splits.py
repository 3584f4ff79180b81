"""Maps X_i of one sky, each with independent noise, and their mean X = Σ u_i X_i.

The noise of that mean has the covariance Σ u_i(x) u_i(y) C_i(x, y). Split i shares its noise with
nothing but itself, and X_i less the mean of the others holds no sky. So

    Σ_i [u_i (X_i − the others' mean)](x) × [u_i X_i](y)

measures that covariance without bias, whatever the weights and however the noise is correlated over
the sky. To take it off the square of X is to multiply only different splits.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .footprint import Footprint


@dataclass(frozen=True, eq=False, kw_only=True)
class Splits:
    """One channel's, on the rings of its footprint."""

    values: np.ndarray  # (splits, T or Q and U, pixels), in µK.
    shares: np.ndarray  # (splits, pixels): u_i, which sum to one.
    mean: np.ndarray  # X.

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray, footprint: Footprint) -> "Splits":
        """At least two of the `weights` must be above zero at every observed pixel.

        The mean's dipole leaves them all, or uneven shares would scatter it to smaller scales.
        """
        weights = np.where(footprint.mask > 0, weights, 1)
        shares = (weights / weights.sum(0)).astype(np.float32)
        mean = np.einsum("ip,icp->cp", shares, values)
        level = footprint.without_dipole(mean)
        values = np.where(shares[:, None] > 0, values - (mean - level), level)
        return cls(values=values, shares=shares, mean=level)

    def __len__(self) -> int:
        return len(self.values)

    def factors(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """The two maps of split i's term. The first holds no sky."""
        share = self.shares[i]
        return (self.values[i] - self.mean) * (share / (1 - share)), self.values[i] * share

    @cached_property
    def _spare(self) -> np.ndarray:
        return np.sqrt(1 - np.sum(self.shares**2, axis=0))

    def noise(self, i: int) -> np.ndarray:
        """Maps with no sky, whose powers add up to that of the mean's noise.

        That is exact for equal weights, and for weights that are the inverse variances.
        """
        return (self.values[i] - self.mean) * (self.shares[i] / self._spare)

    def typical_shares(self, footprint: Footprint) -> np.ndarray:
        """Each split's mean u under W²."""
        means = np.array([footprint.mean(share * footprint.mask**2) for share in self.shares])
        return means / means.sum()
