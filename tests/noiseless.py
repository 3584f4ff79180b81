"""Bias measured on noiseless skies, for the tests and for benchmarks/validation.py."""

from functools import partial

import numpy as np
from skies import SPECTRUM

from nseapp.engine.estimator import Coefficients, estimate_band
from nseapp.engine.grid import Fold
from nseapp.engine.needlets import coefficients
from nseapp.engine.pair_sums import GAIN, pair_sums
from nseapp.engine.transforms import energy, filtered
from nseapp.methods.decoupled import decoupling
from nseapp.pipeline import stages
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.calibration import calibration
from nseapp.pipeline.run import work


def noiseless_sums(analyses, truth, index):
    """The mean of each analysis's needlet sums on skies like `truth`'s, as one new sky has it.

    Returns (analyses, bands, estimates). The sums of a·g, whose mean is known for any a, take out
    cosmic variance; the leak over the whole sphere, whose mean is known too, takes out more.
    """
    sky, found = Analysis(truth.settings, (truth.settings.seed, 99, index), noise=0), []
    work([("", [partial(sky.harmonics, e) for e in sky.experiments])])
    (alm,) = stages.sky_harmonics(
        sky.sky, max(sky.instrument(e).beam.size for e in sky.experiments) - 1, 0
    )

    def one_band(j):
        fields = truth.fields(j)
        known, window = calibration(truth.survey, truth.theory, truth.needlet(j)), fields.window
        seen = coefficients(fields, [sky.harmonics(e) for e in sky.experiments])
        ideal, excess = (
            known.packed.counts[GAIN] * np.float32(known.packed.steps[GAIN]),
            np.zeros(len(sky.experiments)),
        )
        for e in np.flatnonzero(fields.sizes):
            box, part = fields.box(e), fields.gamma(ideal, e)
            part *= fields.grid.synthesis(alm, window.values * fields.beam_shapes[e], box, Fold())
            whole = energy(filtered(sky.harmonics(e), window.values / fields.beams[e])).sum()
            inside = fields.grid.area[box[0]] @ np.square(part, dtype=float).sum(1)
            excess[e] = (whole - inside) / (4 * np.pi) - known.total[e]
        power = window.shares * truth.spectrum[: window.values.size]
        beamed, rows = fields.beam_shapes * power @ fields.beam_shapes.T, []
        for analysis in analyses:
            weighting = stages.weighting(analysis.choice(j))
            a, b = (
                estimate_band([Coefficients(fields, x, truth.spectrum)], weighting)
                for x in (seen, ideal)
            )
            gains, leaks, *_ = pair_sums(fields, weighting, a.prior, known.packed)
            kept = np.sum(leaks * known.correlation, axis=2)
            rows.append(a.power - b.power + np.sum(gains * beamed, axis=(1, 2)) - kept @ excess)
        found.append((j, rows))

    work([("", [partial(one_band, j) for j in truth.bands])])
    return np.swapaxes([rows for _, rows in sorted(found)], 0, 1)


def pulls_of_sums(analysis, spectrum, sums):
    """What `decoupled` makes of (skies, bands, estimates) of sums, in error bars.

    Returns (2, skies, estimates, bands): less the band powers of `spectrum`, then less
    windows @ `spectrum`.
    """
    out = np.full((2, len(sums), *sums.shape[:0:-1]), np.nan)
    for k in range(len(analysis.estimates)):
        if full := [j for j in analysis.bands if analysis.band(j).kept[k]]:
            matrix, covariance, rows, _ = decoupling(analysis, k, full)
            powers = [analysis.window(j).band_power(spectrum) for j in full]
            for i, wanted in enumerate((powers, rows @ spectrum[: rows.shape[1]])):
                out[i, :, k][:, full] = (sums[:, full, k] @ matrix.T - wanted) / np.sqrt(
                    np.diag(covariance)
                )
    return out


def tilted(spectrum=SPECTRUM):
    """A sky for which `spectrum` is a prior 1.2 × (ℓ/500)^0.2 times too high."""
    return spectrum / (1.2 * (np.maximum(np.arange(spectrum.size), 1) / 500) ** 0.2)


def shifted(spectrum=SPECTRUM):
    """The same D_ℓ with its peaks at multipoles 5 % higher."""
    ell = np.arange(spectrum.size)
    factor = np.maximum(ell * (ell + 1), 1)
    return np.interp(np.maximum(ell / 1.05, 2), ell, spectrum * factor) / factor * (ell >= 2)
