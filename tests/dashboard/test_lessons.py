"""The opening and the lessons: in Chromium, and their pictures."""

import base64
import io
import re

import numpy as np
import pytest
from browser import serious_barriers
from PIL import Image
from scipy import ndimage

from nseapp.engine.flat_sky import FlatSky
from nseapp.engine.needlets.windows import prolate_window
from nseapp.engine.sphere.transforms import synthesis_at
from nseapp.lessons.catalogue import LESSONS, route, scene
from nseapp.plots.polarised import needlet_sticks
from nseapp.plots.projection import View

NUMBERS_APART = """[...document.querySelectorAll(".lesson nav span a")].every((link) => {
  const text = new Range()
  text.selectNodeContents(link)
  return link.offsetWidth > text.getBoundingClientRect().width + 5
})"""


@pytest.mark.slow
def test_the_holes_of_the_lesson_on_masks_stand_out():
    (data,) = re.findall('base64,([^"]+)', scene("masks", (0.3, 0)).panels[0].picture)
    colours = np.array(Image.open(io.BytesIO(base64.b64decode(data))), int)
    is_dark_grey = (np.ptp(colours, axis=2) < 40) & (colours.max(2) < 120)
    sizes = np.bincount(ndimage.label(is_dark_grey)[0].ravel())[1:]
    assert np.count_nonzero(sizes > (len(colours) / 60) ** 2) > 20


def test_a_flat_sky_has_its_spectrums_variance_and_rings_around_peaks_of_e():
    ell, sky = np.arange(3000), FlatSky(3)
    spectrum = np.exp(-((ell / 900) ** 2))
    field, stokes = sky.field(spectrum), sky.polarisation(spectrum)
    assert field.var() == pytest.approx((2 * ell + 1) @ spectrum / (4 * np.pi), rel=0.05)
    assert np.mean(field[:, :-5] * stokes[:, 5:].real) < 0 < np.mean(field[:-5] * stokes[5:].real)


@pytest.mark.parametrize("field", "EB")
def test_a_needlets_sticks_are_those_of_its_own_q_and_u(field):
    """At the pole, where its a_ℓm have m = 0 alone."""
    window, view = prolate_window((21, 40)), View((0, 90), 15)
    x, y = (np.reshape(ends, (-1, 3))[:, :2] for ends in needlet_sticks(window, view, field))
    lon, lat = view.to_sky(x.mean(1), y.mean(1))
    alm = np.zeros((2, 41 * 42 // 2), complex)
    alm["EB".index(field), :41] = window.values * np.sqrt(2 * np.arange(41) + 1)
    q, u = synthesis_at(alm, np.radians(90 - lat), np.radians(lon))
    true = view.sticks(lon, lat, q, u, 1)
    ours, theirs = (
        np.diff(np.reshape(a + 1j * b, (len(x), -1))[:, :2]) ** 2 for a, b in ((x, y), true)
    )
    assert abs(np.angle(np.sum(ours * theirs.conj()))) < 0.02
    assert np.abs(np.sum(ours * theirs.conj())) > 0.98 * np.sum(np.abs(ours * theirs))


def pixels(locator):
    return np.array(Image.open(io.BytesIO(locator.screenshot())).convert("RGB"), int)


def share_changed(locator, action, *arguments):
    before = pixels(locator)
    action(*arguments)
    after = pixels(locator)
    return np.mean(np.abs(after - before).max(2) > 25) if after.shape == before.shape else 0


@pytest.mark.slow
def test_the_opening_needs_no_server_and_its_globe_turns(visit, chromium, served):
    page = chromium.new_page()
    page.route("**/static/**", lambda route: route.abort())
    page.goto(f"{served.url}?lesson=opening")
    assert "cosmic microwave background" in page.locator(".opening p").inner_text()
    page.wait_for_function("document.querySelector('sky-globe canvas').width > 400")
    globe = page.locator("sky-globe")
    assert share_changed(globe, globe.press, "ArrowLeft") > 0.3
    page.close()
    tab = visit("lesson=opening")
    tab.page.get_by_role("link", name="Use my maps").click()
    tab.page.get_by_text("Choose files").wait_for()
    tab.address_has("tab=experiments")
    tab.page.go_back()
    tab.page.locator(".opening").wait_for()


@pytest.mark.slow
def test_a_clicker_walks_the_lessons_which_fit_a_projector_and_a_phone(visit):
    """test_site.py moves every dial of the same scenes."""
    tab = visit("lesson=opening", (1280, 720))
    for i, name in enumerate(route(LESSONS)[1:]):
        tab.page.keyboard.press(("PageDown", "ArrowRight")[i % 2])
        if not (lesson := LESSONS.get(name)):
            tab.page.get_by_text("Round 1.").wait_for()
            continue
        tab.page.locator("#lesson h2", has_text=lesson["title"]).wait_for()
        tab.settle()
        dials = [f"#lesson [name={key}]" for key, one in lesson["dials"].items() if "label" in one]
        parts = tab.page.locator(", ".join([*dials, ".scene .plot:visible"]))
        for width, height in ((390, 800), (1280, 720)):
            tab.page.set_viewport_size(dict(width=width, height=height))
            boxes = parts.evaluate_all("all => all.map(e => e.getBoundingClientRect())")
            assert len(boxes) > len(dials), name
            assert all(box["top"] > 0 and box["bottom"] <= height for box in boxes), (name, width)
    tab.page.set_viewport_size(dict(width=360, height=740))
    assert tab.page.evaluate(NUMBERS_APART)
    for _ in range(2):
        tab.page.keyboard.press("PageUp")
    tab.page.locator("[name=case]").fill("4")  # Its clue is the longest.
    tab.page.get_by_role("radio", name="Shown").click()
    tab.page.locator("#scene0_title", has_text="The answer").wait_for()
    assert tab.page.evaluate("numbers.scrollWidth <= numbers.clientWidth")
    tab.page.locator("[name=case]").press("ArrowRight")
    tab.settle()
    assert "The answer" not in tab.text("scene0_title")
    assert tab.page.get_by_role("radio", name="Hidden").is_checked() and tab.text("notices") == ""


@pytest.mark.slow
def test_a_dial_a_choice_and_the_needlet_are_moved_and_a_question_hides_its_answer(visit):
    tab = visit("lesson=masks", (1280, 720))
    panels = tab.page.locator(".scene")
    assert share_changed(panels, tab.dial, "threshold", 0.9) > 0.001
    choice = tab.page.locator("#lesson [name=weighted]").last
    assert share_changed(panels, lambda: (choice.click(), tab.settle())) > 0.001
    for _ in ("light", "dark"):
        assert serious_barriers(tab.page) == []
        tab.click("Dark")

    tab.click("Ask first")
    tab.page.keyboard.press("PageUp")
    tab.settle()
    assert tab.page.get_by_text(LESSONS["chain"]["question"]).is_visible()
    assert not any(map(tab.page.is_visible, (".scene", "#numbers", ".words")))
    tab.page.keyboard.press("PageDown")
    tab.settle()
    assert all(map(tab.page.is_visible, (".scene", "#numbers", ".words")))
    before = tab.text("numbers")
    tab.page.mouse.move(*tab.point("scene0", 0.5, 0.5))
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.point("scene0", 0.3, 0.3), steps=3)
    tab.page.mouse.up()
    tab.settle()
    assert tab.text("numbers") != before
