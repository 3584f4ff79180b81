"""The compiled sums, against the same formulas in numpy."""

import numpy as np
import pytest

import nseapp
from nseapp.engine.weights import pair_sum, weights_on_grid
from nseapp.pipeline import stages
from nseapp.pipeline.analysis import Analysis


@pytest.mark.parametrize(
    ("name", "cross"),
    [("aggregate", False), ("aggregate", True), ("Satellite", True), ("Telescope", False)],
)
def test_the_compiled_sums_equal_the_formulas(name, cross):
    analysis, j = Analysis(nseapp.load_run("quick")), 12
    k, own = list(analysis.estimates).index(name), analysis.estimates[name]
    fields, weighting = analysis.fields(j), stages.weighting(analysis.choice(j, cross))
    weights = weights_on_grid(fields, weighting, own, weighting.prior)
    gamma = np.zeros((4, fields.grid.area.size, fields.grid.columns))
    coefficients = stages.coefficients(analysis.survey, analysis.sky, analysis.needlet(j))
    for e in range(4):
        gamma[e][fields.box(e)] = fields.gamma(coefficients, e)
    w = weights.density * fields.grid.area[:, None]
    omega, kept = weights.omega.astype(float), w > 0
    terms = (omega * gamma[own])[:, kept]
    squares = (
        pair_sum(terms) / pair_sum(omega[:, kept])
        if cross
        else terms.sum(0) ** 2 - weights.noise[kept]
    )
    band = analysis.band(j, cross)
    assert band.power[k] == pytest.approx(np.average(squares, weights=w[kept]), rel=1e-5)
    assert band.total_weight[k] == pytest.approx(w.sum(), rel=1e-5)
