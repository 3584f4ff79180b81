"""What leaks through one experiment's mask in one band, on noiseless probe skies.

A needlet spans several rings, and neighbours say much the same. So `PROBES_PER_MAP` probes share
one map, each with its own rings, and the sum Q takes that map as it would any sky.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..constants import PROBES_PER_MAP
from ..needlets.coverage import Coverage
from ..needlets.edges import TRANSMISSION_STEP, Packed
from ..needlets.grid import integral, shape_of
from ..sphere.harmonics import filtered_energy


class ProbeHarmonics(NamedTuple):
    """One noiseless sky's a_ℓm in one field, in µK."""

    unmasked: np.ndarray | None  # None if it has nothing in this field.
    masked: np.ndarray  # As one experiment sees it.


@dataclass(frozen=True, eq=False, kw_only=True)
class ProbeLeak:
    """δ of `PROBES_PER_MAP` probes in an experiment's box."""

    leak: Packed  # (rings, columns), with a mean square of one over the sphere.
    shares: np.ndarray  # Each probe's part of that.


def probe_of_ring(coverage: Coverage) -> np.ndarray:
    """Which probe each ring of the grid has. A ring and its mirror image share their transform."""
    rings = np.arange(coverage.grid.theta.size)
    return np.minimum(rings, rings[::-1]) % PROBES_PER_MAP


def _masked(
    coverage: Coverage, e: int, alm: np.ndarray, rings: np.ndarray
) -> tuple[np.ndarray, float]:
    """γ on some `rings` of the box, and ∫ γ² outside the box."""
    grid, box = coverage.grid, coverage.box(e)
    factor = coverage.window.values / coverage.beams[e]
    if coverage.sizes[e] == grid.theta.size * grid.columns:
        return grid.synthesis(alm, factor, box, rings=rings), 0.0
    gamma = coverage.even_gamma(alm, e)
    whole = filtered_energy(alm, factor)
    return gamma[rings], max(whole - integral(gamma, gamma, grid.area[box[0]]), 0)


def probe_leak(
    coverage: Coverage,
    e: int,
    transmission: Packed,
    beam: np.ndarray,
    probe: Callable[[int], ProbeHarmonics],
) -> ProbeLeak:
    """δ = γ − a g (method, eq. 10) of experiment e, on each `probe` of one map.

    `beam` is its B_ℓ / B. Outside its box a is taken as zero, so there δ is all that is left of γ.
    """
    box = coverage.box(e)
    areas = coverage.grid.area[box[0]]
    owners = probe_of_ring(coverage)[box[0]]
    passed = coverage.in_box(transmission.counts, e)
    factor = coverage.window.values * beam * TRANSMISSION_STEP
    leak = np.zeros(shape_of(box), coverage.pool.dtype)
    totals = np.zeros(PROBES_PER_MAP)
    for index in np.unique(owners).tolist():
        rings = np.flatnonzero(owners == index)
        unmasked, masked = probe(index)
        delta, outside = _masked(coverage, e, masked, rings)
        if unmasked is not None:
            delta -= coverage.grid.synthesis(unmasked, factor, box, rings=rings) * passed[rings]
        leak[rings] = delta
        totals[index] = integral(delta, delta, areas[rings]) + outside / PROBES_PER_MAP
    packed = Packed.of(leak)
    rms = np.sqrt(totals.sum() / (4 * np.pi))
    return ProbeLeak(
        leak=Packed(counts=packed.counts, step=packed.step / (rms or 1)),
        shares=totals / (totals.sum() or 1),
    )
