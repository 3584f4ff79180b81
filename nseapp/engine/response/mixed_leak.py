"""The closed forms of a band in a pair of two fields, such as TE."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..needlets.coverage import Coverage
from ..needlets.edges import TRANSMISSION_STEP, Packed
from ..needlets.grid import integral
from ..sphere.multipoles import padded
from .coupling import sphere_response
from .sphere_leak import MaskedField, SphereLeak, leak_shapes, transmission_of


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedLeak:
    """What a pair of two fields has beside the `SphereLeak` of each."""

    shapes: np.ndarray  # Λ_ℓ, as (sources, experiments of the first field, ℓ).
    covariances: tuple[Packed, ...]  # ⟨δ g′⟩ of each field in µK² sr, laid out as its γ is.


def counterpart(coverage: Coverage, e: int) -> int:
    """Who stands for experiment e in a second field: itself, or else the one with the most sky."""
    return e if coverage.sizes[e] else int(coverage.sizes.argmax())


def _shapes(fields: Sequence[MaskedField], leaks: Sequence[SphereLeak]) -> np.ndarray:
    """Λ_ℓ of a pair of two fields (method, eq. 12), as (2, experiments of the first, ℓ).

    The second row is what goes from E to B and back, which comes to EB itself, reversed. Only their
    shapes in ℓ are used, so both fields are taken to have the mask of the first.
    """
    x, y = fields
    coverage = x.coverage
    size = min(leak.spectra.shape[1] for leak in leaks)
    shapes = np.zeros((2, coverage.sizes.size, size), np.float32)
    for e, (coupling, loss) in x.effects.items() if y.effects else ():
        other = counterpart(y.coverage, e)
        both = x.instruments[e], y.instruments[other]
        first = second = coverage.in_box(leaks[0].transmission.counts, e)
        if both[0].footprint.digest == both[1].footprint.digest:
            second = y.coverage.in_box(leaks[1].transmission.counts, other)
        unleaked = integral(first, second, coverage.grid.area[coverage.box(e)[0]]) / (4 * np.pi)
        response = sphere_response(coverage.window.values, coupling.correlation, size - 1, *both)
        response[1] *= -1 if both[0].masked_spin and both[1].masked_spin else 0
        if loss:
            response *= 1 - padded(loss.share, size)
        shapes[:, e] = leak_shapes(coverage.window, response, unleaked * TRANSMISSION_STEP**2)
        shapes[:, e] *= x.beam_shape(e, size) * y.beam_shape(other, size)
    return shapes


def _covariance(field: MaskedField, leak: SphereLeak, spectrum: np.ndarray) -> Packed:
    """⟨δ g′⟩ (method, eq. 29): how one field's leak goes with the other's unmasked coefficient.

    A field's a leaves δ uncorrelated with its own g alone. The `spectrum` between the two fields
    has another shape across the band, and would have another a.
    """
    coverage = field.coverage
    out = np.zeros(coverage.sizes.sum(), np.float32)
    for e in field.effects:
        beamed = spectrum * field.beam_shape(e, spectrum.size) ** 2
        if power := coverage.window.band_power(beamed):
            used = coverage.in_box(leak.transmission.counts, e) * np.float32(TRANSMISSION_STEP)
            coverage.in_box(out, e)[:] = power * (transmission_of(field, e, beamed / power) - used)
    return Packed.of(out)


def mixed_leak(fields: Sequence[MaskedField], leaks: Sequence[SphereLeak]) -> MixedLeak:
    """The closed forms of two fields together, on probes that have the same signs in both."""
    size = fields[0].coverage.window.values.size
    spectrum = np.sqrt(leaks[0].spectra[0, :size] * leaks[1].spectra[0, :size])
    each = zip(fields, leaks, strict=True)
    return MixedLeak(
        shapes=_shapes(fields, leaks),
        covariances=tuple(_covariance(field, leak, spectrum) for field, leak in each),
    )
