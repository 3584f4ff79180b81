"""The pseudo-C_ℓ estimators of the paper's appendix, for one experiment and any pair of fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .constants import BIN_WIDTH, DEAD_BEAM, LEAST_TRANSFER, WELL_MEASURED
from .covariance import narrow_kernel
from .covariance.between_bands import transformed
from .covariance.narrow_kernel import FieldParts, Part, mask_harmonics
from .instrument.instrument import Instrument
from .response.coupling import MaskCoupling, masked_spectra, sky_reach
from .response.dipole import DipoleLoss
from .sphere.harmonics import power_spectrum
from .sphere.legendre import coupling_kernel, legendre_series
from .sphere.multipoles import curl_factor, mode_counts, padded

# EE and BB are solved for together, so each takes both pseudo-spectra: its own, then the other.
SOLVED_TOGETHER = {"EE": "EB", "BB": "BE"}
_FAINTEST_BEAM = DEAD_BEAM / 100  # Under this, nothing of a multipole can be solved for.


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """One experiment's pair of fields, to be measured up to `lmax` in `frame`."""

    pair: str
    instruments: Sequence[Instrument]  # For its two fields, or for those solved together.
    lmax: int
    frame: str
    priors: Sequence[np.ndarray]  # The positive shapes of the spectra that are solved for.
    spectra: dict[str, np.ndarray]  # The sky that the covariance is for.
    noise_scale: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """What a pseudo-C_ℓ estimate needs that does not depend on the map.

    The sky is modelled as `shape` times one amplitude for each bin of multipoles.
    """

    noise: np.ndarray  # The pseudo-spectra of the noise, end to end.
    shape: np.ndarray  # (bins, ℓ): the C_ℓ of a unit amplitude.
    solver: np.ndarray  # From the pseudo-spectra to the amplitudes.
    response: np.ndarray  # (bins, ℓ): from the true C_ℓ to the amplitudes.
    covariance: np.ndarray  # (bins, bins).
    sky_covariance: np.ndarray  # The part of it that is owed to the sky.
    outline: np.ndarray  # See `narrow_kernel.outline`.


def coupling_matrix(mask_spectrum: np.ndarray, lmax: int, spins: str = "00") -> np.ndarray:
    """M, with E C̃_ℓ = Σ M_ℓℓ' C_ℓ'."""
    return coupling_kernel(mask_spectrum, lmax, spins) * mode_counts(lmax + 1)


def flat_bins(width: int, lmax: int, passed: np.ndarray | None = None) -> np.ndarray:
    """Rows of ones over `width` multipoles each, from ℓ = 2; the last takes what is left.

    Only multipoles that the beam and the filter have `passed` count. The others join the next bin.
    """
    ell = np.arange(lmax + 1)
    counted = (ell >= 2) & (True if passed is None else passed)
    count = max(counted.sum() // width, 1)
    index = np.minimum((np.cumsum(counted) - counted) // width, count - 1)
    return ((index == np.arange(count)[:, None]) & (ell >= 2)).astype(float)


def bin_solver(matrix: np.ndarray, bins: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The matrix that takes a pseudo-spectrum to the amplitudes of the rows of `shape`."""
    binned = bins @ matrix @ shape.T
    scale = np.diag(binned)
    return np.linalg.solve(binned / scale, bins) / scale[:, None]


def resolution(mask_spectrum: np.ndarray) -> int:
    """The narrowest bins that a mask can separate: 1 if it has two points at every angle."""
    theta = np.linspace(0, np.pi, 721)
    correlation = legendre_series(mask_spectrum, theta)
    scarce = theta[correlation < WELL_MEASURED * correlation[0]]
    return int(np.ceil(BIN_WIDTH * np.pi / scarce[0])) if scarce.size else 1


def noise_weighted(instrument: Instrument) -> Instrument:
    """With W/σ² for its mask."""
    pattern = instrument.pattern
    if pattern is None:
        return instrument
    mask = instrument.footprint.mask * pattern.least / np.maximum(pattern.values, pattern.least)
    return replace(
        instrument, footprint=replace(instrument.footprint, mask=mask)
    ).with_mean_window()


def _mask_spectrum(x: Instrument, y: Instrument, lmax: int, frame: str) -> np.ndarray:
    if x is y and x.smooth_mask_spectrum is not None:
        return x.smooth_mask_spectrum
    masks = [mask_harmonics(one.footprint, one.footprint.mask, lmax, frame) for one in (x, y)]
    return power_spectrum(*masks)


def beamed_matrix(x: Instrument, y: Instrument, mask_spectrum: np.ndarray, lmax: int) -> np.ndarray:
    """From the C_ℓ of two instruments' fields to their pseudo-spectrum."""
    spins = {(0, 0): "00", (0, 2): "02", (2, 0): "02", (2, 2): "++"}[x.masked_spin, y.masked_spin]
    curl = curl_factor(lmax + 1) ** (x.curl_power + y.curl_power)
    beams = x.beam[: lmax + 1] * y.beam[: lmax + 1]
    return coupling_matrix(mask_spectrum, lmax, spins) * (curl * beams) / curl[:, None]


def _noise_parts(instrument: Instrument, lmax: int, frame: str) -> list[Part]:
    footprint = instrument.footprint
    places, shapes = zip(*instrument.white_noise_terms(lmax + 1), strict=True)
    means = np.array([footprint.mean(place) for place in places])
    levels = instrument.white_level * means[:, None] * np.array(shapes)
    if instrument.colour:
        excess = instrument.excess_noise()
        reach = min(sky_reach(instrument, lmax), excess.beam.size - 1)
        coupling = MaskCoupling.of(excess.footprint, lmax, reach, frame)
        correlation = coupling.correlation_for(instrument)
        masked = masked_spectra(excess.beam[: reach + 1] ** 2, correlation, lmax, instrument).sum(0)
        if not instrument.spin:
            white = np.ones(excess.beam.size)
            masked += DipoleLoss.of(excess, coupling.harmonics.alm, white, lmax, frame).power
        levels *= instrument.colour.floor + masked / levels.sum(0)
    return [Part.of(footprint, *part, frame) for part in zip(places, levels, strict=True)]


def _without_dipole(
    problem: Problem, matrix: np.ndarray, noise: list[Part]
) -> tuple[np.ndarray, list[Part]]:
    """M and the white noise of T, less what goes with the dipole, for a sky like the prior.

    Without a filter that is under a tenth of an error bar. Dividing by one magnifies it.
    """
    instrument = problem.instruments[0]
    size = problem.lmax + 1
    prior = problem.priors[0]
    mask = MaskCoupling.of(instrument.footprint, problem.lmax, 0, problem.frame).harmonics.alm
    loss = DipoleLoss.of(instrument, mask, prior, problem.lmax, problem.frame)
    removed = padded(loss.share, size) * mode_counts(size) * instrument.beam[:size] ** 2
    matrix = matrix + np.outer(loss.power, removed) / (removed @ padded(prior, size) or 1)
    floor = instrument.colour.floor if instrument.colour else 1.0
    white = instrument.noise_as_sky(np.full(size, floor))
    lost = DipoleLoss.of(white, mask, np.ones(size), problem.lmax, problem.frame).power
    return matrix, [replace(part, pseudo=np.maximum(part.pseudo + lost, 0)) for part in noise]


@dataclass(frozen=True, eq=False, kw_only=True)
class _MaskedField:
    from_same: np.ndarray  # From its own C_ℓ to its pseudo-spectrum.
    from_other: np.ndarray | None  # From that of the field which the mask mixes into it, if any.
    parts: FieldParts


def _masked_field(problem: Problem, field: str, instrument: Instrument) -> _MaskedField:
    lmax = problem.lmax
    sky = padded(problem.spectra[2 * field], lmax + 1)
    beam = instrument.beam[: lmax + 1] ** 2
    mask_spectrum = _mask_spectrum(instrument, instrument, lmax, problem.frame)
    from_same = beamed_matrix(instrument, instrument, mask_spectrum, lmax)
    from_other = None
    pseudo = from_same @ sky
    along_edges = np.zeros(lmax + 1)
    if instrument.masked_spin:
        from_other = coupling_matrix(mask_spectrum, lmax, "--") * beam
        along_edges = from_other @ padded(problem.spectra["EE" if field == "B" else "BB"], lmax + 1)
    elif instrument.curl_power:  # What it has beyond a plain scalar comes by the mask's slopes.
        along_edges = np.maximum(pseudo - coupling_matrix(mask_spectrum, lmax) @ (beam * sky), 0)
        pseudo = pseudo - along_edges

    noise = _noise_parts(instrument, lmax, problem.frame)
    if problem.pair == "TT" and instrument.transfer is not None:
        from_same, noise = _without_dipole(problem, from_same, noise)
    parts = FieldParts(
        sky=narrow_kernel.sky_parts(instrument.footprint, pseudo, along_edges, problem.frame),
        noise=[replace(part, pseudo=part.pseudo * problem.noise_scale**2) for part in noise],
    )
    return _MaskedField(from_same=from_same, from_other=from_other, parts=parts)


def _system(fields: Sequence[_MaskedField]) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the noise of the auto-spectra of one field, or of two solved together."""
    noise = np.concatenate([sum(part.pseudo for part in field.parts.noise) for field in fields])
    if len(fields) == 1:
        return fields[0].from_same, noise
    first, second = (
        np.zeros_like(field.from_same) if field.from_other is None else field.from_other
        for field in fields
    )
    return np.block([[fields[0].from_same, first], [second, fields[1].from_same]]), noise


def _bins(problem: Problem, mask_spectrum: np.ndarray) -> np.ndarray:
    size = problem.lmax + 1
    passed = np.ones(size, bool)
    for one in problem.instruments:
        passed &= np.abs(one.beam[:size]) > _FAINTEST_BEAM
        if one.transfer is not None:
            passed &= one.transfer[:size] >= LEAST_TRANSFER
    return flat_bins(resolution(mask_spectrum), problem.lmax, passed)


def solve(problem: Problem) -> Solution:
    """Invert the mode coupling, as far as the beams let anything through."""
    from scipy.linalg import block_diag  # Slow to import, and few runs need it.

    alive = (np.flatnonzero(np.abs(one.beam) > _FAINTEST_BEAM)[-1] for one in problem.instruments)
    problem = replace(problem, lmax=min(problem.lmax, *alive))
    pair = problem.pair
    size = problem.lmax + 1
    instruments = dict(zip(SOLVED_TOGETHER.get(pair, pair), problem.instruments, strict=True))
    fields = {name: _masked_field(problem, name, one) for name, one in instruments.items()}
    x, y = (instruments[name] for name in pair)
    mask_spectrum = _mask_spectrum(x, y, problem.lmax, problem.frame)
    if pair[0] == pair[1]:
        matrix, noise = _system(list(fields.values()))
    else:
        matrix = beamed_matrix(x, y, mask_spectrum, problem.lmax)
        noise = np.zeros(size)

    of_sky, rest = narrow_kernel.pseudo_covariance(*(fields[name].parts for name in pair))
    is_same = x.footprint.digest == y.footprint.digest
    other_mask = (
        y.footprint.mask if is_same else y.footprint.resampled(y.footprint.mask, x.footprint)
    )
    masks = x.footprint.mask * other_mask
    if pair == "TE":
        pseudo = matrix @ padded(problem.spectra["TE"], size)
        of_sky += narrow_kernel.correlated_term(x.footprint, masks, pseudo, problem.frame)
    if x.masked_spin and y.masked_spin and pair == "EB":
        matrix -= fields["E"].from_other
        of_sky += narrow_kernel.exchanged_term(fields["E"].parts.sky[0])

    bins = _bins(problem, mask_spectrum)
    priors = [padded(prior, size) for prior in problem.priors]
    shapes = [bins * np.maximum(prior, 1e-12 * prior.max()) for prior in priors]
    solver = bin_solver(matrix, block_diag(*[bins] * len(shapes)), block_diag(*shapes))[: len(bins)]
    sky_covariance = transformed(of_sky, solver[:, :size])
    return Solution(
        noise=noise,
        shape=shapes[0],
        solver=solver,
        response=solver @ matrix[:, :size],
        covariance=sky_covariance + transformed(rest, solver[:, :size]),
        sky_covariance=sky_covariance,
        outline=narrow_kernel.outline(x.footprint, masks, problem.frame),
    )
