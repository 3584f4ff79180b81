"""An analytic covariance, with simulated samples put in where there are any."""

from collections.abc import Mapping

import numpy as np

# By the row of a covariance: values whose mean products are that covariance. A short row has the
# first of the samples that a long one has.
Samples = Mapping[int, np.ndarray]

_FOLDS = 4
_SINGULAR = 1e-10  # An eigenvalue of a correlation matrix that rounding alone could give.


def root(covariance: np.ndarray, power: float = 0.5) -> np.ndarray:
    """L with L Lᵀ = `covariance`, in which each band leans on itself and its neighbours.

    With a `power` of −½ it is the inverse of Lᵀ. Rows of NaN count as zero.
    """
    error = np.nan_to_num(np.sqrt(np.diag(covariance)))
    with np.errstate(invalid="ignore"):
        variances, directions = np.linalg.eigh(np.nan_to_num(covariance / np.outer(error, error)))

    def raised(values: np.ndarray, exponent: float, least: float) -> np.ndarray:
        return np.where(values > least, np.where(values > least, values, 1) ** exponent, 0)

    scaled = (directions * raised(variances, power, _SINGULAR)) @ directions.T
    return raised(error, 2 * power, 0)[:, None] * scaled


def _shrunk(samples: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The covariance of (rows, samples), with its noise shrunk towards the correlations of `guess`.

    Its eigenvectors come from some samples and their variances from the others, so a direction
    that is quiet by chance is not believed (Joachimi 2017, arXiv:1612.00752). Otherwise χ² would be
    too large by the number of rows over that of the samples.
    """
    error = np.sqrt(np.mean(samples**2, axis=1))
    scale = np.sqrt(np.diag(guess))
    # The samples may scatter in directions in which the guess has next to nothing.
    floor = np.eye(len(guess)) / np.sqrt(samples.shape[1])
    correlation = guess / np.outer(scale, scale) + floor
    white = root(correlation, -0.5).T @ (samples / error[:, None])
    folds = [white[:, fold::_FOLDS] for fold in range(_FOLDS)]
    scatters = np.array([fold @ fold.T for fold in folds])
    total = np.zeros_like(guess)
    for scatter in scatters:
        directions = np.linalg.eigh(scatters.sum(0) - scatter)[1]
        total += directions * np.sum(directions * (scatter @ directions), axis=0) @ directions.T
    colour = root(correlation)
    shrunk = colour @ total @ colour.T
    factors = error / np.sqrt(np.diag(shrunk))
    return shrunk * np.outer(factors, factors)


def with_samples(covariance: np.ndarray, samples: Samples) -> np.ndarray:
    """The `covariance`, with that of the `samples` between the rows that have them.

    The other rows keep their correlation with those. Rows with more samples than the rest are then
    put in again, from all of theirs.
    """
    for count in sorted({row.size for row in samples.values()}):
        rows = [i for i, row in samples.items() if row.size >= count]
        block = np.ix_(rows, rows)
        simulated = _shrunk(np.array([samples[i][:count] for i in rows]), covariance[block])
        across = root(simulated) @ root(covariance[block], -0.5).T @ covariance[rows]
        covariance = covariance.copy()
        covariance[rows] = across
        covariance[:, rows] = across.T
        covariance[block] = simulated
    return covariance


def combined(matrix: np.ndarray, samples: Samples, counts: Mapping[int, int]) -> Samples:
    """Samples of some rows of `matrix` times the values: for each, as many as `counts` says.

    What a value lacks of them counts as zero.
    """
    rows = {i: np.zeros(count) for i, count in counts.items()}
    for i, out in rows.items():
        for column, values in samples.items():
            out[: values.size] += matrix[i, column] * values[: out.size]
    return rows


def counts_of(samples: Samples) -> dict[int, int]:
    """The number in each row."""
    return {i: row.size for i, row in samples.items()}
