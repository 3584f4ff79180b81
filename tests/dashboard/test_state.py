"""The page shows its state and nothing else, through reloads, Undo and Reset."""

import re

import numpy as np
import pytest
import skies

import nseapp
from nseapp.dashboard.state import LESSONS
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.quality import best_error
from nseapp.studies.cosmology import hidden_universe

pytestmark = pytest.mark.slow
SMALL = "scenario=quick&bands=[[21,40],[41,60],[81,120]]"
POLARISED = "scenario=quick-polarisation&bands=[[41,70],[61,100]]"


def pressed(tab, name):
    button = tab.page.get_by_role("button", name=name, exact=True)
    return button.evaluate(
        "b => b.matches('.bk-btn') ? b.matches('.bk-active') : b.ariaPressed === 'true'"
    )


def test_the_game_outlives_a_reload_and_reveal_keeps_the_guess(visit):
    tab = visit("scenario=quick&method=decoupled&tab=cosmology&presenting=true", (1280, 720))
    tab.select("across", "nₛ")
    tab.click("Guess the universe")
    tab.click("Another")
    tab.dial("dark_matter", 0.6)
    chi2 = tab.text("universe_chi2")
    for page in (visit(tab.page.url.split("?")[1]), tab):
        page.reload()
        assert page.text("universe_chi2") == chi2
    assert tab.page.locator("#universe_chi2 b").bounding_box()["height"] > 35
    assert not tab.page.is_visible("aside") and not tab.page.is_visible("#universe_curve .dashed")
    tab.click("Reveal")
    answer = tab.text("universe_answer")
    tab.dial("dark_matter", 0.1)
    tab.click("Reveal")
    tab.reload()
    assert tab.text("universe_answer") == answer and tab.page.is_visible("#universe_curve .dashed")
    rows = [row.split("\t") for row in tab.page.locator("#universe_answer tr").all_inner_texts()]
    assert [row[0] for row in rows[1:]] == ["Ωb h²", "Ωc h²", "nₛ", "χ²"]
    assert rows[2][2] == f"{hidden_universe(2).dark_matter:.3g}" and f"= {rows[4][1]} " in chi2
    assert float(rows[4][3]) <= float(rows[4][2]) < float(rows[4][1]) / 4
    tab.click("Leave the game")
    assert tab.page.input_value("[data-choose=across]") == "tilt"


def test_an_early_reveal_waits_and_the_game_fits_a_phone(visit):
    tab = visit("scenario=quick&tab=cosmology&seed=77", (390, 800))
    tab.page.evaluate(
        "for (const a of ['guess', 'reveal']) document.querySelector(`[data-action=${a}]`).click()"
    )
    tab.page.locator("#universe_answer table").wait_for()
    for part in ("#universe_curve", "#universe_chi2", "#universe_answer", "[name=tilt]"):
        box = tab.page.locator(part).bounding_box()
        assert box["y"] > 0 and box["y"] + box["height"] < 800, part


def test_no_ellipse_reaches_a_negative_density(visit):
    tab = visit("scenario=quick&bands=[[41,60],[81,120],[161,200],[251,310]]&tab=cosmology")
    tab.select("upwards", "Ωb h²")
    assert "Too wide to draw" in tab.text("forecast_wide")
    assert "−" not in tab.text("forecast_ellipses")


def test_learn_goes_back_to_its_lesson_and_can_ask_first(visit):
    tab = visit(f"{SMALL}&lesson=blur")
    tab.dial("beam", 0.5)
    numbers = tab.text("numbers")
    tab.click("Export")
    tab.reload()
    tab.click("Learn")
    assert tab.text("numbers") == numbers
    tab.click("Ask first")
    for name, is_asking in (("blur", True), ("blur", False), ("noise", True)):
        assert tab.page.get_by_text(LESSONS[name]["question"]).is_visible() == is_asking
        for part in (".scene", "#numbers", ".words"):
            assert tab.page.is_visible(part) != is_asking
        tab.page.keyboard.press("PageDown")
        tab.settle()


def test_pin_globe_and_this_band_follow_undo_reset_and_the_scenario(visit):
    tab, names = visit(SMALL), ("This band", "Pin", "Globe")
    for name in names:
        tab.click(name)
    ghost = tab.column("pinned", "y")
    tab.drag("threshold", 0.3)
    tab.address_has("threshold=")
    tab.reload()
    assert all(pressed(tab, name) for name in names)
    assert tab.column("pinned", "y") == pytest.approx(ghost) and len(ghost) == 3
    for leave in (lambda: tab.click("Reset"), lambda: tab.select("scenario", "quick-polarisation")):
        leave()
        assert not any(pressed(tab, name) for name in names) and tab.column("pinned", "y") == []
        tab.click("Undo")
        assert all(pressed(tab, name) for name in names)
    for _ in range(4):
        tab.click("Undo")
    assert not any(pressed(tab, name) for name in names)


def test_maps_are_titled_as_what_they_show_and_only_of_experiments_that_are_on(visit):
    tab = visit(f"{SMALL}&each=q")
    assert tab.page.input_value("[data-choose=each]") == "map"
    assert tab.page.locator(".omega .bk-Figure").count() == 4
    tab.switch("Balloon")
    assert tab.page.locator(".omega .bk-Figure").count() == 3


def test_a_monte_carlo_outlives_a_reload_and_its_shown_experiment(visit):
    tab = visit(f"{SMALL}&tab=monte-carlo&estimate=Balloon")
    tab.switch("Balloon")
    tab.page.fill("[name=count]", "6")
    tab.click("Start")
    tab.page.locator("#mc_status", has_text="6 skies simulated").wait_for()
    tab.reload()
    tab.page.locator("#mc_verdict", has_text="6 skies are too few to judge aggregate").wait_for()
    tab.settle()
    plots = tab.page.locator(".monte-carlo .plot").all()
    drawn = tab.page.evaluate("""() => [...Bokeh.documents[0].all_models]
      .filter((m) => m.data?.value?.length).map((m) => [...m.data.value].every(isFinite))""")
    assert len(drawn) > 5 and all(drawn) and tab.coloured_pixels(plots[3]) > 100
    assert tab.page.input_value("[name=count]") == "6"


def test_no_pairs_results_stand_under_anothers_button(visit):
    tab = visit(f"{POLARISED}&tab=monte-carlo&skies=3")
    tab.click("Start")
    tab.page.locator("#mc_status", has_text="3 skies simulated in TT").wait_for()
    tab.click("Tuner")
    tab.click("Tune this band")
    tab.page.locator("#tuner_table td").first.wait_for()
    tab.click("BB")
    assert tab.text("tuner_table") == tab.text("tuner_verdict") == ""
    tab.click("Monte Carlo")
    assert tab.text("mc_verdict") == "" and tab.page.locator(".monte-carlo .bk-Figure").count() == 0
    tab.click("Data")
    assert "sky, BB" in tab.text("data_legend")
    tab.click("TT")
    assert "sky, TT" in tab.text("data_legend")
    assert "aggregate TT" in tab.text("mc_verdict") and tab.text("tuner_table")


def test_the_tuner_says_how_its_result_stands(visit):
    tab = visit(f"{SMALL}&threshold=0.3&tab=tuner")
    tab.click("Tune all bands")
    tab.page.locator("#tuner_standing", has_text="Written").wait_for()
    tab.click("Undo")
    assert tab.text("tuner_standing") == "This tuning is not on the sliders."
    tab.drag("threshold", 0.5)
    assert "made for other settings" in tab.text("tuner_standing")
    tab.click("Use its settings")
    assert "Written" in tab.text("tuner_standing")
    for name in ("Satellite-A", "Satellite-B", "Balloon", "Telescope"):
        tab.switch(name)
    tab.page.locator("#tuner_advice", has_text="nothing to choose").wait_for()
    tab.click("Tune all bands")
    assert "nothing to tune" in tab.text("notices") and "nan" not in tab.page.inner_text(".tuner")


def test_the_hint_follows_the_pointer_and_the_keyboard(visit):
    tab = visit(SMALL)
    tab.wait_for_names()
    for name, words in (("opening", "size of the cap"), ("threshold", "unmasked sky")):
        tab.handle(name).hover()
        assert words in tab.text("hint")
    tab.handle("threshold").press("Shift+Tab")
    assert "size of the cap" in tab.text("hint")


def test_an_error_bar_is_set_against_the_best_possible(visit):
    tab = visit("scenario=quick&method=decoupled&threshold=0.3&band=1")
    settings = skies.paper_preset("quick").replace(method="decoupled", threshold=0.3)
    errors = nseapp.estimate(settings)["aggregate"].error
    for j in range(0, 18, 3):
        ratio = errors[j] / best_error(Analysis(settings), j)
        said = re.search(r"[Ee]rror bar (about|[\d.]+)", tab.text("reading"))[1]
        assert ratio == pytest.approx(1 if said == "about" else float(said), abs=0.051)
        assert ("the best possible" in tab.text("reading")) == (ratio > 1 / 1.05)
        for _ in range(3):
            tab.handle("band").press("ArrowRight")
        tab.settle()


def test_a_swipe_over_a_map_scrolls_a_phone(visit):
    tab = visit(SMALL, (390, 800), has_touch=True, is_mobile=True)
    figure = tab.page.locator(".omega .bk-Figure").first
    figure.scroll_into_view_if_needed()
    before, box = (
        tab.page.evaluate("document.querySelector('main').scrollTop"),
        figure.bounding_box(),
    )
    touch = tab.page.context.new_cdp_session(tab.page)
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    for kind, shift in [("touchStart", 0), *(("touchMove", s) for s in np.arange(10.0, 130, 10))]:
        points = [dict(x=x, y=y + shift)]
        touch.send("Input.dispatchTouchEvent", dict(type=kind, touchPoints=points))
    touch.send("Input.dispatchTouchEvent", dict(type="touchEnd", touchPoints=[]))
    tab.settle()
    assert tab.page.evaluate("document.querySelector('main').scrollTop") < before - 50
