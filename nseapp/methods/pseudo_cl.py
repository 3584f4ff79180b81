"""The pseudo-C_ℓ estimators of the paper's appendix A, binned with the bands' own T_ℓ."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..engine.covariance.between_bands import transformed
from ..engine.covariance.measured_noise import scatter_factors
from ..engine.covariance.narrow_kernel import BandErrors, combined_covariance
from ..engine.instrument.instrument import Instrument
from ..engine.needlets.bands import last_multipole
from ..engine.needlets.coverage import band_beam
from ..engine.pseudo_cl import SOLVED_TOGETHER, Problem, Solution, noise_weighted, solve
from ..engine.response.coupling import sky_reach
from ..engine.sphere.harmonics import power_spectrum
from ..engine.sphere.multipoles import stacked
from ..files.theory import SKY_PAIRS
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.needlet_spectra import why_empty
from ..pipeline.sky_fractions import sky_in_bands
from ..pipeline.spectrum import Spectrum, spectrum_of
from ..pipeline.splits import factor_harmonics, scatters
from ..pipeline.stages import Observation
from ..pipeline.steps import Phase
from ..pipeline.theories import Theory, envelope, other_field, spectrum
from ..support.cache import FIELDS, MAPS, stage

_noise_weighted = stage(MAPS)(noise_weighted)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Single:
    """One experiment's band powers, which are zero in the bands that it takes no part in."""

    power: np.ndarray
    responses: np.ndarray
    errors: BandErrors


@stage(FIELDS)
def _solution(
    instruments: tuple[Instrument, ...],
    lmax: int,
    frame: str,
    prior: Theory,
    sky: Theory,
    noise_scale: float,
) -> Solution:
    priors = [envelope(prior)]
    if sky.pair in SOLVED_TOGETHER:
        priors.append(other_field(prior))
    pairs = ["TT"] if sky.pair == "TT" else SKY_PAIRS
    problem = Problem(
        pair=sky.pair,
        instruments=instruments,
        lmax=lmax,
        frame=frame,
        priors=priors,
        spectra={pair: spectrum(sky.of(pair)) for pair in pairs},
        noise_scale=noise_scale,
    )
    return solve(problem)


@stage(MAPS)
def _harmonics(observed: Observation, instrument: Instrument, lmax: int) -> np.ndarray:
    return instrument.harmonics(stages.map_values(observed), lmax, observed.frame)


def _measured_noise(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Its pseudo-spectrum, from two fields' harmonics of `Splits.factors`."""
    both = (
        power_spectrum(a[0], b[1]) + power_spectrum(b[0], a[1]) for a, b in zip(x, y, strict=True)
    )
    return np.sum(list(both), axis=0) / 2


def _inflation(analysis: Analysis, e: int, j: int) -> float:
    """What measuring the noise from splits multiplies an error bar by."""
    window = analysis.window(j)
    fields = [analysis.of(2 * field) for field in analysis.pair]
    if e not in analysis.with_splits or not all(band_beam(window, f.instrument(e)) for f in fields):
        return 1.0
    shares = []  # The noise's, of each field's power.
    for field in fields:
        instrument = field.instrument(e)
        size = window.values.size
        noise = instrument.noise_level * window.band_power(instrument.noise_colour(size))
        sky = window.band_power(field.spectrum[:size] * instrument.beam[:size] ** 2)
        shares.append(noise / (sky + noise))
    x, y = shares
    both = zip(scatters(analysis.surveys, e), analysis.surveys, strict=True)
    factors = [scatter_factors(scatter, survey.row, window, 0) for scatter, survey in both]
    noise_factor, sky_factor, _ = np.sqrt(np.multiply(factors[0], factors[-1]))
    return np.sqrt(1 + (noise_factor - 1) * x * y + (sky_factor - 1) * (x + y - 2 * x * y))


def _takes_part(analysis: Analysis, e: int) -> bool:
    return all(survey.channels[e].present for survey in analysis.surveys)


def _averaged(
    analysis: Analysis, singles: list[_Single], members: list[int], observed: np.ndarray, size: int
) -> Spectrum:
    """The paper treats one map. Several are averaged band by band, by inverse variance."""
    windows = [analysis.window(j) for j in analysis.bands]
    variances = np.reshape([np.diag(one.errors.total) for one in singles], (-1, len(windows)))
    weights = 1 / np.where(variances > 0, variances, np.inf)
    is_full = weights.sum(0) > 0
    weights /= np.where(is_full, weights.sum(0), 1)

    power = np.where(is_full, 0, np.nan)
    responses = np.zeros((len(windows), size))
    for single, weight in zip(singles, weights, strict=True):
        power += weight * single.power
        responses += weight[:, None] * single.responses

    covariance, of_sky = combined_covariance([one.errors for one in singles], weights)
    squared_sky = np.array(
        [
            w.band_power(analysis.spectrum) ** 2 + w.band_power(analysis.envelope) ** 2
            for w in windows
        ]
    )
    return spectrum_of(
        windows,
        power=power,
        covariance=covariance[np.ix_(is_full, is_full)],
        responses=responses[is_full],
        kept=np.where(is_full, observed, 0),
        modes=squared_sky / np.where(np.diag(of_sky) > 0, np.diag(of_sky), np.inf),
        notes=["" if is_full[j] else why_empty(analysis, j, members) for j in analysis.bands],
    )


def _instrument(field: Analysis, e: int) -> Instrument:
    """With the pixel weights W, or W/σ²."""
    instrument = field.loaded(e).instrument
    if field.settings.method == "pcl-weighted":
        instrument = _noise_weighted(instrument)
    return stages.as_analysed(instrument, field.survey.channels[e])


def _deconvolved(analysis: Analysis, e: int) -> tuple[Solution, np.ndarray]:
    """An experiment's mode coupling, and the amplitudes that its maps give."""
    settings = analysis.settings
    pair = analysis.pair
    fields = [analysis.of(2 * field) for field in SOLVED_TOGETHER.get(pair, pair)]
    instruments = tuple(_instrument(field, e) for field in fields)
    top = last_multipole(settings.bands)
    lmax = min(min(sky_reach(one, top), one.beam.size - 1) for one in instruments)
    theories = analysis.prior, analysis.theory
    solution = analysis.keep(
        _solution, instruments, lmax, analysis.frame, *theories, settings.noise_scale
    )
    lmax = solution.shape.shape[1] - 1
    maps = [
        field.keep(_harmonics, field.observation(e), instrument, lmax)[field.survey.row]
        for field, instrument in zip(fields, instruments, strict=True)
    ]
    products = [(0, 0), (1, 1)] if pair in SOLVED_TOGETHER else [(0, 1)]
    pseudo = np.concatenate([power_spectrum(maps[a], maps[b]) for a, b in products])
    noise = solution.noise
    if e in analysis.with_splits:
        factors = [
            field.keep(factor_harmonics, field.survey.channels[e], instrument, lmax, field.frame)
            for field, instrument in zip(fields, instruments, strict=True)
        ]
        factors = [one[:, :, field.survey.row] for one, field in zip(factors, fields, strict=True)]
        noise = np.concatenate([_measured_noise(factors[a], factors[b]) for a, b in products])
    return solution, solution.solver @ (pseudo - noise)


def _single(analysis: Analysis, e: int, size: int) -> _Single:
    solution, amplitudes = _deconvolved(analysis, e)
    instruments = [analysis.of(2 * field).instrument(e) for field in analysis.pair]
    windows = [analysis.window(j) for j in analysis.bands]
    takes_part = [all(band_beam(window, one) for one in instruments) for window in windows]
    shares = stacked([window.weights for window in windows], size) * np.c_[takes_part]
    binning = shares[:, : solution.shape.shape[1]] @ solution.shape.T
    inflation = [_inflation(analysis, e, j) for j in analysis.bands]
    return _Single(
        power=binning @ amplitudes,
        responses=stacked(list(binning @ solution.response), size),
        errors=BandErrors(
            total=transformed(solution.covariance, binning * np.c_[inflation]),
            of_sky=transformed(solution.sky_covariance, binning),
            outline=solution.outline,
        ),
    )


def coupling(analysis: Analysis) -> Phase:
    """The slow steps: each map's coupling of modes, and its pseudo-spectrum."""
    steps = (
        partial(_deconvolved, needed, e)
        for needed in analysis.needed
        for e in needed.enabled
        if _takes_part(needed, e)
    )
    return "Mode coupling", list(steps)


def spectra(analysis: Analysis) -> dict[str, Spectrum]:
    """Each estimate's spectrum, in the analysis's pair of fields."""
    top = last_multipole(analysis.settings.bands)
    size = max(sky_reach(analysis.instrument(e), top) for e in analysis.experiments) + 1
    singles = {e: _single(analysis, e, size) for e in analysis.enabled if _takes_part(analysis, e)}
    observed = sky_in_bands(analysis, list(analysis.bands))
    return {
        name: _averaged(
            analysis, [singles[e] for e in members if e in singles], members, observed[k], size
        )
        for k, (name, members) in enumerate(analysis.estimates.items())
    }
