"""Undo, Back and a clicker, over a socket so slow that the hand overtakes it."""

import pytest

from nseapp.dashboard.state import LESSONS

pytestmark = pytest.mark.slow
DELAY = 150  # Milliseconds each way.


def step(tab):
    return tab.page.evaluate("history.state.step")


def drag_slowly(tab, slider):
    box = tab.page.locator(slider).bounding_box()
    tab.page.mouse.move(box["x"] + 0.89 * box["width"], y := box["y"] + box["height"] / 2)
    tab.page.mouse.down()
    for fraction in (0.7, 0.5, 0.3):
        before = tab.page.evaluate("location.search")
        tab.page.mouse.move(box["x"] + fraction * box["width"], y)
        tab.page.wait_for_function("(before) => location.search !== before", arg=before)
        tab.page.wait_for_timeout(300)  # The hand rests, which must not end the step.
    tab.page.mouse.up()
    tab.settle()


def test_a_slow_drag_is_one_step_and_quick_presses_of_back_and_undo_overwrite_nothing(visit):
    tab = visit("bands=[[21,40]]", delay=DELAY)
    tab.address_has("v=2")
    addresses = [tab.page.url]
    assert tab.page.is_disabled("#undo")
    drag_slowly(tab, "[data-slider=threshold]")
    assert step(tab) == 1
    addresses.append(tab.page.url)
    for name in ("Ratio", "This band"):
        tab.page.get_by_role("button", name=name, exact=True).click()
        tab.page.wait_for_function(f"history.state.step === {len(addresses)}")
        addresses.append(tab.page.url)
    for place, pause in ((2, 30), (1, 280), (0, 0)):  # Before the server answers, and as it does.
        tab.page.evaluate("history.back()")
        tab.page.wait_for_function(f"history.state.step === {place}")
        tab.page.wait_for_timeout(pause)
    tab.settle()
    for address in addresses[1:]:
        tab.page.go_forward()
        assert tab.page.url == address
    for _ in range(5):
        tab.page.keyboard.press("Control+z")
    tab.page.wait_for_function("history.state.step === 0")
    tab.settle()
    assert tab.page.url == addresses[0] and tab.page.is_disabled("#undo")
    assert tab.page.get_attribute("html", "data-relative") == "false"

    # Undo is pressed before the page has heard of the change that it undoes.
    tab.click("Redo")
    tab.page.get_by_role("button", name="Ratio", exact=True).click()
    tab.page.keyboard.press("Control+z")
    tab.settle()
    assert tab.page.url == addresses[1]


def test_no_press_of_a_clicker_is_lost_and_a_dials_drag_is_one_step(visit):
    tab = visit("lesson=opening", delay=DELAY)
    for key in ["PageDown"] * 3 + ["PageUp"] * 2:
        tab.page.keyboard.press(key)
    tab.settle()
    assert LESSONS["ripples"]["title"] in tab.text("lesson") and step(tab) == 5
    drag_slowly(tab, "[name=band]")
    assert step(tab) == 6
