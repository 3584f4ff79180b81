"""The covariance between pairs of fields."""

from itertools import product

import numpy as np

ByPair = dict[str, np.ndarray]


def _root(covariance: np.ndarray) -> np.ndarray:
    """L with L Lᵀ = `covariance`, in which each band leans on itself and its neighbours."""
    error = np.nan_to_num(np.sqrt(np.diag(covariance)))
    with np.errstate(invalid="ignore"):
        variances, directions = np.linalg.eigh(np.nan_to_num(covariance / np.outer(error, error)))
    return error[:, None] * (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T


def _correlations(covariances: ByPair, modes: ByPair, powers: ByPair) -> np.ndarray:
    """(bands, pairs, pairs), from Cov(XY, ZV) ∝ S_XZ S_YV + S_XV S_YZ, where S holds the noise.

    Two pairs that use unequal numbers of modes are taken to share the smaller number.
    """
    pairs, count = list(powers), len(next(iter(powers.values())))
    total = {
        f: np.sqrt(np.diag(covariances[2 * f]) * modes[2 * f] / 2) for f in set("".join(pairs))
    }
    with np.errstate(invalid="ignore", divide="ignore"):
        te = powers["TE"] / np.sqrt(total["T"] * total["E"]) if "TE" in pairs else np.zeros(count)
    te = np.clip(np.nan_to_num(te), -0.99, 0.99)

    def rho(x: str, y: str) -> np.ndarray:
        return te if {x, y} == {"T", "E"} else np.full(count, float(x == y))

    found = np.zeros((count, len(pairs), len(pairs)))
    for (a, first), (b, second) in product(enumerate(pairs), repeat=2):
        x, y, z, v = tuple(first + second)
        few, many = np.sort([modes[x + y], modes[z + v]], axis=0) + 1e-9
        norm = np.sqrt((1 + rho(x, y) ** 2) * (1 + rho(z, v) ** 2))
        found[:, a, b] = (
            (rho(x, z) * rho(y, v) + rho(x, v) * rho(y, z)) / norm * np.sqrt(few / many)
        )
    return found


def joint_covariance(covariances: ByPair, modes: ByPair, powers: ByPair) -> np.ndarray:
    """Each pair's own covariance between bands lies on the diagonal. `powers` are the sky's."""
    roots = np.array([_root(covariance) for covariance in covariances.values()])
    within = _correlations(covariances, modes, powers)
    blocks = np.einsum("aij,jab,bkj->aibk", roots, within, roots, optimize=True)
    joint = blocks.reshape(len(roots) * roots.shape[1], -1)
    empty = np.isnan(np.concatenate([np.diag(covariance) for covariance in covariances.values()]))
    return np.where(empty | empty[:, None], np.nan, joint)
