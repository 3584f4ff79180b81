"""The leak δ δ′ over the whole sphere, as shapes in ℓ. Those are exact, from the masks' spectra."""

from dataclasses import dataclass

import numpy as np

from .purity import curl_factor
from .windows import Window, padded

# Rows of a shape. The first two add up to the leak from the pair's own C_ℓ. The third moves power
# out of the band and leaves a white sky's mean alone. The last is from EE to BB, or back.
FAR, NEAR, EXCHANGE, OTHER = range(4)


@dataclass(frozen=True, eq=False)
class Leaks:
    """For some pairs of experiments, `first` with `second`. Other arrays have a row for each."""

    first: np.ndarray
    second: np.ndarray
    shapes: np.ndarray  # (4, pairs, ℓ), with the beams.
    scale: np.ndarray  # From a sum over the two rms fields to the share of the shapes that is kept.
    white: np.ndarray  # The sphere's mean of δ δ′ for C_ℓ = 1 and no beam; NaN for unlike masks.
    nearness: np.ndarray  # The part of that which comes from near the band.

    def totals(self, spectra: np.ndarray) -> np.ndarray:
        """(4, pairs) in µK² sr, for the pair's own C_ℓ and for the other's."""
        own, other = (padded(spectrum, self.shapes.shape[-1]) for spectrum in spectra)
        return np.vstack([self.shapes[:OTHER] @ own, self.shapes[OTHER] @ other])


def leak_shape(window: Window, response: np.ndarray, unleaked: float, pure: int = 0) -> np.ndarray:
    """(4, ℓ) with no beam, from the two rows of the sphere's response and its mean of a a′.

    `pure` counts the fields that are pure B, whose leak from high ℓ is none of the band's edges'.
    """
    nominal, ell = padded(window.shares, response.shape[1]), np.arange(response.shape[1])
    leak, centre = response[0] - unleaked * nominal, nominal @ ell
    # Measured on holes and on discs: what comes from over a band's width away, on either side,
    # is kept in the same share as a uniform sky's leak.
    near = leak / (1 + ((ell - centre) / window.width) ** 2)
    near /= np.maximum(curl_factor(ell.size) / curl_factor(ell.size)[window.band[1]], 1) ** pure
    outside = near * (nominal == 0)
    return np.array([leak - near, near, outside - outside.sum() * nominal, response[1]])


def leaks_of(rows: list[tuple[int, int, np.ndarray, np.ndarray, float, float]], size: int) -> Leaks:
    """A row has two experiments, their shape, their beams' product, `scale` and `white`."""
    first, second, scale, white = (np.array([row[i] for row in rows]) for i in (0, 1, 4, 5))
    near = np.array([row[2][NEAR].sum() for row in rows])
    shapes = np.array([row[2] * row[3] for row in rows]).reshape(-1, 4, size).swapaxes(0, 1)
    nearness = np.clip(near / white, 0.1, 2)
    return Leaks(
        first.astype(int), second.astype(int), shapes.astype(np.float32), scale, white, nearness
    )
