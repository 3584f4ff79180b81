"""What only a browser can show of the page: the pointer, the keys, the plots and the layout."""

import json
import re

import numpy as np
import pytest
import skies

import nseapp
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.sky_maps import BandMaps

pytestmark = pytest.mark.slow
IN_SIGHT = """(selector) => {
  const button = document.querySelector(selector), box = button.getBoundingClientRect()
  const at = (y) => document.elementFromPoint(box.x + box.width / 2, y)
  return at(box.top + 1) === button && at(box.bottom - 1) === button
}"""
TINY = nseapp.load_run(skies.TINY)
FRAME = "explore.spectrum.plots[0].frame"


def maps(tab):
    return [tab.pictures()[name] for name in ("omega", "weights")]


def width_of_maps(tab):
    """In the view's units: of the pixels that the server has made."""
    left, right, _, _ = tab.page.evaluate("explore.cards.omega.maps.bounds")
    return right - left


def test_each_kind_of_control_reaches_the_server_and_its_answer_the_plots(visit, tmp_path):
    tab = visit()
    before = maps(tab)
    for name, fraction in (("opening", 0.9), ("threshold", 0.2), ("opening", 0.1)):
        tab.hold(name, fraction)
        assert {"opening": "size of the cap", "threshold": "unmasked sky"}[name] in tab.text("hint")
        tab.page.mouse.up()
    tab.handle("threshold").press("ArrowRight")
    tab.handle("threshold").press("Shift+Tab")
    assert "size of the cap" in tab.text("hint")
    tab.drag("span", 0.8, 1)
    assert not set(before) & set(maps(tab))
    tab.page.get_by_role("checkbox", name="Telescope").click()
    tab.page.get_by_role("button", name="New sky").click()
    tab.unfold()
    tab.select("prior", "WMAP 5-year")

    settings = nseapp.load_run(tab.download("Run file", tmp_path))
    assert settings.opening < 1 and settings.threshold < 0.4 and settings.bands[2][1] > 60
    assert (settings.seed, settings.prior, settings.experiments[1].enabled) == (1, "wmap5", False)
    assert tab.aggregate() == pytest.approx(nseapp.estimate(settings)["aggregate"].dl, rel=1e-8)
    assert tab.page.locator(".omega canvas").count() == 1
    for card in ("spectrum", "windows", "profile", "weights"):
        assert tab.coloured_pixels(tab.page.locator(f".card.{card} .plot")) > 100, card


def test_a_bad_link_stays_text_and_plots_answer_clicks_zoom_and_hover(visit):
    tab = visit("method=<img src=x onerror=alert(1)>")
    assert "<img src=x onerror=alert(1)>" in tab.text("notices")
    assert "method=paper" in tab.address_has("v=2") and np.isfinite(tab.aggregate()).sum() == 4
    assert tab.page.evaluate(
        "(m => m.scrollHeight <= m.clientHeight)(document.querySelector('main'))"
    )
    for card, x, band in (("windows", 0.25, 1), ("spectrum", 0.97, 4)):
        tab.page.mouse.click(*tab.point(card, x, 0.3))
        tab.settle()
        assert tab.text("reading").startswith(f"Band {band}:")
    tab.page.mouse.move(*tab.point("weights", 0.5, 0.5))  # The masked centre of the Galaxy.
    assert tab.text("tip").endswith("masked")

    tab.select("view", "Patch: Telescope")
    centre = tab.point("weights", 0.5, 0.5)
    tab.page.mouse.move(*centre)
    lon, lat, shown = map(float, re.findall(r"-?[\d.]+(?=°|$)", tab.text("tip")))
    there = BandMaps(Analysis(TINY), 3, np.radians([90 - lat]), np.radians([lon]))
    assert lon == pytest.approx(300, abs=1.5) and shown == pytest.approx(there.w[0], rel=0.005)
    tab.page.mouse.click(*centre)
    tab.page.locator("#spot_table td").first.wait_for()
    cells = tab.page.locator("#spot_table td:last-child").all_text_contents()
    assert sum(map(float, cells)) == pytest.approx(1, abs=0.02) and float(cells[-1]) > 0.5
    assert "≥ 0.9" in tab.text("spot_table") and "lat -4" in tab.text("spot_place")

    tab.settle()
    wide = width_of_maps(tab)
    tab.page.mouse.move(*tab.point("weights", 0.5, 0.5))
    tab.page.mouse.wheel(0, -300)
    tab.settle()
    assert width_of_maps(tab) < 0.9 * wide
    tab.click("Undo the zoom")
    assert width_of_maps(tab) == wide


def test_ratio_pin_zoom_globe_and_a_card_on_the_whole_screen(visit):
    tab = visit("presenting=true&relative=true", (1280, 720))
    box = tab.page.evaluate(f"[{FRAME}.width, {FRAME}.height]")
    assert box[1] >= 400
    tab.click("Pin")
    pinned = tab.aggregate("y").tolist()
    assert np.median(pinned) == pytest.approx(1, abs=0.15)
    tab.drag("threshold", 0.3)
    assert tab.page.evaluate("explore.spectrum.ghost.map(({y}) => y)") == pinned
    assert tab.aggregate("y").tolist() != pinned
    assert tab.page.get_by_role("button", name="Pin", exact=True, pressed=True).is_visible()
    tab.page.mouse.move(*tab.point("spectrum", 0.6, 0.5))
    tab.page.mouse.wheel(0, -400)
    tab.click("Undo the spectrum's zoom")
    tab.click("Fold the sidebar")
    tab.page.wait_for_function(f"{FRAME}.width > {box[0] + 100}")
    tab.page.mouse.move(*tab.point("weights", 0.5, 0.5))
    tab.page.keyboard.press("f")
    assert tab.page.locator(".card.weights").bounding_box()["width"] == 1280
    tab.page.keyboard.press("Escape")

    flat = maps(tab)
    tab.click("Globe")
    globe = maps(tab)
    tab.page.mouse.move(*tab.point("weights", 0.5, 0.5))
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.point("weights", 0.7, 0.5), steps=3)
    tab.page.mouse.up()
    tab.settle()
    assert flat[1] != globe[1] and not set(globe) & set(maps(tab))


def test_polarisation_and_the_studies_are_drawn(visit):
    twins = [dict(name=name, nside=32, noise=1, polarisation=True) for name in "AB"]
    twins[1]["actual"] = dict(gain=1.1)
    tab = visit(f"experiments={json.dumps(twins)}&fields=TEB&bands=[[21,40],[41,60]]&each=e")
    tab.click("BB")
    assert tab.page.get_by_role("button", name="BB", pressed=True).is_visible()
    assert tab.page.evaluate("explore.cards.omega.maps.sticks[0][0].length") > 300
    tab.click("Checks")
    tab.page.locator("#disagreement_picture image").wait_for()
    assert tab.coloured_pixels(tab.page.locator(".disagreement .plot")) > 100

    tab.click("Monte Carlo")
    tab.click("Pin these settings")  # The second of two settings is drawn in colour.
    tab.handle("threshold").press("ArrowLeft")
    tab.settle()
    tab.page.fill("[name=count]", "4")
    tab.click("Start")
    tab.page.locator("#mc_status", has_text="4 skies simulated in BB").wait_for()
    tab.settle()
    plots = tab.page.locator(".monte-carlo .plot").all()
    assert [tab.coloured_pixels(plot) > 30 for plot in plots] == [True] * 5
    tab.page.set_viewport_size(dict(width=1280, height=720))
    assert tab.page.evaluate(IN_SIGHT, "[data-action=mc-pin]")

    tab.click("Tuner")
    tab.page.locator("#tuner_advice", has_text="Band 1.").wait_for()
    tab.settle()
    plot = tab.page.locator(".tuner .plot")
    assert tab.coloured_pixels(plot) > 1000
    tab.page.set_viewport_size(dict(width=360, height=740))
    cells = plot.locator("td button")
    overfilled = "(e) => e.scrollWidth > e.clientWidth || e.scrollHeight > e.clientHeight"
    assert cells.evaluate_all(f"(all) => all.filter({overfilled}).map((e) => e.innerText)") == []
    cells.first.click()
    tab.address_has("opening=[2.0,1.0]")


def test_on_a_phone_a_swipe_over_a_map_scrolls_and_the_game_fits(visit):
    tab = visit(size=(390, 800), has_touch=True, is_mobile=True)
    figure = tab.page.locator(".omega canvas").first
    figure.scroll_into_view_if_needed()
    before = tab.page.evaluate("document.querySelector('main').scrollTop")
    box, touch = figure.bounding_box(), tab.page.context.new_cdp_session(tab.page)
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    for kind, shift in [("touchStart", 0), *(("touchMove", s) for s in np.arange(10.0, 130, 10))]:
        points = [dict(x=x, y=y + shift)]
        touch.send("Input.dispatchTouchEvent", dict(type=kind, touchPoints=points))
    touch.send("Input.dispatchTouchEvent", dict(type="touchEnd", touchPoints=[]))
    tab.settle()
    assert tab.page.evaluate("document.querySelector('main').scrollTop") < before - 50

    tab.click("Cosmology")
    tab.page.evaluate(  # Reveal comes before the sky is ready, and waits for it.
        "for (const a of ['guess', 'reveal']) document.querySelector(`[data-action=${a}]`).click()"
    )
    tab.page.locator("#universe_answer table").wait_for()
    for part in ("#universe_curve", "#universe_chi2", "#universe_answer", "[name=tilt]"):
        box = tab.page.locator(part).bounding_box()
        assert box["y"] > 0 and box["y"] + box["height"] < 800, part

    tab.page.set_viewport_size(dict(width=1280, height=720))
    tab.click("Present")
    chi2 = tab.text("universe_chi2")
    tab.dial("dark_matter", 0.9)
    assert tab.text("universe_chi2") != chi2 and not tab.page.is_visible("aside")
    assert tab.page.locator("#universe_chi2 b").bounding_box()["height"] > 35
    tab.click("Another")  # Its caption, and the remark on the estimator's bias, overfill the card.
    for width in (1280, 1150, 801):
        tab.page.set_viewport_size(dict(width=width, height=720))
        assert tab.page.evaluate(IN_SIGHT, "[data-action=reveal]"), width
        chart, card = (tab.page.locator(s).bounding_box() for s in ("#universe_curve", ".curve"))
        assert chart["height"] > 0.75 * card["height"], width
