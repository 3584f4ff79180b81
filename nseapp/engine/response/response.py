"""The response of one band's needlet sums: E Ĉ = Σ F_ℓ C_ℓ + offset (method, eq. 16).

Each part of it is the sum Q, under an estimate's own weights, of something other than the maps.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import hypot
from typing import NamedTuple

import numpy as np

from ..constants import LEAST_THRESHOLD
from ..needlets.coverage import Coverage
from ..needlets.edges import TRANSMISSION_STEP
from ..needlets.sums import Scaled, Skies, product, products
from ..needlets.weights import Means, Weighting, Weights, across_sky, combined
from ..sphere.multipoles import padded
from .kept_leak import Probed, Term, kept_leak

_LEAST_SHAPE = 1e-3  # Of the strongest shape among the members' beams. Weaker ones are left out.


class RedNoise(NamedTuple):
    """The noise above the white floor, which masks treat as they do a sky."""

    probed: Probed  # Its spectra are one, and its beams are the roots of its N_ℓ.
    excess: np.ndarray  # The share of each experiment's n² that it makes up.


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """A band's response, with a row for each estimate, or NaN. Powers are in µK² sr."""

    to_same: np.ndarray  # F_ℓ.
    to_other: np.ndarray  # The same to BB in EE, and to EE in BB.
    offset: np.ndarray  # The mean of noise that is not white, beyond what the sums take off.

    # What an error bar needs.
    levels: np.ndarray  # (fields, estimates): the sky's mean γ̃², leak and all.
    noise_factor: np.ndarray  # The noise's mean over that which the sums take off.

    # What says whether the analytic error bar will do.
    leaks: np.ndarray  # (fields, estimates): the part of γ̃² that is leak, of sky or of noise.
    leak_scatter: np.ndarray  # Roughly how much the leak in the sums differs between skies.

    def mean(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        """Each estimate's E Ĉ in µK² sr, on a sky with the pair's own C_ℓ and the other's."""
        return self.offset + _applied((self.to_same, self.to_other), spectra)


def _applied(responses: Iterable[np.ndarray], spectra: Sequence[np.ndarray]) -> np.ndarray:
    both = zip(responses, spectra, strict=True)
    return np.sum([rows @ padded(spectrum, rows.shape[-1]) for rows, spectrum in both], axis=0)


def beam_skies(
    coverage: Coverage, members: Sequence[int], passed: Callable[[int], Scaled]
) -> tuple[Skies, np.ndarray]:
    """A sky for each of the few shapes in ℓ that make up the members' √T_ℓ B_ℓ / B; and the shapes.

    In each sky, an experiment reads its own amount of that shape, times its map of `passed`.
    """
    first = coverage.window.band[0]
    beams = coverage.beam_shapes[members, first:] * np.sqrt(coverage.window.weights[first:])
    amounts, sizes, shapes = np.linalg.svd(beams, full_matrices=False)
    used = sizes > _LEAST_SHAPE * sizes[0]
    maps = zip(members, map(passed, members), (amounts * sizes)[:, used], strict=True)
    skies = {e: Scaled(one.values, one.scales * amount) for e, one, amount in maps}
    return skies, np.pad(shapes[used], ((0, 0), (first, 0)))


def transmitted(weights: Weights, sides: Sequence[tuple[Skies, np.ndarray]]) -> np.ndarray:
    """F_ℓ of what comes straight through the masks (method, eq. 17), to the band's end.

    `sides` are the `beam_skies` of the one or two fields.
    """
    (x, x_shapes), (y, y_shapes) = sides[0], sides[-1]
    return np.sum(x_shapes * (products(weights, x, y) @ y_shapes), axis=0)


def _terms(fields: Sequence[Probed], shapes: np.ndarray) -> list[Term]:
    """One for each source that leaks into both of the fields."""
    size = shapes.shape[-1]
    spectra = np.sqrt(fields[0].sphere.spectra[:, :size] * fields[-1].sphere.spectra[:, :size])
    return [
        Term(fields=fields, source=source, shapes=shapes[source], spectrum=spectra[source])
        for source in range(2)
        if shapes[source].any()
    ]


def _leak_in_each_map(weights: Weights, field: Probed, partner: Probed) -> float:
    """The mean of each map's own δ² in the first field, under the weight of all its products.

    Where two different maps are multiplied, this scatters their product without biasing it. It only
    serves the error bar, so one map of probes will do.
    """
    squares = {}
    for e in weights.factors[0]:
        totals = np.abs(field.sphere.totals[:, e])
        if sources := np.flatnonzero(totals).tolist():
            leaks = [field.leak(0, source, e).leak.values() for source in sources]
            shares = (totals[sources] / totals.sum()).astype(np.float32)
            squared = np.tensordot(shares, np.square(leaks), 1)
            if edges := field.coverage.edges:  # Then both factors of δ² are divided by a.
                passed = field.coverage.in_box(edges.transmission.counts, e)
                squared /= np.maximum(passed * np.float32(TRANSMISSION_STEP), LEAST_THRESHOLD)
            squares[e] = Scaled.of(squared, totals.sum())
    return product(weights, squares, {e: partner.passed(e) for e in weights.factors[-1]})


def _red_noise(weights: Weights, noise: RedNoise, error: float) -> np.ndarray:
    """An auto-spectrum's offset (method, eq. 25); the leak in it; and that leak's scatter.

    All are in µK² sr, as is `error`, for noise of the stated level.
    """
    field, coverage = noise.probed, noise.probed.coverage
    members = [e for e in weights.factors[0] if noise.excess[e]]
    passed = {e: field.passed(e, field.sphere.powers[e] ** 0.5) for e in members}
    levels = np.sqrt(coverage.noise_levels * noise.excess)
    stated = {e: Scaled.of(np.sqrt(np.abs(coverage.noise(e))), levels[e]) for e in members}
    through, taken_off = (product(weights, one, one, independent=True) for one in (passed, stated))
    terms = _terms([field], field.sphere.shapes)
    kept = [kept_leak(weights, term, error, independent=True) for term in terms]
    leak = sum(one.response @ term.spectrum for one, term in zip(kept, terms, strict=True))
    return np.array([through + leak - taken_off, abs(leak), hypot(*(one.scatter for one in kept))])


class _Row(NamedTuple):
    """One estimate's values of a `Response`."""

    to_same: np.ndarray
    to_other: np.ndarray
    offset: float
    levels: np.ndarray
    noise_factor: float
    leaks: np.ndarray
    leak_scatter: float


@dataclass(frozen=True, eq=False, kw_only=True)
class MaskedPair:
    """All that the response of one pair of fields needs in one band, beside the weights."""

    fields: Sequence[Probed]  # The one or two.
    shapes: np.ndarray  # The pair's Λ_ℓ, as (sources, experiments, ℓ).
    spectra: Sequence[np.ndarray]  # Each field's own C_ℓ, for which error bars are quoted.
    mixed_in: np.ndarray  # The C_ℓ that masks mix into a single field.
    noise: RedNoise | None = None


def _row(pair: MaskedPair, weights: Weights, means: Means, noise_scale: float) -> _Row:
    x, y = pair.fields[0], pair.fields[-1]
    size, mode_area = pair.shapes.shape[-1], x.coverage.window.mode_area
    error = means.spread * np.sqrt(2 * mode_area / max(means.area, mode_area))
    each = zip(pair.fields, weights.factors, strict=True)
    sides = [beam_skies(field.coverage, list(members), field.passed) for field, members in each]
    through = padded(transmitted(weights, sides), size)
    leaked, scatter = np.zeros((2, size)), 0.0
    for term in _terms(pair.fields, pair.shapes):
        kept = kept_leak(weights, term, error)
        leaked[term.source if x is y else 0] += kept.response
        scatter = hypot(scatter, kept.scatter)

    # The rest is for the error bar, but for the offset.
    levels = np.array([through @ padded(spectrum, size) for spectrum in pair.spectra])
    shared = _applied(leaked, (pair.spectra[0], pair.mixed_in))
    offset = 0.0
    if x is not y:
        both = _leak_in_each_map(weights, x, y), _leak_in_each_map(weights.swapped(), y, x)
        leaks = np.array(both)
        levels += leaks
    elif weights.cross:
        of_noise = _leak_in_each_map(weights, pair.noise.probed, x) if pair.noise else 0
        leaks = np.array([_leak_in_each_map(weights, x, x) + noise_scale**2 * of_noise])
        # A product's variance is that of each map, squared, plus their covariance, squared.
        levels = np.hypot(levels + leaks, levels + shared) / np.sqrt(2)
    else:
        leaks = np.array([shared])
        levels += shared
        if pair.noise and noise_scale:
            stated = _red_noise(weights, pair.noise, error / noise_scale**2)
            offset, of_noise, more = noise_scale**2 * stated
            leaks, scatter = leaks + of_noise, hypot(scatter, more)
    noise_factor = 1 + offset / means.noise
    return _Row(through + leaked[0], leaked[1], offset, levels, noise_factor, leaks, scatter)


def band_response(pair: MaskedPair, weighting: Weighting, priors: np.ndarray) -> Response:
    """Every estimate's F_ℓ = F^a_ℓ + F^δ_ℓ (method, eq. 16) in one band.

    `priors` are the C̄ in w, as (fields, estimates) in µK² sr.
    """
    coverages = [field.coverage for field in pair.fields]
    powers = [coverages[0].window.band_power(spectrum) for spectrum in pair.spectra]
    nothing, neither = np.full(pair.shapes.shape[-1], np.nan), np.full(len(powers), np.nan)
    rows = []
    for is_member, prior in zip(weighting.members, priors.T, strict=True):
        row = _Row(nothing, nothing, np.nan, neither, np.nan, neither, np.nan)
        if omega := combined(coverages, weighting, np.flatnonzero(is_member).tolist()):
            weights, means = across_sky(coverages[0], omega, weighting.correlation, prior, powers)
            del omega
            row = _row(pair, weights, means, weighting.noise_scale) if means.kept else row
        rows.append(row)
    to_same, to_other, offset, levels, factor, leaks, scatter = map(
        np.array, zip(*rows, strict=True)
    )
    return Response(
        to_same=to_same.astype(np.float32),
        to_other=to_other.astype(np.float32),
        offset=offset,
        levels=levels.T,
        noise_factor=factor,
        leaks=leaks.T,
        leak_scatter=scatter,
    )
