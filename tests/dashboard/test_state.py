"""The page shows its state and nothing else, through reloads, Undo and Reset."""

import json
import re

import pytest
import skies

from nseapp.dashboard import link
from nseapp.frames.packing import unpacked
from nseapp.lessons.catalogue import LESSONS, route

pytestmark = pytest.mark.slow


def test_learn_goes_back_to_its_lesson_and_can_ask_first(browserless):
    page = browserless("lesson=blur")
    first = page.text("numbers")
    page.send("dial", dict(beam=30))
    numbers = page.text("numbers")
    page.click("Export")
    page.reload()
    page.click("Learn")
    assert page.text("numbers") == numbers != first
    page.click("Ask first")
    for name, is_asking in (("blur", True), ("blur", False), ("sharing", True)):
        assert LESSONS[name]["title"] in page.text("lesson")
        assert (LESSONS[name]["question"] in page.text("lesson")) == is_asking
        if name == "blur":
            page.send("turn", 1)
    page.send("turn", -1)  # One press too many is undone.
    assert page.text("numbers") == numbers and page.flags["ask"] == "answer"


def test_a_clicker_follows_the_lesson_plan():
    plan = (skies.ROOT / "docs/lesson-plan.md").read_text("utf-8")
    pages = re.findall(r"(?m)^\| (?:[\d–]+ \| )?`([a-z-]+)`|^\| [\d–]+ \| The (game)", plan)
    assert ["".join(page) for page in pages] == route(LESSONS)


def test_a_bare_address_opens_the_globe_and_old_links_their_lesson(browserless):
    assert browserless("", "quick").flags["screen"] == "opening"
    assert "What a mask spoils" in browserless("tour=3").text("lesson")
    page = browserless("v=1&scenario=quick&threshold=0.8&band=6&tour=3")
    assert json.loads(page.flags["dial"])["threshold"] == 0.8


def test_pin_globe_and_this_band_follow_undo_reset_and_the_scenario(browserless):
    page = browserless()

    def pressed():
        flags = (page.flags[key] == "true" for key in ("pinned", "globe"))
        return {*flags, not page.news["position"]["everywhere"]}

    page.set("scope", False)
    page.click("Pin")
    page.click("Globe")
    ghost = page.aggregate()
    page.set("threshold", 0.3)
    steps = page.steps
    page.reload()
    page.steps = steps  # A browser keeps its history.
    assert pressed() == {True}
    assert ghost == pytest.approx(
        (cell := unpacked(page.news["pinned"]["frame"])["cell"])["dl"][
            cell["names"].index("aggregate")
        ]
    )
    assert ghost != pytest.approx(page.aggregate())
    scenarios = page.visit.access.scenarios
    scenarios["quick"] = scenarios["tiny.toml"].replace(seed=1)  # A stand-in that costs less.
    for leave in (lambda: page.click("Reset"), lambda: page.set("scenario", "quick")):
        leave()
        assert pressed() == {False} and page.news["pinned"] is None
        page.undo()
        assert pressed() == {True}
    for _ in range(4):
        page.undo()
    assert pressed() == {False}


def test_a_link_that_had_no_room_for_its_settings_says_so(browserless):
    assert "too many settings" in browserless(f"{link.TOO_LONG}=1").text("notices")


def test_bands_that_differ_move_one_at_a_time_until_told(browserless):
    page = browserless("threshold=[0.5,0.51,0.52,0.53]")
    tuned = list(page.aggregate())
    assert "thresholds 0.5–0.53" in page.text("differences")
    page.set("threshold", 0.9)
    assert "threshold=[0.5,0.51,0.9,0.53]" in page.address
    page.set("scope", True)
    assert "makes them equal" in page.text("differences")
    page.set("threshold", 0.7)
    assert page.text("differences") == "" and "threshold=0.7&" in page.address
    for _ in range(3):
        page.undo()
    assert list(page.aggregate()) == tuned and len(page.steps) == 1
