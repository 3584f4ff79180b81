"""Whether two maps show one sky, from their plain correlation.

What a mask leaks adds power to a map, but takes none from the product of two maps. So this test
needs no allowance for it, and holds behind any mask.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..constants import SAME_SKY
from ..instrument.split_noise import binned
from ..sphere.harmonics import power_spectrum
from .evidence import Size, band_correlation
from .products import by_band
from .split_nulls import mean_of_bins
from .together import Compared


class Correlation(NamedTuple):
    share: Size  # Their cross-spectrum over that of one sky: one if they show it, and else zero.
    in_any_band: float  # The most standard errors by which one band has more than `SAME_SKY`.


def correlation(bands: Sequence[Compared]) -> Correlation | None:
    """Of one field. None if either map has nothing but its stated noise."""
    bands = [band for band in bands if band.cross]
    if not (products := [band.cross for band in bands if band.cross]):
        return None
    means = by_band(products)
    sky = np.array([band.assumed for band in bands])
    squares = np.array([means.square_x, means.square_y])
    noises = np.array([means.noise_x, means.noise_y])
    # A wrong gain or beam leaves less sky in a map, which is another mistake.
    expected = np.sqrt(np.clip(squares - noises, 0, sky).prod(0))
    if not expected.any():
        return None
    allowed = sky + noises + [means.systematic_x, means.systematic_y]
    errors = means.error * np.sqrt((squares / allowed).prod(0))
    weights = expected / errors / np.sum((expected / errors) ** 2)
    variance = weights @ band_correlation([one.window for one in products]) @ weights
    return Correlation(
        share=Size(float(weights @ (means.product / errors)), float(np.sqrt(variance))),
        in_any_band=float(np.max((means.product - SAME_SKY * expected) / errors)),
    )


def chance_of_match(x: np.ndarray, y: np.ndarray, edges: np.ndarray) -> float:
    """That two unrelated maps' a_ℓm would be as well correlated, in bins that start at `edges`."""
    cross, first, second = (binned(power_spectrum(*two), edges) for two in ((x, y), (x, x), (y, y)))
    null = mean_of_bins(cross / np.sqrt(first * second), np.diff(edges**2), ())
    return null.p_value / 2 if null.size.value > 0 else 1.0
