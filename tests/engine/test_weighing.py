"""The compiled weights, and the sums that they make, against the plain formulas in numpy."""

import numpy as np
import pytest
import skies

from nseapp.engine.needlets.weighing import weights_alone
from nseapp.engine.needlets.weights import partners, weights_on_grid
from nseapp.engine.response.product_sums import product_sums
from nseapp.pipeline import band_sums
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.calibration import calibration

COMMON = dict(nside=32, polarisation=True)
SETTINGS = skies.paper_settings(
    fields="TEB", spectrum="planck2018", bands=[[31, 50]], threshold=0.6,
    experiments=[
        COMMON | dict(name="A", group="G", mask=skies.cut(32), noise=dict(rms=2, pattern="scan")),
        COMMON | dict(name="B", group="G", mask=skies.cut(32), noise=1, beam=100),
        COMMON | dict(name="C", mask=dict(discs=[[0, -20, 40]]), noise=0.1, threshold=0.8),
    ],
)  # fmt: skip
CASES = [
    (pair, cross, noise_scale, edges)
    for pair in ("TT", "BB", "TE")
    for cross in (False, True)
    for noise_scale in (0.01, 1, 100)
    for edges in ("threshold", "weighted")
]


def on_grid(coverage, values, members):
    whole = np.zeros((len(members), coverage.grid.area.size, coverage.grid.columns))
    for out, e in zip(whole, members, strict=True):
        out[coverage.box(e)] = coverage.in_box(values, e)
    return whole


def estimates(pair, cross, noise_scale, edges):
    """Each one that has any product, with its plain weights and its w."""
    analysis = Analysis(
        SETTINGS.replace(noise_scale=noise_scale, edges=edges, method="decoupled"), pair=pair
    )
    choice = analysis.choice(0, cross)
    coverages = band_sums.coverages(choice)
    weighting = band_sums.weighting(choice)
    for k, members in enumerate(analysis.estimates.values()):
        if len(members) > cross:
            weights = weights_on_grid(coverages, weighting, members, weighting.priors)
            yield choice, k, members, weights, weights.density * coverages[0].grid.area[:, None]


@pytest.mark.parametrize(("pair", "cross", "noise_scale", "edges"), CASES)
def test_the_sums_of_coefficients(pair, cross, noise_scale, edges):
    for choice, k, members, weights, w in estimates(pair, cross, noise_scale, edges):
        kept = w > 0
        terms = [
            (field.factors * on_grid(coverage, gamma, members))[:, kept]
            for field, (coverage, gamma, _) in zip(
                weights.fields, band_sums.coefficients(choice), strict=True
            )
        ]
        x = np.sum(terms[0] * partners(terms[-1], cross), 0) / weights.norm[kept]
        noise = 0 if cross or pair == "TE" else weights.fields[0].noise[kept]
        band = band_sums.band_estimate(choice)
        expected = np.average(x - noise, weights=w[kept])
        assert band.power[k] == pytest.approx(expected, rel=1e-6, abs=1e-3 * band.error[k])
        assert band.noise[k] == pytest.approx(
            np.average(weights.fields[0].noise[kept], weights=w[kept]), rel=1e-4
        )
        assert band.total_weight[k] == pytest.approx(w.sum(), rel=1e-5)


@pytest.mark.parametrize(("pair", "cross", "noise_scale", "edges"), CASES)
def test_the_sums_of_a_calibrations_maps(pair, cross, noise_scale, edges):
    for choice, k, members, weights, w in estimates(pair, cross, noise_scale, edges):
        coverages = band_sums.coverages(choice)
        weighting = band_sums.weighting(choice)
        maps = [calibration(one, choice.theory, choice.needlet).maps for one in choice.surveys]
        priors = np.outer(weighting.priors, np.ones(len(choice.members)))
        products = product_sums(coverages, weighting, priors, maps).products
        share = w / w.sum() / np.maximum(weights.norm, 1e-300)
        for row in range(3):
            terms = [
                field.factors * on_grid(coverage, packed[row].counts * packed[row].step, members)
                for field, coverage, packed in zip(weights.fields, coverages, maps, strict=True)
            ]
            expected = np.einsum("xy,exy,oxy->eo", share, terms[0], terms[-1])
            expected *= 1 - cross * np.eye(len(members))
            compiled = products[row, k][np.ix_(members, members)]
            assert compiled == pytest.approx(expected, rel=1e-4, abs=1e-5 * np.abs(expected).max())


def test_the_weights_of_one_experiment():
    analysis = Analysis(SETTINGS)
    coverage = analysis.coverage(0)
    weighting = analysis.weighting(0)
    plain = weights_on_grid([coverage], weighting, [0], weighting.priors).density
    compiled = weights_alone(coverage, 0, 0.6, weighting.priors[0])
    assert compiled == pytest.approx(plain[coverage.box(0)], rel=1e-5)


def test_the_plain_weights_are_the_papers():
    """Eq. 23 and 24, for two experiments."""
    analysis = Analysis(SETTINGS, pair="EE")
    weighting = analysis.weighting(0)
    weights = weights_on_grid([analysis.coverage(0)], weighting, [0, 1], weighting.priors)
    (field,) = weights.fields
    kept = weights.density > 0
    first, second = field.variance[:, kept].astype(float)
    assert field.omega[0, kept] == pytest.approx(second / (first + second), rel=1e-5)
    noise = first * second / (first + second)
    assert weights.density[kept] == pytest.approx((1 + noise / weighting.priors[0]) ** -2, rel=1e-5)
