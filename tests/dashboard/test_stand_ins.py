"""The points that are shown before the final ones."""

import numpy as np
import pytest

import nseapp
from nseapp.dashboard.access import Access
from nseapp.dashboard.stand_ins import Draft, guesses
from nseapp.estimation import run
from nseapp.pipeline.analysis import Analysis
from nseapp.plots.chart import Points
from nseapp.settings import File

QUICK = nseapp.load_run("quick").replace(errors="analytic")
FEWER = QUICK.replace(bands=QUICK.bands[:13])
EDGES = [dict(edges="threshold", threshold=0.5), dict(edges="weighted")]


def finished(settings):
    analysis = Analysis(settings)
    run.work(run.phases(analysis))
    return analysis, Points.of(run.result(analysis))


def drafted(analysis, last, old=None):
    draft = Draft(analysis, last)
    for j in analysis.bands:
        draft.add(j)
    return draft, draft.among(old, [None] * len(analysis.bands))[0]


def pulls(points, final):
    dl, error, _ = final.values["aggregate"]
    return np.abs(points.values["aggregate"][0] - dl) / error


@pytest.mark.slow
@pytest.mark.parametrize("edges", EDGES)
def test_after_a_new_opening_the_last_points_give_a_good_guess(edges):
    last = guesses(*finished(FEWER.replace(**edges)))
    analysis, final = finished(FEWER.replace(opening=1.1, **edges))
    _, guess = drafted(analysis, last)
    assert pulls(guess, final)[1:].max() < 0.5 and not guess.fresh.any()
    assert guess.values["aggregate"][1] == pytest.approx(final.values["aggregate"][1], rel=0.05)
    at_once = Draft(analysis, last)
    for j in analysis.bands:
        at_once.guess(j)
    first = at_once.among(None, [])[0].values["aggregate"]
    assert first[0] == pytest.approx(guess.values["aggregate"][0])
    assert first[1, 1:] == pytest.approx(final.values["aggregate"][1, 1:], rel=0.05)
    bare = np.array(
        [analysis.band(j).power[0] * analysis.window(j).dl_factor for j in analysis.bands]
    )
    assert np.max(np.abs(bare - final.values["aggregate"][0]) / final.values["aggregate"][1]) > 1


@pytest.mark.slow
@pytest.mark.parametrize("edges", EDGES)
def test_with_no_guess_a_band_has_no_point_until_it_is_calibrated(edges):
    analysis, final = finished(FEWER.replace(**edges))
    draft, first = drafted(analysis, {})
    assert np.isnan(first.values["aggregate"]).all() and first.sky.any()
    draft.add_calibrated()
    assert pulls(draft.among(first, [None] * len(analysis.bands))[0], final)[1:].max() < 0.5


@pytest.mark.slow
def test_another_threshold_keeps_the_old_points_as_they_are():
    before, old = finished(FEWER.replace(threshold=0.5))
    _, guess = drafted(Analysis(FEWER.replace(threshold=0.9)), guesses(before, old), old)
    assert np.array_equal(guess.values["aggregate"], old.values["aggregate"])


def test_only_a_scenarios_own_inputs_go_to_the_disk():
    access = Access("quick")
    upload = File("map.fits", "map.fits", uploaded=True)
    assert access.is_scenario(QUICK.replace(**EDGES[1]))
    for changes in (
        dict(experiments=[dict(name="A", map=upload)]),
        dict(prior=upload),
        dict(opening=2),
    ):
        assert not access.is_scenario(QUICK.replace(**changes))
