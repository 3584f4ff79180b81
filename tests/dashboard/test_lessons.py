"""The opening and the lessons: in Chromium, and their pictures."""

import io

import numpy as np
import pytest
from PIL import Image

from nseapp.dashboard.state import LESSONS
from nseapp.engine.flat_sky import FlatSky
from nseapp.engine.needlets.windows import prolate_window
from nseapp.engine.sphere.transforms import synthesis_at
from nseapp.plots.polarised import needlet_sticks
from nseapp.plots.projection import View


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
    page.goto(served[0])
    assert "cosmic microwave background" in page.locator(".opening p").inner_text()
    page.wait_for_function("document.querySelector('sky-globe canvas').width > 400")
    globe = page.locator("sky-globe")
    assert share_changed(globe, globe.press, "ArrowLeft") > 0.3
    page.close()
    tab = visit("")
    tab.page.get_by_role("link", name="Use my maps").click()
    tab.page.get_by_text("Choose files").wait_for()
    tab.address_has("tab=experiments")
    tab.page.go_back()
    tab.page.locator(".opening").wait_for()


@pytest.mark.slow
@pytest.mark.parametrize("size", [(1280, 720), (390, 800)])
def test_a_clicker_walks_the_lessons_and_each_control_changes_its_picture(visit, size):
    tab = visit("", size)

    def move(control):
        if control.get_attribute("type") == "radio":
            control.click()
        else:
            at_end = control.input_value() == control.get_attribute("max")
            tab.dial(control.get_attribute("name"), 0.02 if at_end else 0.9)
        tab.settle()

    for i, (name, lesson) in enumerate(LESSONS.items()):
        tab.page.keyboard.press(("PageDown", "ArrowRight")[i % 2])
        tab.page.locator("#lesson h2", has_text=lesson["title"]).wait_for()
        tab.settle()
        for key, dial in lesson["dials"].items():
            control = tab.page.locator(f"#lesson [name={key}]").last
            if "label" not in dial:
                continue
            for part in (control, *tab.page.locator(".scene .plot:visible").all()):
                box = part.bounding_box()
                assert box["y"] > 0 and box["y"] + box["height"] <= size[1], name
            if size[0] < 700:
                continue
            assert share_changed(tab.page.locator(".scene"), move, control) > 0.001, (name, key)
    tab.page.keyboard.press("PageUp")
    tab.address_has("lesson=universe")
    assert tab.text("notices") == ""


@pytest.mark.slow
def test_the_needlet_is_dragged_and_old_links_open_their_lesson(visit):
    tab = visit("lesson=chain")
    before = tab.text("numbers")
    tab.page.mouse.move(*tab.point("scene0", 0.5, 0.5))
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.point("scene0", 0.3, 0.3), steps=5)
    tab.page.mouse.up()
    tab.settle()
    assert tab.text("numbers") != before
    assert "What a mask spoils" in visit("tour=3").text("lesson")
    tab = visit("v=1&scenario=quick&threshold=0.8&band=6&tour=3")
    assert tab.page.input_value("[name=threshold]") == "0.8"
