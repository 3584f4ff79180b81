"""The weights and the sum Q, against dense matrices in double precision."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import skies
from plain_weights import on_grid, partners, weights_on_grid

from nseapp.engine.needlets.omega import Patch
from nseapp.engine.needlets.sums import Scaled, product, products
from nseapp.engine.needlets.weight_maps import weights_at
from nseapp.engine.needlets.weights import across_sky, combined
from nseapp.pipeline import band_sums
from nseapp.pipeline.analysis import Analysis

COMMON = dict(nside=32, polarisation=True)
SETTINGS = skies.paper_settings(
    fields="TEB", spectrum="planck2018", bands=[[31, 50]], threshold=0.6,
    experiments=[
        COMMON | dict(name="A", group="G", mask=skies.cut(32), noise=dict(rms=2, pattern="scan")),
        COMMON | dict(name="B", group="G", mask=skies.cut(32), noise=1, beam=100),
        COMMON | dict(name="C", mask=dict(discs=[[0, -20, 40]]), noise=0.1, threshold=0.8),
    ],
)  # fmt: skip
EVERY = [0, 1, 2]
CASES = [
    (pair, cross, noise_scale, edges)
    for pair in ("TT", "BB", "TE")
    for cross in (False, True)
    for noise_scale in (0.01, 1, 100)
    for edges in ("threshold", "weighted")
]


def estimates(pair, cross, noise_scale, edges):
    """Each one that has any product, with its plain weights and its w."""
    analysis = Analysis(
        SETTINGS.replace(noise_scale=noise_scale, edges=edges, method="decoupled"), only_pair=pair
    )
    choice = analysis.choice(0, cross)
    coverages = band_sums.coverages(choice)
    weighting = band_sums.weighting(choice)
    for k, members in enumerate(analysis.estimates.values()):
        if len(members) > cross:
            weights = weights_on_grid(coverages, weighting, members)
            yield choice, k, members, weights, weights.density * coverages[0].grid.area[:, None]


@pytest.mark.parametrize(("pair", "cross", "noise_scale", "edges"), CASES)
def test_the_sums_of_coefficients(pair, cross, noise_scale, edges):
    for choice, k, members, weights, w in estimates(pair, cross, noise_scale, edges):
        kept = w > 0
        terms = [
            (field.factors * on_grid(coverage, partial(coverage.in_box, gamma), members))[:, kept]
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


def compiled(pair="TT", cross=False):
    choice = Analysis(
        SETTINGS.replace(edges="weighted", method="decoupled"), only_pair=pair
    ).choice(0, cross)
    coverages, weighting = band_sums.coverages(choice), band_sums.weighting(choice)
    priors = weighting.priors
    omega = combined(coverages, weighting, EVERY)
    return (
        coverages,
        weighting,
        across_sky(coverages[0], omega, weighting.correlation, priors, priors),
    )


@pytest.mark.parametrize("pair", ["TT", "TE"])
@pytest.mark.parametrize("cross", [False, True])
def test_the_sum_between_any_skies_under_weights_of_either_sign(pair, cross):
    random = np.random.default_rng(0)

    def drawn(*shape):
        return random.normal(size=shape).astype(np.float32)

    coverages, _, weights = compiled(pair, cross)
    factors = [
        {e: Patch(box, drawn(*c.shape)) for e, (box, c) in one.items()} for one in weights.factors
    ]
    weights = replace(weights, factors=tuple(factors))
    skies, terms = [], []
    for coverage, one, count in zip(coverages * 2, factors * 2, (3, 9), strict=False):
        sky = {
            e: Scaled(drawn(count, *one[e].values.shape), random.normal(size=count)) for e in one
        }
        dense = np.zeros((len(EVERY), count, coverage.grid.area.size, coverage.grid.columns))
        for e, (values, scales) in sky.items():
            dense[e][:, *one[e].box] = one[e].values * values * scales[:, None, None]
        skies.append(sky)
        terms.append(dense[:, :, *weights.box])
    w = weights.over_norm * weights.areas[:, None]
    each = np.einsum("esxy,otxy,xy->eost", *terms, w, optimize=True)
    expected = np.einsum("eost,eo->st", each, 1 - cross * np.eye(len(EVERY)))
    near = partial(pytest.approx, abs=1e-5 * np.abs(each).max())
    assert products(weights, *skies) == near(expected)
    assert products(weights.swapped(), *skies[::-1]) == near(expected.T)
    firsts = [
        {e: Scaled.of(values[0], scales[0]) for e, (values, scales) in one.items()} for one in skies
    ]
    assert product(weights, *firsts) == near(expected[0, 0])
    assert product(weights, *firsts, independent=True) == near(np.trace(each)[0, 0])


@pytest.mark.parametrize(("pair", "cross"), [("TT", False), ("TE", True)])
def test_the_maps_of_the_weights(pair, cross):
    """At the grid's own points."""
    coverages, weighting, _ = compiled(pair, cross)
    grid = coverages[0].grid
    plain = weights_on_grid(coverages, weighting, EVERY)
    rings = np.arange(grid.theta.size).repeat(grid.columns)
    angles = (
        (rings + 0.75) * np.pi / (grid.theta.size + 0.5),
        np.arange(rings.size) * 2 * np.pi / grid.columns,
    )
    maps = weights_at(coverages, weighting, EVERY, weighting.priors, angles)
    assert maps.density == pytest.approx(plain.density.ravel(), rel=1e-3, abs=1e-6)
    assert maps.fields[-1].omega == pytest.approx(plain.fields[-1].omega.reshape(3, -1), abs=1e-3)


def test_the_plain_weights_are_the_papers():
    """Eq. 23 and 24, for two experiments."""
    analysis = Analysis(SETTINGS, only_pair="EE")
    weighting = analysis.weighting(0)
    weights = weights_on_grid([analysis.coverage(0)], weighting, [0, 1])
    (field,) = weights.fields
    kept = weights.density > 0
    first, second = field.variance[:, kept].astype(float)
    assert field.omega[0, kept] == pytest.approx(second / (first + second), rel=1e-5)
    noise = first * second / (first + second)
    assert weights.density[kept] == pytest.approx((1 + noise / weighting.priors[0]) ** -2, rel=1e-5)
