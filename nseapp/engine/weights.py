"""The ω (eq. 23) and w (eq. 24) weights as maps, for plots, exports and bandpower windows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .estimator import NOISELESS, Weighting
from .needlets import BandFields
from .transforms import jit


@dataclass(frozen=True, eq=False)
class Weights:
    """Values at some points; those with a leading axis have one row for each experiment."""

    unmasked: np.ndarray  # f_e
    variance: np.ndarray  # n_e²/B_e², in µK² sr
    omega: np.ndarray  # Zero where an experiment is not kept.
    noise: np.ndarray  # ñ², infinite where nothing is kept.
    density: np.ndarray  # w per unit area, on a scale where it is 1 at a noiseless point.


def _combine(
    fields: BandFields,
    weighting: Weighting,
    experiments: Sequence[int],
    prior: float,
    sample: Callable[[int, np.ndarray], np.ndarray],
) -> Weights:
    unmasked = np.stack([sample(e, fields.unmasked(e)) for e in experiments])
    variance = np.stack([sample(e, fields.noise(e)) for e in experiments])
    precision = np.empty_like(variance)
    for row, e in enumerate(experiments):
        variance[row] *= float(fields.white[e] * weighting.noise_scale**2)
        kept = unmasked[row] >= weighting.thresholds[e]
        precision[row] = kept / np.maximum(variance[row], NOISELESS * weighting.prior)
    total = precision.sum(0)
    with np.errstate(divide="ignore"):
        noise = 1 / total
    precision /= np.where(total > 0, total, 1)
    if weighting.cross:
        density = 2 * _cross_density(precision.astype(float), noise / np.float64(prior))
    else:
        density = (1 + noise / np.float64(prior)) ** -2
    return Weights(unmasked, variance, precision, noise, density)


def pair_sum(values: np.ndarray) -> np.ndarray:
    """Σ over pairs e < e' of values_e values_e'."""
    return np.sum(values[1:] * np.cumsum(values[:-1], axis=0), axis=0)


def _cross_density(omega: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """1 / Var of the mean cross product, with ñ² in units of the band power."""
    pairs = pair_sum(omega)
    with np.errstate(divide="ignore", invalid="ignore"):
        mixed = np.sum(omega * (omega.sum(0) - omega) ** 2, axis=0) / pairs**2
        return np.where(pairs > 0, 1 / (2 + mixed * noise + noise**2 / pairs), 0)


def mixed_weights(x: Weights, y: Weights, weighting: Weighting) -> Weights:
    """Those of Y, with the density of w for γ̃_X γ̃_Y."""
    rest_x, rest_y = (
        side.omega.sum(0) - weighting.cross * side.omega.astype(float) for side in (x, y)
    )
    pairs = np.sum(y.omega * rest_x, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        nx, ny = x.noise / weighting.priors[0], y.noise / weighting.priors[1]
        mixed = np.sum(nx * x.omega * rest_y**2 + ny * y.omega * rest_x**2, axis=0) / pairs**2
        variance = 1 + weighting.correlation**2 + mixed + nx * ny.astype(float) / pairs
    return replace(y, density=np.where(pairs > 0, 1 / variance, 0))


def weights_on_grid(
    fields: BandFields, weighting: Weighting, experiments: Sequence[int], prior: float
) -> Weights:
    """The weights on the whole of the band's grid, as (rings, columns)."""

    def pad(e: int, field: np.ndarray) -> np.ndarray:
        whole = np.zeros((fields.grid.area.size, fields.grid.columns), field.dtype)
        whole[fields.box(e)] = field
        return whole

    return _combine(fields, weighting, experiments, prior, pad)


@jit
def _bilinear(
    field: np.ndarray, top: int, left: int, columns: int, row: np.ndarray, column: np.ndarray
) -> np.ndarray:
    out = np.zeros(row.size, field.dtype)
    height, width = field.shape
    for k in range(row.size):
        i, j = int(row[k]), int(column[k])
        down, across = row[k] - i, column[k] - j
        for a, vertical in ((i - top, 1 - down), (i - top + 1, down)):
            if 0 <= a < height:
                for b, horizontal in ((j, 1 - across), (j + 1, across)):
                    b = (b - columns if b >= columns else b) - left
                    if 0 <= b < width:
                        out[k] += vertical * horizontal * field[a, b]
    return out


def weights_at(
    fields: BandFields,
    weighting: Weighting,
    experiments: Sequence[int],
    prior: float,
    theta: np.ndarray,
    phi: np.ndarray,
) -> Weights:
    """The weights at any points, from f and n² interpolated between those of the grid."""
    grid = fields.grid
    # Gauss-Legendre rings are evenly spaced to a fiftieth of their spacing.
    row = np.clip(theta / np.pi * (grid.area.size + 0.5) - 0.75, 0, grid.area.size - 1)
    column = phi / (2 * np.pi) % 1 * grid.columns

    def interpolate(e: int, field: np.ndarray) -> np.ndarray:
        top, left = fields.layout[["top", "left"]][e]
        return _bilinear(field, top, left, grid.columns, row, column)

    return _combine(fields, weighting, experiments, prior, interpolate)
