"""The leak δ δ′ over the whole sphere, as shapes in ℓ. Those are exact, from the masks' spectra."""

from dataclasses import dataclass

import numpy as np

from ..needlets.windows import Window
from ..sphere.multipoles import curl_factor, padded

# Rows of a shape. The first two add up to the leak from the pair's own C_ℓ. The third moves power
# out of the band and leaves a white sky's mean alone. The last is from EE to BB, or back.
FAR, NEAR, EXCHANGE, OTHER = range(4)
_NEARNESS = 0.1, 2  # Its limits, which only a leak that is next to nothing reaches.


def leak_shape(
    window: Window, response: np.ndarray, unleaked: float, curl_power: int
) -> np.ndarray:
    """(4, ℓ) with no beam, from the two rows of `sphere_response` and the sphere's mean of a a′.

    `curl_power` is that of both fields together. What it lets in from high ℓ is not near the band.
    """
    ell = np.arange(response.shape[1])
    shares = padded(window.weights, ell.size)
    leak = response[0] - unleaked * shares
    # What comes from over a band's width away, on either side, is kept as a uniform sky's leak is.
    near = leak / (1 + ((ell - shares @ ell) / window.width) ** 2)
    curl = curl_factor(ell.size)
    near /= np.maximum(curl / curl[window.band[1]], 1) ** curl_power
    outside = near * (shares == 0)
    return np.array([leak - near, near, outside - outside.sum() * shares, response[1]])


@dataclass(frozen=True, eq=False, kw_only=True)
class ProductLeak:
    """The leak in the product of two experiments' coefficients."""

    first: int
    second: int
    shape: np.ndarray  # From `leak_shape`.
    beams: np.ndarray  # The product of their B_ℓ / B, twice if it stands for both orders.
    scale: float  # From a sum over the two rms maps of δ to the share of the shape that is kept.
    white: float  # The sphere's mean of δ δ′ for C_ℓ = 1 and no beam; NaN if it is not known.


@dataclass(frozen=True, eq=False, kw_only=True)
class LeakShapes:
    """Those of all products, as arrays with a value for each."""

    first: np.ndarray
    second: np.ndarray
    shapes: np.ndarray  # (4, products, ℓ), with the beams.
    scale: np.ndarray
    white: np.ndarray
    nearness: np.ndarray  # The part of `white` that comes from near the band.

    @classmethod
    def of(cls, leaks: list[ProductLeak], size: int) -> "LeakShapes":
        white = np.array([leak.white for leak in leaks])
        near = np.array([leak.shape[NEAR].sum() for leak in leaks])
        shapes = np.array([leak.shape * leak.beams for leak in leaks], np.float32)
        return cls(
            first=np.array([leak.first for leak in leaks], int),
            second=np.array([leak.second for leak in leaks], int),
            shapes=shapes.reshape(-1, 4, size).swapaxes(0, 1),
            scale=np.array([leak.scale for leak in leaks]),
            white=white,
            nearness=np.clip(near / white, *_NEARNESS),
        )

    def totals(self, spectra: np.ndarray) -> np.ndarray:
        """(4, products) in µK² sr, on a sky with the pair's own C_ℓ and the other's."""
        same, other = (padded(spectrum, self.shapes.shape[-1]) for spectrum in spectra)
        return np.vstack([self.shapes[:OTHER] @ same, self.shapes[OTHER] @ other])
