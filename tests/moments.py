"""The covariance of a run's band powers, from the products of simulated skies two by two.

For two independent skies, Σ w γ̃ γ̃′ scatters as the estimate does. So n skies give n(n−1)/2
samples, and a hundred measure an error bar as well as a thousand would in a plain Monte Carlo.
"""

from dataclasses import replace
from itertools import product

import healpy as hp
import numpy as np
from plain_weights import partners, weights_on_grid

from nseapp import methods
from nseapp.engine.pseudo_cl import SOLVED_TOGETHER
from nseapp.engine.sphere.multipoles import stacked
from nseapp.methods import pseudo_cl
from nseapp.pipeline import band_sums, stages
from nseapp.pipeline.analysis import Analysis


class Nudged(Analysis):
    """One of its sums is raised by `step`. The `place` is a pair, its thresholds and a band."""

    place = None
    step = 0.0

    def band(self, j, cross=None):
        band = super().band(j, cross)
        return replace(band, power=band.power + self.step) if place(self, j) == self.place else band


def place(analysis, j):
    return analysis.pair, analysis.choice(j).thresholds, j


def _terms(analysis, j, field, omega, skies):
    """ω γ of the aggregate's members, as (members, skies, points)."""
    coverage = band_sums.coverages(analysis.choice(j))[field]
    survey = analysis.surveys[field]
    terms = np.zeros((len(omega), len(skies), *omega.shape[1:]), np.float32)
    for (row, e), (index, sky) in product(enumerate(analysis.enabled), enumerate(skies)):
        if coverage.sizes[e]:
            alm = sky.keep(stages.map_harmonics, survey, sky.sky, e)
            terms[row, index][coverage.box(e)] = coverage.gamma(alm, e)
    return (terms * omega[:, None].astype(np.float32)).reshape(len(omega), len(skies), -1)


def _products(analysis, j, skies):
    """The aggregate's sum between every two skies."""
    coverages = band_sums.coverages(analysis.choice(j))
    weighting = analysis.weighting(j)
    weights = weights_on_grid(coverages, weighting, analysis.enabled)
    w = weights.density * coverages[0].grid.area[:, None]
    w = (w / w.sum() / np.where(w > 0, weights.norm, 1)).ravel().astype(np.float32)
    terms = [_terms(analysis, j, i, field.factors, skies) for i, field in enumerate(weights.fields)]
    if weighting.cross:
        products = np.sum((terms[0] * w) @ partners(terms[-1], True).swapaxes(1, 2), 0)
    else:
        products = (terms[0].sum(0) * w) @ terms[-1].sum(0).T
    return (products + products.T).astype(float)[np.triu_indices(len(skies), 1)] / 2


def covariance(settings, count=96):
    """That of the aggregate's band powers in all pairs, end to end. No band may be empty."""
    skies = [Analysis(settings, (settings.seed, 98, index)) for index in range(count)]
    analysis = Nudged(settings.replace(errors="analytic"))

    def powers():
        spectra = (methods.spectra(analysis, pair) for pair in analysis.pairs)
        return np.concatenate([spectrum["aggregate"].power for spectrum in spectra])

    # Band powers are linear in the sums, those of the pairs that leak into them included.
    sums = {place(needed, j): needed for needed in analysis.needed for j in analysis.bands}
    Nudged.place = None
    plain = powers()
    slopes = []
    samples = []
    for key, needed in sums.items():
        j = key[-1]
        Nudged.place = key
        Nudged.step = needed.band(j).error[0]
        slopes.append((powers() - plain) / analysis.step)
        samples.append(_products(needed, j, skies))
    combined = np.transpose(slopes) @ np.array(samples)
    return 2 * combined @ combined.T / combined.shape[1]


def pseudo_errors(settings, pair, count=96):
    """The error bars of one experiment's pseudo-C_ℓ estimate, in the same way."""
    analysis = Analysis(settings, only_pair=pair)
    solution, _ = pseudo_cl._deconvolved(analysis, 0)
    lmax = solution.shape.shape[1] - 1
    ell, m = hp.Alm.getlm(lmax)
    skies = [Analysis(settings, (settings.seed, 98, index)) for index in range(count)]

    def harmonics(field):
        views = [sky.of(2 * field) for sky in skies]
        maps = [stages.map_values(view.observation(0)) for view in views]
        alm = [views[0].instrument(0).harmonics(one, lmax, "galactic") for one in maps]
        return np.array(alm)[:, views[0].survey.row] * np.sqrt(np.where(m, 2, 1) / (2 * ell + 1))

    def spectra(x, y):
        products = np.real(
            [x[:, ell == one] @ y[:, ell == one].conj().T for one in range(lmax + 1)]
        )
        return (products + products.swapaxes(1, 2))[:, *np.triu_indices(count, 1)] / 2

    x, y = map(harmonics, SOLVED_TOGETHER.get(pair, pair))
    pseudo = np.vstack([spectra(x, x), spectra(y, y)]) if pair in SOLVED_TOGETHER else spectra(x, y)
    shares = stacked([analysis.window(j).weights for j in analysis.bands], lmax + 1)
    samples = shares @ solution.shape.T @ solution.solver @ pseudo
    return np.sqrt(2 * np.mean(samples**2, axis=1))
