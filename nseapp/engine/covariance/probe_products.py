"""Samples of the needlet sums' scatter, from probes of sky and noise two by two.

For two independent probes, Cov(Ĉ_j, Ĉ_k) = 2 E[Q_j Q_k] (method, eq. 21), for any masks,
weights, bands and fields. So n probes give n(n−1)/2 samples.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from math import ceil

import numpy as np

from ..needlets.coverage import Coverage
from ..needlets.edges import Packed
from ..needlets.grid import Box, intersection, relative, shape_of
from ..needlets.omega import Patch
from ..needlets.sums import Scaled, Skies, products
from ..needlets.weights import Weights


def _stride(coverage: Coverage) -> int:
    """The grids of low bands are finer than γ, to follow edges. Every other point will do here."""
    return min(coverage.grid.theta.size // (coverage.window.band[1] + 1), 2)


def _lattice(box: Box, stride: int) -> tuple[Box, Box]:
    """A box on the lattice of every `stride`-th ring and column, and its points on the grid."""
    rows, columns = (slice(ceil(span.start / stride), ceil(span.stop / stride)) for span in box)
    down, across = (
        slice(span.start * stride, span.stop * stride, stride) for span in (rows, columns)
    )
    return (rows, columns), (down, across)


def _thinned(weights: Weights, stride: int) -> Weights:
    """An estimate's weights on that lattice. There w sums to one again, if any point is kept."""
    if stride == 1:
        return weights

    def on_lattice(box: Box, values: np.ndarray) -> Patch:
        coarse, points = _lattice(box, stride)
        rows, columns = relative(intersection(points, box), box)
        return Patch(coarse, values[rows, columns][::stride, ::stride].copy())

    box, over_norm = on_lattice(weights.box, weights.over_norm)
    areas = weights.areas[-weights.box[0].start % stride :: stride]
    norm = None if weights.norm is None else on_lattice(weights.box, weights.norm).values
    w = over_norm if norm is None else over_norm * norm
    return replace(
        weights,
        box=box,
        factors=tuple({e: on_lattice(*one[e]) for e in one} for one in weights.factors),
        over_norm=over_norm,
        norm=norm,
        areas=areas / (areas @ w.sum(1, dtype=float) or np.inf),
    )


def probe_gamma(coverage: Coverage, e: int, probes: Iterable[np.ndarray]) -> Scaled:
    """Experiment e's γ/B on some probes, in µK √sr, from the a_ℓm of its masked maps."""
    box, points = _lattice(coverage.box(e), _stride(coverage))
    maps = [Packed.of(coverage.even_gamma(alm, e, points)) for alm in probes]
    counts = np.reshape([one.counts for one in maps], (len(maps), *shape_of(box)))
    return Scaled(counts, np.array([one.step for one in maps]))


def probe_products(
    coverage: Coverage,
    weights: Weights,
    turns: Sequence[range],
    gammas: Callable[[range], Sequence[Skies]],
) -> np.ndarray:
    """Q(s, s′) of one estimate between every two probes, as (probes, probes) in µK² sr.

    `gammas` gives each field's `probe_gamma` for the probes of one of the `turns`, and only two
    turns are held at once.
    """
    out = np.zeros((turns[-1].stop,) * 2)
    weights = _thinned(weights, _stride(coverage))
    held: dict[range, Sequence[Skies]] = {}
    for first, second in combinations_with_replacement(turns, 2):
        held = {first: held[first]} if first in held else {}
        held |= {turn: gammas(turn) for turn in {first, second} - held.keys()}
        out[np.ix_(first, second)] = products(weights, held[first][0], held[second][-1])
        if first != second:
            out[np.ix_(second, first)] = products(weights, held[second][0], held[first][-1])
    return (out + out.T) / 2


def samples_of(products: np.ndarray) -> np.ndarray:
    """√2 Q of each two probes, in µK² sr: its mean square is the variance (method, eq. 21).

    Further probes add to the end.
    """
    return np.sqrt(2) * products[np.tril_indices(len(products), -1)]
