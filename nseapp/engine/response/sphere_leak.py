"""The closed forms of a band: the transmission a, and the leak's mean over the whole sphere."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..constants import NEGLIGIBLE
from ..instrument.instrument import Instrument
from ..needlets.coverage import Coverage
from ..needlets.edges import TRANSMISSION_STEP, Packed
from ..needlets.grid import integral
from ..needlets.windows import Window, product_kernel
from ..sphere.multipoles import curl_factor, mode_counts, padded
from .coupling import MaskCoupling, sky_reach, sphere_response
from .dipole import DipoleLoss


class MaskEffects(NamedTuple):
    """What an instrument's mask does in every band."""

    coupling: MaskCoupling
    dipole_loss: DipoleLoss | None  # Q and U have none.


@dataclass(frozen=True, eq=False, kw_only=True)
class MaskedField:
    """One field of a band, as the experiments that have `effects` see it through their masks."""

    coverage: Coverage
    instruments: Sequence[Instrument]
    effects: dict[int, MaskEffects]

    @cached_property
    def first_with_mask(self) -> dict[int, int]:
        """For each experiment, the first that has the same mask, which may be itself."""
        firsts: dict[object, int] = {}
        return {e: firsts.setdefault(self.instruments[e].footprint.digest, e) for e in self.effects}

    def beam_shape(self, e: int, size: int) -> np.ndarray:
        """B_ℓ / B."""
        return padded(self.instruments[e].beam / self.coverage.beams[e], size)


@dataclass(frozen=True, eq=False, kw_only=True)
class SphereLeak:
    """The closed forms of one band in one field. Powers are in µK² sr.

    A *source* is a field of the sky that leaks: first the field itself, and then B into E or E into
    B. An experiment that takes no part has zeros.
    """

    transmission: Packed  # a.
    # δ of a uniform sky, with a mean square of one over the sphere. It is kept for each mask, under
    # the first experiment that has it.
    uniforms: dict[int, Packed]
    first_with_mask: dict[int, int]
    shapes: np.ndarray  # Λ_ℓ, with the beams, as (sources, experiments, ℓ).
    spectra: np.ndarray  # (sources, ℓ): the assumed C_ℓ.
    powers: np.ndarray  # The variance of each experiment's g.
    from_large_scales: np.ndarray  # The part of each one's leak from well below the band.
    scatter: np.ndarray  # How much that part differs between skies.

    def uniform(self, e: int) -> Packed:
        """Experiment e's δ of a uniform sky, as (rings, columns) in its box."""
        return self.uniforms[self.first_with_mask[e]]

    @cached_property
    def totals(self) -> np.ndarray:
        """The sphere's mean of δ² on the assumed sky, as (sources, experiments)."""
        return np.einsum("sel,sl->se", self.shapes, self.spectra)


def transmission_of(field: MaskedField, e: int, shape: np.ndarray) -> np.ndarray:
    """Experiment e's a = (ψ ψ_C) * W (method, eq. 11), as (rings, columns) in its box.

    ψ_C has the window b_ℓ times the `shape` of the beamed spectrum.
    """
    coverage = field.coverage
    instrument = field.instruments[e]
    coupling, loss = field.effects[e]
    window = coverage.window.values
    curl = curl_factor(window.size) ** instrument.curl_power
    kernel = product_kernel(window / curl, window * shape * curl, (instrument.masked_spin,) * 2)
    values = coverage.grid.smoothed(coupling.harmonics, kernel, coverage.box(e), is_rough=True)
    if loss and coverage.window.band_power(loss.share) > NEGLIGIBLE:
        for removed, fitted in loss.templates:
            template = coverage.grid.synthesis(removed, window, coverage.box(e))
            values -= template * coverage.grid.synthesis(fitted, window * shape, coverage.box(e))
    return np.rint(np.clip(values, -1.99, 1.99) / TRANSMISSION_STEP) * TRANSMISSION_STEP


def _dipole_change(
    field: MaskedField, e: int, response: np.ndarray, beamed: np.ndarray
) -> np.ndarray:
    """What the dipole's removal adds to the sphere's `response`, on a sky like `beamed`."""
    coupling, loss = field.effects[e]
    if loss is None:
        return np.zeros(response.size)
    window = field.coverage.window
    share = padded(loss.share, response.size)
    # Scales far larger than the band's come into it by the edges alone.
    is_far = np.arange(response.size) < window.band[0] / 2
    removed = response * np.where(is_far, padded(coupling.edge_loss, response.size), share)
    # The total is known. What it lacks is put where the fit takes neither all nor nothing.
    lacking = window.band_power(loss.power) / field.coverage.beams[e] ** 2 + removed @ beamed
    unsure = np.abs(response * share * (1 - share))
    return unsure * lacking / (unsure @ beamed or 1) - removed


def _uniform_leak(field: MaskedField, e: int) -> np.ndarray:
    coverage = field.coverage
    mask = field.effects[e].coupling.harmonics
    power = coverage.window.band_power(mask.energy / mode_counts(mask.energy.size))
    factor = coverage.window.values / np.sqrt(power or 1)
    return coverage.grid.synthesis(mask.alm, factor, coverage.box(e), coverage.folds[e])


def leak_shapes(window: Window, response: np.ndarray, unleaked: float) -> np.ndarray:
    """The two rows of a `sphere_response`, less what comes by a g where a a′ has this mean."""
    return response - np.outer([unleaked, 0], padded(window.weights, response.shape[1]))


def sphere_leak(field: MaskedField, assumed: Sequence[np.ndarray]) -> SphereLeak:
    """Every experiment's a and Λ_ℓ (method, eq. 11 and 12).

    They are for a sky with the `assumed` C_ℓ in each of the two sources, in µK² sr.
    """
    coverage = field.coverage
    window = coverage.window
    lmax = window.band[1]
    reaches = [min(sky_reach(one, lmax), one.beam.size - 1) for one in field.instruments]
    size = 1 + max(lmax, *reaches)
    spectra = np.array([padded(spectrum, size) for spectrum in assumed])

    shapes = np.zeros((2, coverage.sizes.size, size), np.float32)
    powers, from_large_scales, scatter = np.zeros((3, coverage.sizes.size))
    transmission = np.zeros(coverage.sizes.sum(), np.int16)
    responses, uniforms = {}, {}
    for e, (coupling, _) in field.effects.items():
        instrument = field.instruments[e]
        beams = field.beam_shape(e, size) ** 2
        beamed = spectra[0] * beams
        in_band = beamed[: lmax + 1]
        powers[e] = window.band_power(in_band)
        a = transmission_of(field, e, in_band / powers[e] if powers[e] else np.ones(in_band.size))
        coverage.in_box(transmission, e)[:] = a / TRANSMISSION_STEP
        unleaked = integral(a, a, coverage.grid.area[coverage.box(e)[0]]) / (4 * np.pi)

        if (first := field.first_with_mask[e]) == e:
            both = instrument, instrument
            responses[e] = sphere_response(window.values, coupling.correlation, size - 1, *both)
            uniforms[e] = Packed.of(_uniform_leak(field, e))
        response = responses[first].copy()
        response[0] += _dipole_change(field, e, response[0], beamed)
        shapes[:, e] = leak_shapes(window, response, unleaked) * beams
        large_scales = (response[0] * beamed)[: max(2 * window.band[0] // 3, 2)]
        from_large_scales[e], scatter[e] = large_scales.sum(), coupling.scatter(large_scales)

    return SphereLeak(
        transmission=Packed(counts=transmission, step=TRANSMISSION_STEP),
        uniforms=uniforms,
        first_with_mask=field.first_with_mask,
        shapes=shapes,
        spectra=spectra,
        powers=powers,
        from_large_scales=from_large_scales,
        scatter=scatter,
    )
