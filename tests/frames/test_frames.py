"""Frames against the engine's own maps and results, and what making them must leave alone."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import skies
from films import codes_at, decoded

import nseapp
from nseapp.dashboard.access import Access
from nseapp.estimation import run
from nseapp.frames import frame, strips, table
from nseapp.frames.frame import Order, Subject, prepared
from nseapp.frames.making import preparing
from nseapp.frames.packing import packed, unpacked
from nseapp.frames.sight import Sight
from nseapp.pipeline import stages
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.sky_maps import BandMaps
from nseapp.plots.projection import Raster, View
from nseapp.settings import File
from nseapp.studies import tuning
from nseapp.support.cache import FIELDS, FRAMES, RESULTS

pytestmark = pytest.mark.slow
TINY = nseapp.load_run(skies.TINY)
WEIGHTED = TINY.replace(method="decoupled", bands=TINY.bands[1:3], errors="analytic")
OWN = TINY.replace(experiments=[TINY.experiments[0].replace(threshold=0.8), TINY.experiments[1]])


def test_arrays_come_back_from_their_bytes():
    random = np.random.default_rng(0)
    arrays = [random.integers(0, 2**n, (3, 5), f"uint{n}") for n in (8, 16, 32)]
    back = unpacked(packed({"a": [*arrays, np.array([np.nan, 1.5])], "b": np.nan, "c": "ℓ"}))
    assert all(map(np.array_equal, arrays, back["a"])) and back["a"][3][1] == 1.5
    assert (back["b"], back["c"]) == (None, "ℓ")


@pytest.mark.parametrize("dtype", ["bool", "int16", "int64", "uint16", "uint64", "float32"])
def test_every_array_is_sent_as_a_kind_that_the_browser_reads(dtype):
    script = (skies.ROOT / "nseapp/dashboard/static/explore/frames.js").read_text("utf-8")
    back = unpacked(packed(np.array([1, 0, 1], dtype)))
    assert f"{back.dtype.name}: {back.dtype.name.title()}Array" in script
    assert back.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("settings", "pair", "layer"),
    [
        (TINY, "TT", "w"),
        (WEIGHTED, "TT", "noise"),
        (OWN, "TT", "kept"),
        (skies.POLARISED.replace(method="paper", bands=[[21, 40], [41, 70]]), "TE", "squares"),
    ],
)
def test_one_film_has_the_maps_of_every_threshold(settings, pair, layer):
    order = Order(
        subject=Subject.of(settings, pair), sight=Sight(layer=layer), band=1, threshold=0.955
    )
    film = unpacked(prepared(replace(order, widths=(120, 120))))["film"]
    raster = Raster.of(View(), View().bounds, 120)
    for threshold in (0.05, 0.31, 0.9, 0.955, 1):
        step = list(film["steps"]).index(threshold)
        maps = BandMaps(
            Analysis(settings.replace(threshold=threshold), only_pair=pair), 1, *raster.angles
        )
        omega, values = (
            decoded(film[key], step)[:, raster.on_sky] for key in ("each", "aggregate")
        )
        assert omega == pytest.approx(maps.omega, abs=2e-5, nan_ok=True)
        true = getattr(maps, "density" if layer == "w" else layer)
        assert values[0] == pytest.approx(
            true, abs=2e-4 * float(np.nanmax(np.abs(true), initial=0)), nan_ok=True
        )
    assert np.any(codes_at(film["each"], step) == 1)  # Some sky is dropped, and not masked.


def row_at(settings, opening):
    plan = strips.strips(settings, "TT", 0, Sight())
    return next(
        one for one in plan if one.spare and one.slider and one.orders[0].opening == opening
    )


def test_a_row_is_exact_makes_each_band_once_and_leaves_the_screens_caches_alone(monkeypatch):
    nseapp.estimate(WEIGHTED)
    FRAMES.reset()
    before, covered, cover = (FIELDS.size, RESULTS.size), [], stages.cover
    monkeypatch.setattr(stages, "cover", lambda *parts: covered.append(1) or cover(*parts))
    run.work(preparing([row := row_at(WEIGHTED, 2)], is_kept=False))
    assert (FIELDS.size, RESULTS.size) == before and len(covered) == len(WEIGHTED.bands)
    cell = unpacked(prepared(order := row.orders[3]))["cell"]
    exact = nseapp.estimate(WEIGHTED.replace(opening=2, threshold=order.threshold))
    assert cell["is_exact"] and np.array_equal(
        cell["dl"], [exact[name].dl for name in cell["names"]]
    )


def test_a_cell_that_takes_fewer_probes_is_near_but_not_called_exact(monkeypatch):
    monkeypatch.setattr(frame, "_APPROXIMATE_ABOVE", 50)
    settings = WEIGHTED.replace(errors="simulated")
    cell = frame.frame(table.cell(Subject.of(settings, "TT"), 1.0, 0.5)).cell
    exact = nseapp.estimate(settings.replace(threshold=0.5))["aggregate"]
    k = cell.names.index("aggregate")
    assert not cell.is_exact and 0 < np.abs((cell.dl[k] - exact.dl) / exact.dl_error).max() < 0.1
    assert cell.error[k, 1] != pytest.approx(exact.dl_error[1], rel=1e-3)


def test_the_slider_under_the_pointer_goes_first_but_not_before_the_others_coarse_frames():
    plan = [(one.slider, one.is_coarse) for one in strips.strips(TINY, "TT", 0, Sight(), "opening")]
    assert plan[0] == ("opening", True) and plan[4] == ("opening", False)
    assert {slider for slider, is_coarse in plan[:4] if is_coarse} == {
        "band",
        "span",
        "opening",
        "threshold",
    }


def test_the_tuner_reads_the_table_where_that_has_its_numbers(monkeypatch):
    settings = TINY.replace(bands=TINY.bands[1:3])
    FRAMES.reset()
    expected = tuning.Tuner(settings).surface(1)
    assert table.tuner_row(settings, "TT", 1, 2.0, tuning.THRESHOLDS) is None
    rows = [row_at(settings, opening) for opening in (0.5, 1, 2)]
    rows = [replace(row, orders=[one for one in row.orders if one.bias], spare=()) for row in rows]
    run.work(preparing(rows, is_kept=False))
    tried = set()

    def band_step(analysis, j, with_bias):
        tried.add(analysis.needlet(j).opening)
        run.band_step(analysis, j, with_bias)

    monkeypatch.setattr(tuning, "band_step", band_step)
    read = tuning.Tuner(settings, look_up=partial(table.tuner_row, settings, "TT")).surface(1)
    assert tried == {0.7, 1.4}
    assert read.scatter == pytest.approx(expected.scatter, rel=1e-5)
    assert read.bias == pytest.approx(expected.bias, rel=1e-4)


def test_only_a_scenarios_own_inputs_go_to_the_disk():
    access, quick = Access("quick"), nseapp.load_run("quick")
    upload = File("map.fits", "map.fits", uploaded=True)
    assert access.is_scenario(quick.replace(edges="threshold"))
    assert access.is_scenario(wide := quick.replace(opening=2), True) and not access.is_scenario(
        wide
    )
    for changes in (dict(experiments=[dict(name="A", map=upload)]), dict(prior=upload)):
        assert not access.is_scenario(quick.replace(**changes), any_opening=True)
