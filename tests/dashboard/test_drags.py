"""The sliders in Chromium, once their frames are ready."""

import json
import signal

import numpy as np
import pytest
import skies
from browser import Tab

import nseapp
from nseapp.plots.chart import Points, chart
from nseapp.plots.style import Look

pytestmark = pytest.mark.slow
BANDS = [[2, 20], [41, 60], [61, 100]]
RUN = nseapp.load_run(skies.TINY).replace(bands=BANDS)
ALL = {"spectrum", "residuals", "errors", "windows", "profile", "omega", "weights"}
FILLED = "explore.spectrum.plots[0].marks.filter(({isFilled}) => isFilled).map(({mark}) => mark.j)"


@pytest.fixture(scope="module")
def tab(chromium, served):
    tab = Tab(chromium, f"{served.url}?bands={BANDS}&band=2", ahead=True)
    tab.wait_for_frames()
    yield tab
    tab.page.close()
    assert tab.problems == []


def exact(**changes):
    return nseapp.estimate(RUN.replace(**changes))["aggregate"]


def test_with_the_server_paused_every_picture_follows_and_the_points_are_near(tab, served):
    served.process.send_signal(signal.SIGSTOP)
    try:
        for name, start, end, index, moving in (
            ("opening", 0.04, 0.4, 0, ALL),
            ("threshold", 0.1, 0.8, 0, ALL - {"windows", "profile"}),
            ("span", 0.7, 1, 1, ALL - {"omega", "weights"}),
        ):
            changes, asked, _ = tab.sweep(name, start, end, 0.5, index)
            assert {key for key, times in changes.items() if times > 2} == moving and not asked
            if name != "span":
                at = tab.page.evaluate("explore.hand.at")
                true = exact(opening=at["openings"], threshold=at["thresholds"])
                assert np.abs((tab.aggregate() - true.dl) / true.dl_error).max() < 0.35
                assert tab.aggregate("error") == pytest.approx(true.dl_error, rel=0.1)
                assert tab.page.evaluate(FILLED) == [] and "≈" in tab.text("reading")
            else:
                tab.page.mouse.move(*tab.on_track(name, 39 / 59, index))  # Back to where it was.
            tab.page.mouse.up()
        tab.page.get_by_role("button", name="Play").click()
        seen = []
        for band in "123":
            tab.page.wait_for_function(f"band_value.textContent == {band} && !explore.isBusy()")
            seen += tab.pictures().items()
        assert len(set(seen)) == 3 * len(ALL)
    finally:
        served.process.send_signal(signal.SIGCONT)
    tab.settle()
    true = exact(opening=at["openings"], threshold=at["thresholds"])
    assert tab.aggregate() == pytest.approx(true.dl, rel=1e-8) and "band=3" in tab.page.url
    assert set(tab.page.evaluate(FILLED)) == {0, 1, 2} and "Dℓ =" in tab.text("reading")


def test_this_band_moves_alone_with_its_dropped_needlet_and_one_undo_takes_it_back(tab):
    tab.page.mouse.click(*tab.point("weights", 0.62, 0.75))
    tab.click("This band")
    tab.wait_for_frames("coarse")
    before, address, table = tab.aggregate(), tab.page.url, tab.text("spot_table")
    changes, asked, _ = tab.sweep("opening", 0.4, 0.1, 0.4)
    assert changes["spot"] > 2 and not asked and tab.text("spot_table") != table
    assert list(tab.aggregate() != before) == [False, False, True]
    assert set(tab.page.evaluate(FILLED)) == {0, 1}
    tab.page.mouse.up()
    tab.settle()
    assert "opening=[" in tab.page.url
    tab.click("Undo")
    assert tab.page.url == address and list(tab.aggregate()) == list(before)


def test_before_there_are_frames_a_drag_asks_the_server_as_it_goes(visit):
    tab = visit()
    changes, asked, _ = tab.sweep("opening", 0.1, 0.5, 1)
    assert asked > 2 and set(changes) == ALL and min(changes.values()) > 0


def test_the_screen_places_points_where_the_export_does(visit):
    loud = [
        dict(name=name, nside=32, noise=noise, polarisation=True)
        for name, noise in zip("AB", (0.3, 3), strict=True)
    ]
    bands = [[2, 20], [21, 40], [41, 60]]
    tab = visit(f"experiments={json.dumps(loud)}&fields=TEB&bands={bands}")
    result = nseapp.estimate(RUN.replace(experiments=loud, fields="TEB", bands=bands))
    for pair in ("TT", "BB", "TE", "EB"):
        tab.click(pair)
        plot = chart(result.settings, Points.of(result.of(pair)), Look())
        for one, drawn in zip(
            plot.series, tab.page.evaluate("explore.spectrum.series"), strict=True
        ):
            assert drawn["colour"] == one.pen.colour
            for key in ("x", "y", "pull", "ratio"):
                values = [mark[key] for mark in drawn["marks"]]
                assert values == pytest.approx(getattr(one, key), nan_ok=True), (pair, key)
        spans = tab.page.evaluate(
            "explore.spectrum.plots.map(({yRange}) => [yRange.start, yRange.end])"
        )
        assert [*spans[0], *spans[2]] == pytest.approx([*plot.y_span, *plot.strip.span]), pair
