"""Functions of the multipole ℓ. Each is an array that starts at ℓ = 0."""

from collections.abc import Sequence

import numpy as np


def padded(values: np.ndarray, size: int) -> np.ndarray:
    """`values` cut, or filled with zeros, to `size`."""
    out = np.zeros(size)
    out[: values.size] = values[:size]
    return out


def stacked(rows: Sequence[np.ndarray], size: int = 0) -> np.ndarray:
    """Functions of ℓ as the rows of one matrix, at least `size` wide."""
    size = max(size, *(row.size for row in rows))
    return np.array([padded(row, size) for row in rows])


def mode_counts(size: int) -> np.ndarray:
    """2ℓ + 1."""
    return 2 * np.arange(size) + 1


def curl_factor(size: int) -> np.ndarray:
    """√((ℓ+2)!/(ℓ−2)!), by which two derivatives multiply a harmonic; and 1 below ℓ = 2."""
    ell = np.arange(float(size))
    return np.sqrt(np.maximum((ell + 2) * (ell + 1) * ell * (ell - 1), 1))
