"""The test of the noise model: auto minus cross spectrum, on the same points and weights.

Unequal beams and masks leave some sky in that difference even when the noise is right. So its
mean and scatter come from simulations of the stated noise, and the p-value from Student's t.
A wrong gain or beam leaves far more, so those are looked for first, and divided out.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..cache import RESULTS, stage
from ..engine.diagnostics.gains import GainFit, compare_gains, fit_gain
from ..engine.instrument.simulation import Seed
from ..engine.needlets.estimator import BandSums, sum_band
from ..settings import Settings
from . import band_sums, stages
from .analysis import Analysis
from .method import Step
from .result import NoiseTest

SIMULATIONS = 16  # With fewer, Student's tails would cost the test much of its power.
# A gain or a beam is believed at this many standard errors, since the simulations' variances are
# rough; or at fewer, where it alone accounts for a rejection.
_SURE = 6
_LIKELY = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class _Statistics:
    excess: np.ndarray  # Auto minus cross in each band, as a share of the noise taken off.
    gains: np.ndarray  # (experiments, bands, 4): each one's `compare_gains` with the standard.


def _excess(band: BandSums) -> float:
    return (band.auto[0] - band.power[0]) / band.noise[0]


def _standard(analysis: Analysis) -> int:
    """The experiment that the others are set against: the widest, then the first by name."""

    def rank(e: int) -> tuple[float, str]:
        fsky = analysis.instrument(e).footprint.fsky if analysis.survey.channels[e].present else 0
        return -fsky, analysis.settings.experiments[e].name

    return min(analysis.enabled, key=rank)


@stage(RESULTS)
def _statistics(settings: Settings, seed: Seed) -> _Statistics:
    """Of the run's own maps; or with a `seed`, of a simulation of the stated noise."""
    analysis = Analysis(settings, seed, settings.noise_scale if seed else 1.0)
    standard = _standard(analysis)
    excess = np.zeros(len(analysis.bands))
    gains = np.full((len(analysis.experiments), len(analysis.bands), 4), np.nan)
    for j in analysis.bands:
        coverage, gamma, sky = band_sums.coefficients(analysis.choice(j))[0]
        excess[j] = _excess(analysis.band(j))
        power = coverage.window.band_power(sky)
        for e in analysis.enabled:
            if e != standard and coverage.sizes[e] and coverage.sizes[standard]:
                gains[e, j] = compare_gains(
                    coverage, gamma, (e, standard), settings.noise_scale, power
                )
    return _Statistics(excess=excess, gains=gains)


def _null(analysis: Analysis, index: int) -> _Statistics:
    settings = analysis.settings
    # Each data set gets simulations of its own, or their luck would bias every test alike.
    # Signs of harmonics tell data sets apart, and do not change with unit or pixel order.
    present = [e for e, channel in enumerate(analysis.survey.channels) if channel.present]
    first = min(present, key=lambda e: settings.experiments[e].name)
    signs = analysis.harmonics(first)[2:32].real > 0
    seed = (*analysis.sky.seed, stages.NOISE_TEST, int(signs @ 2 ** np.arange(signs.size)), index)
    return analysis.keep(_statistics, settings, seed)


def _is_testable(analysis: Analysis) -> bool:
    if analysis.pair != analysis.settings.pairs[0]:
        return False
    do_overlap = any(analysis.band(j).kept[0] for j in analysis.bands)
    return do_overlap and any(analysis.instrument(e).variance for e in analysis.enabled)


def testing_noise(analysis: Analysis) -> list[Step]:
    """The test's steps. A study's skies, and maps that do not overlap, need none."""
    if analysis.sky.in_study or not _is_testable(analysis):
        return []
    nulls = (partial(_null, analysis, index) for index in range(SIMULATIONS))
    return [partial(analysis.keep, _statistics, analysis.settings, ()), *nulls]


def _mismatches(name: str, standard: str, fit: GainFit) -> list[str]:
    gain, slope = fit.values
    sentences = []
    if gain:
        size = f"{abs(100 * np.expm1(gain)):.2f} ± {100 * fit.errors[0]:.2f}\u00a0%"
        sense = "stronger" if gain > 0 else "weaker"
        sentences.append(f"{name} sees the sky {size} {sense} than {standard}: check its 'gain'.")
    if slope:
        fwhm = 60 * np.degrees(np.sqrt(16 * np.log(2) * abs(slope)))
        sense = "sharper" if slope > 0 else "more blurred"
        sentences.append(
            f"Against {standard}, {name} is {sense} than stated, by {fwhm:.2g}′ in quadrature: "
            "check each 'beam'."
        )
    return sentences


def _levelled_excess(analysis: Analysis, j: int, fits: dict[int, GainFit]) -> float:
    """Band j's, with each experiment's fitted gain and beam divided out."""
    field = band_sums.coefficients(analysis.choice(j))[0]
    gamma = field.gamma.copy()
    for e, fit in fits.items():
        field.coverage.in_box(gamma, e)[:] /= np.exp(fit.values @ [1, analysis.window(j).ell ** 2])
    return _excess(sum_band([field._replace(gamma=gamma)], analysis.weighting(j)))


def _tested(analysis: Analysis, sigmas: float) -> NoiseTest:
    """With any gain or beam divided out that is this many standard errors off."""
    from scipy.special import stdtr

    data = analysis.keep(_statistics, analysis.settings, ())
    nulls = [_null(analysis, index) for index in range(SIMULATIONS)]
    names = [experiment.name for experiment in analysis.settings.experiments]
    ell = np.array([analysis.window(j).ell for j in analysis.bands])
    fits = {}
    mismatches = []
    for e in analysis.enabled:
        if fit := fit_gain(data.gains[e], np.array([null.gains[e] for null in nulls]), ell, sigmas):
            fits[e] = fit
            mismatches += _mismatches(names[e], names[_standard(analysis)], fit)
    observed = data.excess
    if fits:
        observed = np.array([_levelled_excess(analysis, j, fits) for j in analysis.bands])

    is_used = np.isfinite(observed)
    bands = [analysis.band(j) for j in np.flatnonzero(is_used).tolist()]
    # Noisy bands count most: there the test owes nothing to the assumed spectrum.
    weights = [band.modes[0] / (1 + band.prior[0] / band.noise[0]) ** 2 for band in bands]
    by_band = np.array([observed, *(null.excess for null in nulls)])
    table = np.column_stack([by_band, np.average(by_band[:, is_used], axis=1, weights=weights)])
    excess = table[0] - table[1:].mean(0)
    error = table[1:].std(0, ddof=1) * np.sqrt(1 + 1 / SIMULATIONS)
    p_values = 2 * stdtr(SIMULATIONS - 1, -np.abs(excess / error))
    return NoiseTest(
        p_value=float(p_values[-1]),
        excess=float(excess[-1]),
        excess_error=float(error[-1]),
        band_p_values=p_values[:-1],
        mismatches=tuple(mismatches),
    )


def noise_test(analysis: Analysis) -> NoiseTest | None:
    """None where no two experiments overlap, or none of them states any noise."""
    if not _is_testable(analysis):
        return None
    test = _tested(analysis, _SURE)
    if test.is_rejected and not (excused := _tested(analysis, _LIKELY)).is_rejected:
        return excused
    return test
