"""How much of an estimate's spread overlaps itself one correlation length away.

What it loses there is the correlation that the edges of the kept sky cut off.
"""

import numpy as np

from ...support.compiling import inlined, jit
from .coverage import Coverage
from .grid import Box


@jit
def _lagged(spreads: np.ndarray, lags: np.ndarray, columns: int) -> np.ndarray:
    """(rings, 3): each ring's Σ of the spread times itself, to its east, and on the ring before."""
    out = np.zeros((len(spreads), 3))
    for row, lag in enumerate(lags):
        here = spreads[row]
        for column, other in ((0, here), (1, here[lag:]), (1, here[columns - lag :])):
            out[row, column] += _dot(other, here)
        out[row, 2] = _dot(spreads[row - 1], here) if row else 0
    return out


@inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = first.dtype.type(0)
    for i in range(first.size):
        total += first[i] * second[i]
    return total


def lag_rings(coverage: Coverage) -> int:
    """About one correlation length. What the spread loses over it measures the sky's edges."""
    return max(round(coverage.correlation_length / coverage.grid.spacing), 1)


def overlap(coverage: Coverage, box: Box, spreads: np.ndarray) -> float:
    """The share that is left, for E (method, eq. 22). `spreads` has every `lag_rings`-th ring."""
    grid, lag = coverage.grid, lag_rings(coverage)
    rings = np.arange(box[0].start + -box[0].start % lag, box[0].stop, lag)
    columns = lag * grid.spacing / np.sin(grid.theta[rings]) * grid.columns / (2 * np.pi)
    lags = np.minimum(np.rint(columns), grid.columns // 2).astype(int)
    itself, east, north = _lagged(spreads[: rings.size], lags, grid.columns).T
    north = np.where(rings > 0, north, east)  # The first ring of the sphere has none before it.
    return grid.area[rings] @ (east + north) / 2 / (grid.area[rings] @ itself)
