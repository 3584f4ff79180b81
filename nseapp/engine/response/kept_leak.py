"""The part of the response that comes by the leak: how much of it an estimate's weights keep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..constants import CHEAP_PROBES, FAR_LEAK, PROBE_PRECISION, PROBES_PER_MAP
from ..needlets.coverage import Coverage
from ..needlets.edges import Packed
from ..needlets.sums import Scaled, product_by_ring
from ..needlets.weights import Weights
from .mixed_leak import counterpart
from .probe_leak import ProbeLeak, probe_of_ring
from .sphere_leak import SphereLeak


@dataclass(frozen=True, eq=False, kw_only=True)
class Probed:
    """One field of a band, with its closed forms and its probes."""

    coverage: Coverage
    sphere: SphereLeak
    # For the number of a map of probes, a source and an experiment. Each is made when needed.
    leak: Callable[[int, int, int], ProbeLeak]
    held: np.ndarray  # The share of each ℓ's power that the probes hold.
    is_pure: bool  # Some experiment's B is.
    most_probes: int  # That one response may take.
    with_partner: Packed | None = None  # ⟨δ g′⟩ in µK² sr, where it is paired with another field.

    def passed(self, e: int, scale: float = 1.0) -> Scaled:
        """Experiment e's a, times a `scale`, as a sky."""
        transmission = self.sphere.transmission
        return Scaled.of(self.coverage.in_box(transmission.counts, e), transmission.step * scale)

    def leak_with_partner(self, e: int) -> Scaled:
        """Experiment e's ⟨δ g′⟩, as a sky."""
        assert self.with_partner
        return Scaled.of(self.coverage.in_box(self.with_partner.counts, e), self.with_partner.step)

    @cached_property
    def totals(self) -> np.ndarray:
        """The sphere's mean of δ² on the probes, as (sources, experiments) in µK² sr."""
        return replace(self.sphere, spectra=self.sphere.spectra * self.held).totals


class Term(NamedTuple):
    """The leak from one source into one field, or into both of two."""

    fields: Sequence[Probed]
    source: int
    shapes: np.ndarray  # Λ_ℓ, as (experiments of the first field, ℓ).
    spectrum: np.ndarray  # The C_ℓ of the probes, before any of it is left out.


class KeptLeak(NamedTuple):
    response: np.ndarray  # F^δ_ℓ.
    scatter: float  # Roughly how much its sum differs between skies, in µK² sr.


def _on_probes(
    weights: Weights, term: Term, number: int, independent: bool
) -> tuple[np.ndarray, float]:
    """Q(δ, δ) on one map of probes, by experiment, and the variance of their total; in µK² sr.

    Each δ is scaled to the mean square that it is known to have over the sphere.
    """
    leaks, skies = [], []
    for field, factors in zip(term.fields, weights.factors, strict=True):
        totals = field.totals[term.source]
        leaks.append({e: field.leak(number, term.source, e) for e in factors if totals[e]})
        packed = ((e, one.leak, abs(totals[e]) ** 0.5) for e, one in leaks[-1].items())
        skies.append({e: Scaled.of(one.counts, one.step * rms) for e, one, rms in packed})
    x = term.fields[0]
    owners = probe_of_ring(x.coverage)[weights.box[0]]
    sums, misses = np.zeros(len(term.shapes)), np.zeros(PROBES_PER_MAP)
    for e, rings in product_by_ring(weights, skies[0], skies[-1], independent=independent).items():
        by_probe = np.bincount(owners, rings, PROBES_PER_MAP)
        # With next to no mask, the closed form's total may be a rounding error of either sign.
        sums[e] = by_probe.sum() * np.sign(x.totals[term.source, e])
        misses += by_probe - by_probe.sum() * leaks[0][e].shares
    return sums, float(misses @ misses) * PROBES_PER_MAP / (PROBES_PER_MAP - 1)


def _cross_terms(weights: Weights, term: Term) -> np.ndarray:
    """The mean of Q(δ, a g′) + Q(a g, δ′) (method, eq. 29), by experiment, in µK² sr.

    It is zero within one field, and for a leak from the other of E and B, which has no g.
    """
    sums = np.zeros(len(term.shapes))
    if len(term.fields) == 1 or term.source:
        return sums
    x, y = term.fields
    for first, second in ((x.leak_with_partner, y.passed), (x.passed, y.leak_with_partner)):
        of_x = {e: first(e) for e in weights.factors[0]}
        of_y = {e: second(e) for e in weights.factors[1]}
        for e, rings in product_by_ring(weights, of_x, of_y).items():
            sums[e] += rings.sum()
    return sums


def _uniform_shares(weights: Weights, term: Term, independent: bool) -> np.ndarray:
    """The share of each experiment's leak that is kept, if it lies as a uniform sky's does."""
    fields = term.fields
    sizes = [np.sqrt(np.abs(field.sphere.totals[term.source])) for field in fields]
    skies = []
    for field, factors, rms in zip(fields, weights.factors, sizes, strict=True):
        maps = {e: field.sphere.uniform(e) for e in factors if rms[e]}
        skies.append({e: Scaled.of(one.counts, one.step * rms[e]) for e, one in maps.items()})
    shares = np.zeros(sizes[0].size)
    for e, rings in product_by_ring(weights, skies[0], skies[-1], independent=independent).items():
        whole = sizes[0][e] * sizes[-1][counterpart(fields[-1].coverage, e)]
        shares[e] = rings.sum() / (whole or np.inf)
    return shares


def _unlike_uniform(coverage: Coverage, ell: np.ndarray) -> np.ndarray:
    """h_ℓ (method, eq. 19): how far each multipole's leak is kept otherwise than a uniform sky's.

    From over a band's width away it has the same envelope, which is all that a threshold sees.
    Weighted edges avoid that sky's leak ripple by ripple, and only the largest scales share those.
    """
    window = coverage.window
    if coverage.edges:
        return FAR_LEAK + ell**2 / (ell**2 + window.width**2)
    distance = (ell - window.weights @ ell[: window.weights.size]) / window.width
    return FAR_LEAK + 1 / (1 + distance**2)


def _shaped(weights: Weights, term: Term, measured: np.ndarray, independent: bool) -> np.ndarray:
    """F^δ_ℓ (method, eq. 19): the sphere's shapes, made to meet the `measured` totals.

    Their first guess is that each is kept as a uniform sky's leak is. Pure B leaks by the mask's
    slopes and not along its edges, so it is kept alike from every ℓ.
    """
    x, members = term.fields[0], list(weights.factors[0])
    shapes, measured = term.shapes[members], measured[members]
    ell = np.arange(shapes.shape[1])
    sky = term.spectrum * x.held[: ell.size]

    def share_of(total: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        whole = shapes @ sky
        return total / np.where(whole, whole, np.inf)

    correction = np.abs(shapes)
    if any(field.is_pure for field in term.fields):
        first_guess = share_of(measured, correction)
    else:
        first_guess = _uniform_shares(weights, term, independent)[members]
        correction = correction * _unlike_uniform(x.coverage, ell)
    missing = measured - first_guess * (shapes @ sky)
    return first_guess @ shapes + share_of(missing, correction) @ correction


def kept_leak(weights: Weights, term: Term, error: float, *, independent: bool = False) -> KeptLeak:
    """One estimate's response to one source's leak (method, eq. 18 and 19), over ℓ.

    It takes probes until their mean is known to `PROBE_PRECISION` of the error bar. `error` is the
    error bar without the leak, in µK² sr. Noise is `independent` between experiments.
    """
    x = term.fields[0]
    precision = PROBE_PRECISION[x.coverage.window.band[1] > CHEAP_PROBES]
    sums, variance = np.zeros(len(term.shapes)), 0.0
    for count in range(1, x.most_probes // PROBES_PER_MAP + 1):
        each, of_map = _on_probes(weights, term, count - 1, independent)
        sums += each
        variance += (of_map - variance) / count
        # What large scales add to the error bar is common to all bands, and excuses no noise.
        allowed = precision**2 * (error**2 + variance)
        if variance <= allowed * count:
            break
    measured, totals = sums / count, x.totals[term.source]
    kept = np.abs(measured / np.where(totals, totals, np.inf))
    of_large_scales = 0.0 if term.source else kept @ x.sphere.scatter
    scatter = np.sqrt(of_large_scales**2 + variance)
    total = measured + _cross_terms(weights, term)
    return KeptLeak(_shaped(weights, term, total, independent), scatter)
