"""The tuner, against simulations."""

from dataclasses import replace

import numpy as np
import pytest
from skies import SMALL

import nseapp
from nseapp.studies.tuning import Tuner
from nseapp.studies.verdicts import tuning_verdict


@pytest.mark.slow
def test_tuning_lowers_the_simulated_error_and_holds_the_resolution():
    start = SMALL.replace(threshold=0.5, experiments=[replace(SMALL.experiments[0], beam=30.0)])
    tuning = nseapp.tune(start)
    assert np.all(tuning.width_after <= tuning.width_before + 1e-9)
    assert np.all(tuning.error_after <= tuning.error_before)
    before, after = (nseapp.monte_carlo(s.replace(seed=7), 150) for s in (start, tuning.settings))
    for study, expected in ((before, tuning.error_before), (after, tuning.error_after)):
        assert (np.sqrt(study.mse[0]) / study.truth)[1:] == pytest.approx(expected[1:], rel=0.25)
    assert np.mean((after.mse / after.truth**2) / (before.mse / before.truth**2)) < 0.8
    blurred = nseapp.tune(start, blur=50)
    assert np.all(blurred.error_after <= tuning.error_after)
    assert np.any(blurred.width_after > blurred.width_before)


@pytest.mark.slow
def test_bias_and_scatter_add_up_and_an_edge_is_named():
    settings = SMALL.replace(bands=[[81, 120]], threshold=0.5)
    published, unbiased = (nseapp.tune(settings.replace(method=m)) for m in ("paper", "decoupled"))
    surface = Tuner(settings).surface(0)
    study = nseapp.monte_carlo(settings, 100)
    bias, scatter = (study.mean - study.truth)[0] / study.truth, study.sd[0] / study.truth
    assert surface.bias[surface.current] == pytest.approx(bias[0], abs=0.4 * scatter[0])
    assert surface.scatter[surface.current] == pytest.approx(scatter[0], rel=0.25)
    assert published.bias[0] != 0 == unbiased.bias[0]
    # A small patch has so little sky that it wants all of it.
    patch = dict(name="A", nside=64, mask=dict(discs=[[0, 0, 20]]), apodize=3)
    small = nseapp.tune(settings.replace(method="decoupled", threshold=0.9, experiments=[patch]))
    assert small.edges == ("lowest threshold",) and unbiased.edges == ("",)
    assert "in 1 the best lies on the edge of the grid" in tuning_verdict(small)
