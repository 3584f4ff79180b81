"""The mean of γ_e γ_e′ at every point of a band, as maps that no threshold or weight changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from ..needlets.coverage import Coverage
from ..needlets.edges import TRANSMISSION_STEP, Packed
from ..needlets.grid import integral
from ..sphere.harmonics import power_spectrum
from ..sphere.legendre import correlation_function
from ..sphere.multipoles import padded
from .coupling import sphere_response
from .exact_leak import ExactLeak, ExactLeaks, Subject
from .leak_shapes import FAR, NEAR, OTHER, LeakShapes, ProductLeak, leak_shape
from .product_sums import LEAK, TRANSMISSION, PackedMaps
from .tally import LeakTally, Sky

_LEAST_LIKENESS = 0.02  # Of two leaks along edges that have nothing in common.


@dataclass(frozen=True, eq=False, kw_only=True)
class Skies:
    """The noiseless skies of a calibration."""

    make: Callable[[int, int], Sky]  # The sky of a number, as an experiment sees it.
    are_b: bool = False
    signal: float | None = None  # If they stand for noise: the real sky's band power.


@dataclass(frozen=True, eq=False, kw_only=True)
class LeakPlaces:
    """What those skies say of where each experiment's leak lies."""

    rms: Packed  # Of δ, with a mean square of one over the sphere.
    leaks: LeakShapes
    correlation: np.ndarray  # Between two experiments' δ, over the overlap of their rms.
    scatter: np.ndarray  # How much each one's total differs between skies, in µK² sr.


class Calibration(NamedTuple):
    """One band's, in one field."""

    exact: ExactLeaks
    places: LeakPlaces

    @property
    def maps(self) -> PackedMaps:
        exact = self.exact
        return PackedMaps(
            transmission=exact.transmission, leak=self.places.rms, uniform=exact.uniform
        )


class _Map(NamedTuple):
    """One experiment's part of some values that are laid out as γ is."""

    coverage: Coverage
    values: np.ndarray
    e: int


def _overlap(x: _Map, y: _Map) -> float:
    """∫ of their product."""
    common = x.coverage.common_box(x.e, y.coverage, y.e)
    if any(part.stop == part.start for part in common):
        return 0.0
    first, second = (
        coverage.within(coverage.in_box(values, e), e, common) for coverage, values, e in (x, y)
    )
    return integral(first, second, x.coverage.grid.area[common[0]])


def _likeness(x: _Map, y: _Map) -> float:
    """1 for two rms maps that lie alike."""
    return max(_overlap(x, y) / (np.sqrt(_overlap(x, x) * _overlap(y, y)) or 1), _LEAST_LIKENESS)


def _simulate(
    subject: Subject, skies: Skies, tallies: dict[int, LeakTally], rms: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """Give each experiment as many skies as it needs, and fill in the `rms` of its δ.

    Returns the correlation of each two experiments' δ over the overlap of their rms, from the skies
    that both had. It is high only where their edges meet, so it is taken under their own weights.
    """
    coverage = subject.coverage
    count = len(subject.instruments)
    products = np.zeros((count, count))
    squares = np.zeros((count, count))
    waiting = list(tallies)
    index = 0
    while waiting:
        for e in waiting:
            leak = coverage.in_box(room, e)
            squares[e, waiting] += tallies[e].add(
                skies.make(index, e), leak, coverage.in_box(rms, e)
            )
        for e, other in combinations(waiting, 2):
            if not subject.shares_mask(e, subject, other):
                products[e, other] += _overlap(_Map(coverage, room, e), _Map(coverage, room, other))
        waiting = [e for e in waiting if not tallies[e].is_done()]
        index += 1
    for e, tally in tallies.items():
        tally.normalise(coverage.in_box(rms, e))
    if products.any():
        for e, tally in tallies.items():
            coverage.in_box(room, e)[:] = coverage.in_box(rms, e) * np.sqrt(tally.weights)
    for e, other in zip(*np.nonzero(products), strict=True):
        likeness = _likeness(_Map(coverage, room, e), _Map(coverage, room, other))
        products[e, other] /= likeness * np.sqrt(squares[e, other] * squares[other, e])
    return products


def _product_leaks(
    subject: Subject,
    exact: dict[int, ExactLeak],
    spectra: np.ndarray,
    rms: np.ndarray,
    measured: np.ndarray,
) -> tuple[list[ProductLeak], np.ndarray]:
    """Those of every two experiments, and the correlation between them.

    Under one mask the two leaks' mean product is exact. Under two it is the `measured` one.
    """
    correlation = np.eye(len(measured))
    leaks = []
    for (e, x), (other, y) in combinations_with_replacement(exact.items(), 2):
        shape = (x.shape + y.shape) / 2
        beams = x.beam * y.beam
        if e == other:
            leaks.append(
                ProductLeak(first=e, second=e, shape=shape, beams=beams, scale=1, white=x.white)
            )
            continue
        same, mixed_in = spectra * beams
        total = abs((shape[FAR] + shape[NEAR]) @ same + shape[OTHER] @ mixed_in) or 1.0
        greatest = np.sqrt(abs(x.total * y.total)) or 1.0
        is_alike = subject.shares_mask(e, subject, other)
        shared = measured[e, other]
        if is_alike:
            maps = _Map(subject.coverage, rms, e), _Map(subject.coverage, rms, other)
            shared = total / greatest / _likeness(*maps)
        if not shared:
            continue
        correlation[e, other] = correlation[other, e] = shared
        leaks.append(
            ProductLeak(
                first=e,
                second=other,
                shape=shape,
                beams=2 * beams,
                scale=shared * greatest / total,
                white=np.sqrt(x.white * y.white) if is_alike else np.nan,
            )
        )
    return leaks, correlation


def place_leaks(subject: Subject, exact: ExactLeaks, skies: Skies) -> LeakPlaces:
    """Find where each experiment's leak lies."""
    coverage = subject.coverage
    tallies = {
        e: LeakTally(coverage, e, exact, skies.signal or leak.power, skies.are_b)
        for e, leak in exact.each.items()
    }
    rms, room = np.zeros((2, coverage.sizes.sum()), coverage.pool.dtype)
    measured = _simulate(subject, skies, tallies, rms, room)
    leaks, correlation = _product_leaks(subject, exact.each, exact.spectra, rms, measured)
    scatter = np.zeros(coverage.sizes.size)
    scatter[list(tallies)] = [tally.scatter for tally in tallies.values()]
    return LeakPlaces(
        rms=Packed.of(rms),
        leaks=LeakShapes.of(leaks, exact.simulated.size),
        correlation=correlation,
        scatter=scatter,
    )


def mixed_leaks(subjects: Sequence[Subject], calibrations: Sequence[Calibration]) -> LeakShapes:
    """Those of a pair of two fields, which need no skies of their own."""
    x, y = subjects
    window = x.coverage.window
    size = min(calibration.exact.simulated.size for calibration in calibrations)

    def maps(row: int, *experiments: int) -> list[_Map]:
        each = zip(subjects, calibrations, experiments, strict=True)
        return [_Map(one.coverage, made.maps[row].counts, e) for one, made, e in each]

    leaks = []
    for e, other in product(x.effects, y.effects):
        unleaked = _overlap(*maps(TRANSMISSION, e, other)) * TRANSMISSION_STEP**2 / (4 * np.pi)
        if not unleaked:
            continue
        first, loss = x.effects[e]
        second = y.effects[other].coupling
        correlation = second.correlation
        white = np.sqrt(calibrations[0].exact.white[e] * calibrations[1].exact.white[other])
        if not x.shares_mask(e, y, other):
            spectrum = power_spectrum(first.harmonics.alm, second.harmonics.alm)
            correlation = correlation_function(spectrum, window.band[1] + size)
            white = np.nan
        response, exchanged = sphere_response(
            window.values, correlation, size - 1, x.instruments[e], y.instruments[other]
        )
        if x.instruments[e].spin:
            response -= exchanged  # What goes from E to B and back comes to EB itself, reversed.
        if loss:
            response *= 1 - padded(loss.share, size)
        rows = np.array([response, np.zeros(size)])
        leaks.append(
            ProductLeak(
                first=e,
                second=other,
                shape=leak_shape(window, rows, unleaked, y.instruments[other].curl_power),
                beams=x.beam_shape(e, size) * y.beam_shape(other, size),
                scale=1 / _likeness(*maps(LEAK, e, other)),
                white=white,
            )
        )
    return LeakShapes.of(leaks, size)
