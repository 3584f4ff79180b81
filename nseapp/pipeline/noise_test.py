"""The test of the noise model: auto minus cross spectrum, on the same points and weights.

Unequal beams and masks leave some sky in that difference even when the noise is right. So its
mean and scatter come from simulations of the stated noise, and the p-value from Student's t.
A wrong gain or beam leaves far more, so those are looked for first, and divided out.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..cache import RESULTS, stage
from ..engine.estimator import BandEstimate, Coefficients, estimate_band
from ..engine.gains import fit_gain, relative_gain
from ..engine.simulation import Seed
from ..settings import Settings
from . import stages
from .analysis import Analysis
from .method import Step
from .result import NoiseTest

SIMULATIONS = 16  # With fewer, Student's tails would cost the test much of its power.


@dataclass(frozen=True, eq=False)
class _Statistics:
    excess: np.ndarray  # Auto minus cross in each band, as a share of the noise taken off.
    gains: np.ndarray  # (experiments, bands, 4): each one's `relative_gain`.


def _excess(band: BandEstimate) -> float:
    return (band.auto[0] - band.power[0]) / band.noise[0]


def _standard(analysis: Analysis) -> int:
    """The experiment that the others are set against: the widest, then the first by name."""
    names = [experiment.name for experiment in analysis.settings.experiments]
    return min(
        analysis.enabled,
        key=lambda e: (
            -analysis.instrument(e).footprint.fsky * analysis.survey.experiments[e].enabled,
            names[e],
        ),
    )


def _fields(analysis: Analysis, j: int) -> Coefficients:
    return stages.sides(analysis.choice(j))[0]


@stage(RESULTS)
def _statistics(settings: Settings, seed: Seed) -> _Statistics:
    """Of the run's own maps; or with a `seed`, of a simulation of the stated noise."""
    analysis = Analysis(settings, seed, settings.noise_scale if seed else 1.0)
    standard, excess = _standard(analysis), []
    gains = np.full((len(analysis.experiments), len(analysis.bands), 4), np.nan)
    for j in analysis.bands:
        fields, gamma, _ = _fields(analysis, j)
        excess.append(_excess(analysis.band(j)))
        white, power = (
            fields.white * settings.noise_scale**2,
            fields.window.band_power(analysis.spectrum),
        )
        for e in analysis.enabled:
            if e != standard and fields.present(e) and fields.present(standard):
                gains[e, j] = relative_gain(fields, gamma, e, standard, white, power)
    return _Statistics(np.array(excess), gains)


def _null(analysis: Analysis, index: int) -> _Statistics:
    settings = analysis.settings
    # Each data set gets simulations of its own, or their luck would bias every test alike.
    # Signs of harmonics tell data sets apart, and do not change with unit or pixel order.
    present = [e for e, part in enumerate(analysis.survey.experiments) if part.enabled]
    first = min(present, key=lambda e: settings.experiments[e].name)
    signs = analysis.harmonics(first)[2:32].real > 0
    seed = (*analysis.sky.seed, stages.NOISE_TEST, int(signs @ 2 ** np.arange(signs.size)), index)
    return analysis.keep(_statistics, settings, seed)


def testing_noise(analysis: Analysis) -> list[Step]:
    """The test's steps. A study's skies, and maps that do not overlap, need none."""
    if analysis.sky.in_study or not _is_testable(analysis):
        return []
    nulls = (partial(_null, analysis, i) for i in range(SIMULATIONS))
    return [partial(analysis.keep, _statistics, analysis.settings, ()), *nulls]


def _is_testable(analysis: Analysis) -> bool:
    if analysis.pair != analysis.settings.pairs[0]:
        return False
    overlap = any(analysis.band(j).kept[0] for j in analysis.bands)
    return overlap and any(analysis.instrument(e).variance for e in analysis.enabled)


def _mismatch(name: str, standard: str, values: np.ndarray, errors: np.ndarray) -> list[str]:
    (gain, slope), found = values, []
    if gain:
        found.append(
            f"{name} sees the sky {abs(100 * np.expm1(gain)):.2f} ± {100 * errors[0]:.2f}\u00a0% "
            f"{'stronger' if gain > 0 else 'weaker'} than {standard}: check its 'gain'."
        )
    if slope:
        fwhm = 60 * np.degrees(np.sqrt(16 * np.log(2) * abs(slope)))
        found.append(
            f"Against {standard}, {name} is {'sharper' if slope > 0 else 'more blurred'} than "
            "stated, "
            f"by {fwhm:.2g}′ in quadrature: check each 'beam'."
        )
    return found


def _levelled(analysis: Analysis, j: int, fits: dict[int, np.ndarray]) -> float:
    """Band j's excess, with each experiment's fitted gain and beam divided out."""
    fields, gamma, sky = _fields(analysis, j)
    gamma = gamma.copy()
    for e, (gain, slope) in fits.items():
        fields.gamma(gamma, e)[:] /= np.exp(gain + slope * fields.window.ell**2)
    return _excess(
        estimate_band([Coefficients(fields, gamma, sky)], stages.weighting(analysis.choice(j)))
    )


def _tested(analysis: Analysis, sigmas: float) -> NoiseTest:
    """With any gain or beam divided out that is this many standard errors off."""
    from scipy.special import stdtr

    own = analysis.keep(_statistics, analysis.settings, ())
    nulls = [_null(analysis, i) for i in range(SIMULATIONS)]
    names = [experiment.name for experiment in analysis.settings.experiments]
    ell, fits, mismatches = np.array([analysis.window(j).ell for j in analysis.bands]), {}, []
    for e in analysis.enabled:
        if fit := fit_gain(own.gains[e], np.array([null.gains[e] for null in nulls]), ell, sigmas):
            fits[e] = fit[0]
            mismatches += _mismatch(names[e], names[_standard(analysis)], *fit)
    observed = (
        np.array([_levelled(analysis, j, fits) for j in analysis.bands]) if fits else own.excess
    )

    used = np.isfinite(observed)
    bands = [analysis.band(j) for j in np.flatnonzero(used).tolist()]
    # Noisy bands count most: there the test owes nothing to the assumed spectrum.
    weight = np.array([band.modes[0] / (1 + band.prior[0] / band.noise[0]) ** 2 for band in bands])
    table = np.array([observed, *(null.excess for null in nulls)])
    table = np.column_stack([table, table[:, used] @ weight / weight.sum()])
    excess = table[0] - table[1:].mean(0)
    error = table[1:].std(0, ddof=1) * np.sqrt(1 + 1 / SIMULATIONS)
    p = 2 * stdtr(SIMULATIONS - 1, -np.abs(excess / error))
    return NoiseTest(float(p[-1]), float(excess[-1]), float(error[-1]), p[:-1], tuple(mismatches))


def noise_test(analysis: Analysis) -> NoiseTest | None:
    """None where no two experiments overlap, or none of them states any noise."""
    if not _is_testable(analysis):
        return None
    test = _tested(analysis, 6)  # That many, since the simulations' variances are rough.
    # A slighter mismatch is believed where it alone accounts for a rejection.
    if test.p_value < 0.05 and (excused := _tested(analysis, 4)).p_value >= 0.05:
        return excused
    return test
