"""What each lesson says, from end to end of its dials."""

import re
from itertools import product

import numpy as np
import pytest

import nseapp
from nseapp.dashboard.state import LESSONS
from nseapp.engine.flat_sky import FlatSky
from nseapp.files.theory import theory
from nseapp.lessons import catalogue, hunt, ideas, runs
from nseapp.lessons.catalogue import positions, scene
from nseapp.plots import pictures, svg
from nseapp.plots.projection import Raster, View
from nseapp.support.cache import SCENES

pytestmark = pytest.mark.slow
SKY = Raster.of(View(), (-2, 2, -1, 1), 200)
MOST_STOPS = {"blur": 15, "design": 7, "false-b": 8, "masks": 24, "universe": 12}  # Of a dial.


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    """They take most of the time, and test_lessons.py looks at them."""
    monkeypatch.setattr(FlatSky, "field", lambda *_: np.ones((2, 2)))
    monkeypatch.setattr(pictures, "encoded", lambda *_: "")
    monkeypatch.setattr(pictures, "sticks", lambda *_, **__: "")
    for name in ("curve", "line", "markup"):
        monkeypatch.setattr(svg.Plot, name, lambda *_, **__: "")
    monkeypatch.setattr(ideas, "name_peaks", lambda *_: None)
    monkeypatch.setattr(runs, "_whole_sky", lambda: SKY)
    yield
    SCENES.reset()


def stops(name, key):
    every = catalogue.stops(LESSONS[name]["dials"][key])
    places = np.linspace(0, len(every) - 1, min(MOST_STOPS.get(name, len(every)), len(every)))
    return [every[round(place)] for place in places]


def at(name, **moved):
    return scene(name, tuple(positions(name, moved).values()))


def number(words):
    words = words.replace(",", "").replace("−", "-")
    return 0.0 if "10⁻" in words else float(re.match(r"[-+]?[\d.]+", words)[0])


def sweep(name, *keys, **fixed):
    """Each of a lesson's numbers as an array, with an axis for each of these dials."""
    axes = [stops(name, key) for key in keys]
    said = [at(name, **fixed, **dict(zip(keys, p, strict=True))).numbers for p in product(*axes)]
    return {
        key: np.reshape([number(one[key]) for one in said], [len(axis) for axis in axes])
        for key in said[0]
        if key != "leader"
    }


def rises(values, axis=0):
    steps = np.diff(values, axis=axis)
    return steps.min() >= 0 and steps.sum(axis).min() > 0


def test_spots_shrink_and_are_strongest_at_the_first_peak():
    said = sweep("ripples", "band")
    assert rises(-said["angle"])
    assert 180 <= said["range"][said["dl"].argmax()] <= 220 and said["dl"].max() > 2 * said["dl"][2]


def test_the_prolates_rings_vanish_and_the_top_hats_stay():
    said = sweep("needlets", "opening")
    assert rises(-said["pro"]) and np.all(said["pro"] <= said["top"])
    assert said["pro"][-1] < 0.01 < 1 < said["top"][-1]


def test_the_square_is_that_of_the_number_shown_and_the_average_settles():
    for x, y in np.random.default_rng(0).uniform(0, 100, (12, 2)):
        said = sweep("chain", "count", x=x, y=y)
        assert np.all(said["square"] == said["gamma"] ** 2) and said["mean"][0] == said["square"][0]
        assert said["mean"][-1] == pytest.approx(said["true"][-1], rel=0.05)


def test_a_threshold_drops_sky_lifts_the_points_and_widens_their_bars():
    said = sweep("masks", "threshold")
    assert rises(-said["kept"]) and rises(said["ratio"]) and rises(said["error"])
    assert said["ratio"][0] < 93 < 98 < said["ratio"][-1] < 101
    results = [runs.estimated(runs._masked_camera(t)) for t in stops("masks", "threshold")]
    lowest = [np.min(result["aggregate"].dl / result.theory) for result in results]
    assert min(lowest) >= lowest[0]


def test_every_sky_is_low_on_average_until_the_bias_is_taken_off():
    said = sweep("bias", "unbiased", "sky")
    assert said["ratio"][0].max() < 96 and said["ratio"][1] == pytest.approx(100, abs=3)
    assert said["chi2"][0].min() > 50 and said["chi2"][1].max() < 18.5  # p = 0.01 for 7 bands.


def test_beam_and_noise_each_shrink_the_range_which_ends_where_the_noise_wins():
    reach = sweep("blur", "beam", "noise")["reach"].astype(int)
    assert rises(-reach, 0) and rises(-reach, 1)
    beam, noise = np.radians(np.ix_(stops("blur", "beam"))[0][:, None] / 60), stops("blur", "noise")
    for ell, wins in ((reach - 1, False), (reach, True)):
        level = np.radians(np.divide(noise, 60)) ** 2 * np.exp(ell * (ell + 1) * beam**2 / 5.54518)
        assert np.all((level > theory("planck2018")[ell]) == wins)


def test_the_weights_go_flat_where_the_noise_is_small():
    said = sweep("noise", "band")
    assert rises(said["noise"]) and rises(said["ratio"])
    assert said["ratio"][0] < 1.2 < 10 < said["ratio"][-1] and said["noise"][0] < 10


def test_the_say_passes_to_the_patches_and_the_satellites_keep_their_colour():
    leaders = [at("sharing", band=band).numbers["leader"] for band in stops("sharing", "band")]
    assert leaders == sorted(leaders, key=["Satellite", "Balloon", "Telescope"].index)
    assert len(set(leaders)) == 3
    keys = "".join(p.key for name in ("sharing", "aggregate", "design") for p in at(name).panels)
    colours = set(re.findall(r'color:(#\w+)"[^>]*>.</i>([\w-]+)', keys))
    assert len(colours) == len(dict(colours)) == len({name for _, name in colours}) == 4
    assert not re.search("black|white", str(LESSONS))  # Those trade places in the dark theme.


def test_leaving_anyone_out_costs():
    growth = sweep("aggregate", "without")["growth"]
    assert growth[0] == 1 and growth[1:].min() > 1.3


def test_more_sky_and_a_sharper_beam_each_help():
    said = sweep("design", "radius", "beam")
    assert rises(-said["now"][:, :2]) and rises(said["now"], 1)
    assert np.diff(said["now"], axis=0).max() <= 0 and np.all(said["now"] <= said["before"])
    assert said["now"][-1, 1] < said["now"][1, 1] / 2


def test_turning_the_sticks_makes_b_of_e():
    said = sweep("e-and-b", "turn")
    assert rises(said["b"]) and list(said["b"][[0, -1]]) == [0, 100]
    assert np.all(said["e"] + said["b"] == 100)


def test_a_threshold_or_pure_b_cures_false_b():
    plain, pure = sweep("false-b", "pure", "threshold")["ratio"]
    assert rises(-plain) and plain[0] > 2 and plain[-1] == pytest.approx(1, abs=0.15)
    assert 0.8 <= pure.min() <= pure.max() <= 1


def test_atoms_lift_the_first_peak_above_the_second():
    ratio = sweep("universe", "baryons", "dark_matter")["ratio"]
    assert rises(ratio) and ratio.min() > 1


def test_the_fit_is_best_at_the_true_dark_matter():
    chi2 = sweep("real-sky", "dark_matter")["chi2"]
    best = chi2.argmin()
    assert stops("real-sky", "dark_matter")[best] == pytest.approx(0.12, abs=0.004)
    assert rises(-chi2[:best]) and rises(chi2[best:]) and chi2[best] < 40


def test_each_case_of_the_hunt_has_the_mistake_that_its_answer_names():
    answers = {
        "Nothing": None,
        "source": "source",
        "noisier": "noise",
        "strong": "gain",
        "deeper": "noise pattern",
    }
    for case, (word, name) in zip(stops("mistake", "case"), answers.items(), strict=True):
        assert word in scene("mistake", (case, 1)).panels[0].title
        assert word not in scene("mistake", (case, 0)).panels[0].title
        first = nseapp.estimate(hunt.settings_of(int(case) - 1)).checks[:1]
        assert [check.name for check in first if check.passed is False] == [name] * bool(name)
