"""An estimate's weights at any points of the sky, as plots and exports show them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...support.compiling import jit
from .coverage import Coverage
from .edges import Edges, Packed
from .omega import Combination
from .weights import Weighting, across_sky, combined, omega_of


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldWeights:
    """One field's values at some points. The first four have a row for each member."""

    unmasked: np.ndarray  # f_e.
    variance: np.ndarray  # n_e²/B_e², in µK² sr.
    omega: np.ndarray  # Zero where an experiment is not kept.
    factors: np.ndarray  # c_e, which multiplies γ_e/B_e.
    noise: np.ndarray  # ñ² in µK² sr, which is infinite where nothing is kept.


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightMaps:
    fields: tuple[FieldWeights, ...]  # One or two.
    norm: np.ndarray  # N.
    density: np.ndarray  # w per unit area, times C̄_X C̄_Y.


def partners(values: np.ndarray, cross: bool) -> np.ndarray:
    """For each experiment's row, the sum of the rows that it is multiplied with."""
    count = len(values)
    return np.tensordot(1 - np.eye(count) if cross else np.ones((count, count)), values, 1)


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


def _at_points(
    coverage: Coverage, members: Sequence[int], angles: tuple[np.ndarray, np.ndarray]
) -> Coverage:
    """A coverage whose experiments are the `members`, and whose one ring is the given points."""
    grid = coverage.grid
    theta, phi = angles
    # Gauss-Legendre rings are evenly spaced to a fiftieth of their spacing.
    rows = np.clip(theta / np.pi * (grid.theta.size + 0.5) - 0.75, 0, grid.theta.size - 1)
    columns = phi / (2 * np.pi) % 1 * grid.columns

    def interpolated(each: Callable[[int], np.ndarray]) -> np.ndarray:
        maps = (each(e).astype(coverage.pool.dtype, copy=False) for e in members)
        corners = coverage.layout[["top", "left"]][members].tolist()
        both = zip(maps, corners, strict=True)
        return np.concatenate(
            [_bilinear(one, top, left, grid.columns, rows, columns) for one, (top, left) in both]
        )

    def packed(whole: Packed) -> Packed:
        counts = interpolated(partial(coverage.in_box, whole.counts))
        return replace(whole, counts=np.rint(counts).astype(np.int16))

    layout = coverage.layout[members]
    layout[["top", "bottom", "left", "right"]] = 0, 1, 0, theta.size
    layout["unmasked_at"] = layout["gamma_at"] = theta.size * np.arange(len(members))
    layout["noise_at"] = layout["gamma_at"] + theta.size * len(members)
    if edges := coverage.edges:
        transmission, leak = packed(edges.transmission), packed(edges.leak)
        edges = Edges(transmission=transmission, leak=leak, largest=edges.largest[members])
    levels = coverage.noise_levels[members]
    return replace(
        coverage,
        pool=np.concatenate([interpolated(coverage.unmasked), interpolated(coverage.noise)]),
        layout=layout,
        # One that takes no part in the band has no f, and must not pass for the quietest.
        noise_levels=np.where(coverage.sizes[members] > 0, levels, levels.max()),
        edges=edges,
    )


def weights_at(
    coverages: Sequence[Coverage],
    weighting: Weighting,
    members: list[int],
    priors: Sequence[float],
    angles: tuple[np.ndarray, np.ndarray],
) -> WeightMaps:
    """One estimate's ω and w (method, eq. 13 and 7) at colatitudes and longitudes in radians.

    They come from f and n², interpolated on the band's grid. The `weighting` may have a threshold
    for each experiment and point. `priors` are the C̄ in w, in µK² sr.
    """
    count, size = len(members), angles[0].size
    if not size:
        rows, none = np.zeros((count, 0)), np.zeros(0)
        empty = FieldWeights(unmasked=rows, variance=rows, omega=rows, factors=rows, noise=none)
        return WeightMaps(fields=(empty,) * len(coverages), norm=none, density=none)
    at_points = [_at_points(coverage, members, angles) for coverage in coverages]
    unmasked = []
    for coverage in at_points:
        shares = coverage.pool[: count * size].reshape(count, size)
        unmasked.append(shares.copy())
        shares *= shares >= weighting.thresholds[members].reshape(count, -1)
    any_share = replace(weighting, thresholds=np.full(count, np.finfo(np.float32).tiny))
    omega = combined(at_points, any_share, range(count))
    assert omega
    weights = across_sky(at_points[0], omega, weighting.correlation, priors, priors)

    def field(coverage: Coverage, one: Combination, unmasked: np.ndarray) -> FieldWeights:
        levels = coverage.noise_levels[:, None] * weighting.noise_scale**2
        return FieldWeights(
            unmasked=unmasked,
            variance=levels * coverage.pool[count * size :].reshape(count, size),
            omega=np.vstack([omega_of(coverage, one, e) for e in range(count)]),
            factors=np.vstack([one.factors[e].values for e in range(count)]),
            noise=np.where(one.unmasked[0] > 0, one.unit * one.noise[0].astype(float), np.inf),
        )

    x, y = omega.fields[0], omega.fields[-1]
    norm = 1.0 if weights.norm is None else weights.norm[0]
    scale = np.float64(priors[0] / x.unit * priors[-1] / y.unit)
    return WeightMaps(
        fields=tuple(map(field, at_points, omega.fields, unmasked)),
        norm=np.broadcast_to(norm, size),
        density=weights.over_norm[0] * scale * norm,
    )
