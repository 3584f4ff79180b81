"""The weights ω (eq. 23) and w (eq. 24), written plainly.

These are the maps that plots and exports show. `weighing.py` is the compiled form, which the tests
hold to this one.

An estimate averages x = Σ ω_Xe ω_Ye′ γ_Xe γ_Ye′ / N over the sky, where X and Y are its two fields,
or its one field twice. The sum is over all experiments e and e′, or for a cross-spectrum over those
that differ, and N is the same sum without the γ. The weight w is the inverse of the variance of x.

With weighted edges, γ/a stands in for γ, and R/a² for n². See `edges.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...compiling import jit
from .coverage import Coverage
from .edges import TRANSMISSION_STEP
from .grid import Box, intersection, relative, shape_of

# A noiseless map is given this n², in units of the prior band power: far under rounding error.
NOISELESS = 1e-12

# From a map in the box of experiment e, to its values at the points that are wanted.
_Sample = Callable[[Coverage, int, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False, kw_only=True)
class Weighting:
    """The choices that set a band's weights."""

    members: np.ndarray  # (estimates, experiments): which belong to each.
    thresholds: np.ndarray  # Of each experiment. `weights_at` also takes (experiments, points).
    priors: tuple[float, ...]  # The band power C̄ of the one field, or of each of the two.
    correlation: float = 0.0  # C̄_XY / √(C̄_X C̄_Y) of two fields, and zero for one.
    noise_scale: float = 1.0  # It multiplies the stated rms noise.
    iterate: bool = False  # Each estimate's own Ĉ then takes the place of C̄.
    cross: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldWeights:
    """One field's values at some points. The first four have a row for each experiment."""

    unmasked: np.ndarray  # f_e.
    variance: np.ndarray  # n_e²/B_e², in µK² sr.
    omega: np.ndarray  # Zero where an experiment is not kept.
    factors: np.ndarray  # What multiplies γ_e/B_e: ω, over a if edges are weighted.
    noise: np.ndarray  # ñ², which is infinite where nothing is kept.
    noise_and_leak: np.ndarray  # The same with any leak that counts as noise.


@dataclass(frozen=True, eq=False, kw_only=True)
class Weights:
    fields: tuple[FieldWeights, ...]  # One or two.
    norm: np.ndarray  # N.
    density: np.ndarray  # w per unit area, times C̄_X C̄_Y.


def partners(values: np.ndarray, cross: bool) -> np.ndarray:
    """For each experiment's row, the sum of the rows that it is multiplied with."""
    count = len(values)
    return np.tensordot(1 - np.eye(count) if cross else np.ones((count, count)), values, 1)


def _field_weights(
    coverage: Coverage,
    weighting: Weighting,
    experiments: list[int],
    prior: float,
    sample: _Sample,
) -> FieldWeights:
    def sampled(each: Callable[[int], np.ndarray], factors: np.ndarray | float = 1.0) -> np.ndarray:
        factors = np.broadcast_to(factors, coverage.sizes.shape).astype(coverage.pool.dtype)
        return np.stack([sample(coverage, e, each(e)) * factors[e] for e in experiments])

    unmasked = sampled(coverage.unmasked)
    variance = sampled(coverage.noise, coverage.noise_levels * weighting.noise_scale**2)
    noise = np.maximum(variance, NOISELESS * prior)
    passed: np.ndarray | float = 1.0
    leak: np.ndarray | float = 0.0
    if edges := coverage.edges:
        passed = sampled(partial(coverage.in_box, edges.transmission.counts), TRANSMISSION_STEP)
        steps = edges.leak.step * np.sqrt(edges.largest)
        leak = sampled(partial(coverage.in_box, edges.leak.counts), steps) ** 2

    thresholds = weighting.thresholds[experiments]
    thresholds = np.expand_dims(thresholds, tuple(range(thresholds.ndim, unmasked.ndim)))
    factors = (unmasked >= thresholds) * passed / (noise + leak)
    total = np.sum(factors * passed, axis=0)
    is_kept = total > 0
    factors /= np.where(is_kept, total, 1)
    with np.errstate(divide="ignore"):
        return FieldWeights(
            unmasked=unmasked,
            variance=variance,
            omega=factors * passed,
            factors=factors,
            noise=np.where(is_kept, np.sum(factors**2 * noise, axis=0), np.inf),
            noise_and_leak=1 / total,
        )


def _weights(
    coverages: Sequence[Coverage],
    weighting: Weighting,
    experiments: Sequence[int],
    priors: Sequence[float],
    sample: _Sample,
) -> Weights:
    fields = [
        _field_weights(coverage, weighting, list(experiments), prior, sample)
        for coverage, prior in zip(coverages, weighting.priors, strict=True)
    ]
    x = fields[0]
    y = fields[-1]
    partners_of_x = partners(y.omega, weighting.cross)
    partners_of_y = partners_of_x if x is y else partners(x.omega, weighting.cross)
    norm = np.sum(x.omega * partners_of_x, axis=0)
    noise_x = x.noise_and_leak / np.float64(priors[0])
    noise_y = y.noise_and_leak / np.float64(priors[-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (
            (1 + weighting.correlation**2)  # The sky times the sky.
            + noise_x * np.sum(x.omega * partners_of_x**2, axis=0) / norm**2
            + noise_y * np.sum(y.omega * partners_of_y**2, axis=0) / norm**2
            + noise_x * noise_y / norm
        )
        density = np.where(norm > 0, 1 / variance, 0)
    return Weights(fields=tuple(fields), norm=norm, density=density)


def weights_on_grid(
    coverages: Sequence[Coverage],
    weighting: Weighting,
    experiments: Sequence[int],
    priors: Sequence[float],
    part: Box | None = None,
) -> Weights:
    """Those of some experiments on a `part` of the band's grid or on all, as (rings, columns).

    `priors` are the C̄ in w, which differ from the weighting's if it is iterated.
    """
    grid = coverages[0].grid
    wanted = part or (slice(0, grid.theta.size), slice(0, grid.columns))

    def padded(coverage: Coverage, e: int, values: np.ndarray) -> np.ndarray:
        out = np.zeros(shape_of(wanted), coverage.pool.dtype)
        common = intersection(coverage.box(e), wanted)
        out[relative(common, wanted)] = coverage.within(values, e, common)
        return out

    return _weights(coverages, weighting, experiments, priors, padded)


@jit
def _bilinear(
    values: np.ndarray, top: int, left: int, width: int, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """A box of a grid that is `width` columns around, at fractional rows and columns."""
    out = np.zeros(rows.size, values.dtype)
    for k in range(rows.size):
        row = int(rows[k])
        column = int(columns[k])
        down = rows[k] - row
        across = columns[k] - column
        for i, vertical in ((row - top, 1 - down), (row - top + 1, down)):
            if 0 <= i < values.shape[0]:
                for j, horizontal in ((column, 1 - across), (column + 1, across)):
                    j = (j - width if j >= width else j) - left
                    if 0 <= j < values.shape[1]:
                        out[k] += vertical * horizontal * values[i, j]
    return out


def weights_at(
    coverages: Sequence[Coverage],
    weighting: Weighting,
    experiments: Sequence[int],
    priors: Sequence[float],
    angles: tuple[np.ndarray, np.ndarray],
) -> Weights:
    """The same at any colatitudes and longitudes, from f and n² interpolated on the grid."""
    grid = coverages[0].grid
    theta, phi = angles
    # Gauss-Legendre rings are evenly spaced to a fiftieth of their spacing.
    rows = np.clip(theta / np.pi * (grid.theta.size + 0.5) - 0.75, 0, grid.theta.size - 1)
    columns = phi / (2 * np.pi) % 1 * grid.columns

    def interpolated(coverage: Coverage, e: int, values: np.ndarray) -> np.ndarray:
        top, left = coverage.layout[["top", "left"]][e]
        return _bilinear(
            values.astype(coverage.pool.dtype, copy=False), top, left, grid.columns, rows, columns
        )

    return _weights(coverages, weighting, experiments, priors, interpolated)
