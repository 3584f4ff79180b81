"""What users have stored opens with the numbers that it gave, and what is stored now says all."""

import json
import tomllib
from urllib.parse import parse_qsl

import numpy as np
import pytest
import skies

import nseapp
from nseapp.dashboard import link
from nseapp.dashboard.access import Access
from nseapp.dashboard.state import State
from nseapp.files.runs import format_run, parse_run
from nseapp.settings.run import KEYS

FIRST, SECOND = skies.ROOT / "tests/format-1", skies.ROOT / "tests/format-2"
LINKS = json.loads((FIRST / "links.json").read_text())
SIMULATED = '[[experiment]]\nname = "A"\nnside = 16\n'


def opened(query, run="quick"):
    return link.from_query(dict(parse_qsl(query.strip())), Access(str(run)))


def assert_within_the_probes(power, error, saved_power, saved_error):
    """A decoupled result is promised to a fifth of an error bar, and that bar to a tenth."""
    assert np.all(np.abs(power - saved_power) < 0.2 * np.asarray(saved_error))
    assert error == pytest.approx(saved_error, rel=0.1)


def estimator(settings):
    return settings.method, settings.has_weighted_edges, settings.threshold, settings.spectrum


@pytest.mark.parametrize(
    "path", [FIRST / "result.csv", FIRST / "decoupled.csv", SECOND / "result.csv"]
)
def test_a_stored_result_gives_its_numbers_again(path):
    settings = nseapp.load_run(path)
    for name, again in nseapp.estimate(settings).items():
        saved = skies.read_csv(path, name)
        if settings.is_decoupled:
            assert_within_the_probes(again.power, again.error, saved["power"], saved["error"])
        else:
            assert again.power == pytest.approx(saved["power"], rel=1e-4)
            assert again.error == pytest.approx(saved["error"], rel=1e-3)
        assert again.kept == pytest.approx(saved["kept"], rel=1e-3)


@pytest.mark.parametrize("folder", [FIRST, SECOND])
def test_a_stored_run_file_and_link_open(folder):
    assert nseapp.load_run(folder / "run.toml") == nseapp.load_run(folder / "result.csv")
    state = opened((folder / "link.txt").read_text(), "six-experiments")
    quick = skies.paper_preset("quick")
    experiments = [e.replace(enabled=e.name != "Balloon") for e in quick.experiments]
    assert state.settings == quick.replace(threshold=0.5, method="cross", experiments=experiments)
    assert (state.band, state.layer, state.spot, state.dark) == (7, "noise", (290, -48), True)


@pytest.mark.slow
@pytest.mark.parametrize("query", LINKS)
def test_a_link_of_format_1_gives_its_numbers_again(query):
    saved = LINKS[query]
    settings = opened(query).settings
    again = nseapp.estimate(settings).of(saved["pair"])["aggregate"]
    if settings.is_decoupled:
        assert_within_the_probes(again.dl, again.dl_error, saved["dl"], saved["dl_error"])
    else:
        assert again.dl == pytest.approx([saved["dl"]], abs=0.01 * saved["dl_error"])
        assert again.dl_error == pytest.approx([saved["dl_error"]], rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ("", ("decoupled", True, 0.05, "wmap5")),
        ("threshold = 0.7", ("decoupled", True, 0.7, "wmap5")),
        ("method = 'paper'", ("paper", False, 0.9, "wmap5")),
        ("method = 'decoupled'", ("decoupled", False, 0.9, "wmap5")),
        (
            "method = 'cross-decoupled'\nedges = 'weighted'",
            ("cross-decoupled", True, 0.05, "wmap5"),
        ),
    ],
)
def test_format_1_has_its_own_defaults_but_for_the_method(keys, wanted, tmp_path):
    (run := tmp_path / "old.toml").write_text(f"version = 1\n[estimator]\n{keys}\n{SIMULATED}")
    assert estimator(nseapp.load_run(run)) == wanted
    assert estimator(opened("v=1&scenario=old.toml", run).settings) == wanted


def test_a_link_of_format_1_that_names_a_method_has_its_run_files_old_defaults(tmp_path):
    (run := tmp_path / "old.toml").write_text(SIMULATED)
    settings = opened("v=1&scenario=old.toml&method=decoupled", run).settings
    assert estimator(settings) == ("decoupled", False, 0.9, "wmap5")


def test_real_maps_of_format_1_had_no_beam_and_no_noise():
    tables = [
        dict(name="map", map="m.fits", noise=3),
        dict(name="splits", splits=[dict(map="a.fits"), "b.fits"]),
        dict(name="Q and U", polarisation="p.fits"),
    ]
    text = """version = 1
        experiment = [
            { name = "map", map = "m.fits", noise = 3 },
            { name = "splits", splits = [{ map = "a.fits" }, "b.fits"] },
            { name = "Q and U", polarisation = "p.fits" },
        ]"""
    wanted = (
        nseapp.Experiment(name="map", map="m.fits", noise=3, beam=0),
        nseapp.Experiment(name="splits", splits=["a.fits", "b.fits"], beam=0),
        nseapp.Experiment(name="Q and U", polarisation="p.fits", noise=0, beam=0),
    )
    assert parse_run(text).experiments == wanted
    assert opened(f"v=1&experiments={json.dumps(tables)}").waiting.experiments == wanted
    assert (
        opened(f"v=1&waiting={json.dumps(dict(experiments=tables))}").waiting.experiments == wanted
    )


def test_a_band_that_format_1_had_twice_is_taken_once():
    keys = "bands = [[2, 9], [2, 9], [5, 20]]\nopening = [1, 1, 2]"
    old = parse_run(f"version = 1\n[estimator]\n{keys}\n{SIMULATED}threshold = [0.5, 0.5, 0.6]")
    assert (old.bands, old.opening) == (((2, 9), (5, 20)), (1, 2))
    assert old.experiments[0].threshold == (0.5, 0.6)


def test_what_is_stored_now_leaves_nothing_to_a_default():
    settings = nseapp.load_run("quick")
    tables = tomllib.loads(format_run(settings))
    assert set(tables["sky"] | tables["estimator"]) == set(KEYS) - {"experiments", "prior"}
    assert (tables["version"], tables["estimator"]["threshold"]) == (2, 0.05)
    query = dict(
        parse_qsl(link.to_query(State(scenario="quick", settings=settings), Access("quick")))
    )
    assert query["v"] == "2" and set(KEYS) - set(query) == {"experiments", "bands"}
