"""The response of one band's needlet sums: E Ĉ = Σ F_ℓ C_ℓ + offset (method, eq. 16).

Each part of it is the sum Q, under an estimate's own weights, of something other than the maps.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import hypot
from typing import NamedTuple

import numpy as np

from ..constants import LEAST_THRESHOLD, NEGLIGIBLE
from ..needlets.coverage import Coverage
from ..needlets.sums import Scaled, Skies, product, product_by_ring
from ..needlets.weights import Weights
from ..sphere.multipoles import padded
from .kept_leak import Probed, Term, kept_leak


class RedNoise(NamedTuple):
    """The noise above the white floor, which masks treat as they do a sky."""

    probed: Probed  # Its spectra are one, and its beams are the roots of its N_ℓ.
    excess: np.ndarray  # The share of each experiment's n² that it makes up.
    scale: float  # It multiplies the stated rms.


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """One estimate's response in one band. Powers are in µK² sr."""

    to_same: np.ndarray  # F_ℓ.
    to_other: np.ndarray  # The same to BB in EE, and to EE in BB.
    offset: float  # The mean of noise that is not white, beyond what the sums take off.

    # What an error bar needs.
    levels: np.ndarray  # In each field: the sky's mean γ̃², leak and all.
    noise_factor: float  # The noise's mean over that which the sums take off.

    # What says whether the analytic error bar will do.
    leaks: np.ndarray  # In each field: the part of γ̃² that is leak, of sky or of noise.
    leak_scatter: float  # Roughly how much the leak in the sums differs between skies.

    def mean(self, spectra: Sequence[np.ndarray]) -> float:
        """E Ĉ in µK² sr, on a sky with the pair's own C_ℓ and the other's."""
        return self.offset + _applied((self.to_same, self.to_other), spectra)


def _applied(responses: Iterable[np.ndarray], spectra: Sequence[np.ndarray]) -> float:
    both = zip(responses, spectra, strict=True)
    return sum(row @ padded(spectrum, row.size) for row, spectrum in both)


def transmitted(
    weights: Weights, coverages: Sequence[Coverage], passed: Sequence[Skies]
) -> np.ndarray:
    """F^a_ℓ, of what comes straight through the masks (method, eq. 17), to the band's end.

    `passed` has each field's a as a sky. It is Σ T_ℓ β_ℓe β_ℓe′ Q(a_e, a_e′) over all two members,
    but a few shapes in ℓ make up every β_ℓ = B_ℓ / B, so it takes one Q for each of those.
    """
    window, members = coverages[0].window, list(passed[-1])
    first = window.band[0]
    roots = np.sqrt(window.weights[first:])
    beams = coverages[-1].beam_shapes[members, first:] * roots
    sizes, directions = np.linalg.eigh(beams @ beams.T)
    out = np.zeros(window.weights.size)
    for amounts in directions.T[sizes > NEGLIGIBLE * sizes[-1]]:
        each = zip(passed[-1].items(), amounts, strict=True)
        sky = {e: Scaled(a.values, a.scales * amount) for (e, a), amount in each}
        sums = product_by_ring(weights, passed[0], sky)
        firsts = [rings.sum() for rings in sums.values()] @ coverages[0].beam_shapes[list(sums)]
        out[first:] += firsts[first:] * roots * (amounts @ beams)
    return out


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
            if field.coverage.edges:  # Then both factors of δ² are divided by a.
                (counts,), (step,) = field.passed(e)
                squared /= np.maximum(counts * np.float32(step), LEAST_THRESHOLD)
            squares[e] = Scaled.of(squared, totals.sum())
    return product(weights, squares, {e: partner.passed(e) for e in weights.factors[-1]})


def _red_noise(weights: Weights, noise: RedNoise, error: float) -> np.ndarray:
    """An auto-spectrum's offset (method, eq. 25); the leak in it; and that leak's scatter.

    All are in µK² sr, as is the `error` bar to which the probes' precision is held.
    """
    field, coverage = noise.probed, noise.probed.coverage
    members = [e for e in weights.factors[0] if noise.excess[e]]
    passed = {e: field.passed(e, field.sphere.powers[e] ** 0.5) for e in members}
    levels = np.sqrt(coverage.noise_levels * noise.excess)
    stated = {e: Scaled.of(np.sqrt(np.abs(coverage.noise(e))), levels[e]) for e in members}
    through, taken_off = (product(weights, one, one, independent=True) for one in (passed, stated))
    terms = _terms([field], field.sphere.shapes)
    kept = [kept_leak(weights, term, error / noise.scale**2, independent=True) for term in terms]
    leak = sum(one.response @ term.spectrum for one, term in zip(kept, terms, strict=True))
    scatter = hypot(*(one.scatter for one in kept))
    return noise.scale**2 * np.array([through + leak - taken_off, abs(leak), scatter])


@dataclass(frozen=True, eq=False, kw_only=True)
class MaskedPair:
    """All that the response of one pair of fields needs in one band, beside the weights."""

    fields: Sequence[Probed]  # The one or two.
    shapes: np.ndarray  # The pair's Λ_ℓ, as (sources, experiments, ℓ).
    spectra: Sequence[np.ndarray]  # Each field's own C_ℓ, for which error bars are quoted.
    mixed_in: np.ndarray  # The C_ℓ that masks mix into a single field.
    noise: RedNoise | None = None


def _leaked(pair: MaskedPair, weights: Weights, error: float) -> tuple[np.ndarray, float]:
    """F^δ_ℓ to the pair's own C_ℓ and to the other's, as (2, ℓ); and that leak's scatter."""
    leaked, scatter = np.zeros((2, pair.shapes.shape[-1])), 0.0
    for term in _terms(pair.fields, pair.shapes):
        kept = kept_leak(weights, term, error)
        leaked[term.source if len(pair.fields) == 1 else 0] += kept.response
        scatter = hypot(scatter, kept.scatter)
    return leaked, scatter


def _levels_and_leaks(
    pair: MaskedPair, weights: Weights, through: np.ndarray, leaked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each field's mean γ̃², and the leak in it, from F^a_ℓ and F^δ_ℓ. Both are in µK² sr."""
    x, y = pair.fields[0], pair.fields[-1]
    levels = np.array([through @ padded(spectrum, through.size) for spectrum in pair.spectra])
    if x is not y:
        both = _leak_in_each_map(weights, x, y), _leak_in_each_map(weights.swapped(), y, x)
        return levels + both, np.array(both)
    shared = _applied(leaked, (pair.spectra[0], pair.mixed_in))
    if not weights.cross:
        return levels + shared, np.array([shared])
    leak = _leak_in_each_map(weights, x, x)
    if noise := pair.noise:
        leak += noise.scale**2 * _leak_in_each_map(weights, noise.probed, x)
    # A product's variance is that of each map, squared, plus their covariance, squared.
    return np.hypot(levels + leak, levels + shared) / np.sqrt(2), np.array([leak])


def _undefined(pair: MaskedPair) -> Response:
    row = np.full(pair.shapes.shape[-1], np.nan, np.float32)
    each = np.full(len(pair.fields), np.nan)
    return Response(
        to_same=row,
        to_other=row,
        offset=np.nan,
        levels=each,
        noise_factor=np.nan,
        leaks=each,
        leak_scatter=np.nan,
    )


def estimate_response(pair: MaskedPair, weights: Weights | None) -> Response:
    """One estimate's F_ℓ = F^a_ℓ + F^δ_ℓ (method, eq. 16) in one band, or NaN with no weights."""
    if weights is None:
        return _undefined(pair)
    means, mode_area = weights.means, pair.fields[0].coverage.window.mode_area
    error = means.spread * np.sqrt(2 * mode_area / max(means.area, mode_area))
    each = zip(pair.fields, weights.factors, strict=True)
    passed = [{e: field.passed(e) for e in members} for field, members in each]
    coverages = [field.coverage for field in pair.fields]
    through = padded(transmitted(weights, coverages, passed), pair.shapes.shape[-1])
    leaked, scatter = _leaked(pair, weights, error)
    levels, leaks = _levels_and_leaks(pair, weights, through, leaked)
    offset, noise_leak, noise_scatter = (
        _red_noise(weights, pair.noise, error) if pair.noise and not weights.cross else (0, 0, 0)
    )
    return Response(
        to_same=(through + leaked[0]).astype(np.float32),
        to_other=leaked[1].astype(np.float32),
        offset=offset,
        levels=levels,
        noise_factor=1 + offset / means.noise,
        leaks=leaks + noise_leak,
        leak_scatter=hypot(scatter, noise_scatter),
    )
