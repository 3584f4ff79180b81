"""The sky that is too shallow to keep beside the deep part of the same map.

A needlet has faint tails, n² is only good to a part in a thousand of its largest values, and the
dipole is fitted to every pixel alike. In each of these ways, pixels that are thousands of times
noisier than the rest swamp the whole map, while they add nothing to what it measures.
"""

import numpy as np

from ..constants import GREATEST_CONTRAST


def too_shallow(mask: np.ndarray, variance: np.ndarray, signal: float) -> np.ndarray:
    """Where W²σ² is over GREATEST_CONTRAST times the signal plus the noise of the deep part.

    `variance` is σ² at each pixel of the `mask`, and `signal` the σ² of a white noise as strong as
    the sky at its faintest. The deep part's noise is the mean of σ² under the estimator's weights.
    """
    observed = mask > 0
    squared = np.square(mask[observed], dtype=float)
    total = signal + variance[observed].astype(float)
    deep = np.average(total, weights=squared * (total.min() / total) ** 2)
    shallow = np.zeros(mask.size, bool)
    shallow[observed] = squared * variance[observed] > GREATEST_CONTRAST * deep
    return shallow
