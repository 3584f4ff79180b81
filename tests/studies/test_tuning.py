"""The tuner, against simulations."""

from dataclasses import replace

import numpy as np
import pytest
from skies import SMALL

import nseapp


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
