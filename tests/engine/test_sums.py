"""The compiled sums, against the same formulas in numpy."""

import numpy as np
import pytest

import nseapp
from nseapp.engine.weights import pair_sum, weights_on_grid
from nseapp.pipeline import stages
from nseapp.pipeline.analysis import Analysis


@pytest.mark.parametrize("cross", [False, True])
def test_the_compiled_sums_equal_the_formulas(cross):
    analysis, j = Analysis(nseapp.load_run("quick")), 12
    fields, weighting = analysis.fields(j), stages.weighting(analysis.choice(j, cross))
    weights = weights_on_grid(fields, weighting, range(4), weighting.prior)
    gamma = np.zeros((4, fields.grid.area.size, fields.grid.columns))
    coefficients = stages.coefficients(analysis.survey, analysis.sky, analysis.needlet(j))
    for e in range(4):
        gamma[e][fields.box(e)] = fields.gamma(coefficients, e)
    w = weights.density * fields.grid.area[:, None]
    omega, kept = weights.omega.astype(float), w > 0
    terms = (omega * gamma)[:, kept]
    squares = (
        pair_sum(terms) / pair_sum(omega[:, kept])
        if cross
        else terms.sum(0) ** 2 - weights.noise[kept]
    )
    band = analysis.band(j, cross)
    assert band.power[0] == pytest.approx(np.average(squares, weights=w[kept]), rel=1e-5)
    assert band.total_weight[0] == pytest.approx(w.sum(), rel=1e-5)
