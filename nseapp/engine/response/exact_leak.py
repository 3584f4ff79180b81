"""All that is known of the experiments' transmission and leak in a band without simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..instrument.instrument import Instrument
from ..needlets.coverage import Coverage
from ..needlets.edges import TRANSMISSION_STEP, Packed
from ..needlets.grid import integral
from ..needlets.windows import product_kernel
from ..sphere.multipoles import curl_factor, mode_counts, padded
from .coupling import MaskCoupling, sky_reach, sphere_response
from .dipole import DipoleLoss
from .leak_shapes import FAR, NEAR, OTHER, leak_shape

_LEAST_LOSS = 1e-4  # Of a band's power. Where the dipole takes less, a leaves it out.
_LEAST_WHITE = 1e-4  # Of the mean of W². f is no finer.
_LARGEST_SCALES = 15  # The multipole below which the skies of high bands fade out.


class MaskEffects(NamedTuple):
    """What an instrument's mask does in every band."""

    coupling: MaskCoupling
    dipole_loss: DipoleLoss | None  # Q and U have none.


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """One field of a band, to be calibrated for the experiments that have `effects`."""

    coverage: Coverage
    instruments: Sequence[Instrument]
    effects: dict[int, MaskEffects]

    def shares_mask(self, e: int, other: "Subject", other_e: int) -> bool:
        return self.instruments[e].footprint.digest == other.instruments[other_e].footprint.digest

    def first_with_mask(self, e: int) -> int:
        """The first experiment that has the same mask as e, which may be e itself."""
        return next(other for other in self.effects if self.shares_mask(e, self, other))

    def beam_shape(self, e: int, size: int) -> np.ndarray:
        """B_ℓ / B."""
        return padded(self.instruments[e].beam / self.coverage.beams[e], size)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactLeak:
    """One experiment's. Powers are in µK² sr."""

    power: float  # The variance of g.
    beam: np.ndarray  # B_ℓ / B.
    shape: np.ndarray  # See `leak_shape`.
    total: float  # The sphere's mean of δ² on the assumed sky.
    from_large_scales: float  # The part of it that comes from well below the band.
    from_other: float  # The part that comes from the other field.
    # The total for C_ℓ = 1 and no beam, which is the mean of f − a². That holds for T alone, since
    # f is made with the scalar needlet. For E and B this is NaN.
    white: float
    scatter: float  # That of `total`, where it rests on few modes.
    simulated_total: float  # This and the next are for the part of that sky which is simulated.
    simulated_scatter: float


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactLeaks:
    """Those of one band, in one field."""

    each: dict[int, ExactLeak]  # By experiment.
    count: int  # Of all experiments.
    transmission: Packed  # a.
    uniform: Packed  # δ of a uniform sky, with a mean square of one over the sphere.
    spectra: np.ndarray  # The assumed C_ℓ of the field, and of the one that leaks into it.
    simulated: np.ndarray  # The share of each ℓ that the calibration's skies hold.
    is_pure: bool  # Some experiment's B is.

    def _of_all(self, name: str, absent: float) -> np.ndarray:
        values = np.full(self.count, absent)
        values[list(self.each)] = [getattr(leak, name) for leak in self.each.values()]
        return values

    @property
    def power(self) -> np.ndarray:
        return self._of_all("power", 0.0)

    @property
    def total(self) -> np.ndarray:
        return self._of_all("total", 0.0)

    @property
    def white(self) -> np.ndarray:
        return self._of_all("white", 1.0)


def simulated_share(size: int, without_largest: bool) -> np.ndarray:
    """The skies of high bands leave out the largest scales, which cause most of their scatter.

    Across a needlet those are uniform, and where a uniform sky leaks is known.
    """
    if not without_largest:
        return np.ones(size)
    return np.expm1(-((np.arange(size) / _LARGEST_SCALES) ** 2)) ** 2


def _transmission(subject: Subject, e: int, shape: np.ndarray) -> np.ndarray:
    """a = (ψ ψ_C) * W, where ψ_C has the window b_ℓ times the `shape` of the beamed spectrum."""
    coverage = subject.coverage
    instrument = subject.instruments[e]
    coupling, loss = subject.effects[e]
    window = coverage.window.values
    curl = curl_factor(window.size) ** instrument.curl_power
    kernel = product_kernel(window / curl, window * shape * curl, (instrument.masked_spin,) * 2)
    values = coverage.grid.smoothed(coupling.harmonics, kernel, coverage.box(e), is_rough=True)
    if loss and coverage.window.band_power(loss.share) > _LEAST_LOSS:
        for removed, fitted in loss.templates:
            template = coverage.grid.synthesis(removed, window, coverage.box(e))
            values -= template * coverage.grid.synthesis(fitted, window * shape, coverage.box(e))
    return np.rint(np.clip(values, -1.99, 1.99) / TRANSMISSION_STEP) * TRANSMISSION_STEP


def _dipole_change(
    subject: Subject, e: int, response: np.ndarray, beamed: np.ndarray
) -> np.ndarray:
    """What the dipole's removal adds to the sphere's `response`, on a sky like `beamed`."""
    coupling, loss = subject.effects[e]
    if loss is None:
        return np.zeros(response.size)
    window = subject.coverage.window
    share = padded(loss.share, response.size)
    # Scales far larger than the band's come into it by the edges alone.
    is_far = np.arange(response.size) < window.band[0] / 2
    removed = response * np.where(is_far, padded(coupling.edge_loss, response.size), share)
    # The total is known. What it lacks is put where the fit takes neither all nor nothing.
    lacking = window.band_power(loss.power) / subject.coverage.beams[e] ** 2 + removed @ beamed
    unsure = np.abs(response * share * (1 - share))
    return unsure * lacking / (unsure @ beamed or 1) - removed


def _uniform_leak(subject: Subject, e: int) -> np.ndarray:
    coverage = subject.coverage
    mask = subject.effects[e].coupling.harmonics
    power = coverage.window.band_power(mask.energy / mode_counts(mask.energy.size))
    factor = coverage.window.values / np.sqrt(power or 1)
    return coverage.grid.synthesis(mask.alm, factor, coverage.box(e), coverage.folds[e])


def _exact_leak(
    subject: Subject, e: int, spectra: np.ndarray, simulated: np.ndarray, transmission: np.ndarray
) -> ExactLeak:
    """It fills in the `transmission`, in the experiment's box."""
    coverage = subject.coverage
    window = coverage.window
    instrument = subject.instruments[e]
    coupling = subject.effects[e].coupling
    beam = subject.beam_shape(e, simulated.size)
    beamed, other = spectra * beam**2

    in_band = beamed[: window.values.size]
    power = window.band_power(in_band)
    in_band = in_band / power if power else np.ones(in_band.size)
    transmission[:] = _transmission(subject, e, in_band)
    area = coverage.grid.area[coverage.box(e)[0]]
    unleaked = integral(transmission, transmission, area) / (4 * np.pi)

    response = sphere_response(
        window.values, coupling.correlation, beam.size - 1, instrument, instrument
    )
    response[0] += _dipole_change(subject, e, response[0], beamed)
    shape = leak_shape(window, response, unleaked, 2 * instrument.curl_power)
    by_multipole = (shape[FAR] + shape[NEAR]) * beamed + shape[OTHER] * other
    white = max(coupling.mean_square - unleaked, _LEAST_WHITE * coupling.mean_square)
    large_scales = (response[0] * beamed)[: max(2 * window.band[0] // 3, 2)]
    return ExactLeak(
        power=power,
        beam=beam,
        shape=shape,
        total=by_multipole.sum(),
        from_other=shape[OTHER] @ other,
        from_large_scales=large_scales.sum(),
        white=np.nan if instrument.spin else white,
        scatter=coupling.scatter(large_scales),
        simulated_total=by_multipole @ simulated,
        simulated_scatter=coupling.scatter(large_scales * simulated[: large_scales.size]),
    )


def exact_leaks(
    subject: Subject, assumed: Sequence[np.ndarray], lack_largest_scales: bool
) -> ExactLeaks:
    """On a sky with the `assumed` C_ℓ in this field, and in the one that leaks into it."""
    coverage = subject.coverage
    lmax = coverage.window.band[1]
    reaches = [min(sky_reach(one, lmax), one.beam.size - 1) for one in subject.instruments]
    size = 1 + max(lmax, *reaches)
    spectra = np.array([padded(spectrum, size) for spectrum in assumed])
    simulated = simulated_share(size, lack_largest_scales)

    each = {}
    transmission, uniform = np.zeros((2, coverage.sizes.sum()), coverage.pool.dtype)
    for e in subject.effects:
        each[e] = _exact_leak(subject, e, spectra, simulated, coverage.in_box(transmission, e))
        twin = subject.first_with_mask(e)
        values = _uniform_leak(subject, e) if twin == e else coverage.in_box(uniform, twin)
        coverage.in_box(uniform, e)[:] = values
    return ExactLeaks(
        each=each,
        count=coverage.sizes.size,
        transmission=Packed.of(transmission, TRANSMISSION_STEP),
        uniform=Packed.of(uniform),
        spectra=spectra,
        simulated=simulated,
        is_pure=any(instrument.curl_power for instrument in subject.instruments),
    )
