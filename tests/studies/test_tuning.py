"""The tuner, against simulations."""

from dataclasses import replace

import numpy as np
import pytest
from skies import SMALL, paper_settings

import nseapp
from nseapp.studies.tuning import OPENINGS, THRESHOLDS, ErrorSurface, Tuner
from nseapp.studies.verdicts import tuning_verdict


@pytest.mark.slow
def test_tuning_lowers_the_error_and_holds_the_resolution():
    wide = replace(SMALL.experiments[0], beam=30.0)
    start = SMALL.replace(threshold=0.5, experiments=[wide], bands=SMALL.bands[1::2])
    tuning = nseapp.tune(start)
    assert np.all(tuning.width_after <= tuning.width_before + 1e-9)
    assert np.all(tuning.error_after <= tuning.error_before)
    blurred = nseapp.tune(start, blur=50)
    assert np.all(blurred.error_after <= tuning.error_after)
    assert np.any(blurred.width_after > blurred.width_before)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "pair"), [("paper", "TT"), ("cross-decoupled", "TE"), ("decoupled", "BB")]
)
def test_the_tuners_error_bar_is_the_results(method, pair):
    common = dict(nside=32, mask=dict(galaxy=0.7), noise=0.1, polarisation=True)
    settings = paper_settings(
        experiments=[common | dict(name="A"), common | dict(name="B", beam=100)],
        bands=[[33, 45], [41, 60]], fields="TEB", spectrum="planck2018", method=method,
        threshold=0.6,
    )  # fmt: skip
    tuning = nseapp.tune(settings, pair=pair)
    assert tuning.settings.threshold != (0.6, 0.6)
    result = nseapp.estimate(tuning.settings).of(pair)
    envelope = np.sqrt(result.skies[2 * pair[0]] * result.skies[2 * pair[1]])
    powers = [window.band_power(envelope) for window in result.bands]
    assert tuning.scatter * powers == pytest.approx(result["aggregate"].error, rel=1e-6)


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
    assert small.edges == ("lowest threshold",)
    sharp = patch | dict(mask=dict(galaxy=0.7, holes=1000), apodize=0)
    assert nseapp.tune(settings.replace(experiments=[sharp])).edges == ("",)
    assert "in 1 the best lies on the edge of the grid" in tuning_verdict(small)


@pytest.mark.parametrize(
    ("opening", "threshold", "edges"),
    [
        (1.0, 0.5, []),  # There is a column for 0.05 beside it.
        (1.0, 0.05, []),  # The slider ends there.
        (4.0, 0.98, ["highest threshold"]),
        (0.5, 0.7, ["lowest opening"]),
        (2.0, 0.7, []),
    ],
)
def test_an_edge_is_the_end_of_what_was_tried_with_room_beyond(opening, threshold, edges):
    openings, thresholds = (*OPENINGS, 4.0), (0.05, *THRESHOLDS)
    scatter = np.ones((len(openings), len(thresholds)))
    scatter[openings.index(opening), thresholds.index(threshold)] = 0.5
    surface = ErrorSurface(
        openings=openings, thresholds=thresholds, width=np.ones(len(openings)), current=(2, 0),
        scatter=scatter, bias=0 * scatter,
    )  # fmt: skip
    assert surface.edges(0) == edges
