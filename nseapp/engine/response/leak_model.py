"""Where each experiment's leak lies, roughly and without simulation, for weights to avoid it."""

import numpy as np

from ..needlets.edges import Packed
from ..needlets.windows import squared_kernel
from .exact_leak import ExactLeaks, Subject

# How many times each part of the leak counts. Much of a field's own leak is the band's power from
# nearby, which is signal too. False B lies on a line, and what comes from large scales rests on few
# modes, so both scatter more than noise of their size.
_SAME_FIELD = 0.5
_OTHER_FIELD = 2.0
_LARGE_SCALES = 3.0
_LEAST_SPREAD = 1e-4  # Of the mean of W². f is no finer.


def _spread(subject: Subject, e: int) -> np.ndarray:
    """The variance of W under ψ², which is a white sky's leak, over its mean on the sphere."""
    coverage = subject.coverage
    coupling = subject.effects[e].coupling
    box = coverage.box(e)
    kernel = squared_kernel(coverage.window)
    mean = coverage.grid.smoothed(coupling.harmonics, kernel, box, is_rough=True)
    area = coverage.grid.area[box[0]] / (4 * np.pi)
    spread = np.maximum(coverage.unmasked(e) - mean**2, 0)
    outside = coupling.mean_square - area @ coverage.unmasked(e).sum(1, dtype=float)
    total = area @ spread.sum(1, dtype=float) + max(outside, 0)
    return spread / float(max(total, _LEAST_SPREAD * coupling.mean_square))


def modelled_leaks(subject: Subject, exact: ExactLeaks) -> tuple[Packed, np.ndarray]:
    """The `leak` and `largest` of `Edges`: each leak's exact size, laid along the mask's edges."""
    coverage = subject.coverage
    rms = np.zeros(coverage.sizes.sum(), coverage.pool.dtype)
    largest = np.zeros(coverage.sizes.size)
    spreads = {e: _spread(subject, e) for e in set(map(subject.first_with_mask, exact.each))}
    for e, leak in exact.each.items():
        uniform = coverage.in_box(exact.uniform.counts, e) * np.float32(exact.uniform.step)
        size = _SAME_FIELD * abs(leak.total - leak.from_other) + _OTHER_FIELD * abs(leak.from_other)
        variance = float(size) * spreads[subject.first_with_mask(e)]
        variance += _LARGE_SCALES * float(abs(leak.from_large_scales)) * uniform**2
        largest[e] = variance.max()
        coverage.in_box(rms, e)[:] = np.sqrt(variance / float(largest[e] or 1))
    return Packed.of(rms), largest
