"""Where each experiment's leak lies, roughly and without simulation, for weights to avoid it."""

import numpy as np

from ..constants import LEAK_COUNTS, NEGLIGIBLE
from ..needlets.edges import LARGEST_COUNT, Packed
from ..needlets.windows import squared_kernel
from .sphere_leak import MaskedField, SphereLeak


def _spread(field: MaskedField, e: int) -> np.ndarray:
    """The variance of W under ψ², which is a white sky's leak, over its mean on the sphere."""
    coverage = field.coverage
    coupling = field.effects[e].coupling
    box = coverage.box(e)
    kernel = squared_kernel(coverage.window)
    mean = coverage.grid.smoothed(coupling.harmonics, kernel, box, is_rough=True)
    area = coverage.grid.area[box[0]] / (4 * np.pi)
    spread = np.maximum(coverage.unmasked(e) - mean**2, 0)
    outside = coupling.mean_square - area @ coverage.unmasked(e).sum(1, dtype=float)
    total = area @ spread.sum(1, dtype=float) + max(outside, 0)
    return spread / float(max(total, NEGLIGIBLE * coupling.mean_square))


def modelled_leaks(field: MaskedField, sphere: SphereLeak) -> tuple[Packed, np.ndarray]:
    """The `leak` and `largest` of `Edges`: each experiment's d² (method, eq. 15), in µK² sr."""
    coverage = field.coverage
    counts = np.zeros(coverage.sizes.sum(), np.int16)
    largest = np.zeros(coverage.sizes.size)
    sizes = np.dot([LEAK_COUNTS.same_field, LEAK_COUNTS.other_field], np.abs(sphere.totals))
    large_scales = LEAK_COUNTS.large_scales * np.abs(sphere.from_large_scales)
    tilts = (coverage.beam_shapes - 1) ** 2 @ coverage.window.weights
    tilts *= LEAK_COUNTS.tilt * sphere.powers
    for first in sphere.uniforms:
        spread = _spread(field, first)
        uniform = np.square(sphere.uniform(first).values(spread.dtype))
        for e in (e for e in field.effects if field.first_with_mask[e] == first):
            variance = float(sizes[e]) * spread
            variance += float(large_scales[e]) * uniform
            variance += float(tilts[e]) * np.maximum(coverage.unmasked(e), 0)
            largest[e] = variance.max()
            coverage.in_box(counts, e)[:] = Packed.of(np.sqrt(variance, out=variance)).counts
    return Packed(counts=counts, step=1 / LARGEST_COUNT), largest
