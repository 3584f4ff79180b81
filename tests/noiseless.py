"""Bias measured on noiseless skies, for the tests and for benchmarks/validation.py."""

from functools import partial

import numpy as np
from skies import SMALL, SPECTRUM

from nseapp.engine.needlets.estimator import Coefficients, sum_band
from nseapp.estimation.run import work
from nseapp.pipeline import band_sums, stages
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.decoupling import decoupled
from nseapp.pipeline.edges import closed_forms

_MEANS = {}


def _mean_of_ideal(analysis, truth, j):
    """That of each estimate's sum of a·g on skies like `truth`'s, from the covariance of g."""
    key = analysis.choice(j), truth.theory
    if key not in _MEANS:
        (coverage,) = band_sums.coverages(analysis.choice(j))
        passed = closed_forms(truth.survey, truth.theory, truth.needlet(j)).transmission.values()
        power = coverage.window.weights * truth.spectrum[: coverage.window.values.size]
        variances, modes = np.linalg.eigh(coverage.beam_shapes * power @ coverage.beam_shapes.T)

        def summed(g):
            gamma = passed * np.repeat(g, coverage.sizes).astype(np.float32)
            return sum_band(
                [Coefficients(coverage, gamma, truth.spectrum)], analysis.weighting(j)
            ).power

        of_none = summed(0 * variances)
        each = [summed(g) - of_none for g in (modes * np.sqrt(variances.clip(0))).T]
        _MEANS[key] = np.sum(each, axis=0)
    return _MEANS[key]


def noiseless_sums(analyses, truth, index):
    """The mean of each analysis's needlet sums on skies like `truth`'s, as one new sky has it.

    Returns (analyses, bands, estimates). The sums of a·g, where g is the unmasked sky, take out
    cosmic variance. Their mean is known for any map a, so a wrong one would only add scatter.
    All that leaks is left to the simulated skies.
    """
    sky = Analysis(truth.settings, (truth.settings.seed, 99, index), noise_scale=0)
    work([("", [partial(sky.harmonics, e) for e in sky.experiments])])
    lmax = max(sky.instrument(e).beam.size for e in sky.experiments) - 1
    (unmasked,) = stages.sky_harmonics(sky.sky, lmax, 0)
    sums = {}

    def one_band(j):
        coverage = truth.coverage(j)
        window = coverage.window
        passed = closed_forms(truth.survey, truth.theory, truth.needlet(j)).transmission.values()
        masked = coverage.coefficients({e: sky.harmonics(e) for e in sky.experiments})
        ideal = passed.copy()
        for e in coverage.experiments:
            beamed = window.values * coverage.beam_shapes[e]
            coverage.in_box(ideal, e)[:] *= coverage.grid.synthesis(
                unmasked, beamed, coverage.box(e)
            )
        sums[j] = []
        for analysis in analyses:
            weighting = analysis.weighting(j)
            (weighted,) = band_sums.coverages(analysis.choice(j))
            of_masked, of_ideal = (
                sum_band([Coefficients(weighted, gamma, truth.spectrum)], weighting)
                for gamma in (masked, ideal)
            )
            sums[j].append(of_masked.power - of_ideal.power + _mean_of_ideal(analysis, truth, j))

    work([("", [partial(one_band, j) for j in truth.bands])])
    return np.swapaxes([sums[j] for j in truth.bands], 0, 1)


def pulls_of_sums(analysis, spectrum, sums):
    """What `decoupled` makes of (skies, bands, estimates) of sums, in error bars.

    Returns (2, skies, estimates, bands): less the band powers of `spectrum`, then less
    windows @ `spectrum`.
    """
    pulls = np.full((2, len(sums), *sums.shape[:0:-1]), np.nan)
    for k in range(len(analysis.estimates)):
        if not (full := analysis.full_bands(k)):
            continue
        linear = decoupled(analysis, k)
        estimates = sums[:, full, k] @ linear.matrix.T
        band_powers = [analysis.window(j).band_power(spectrum) for j in full]
        through_windows = linear.responses @ spectrum[: linear.responses.shape[1]]
        for out, wanted in zip(pulls, (band_powers, through_windows), strict=True):
            out[:, k, full] = (estimates - wanted) / np.sqrt(np.diag(linear.covariance))
    return pulls


def worst_bias(spectrum, against_windows=0):
    """In error bars, over the well-measured cells of a small run with each kind of edges."""
    analyses = [Analysis(SMALL.replace(method="decoupled", threshold=t)) for t in (0.5, 0.9)]
    analyses.append(Analysis(analyses[0].settings.replace(edges="weighted", threshold=0.05)))
    truth = Analysis(SMALL.replace(spectrum=spectrum))
    sums = np.swapaxes([noiseless_sums(analyses, truth, i) for i in range(60)], 0, 1)
    worst = []
    for analysis, own in zip(analyses, sums, strict=True):
        pulls = pulls_of_sums(analysis, spectrum, own)[against_windows]
        modes = np.transpose([analysis.band(j).modes for j in analysis.bands])
        worst.append(np.abs(pulls.mean(0)[:, 1:][modes[:, 1:] >= 50]).max())
    return np.max(worst)


def tilted(spectrum=SPECTRUM):
    """A sky for which `spectrum` is a prior 1.2 × (ℓ/500)^0.2 times too high."""
    return spectrum / (1.2 * (np.maximum(np.arange(spectrum.size), 1) / 500) ** 0.2)


def shifted(spectrum=SPECTRUM):
    """The same D_ℓ with its peaks at multipoles 5 % higher."""
    ell = np.arange(spectrum.size)
    factor = np.maximum(ell * (ell + 1), 1)
    return np.interp(np.maximum(ell / 1.05, 2), ell, spectrum * factor) / factor * (ell >= 2)
