"""Samples of the needlet sums' scatter, from simulated skies two by two.

For two independent skies of signal and noise, let Q = Σ w γ̃ γ̃′. Then Cov(Ĉ_j, Ĉ_k) = 2 E[Q_j Q_k],
for any masks, weights, bands and fields. So n skies give n(n−1)/2 samples.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from ...interruption import stop_if_stale
from ..needlets.coverage import Coverage
from ..needlets.grid import Box, intersection, relative, shape_of
from ..needlets.weights import Weighting, weights_on_grid

_ZONE = 2_000_000  # Values of γ̃ that are worked on at once, which the processor's cache holds.


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledGamma:
    """One experiment's γ/B on many skies, in eight bits: `counts` times `steps`.

    Each point has its own step, so rounding adds under a part in 10⁴ to any variance.
    """

    counts: np.ndarray  # (skies, rings, columns).
    steps: np.ndarray  # (rings, columns).


class SimulatedField(NamedTuple):
    coverage: Coverage
    gammas: dict[int, SampledGamma]  # For each experiment that takes part.


def _stride(coverage: Coverage) -> int:
    """The grids of low bands are finer than γ, to follow edges. Every other point will do here."""
    return min(coverage.grid.theta.size // (coverage.window.band[1] + 1), 2)


def _thinned(box: Box, stride: int) -> Box:
    """A box, on the lattice of every `stride`-th ring and column."""
    rows, columns = (slice(ceil(span.start / stride), ceil(span.stop / stride)) for span in box)
    return rows, columns


def _on_grid(box: Box, stride: int) -> Box:
    """The points of a box of that lattice."""
    rows, columns = (
        slice(span.start * stride, (span.stop - 1) * stride + 1, stride) for span in box
    )
    return rows, columns


def sampled_gamma(coverage: Coverage, e: int, skies: Sequence[np.ndarray]) -> SampledGamma:
    """Experiment e's, from the a_ℓm of its masked maps."""
    stride = _stride(coverage)
    thinned = _thinned(coverage.box(e), stride)
    gamma = np.empty((len(skies), *shape_of(thinned)), np.float32)
    for row, alm in zip(gamma, skies, strict=True):
        row[:] = coverage.even_gamma(alm, e, _on_grid(thinned, stride))
    steps = np.maximum(gamma.max(0), -gamma.min(0)) / np.iinfo(np.int8).max
    gamma /= np.where(steps > 0, steps, 1)
    return SampledGamma(counts=np.rint(gamma, out=gamma).astype(np.int8), steps=steps)


def _zones(coverage: Coverage, members: list[int], count: int) -> Iterator[Box]:
    """Runs of the lattice's rings, which together hold all `members`."""
    boxes = coverage.layout[[e for e in members if coverage.sizes[e]]]
    span = (
        slice(boxes["top"].min(), boxes["bottom"].max()),
        slice(boxes["left"].min(), boxes["right"].max()),
    )
    rows, columns = _thinned(span, _stride(coverage))
    step = ceil(_ZONE / count / (columns.stop - columns.start))
    for top in range(rows.start, rows.stop, step):
        yield slice(top, min(top + step, rows.stop)), columns


def _weighted_sum(
    field: SimulatedField, factors: dict[int, np.ndarray], zone: Box, count: int
) -> np.ndarray:
    """Σ factor_e γ_e in a zone, as (skies, points)."""
    total = np.zeros((count, *shape_of(zone)), np.float32)
    for e in sorted(factors.keys() & field.gammas.keys()):
        box = _thinned(field.coverage.box(e), _stride(field.coverage))
        part = intersection(box, zone)
        gamma = field.gammas[e]
        in_box = relative(part, box)
        factor = factors[e][relative(part, zone)].astype(np.float32) * gamma.steps[in_box]
        total[:, *relative(part, zone)] += factor * gamma.counts[:, *in_box]
    return total.reshape(count, -1)


def sky_products(
    fields: Sequence[SimulatedField], weighting: Weighting, members: list[int]
) -> np.ndarray:
    """Q of one estimate between every two skies, in µK² sr. It is zero if no point is kept."""
    coverages = [field.coverage for field in fields]
    stride = _stride(coverages[0])
    count = max(len(gamma.counts) for gamma in fields[0].gammas.values())
    # A cross-spectrum multiplies each experiment with the sum of the others.
    couples = [({e}, set(members) - {e}) for e in members]
    products = np.zeros((count, count))
    total = 0.0
    for zone in _zones(coverages[0], members, count):
        stop_if_stale()
        rows, _ = points = _on_grid(zone, stride)
        weights = weights_on_grid(coverages, weighting, members, weighting.priors, points)
        w = weights.density[::stride, ::stride] * coverages[0].grid.area[rows, None]
        total += w.sum()
        root = np.sqrt(w / np.where(w > 0, weights.norm[::stride, ::stride], 1))
        factors = [
            dict(zip(members, root * one.factors[:, ::stride, ::stride], strict=True))
            for one in weights.fields
        ]
        for first, second in couples if weighting.cross else [(set(members),) * 2]:
            x = y = _weighted_sum(fields[0], {e: factors[0][e] for e in first}, zone, count)
            if weighting.cross or len(fields) == 2:
                y = _weighted_sum(fields[-1], {e: factors[-1][e] for e in second}, zone, count)
            products += x @ y.T
    return (products + products.T) / (2 * total or 1)


def samples_of(products: np.ndarray) -> np.ndarray:
    """√2 Q of each two skies, whose mean square is the variance. Further skies add to the end."""
    return np.sqrt(2) * products[np.tril_indices(len(products), -1)]
