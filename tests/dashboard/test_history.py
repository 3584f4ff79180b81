"""Undo, Back and a clicker, over a quick socket and a slow one."""

import pytest

from nseapp.dashboard.state import LESSONS

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("delay", [0, 150])]
SMALL = "scenario=quick&bands=[[21,40],[41,60]]"


def step(tab):
    return tab.page.evaluate("history.state.step")


def test_one_slow_drag_is_one_step(visit, delay):
    for query, slider in (("lesson=ripples", "[name=band]"), (SMALL, ".is-threshold .noUi-base")):
        tab = visit(query, delay=delay)
        box = tab.page.locator(slider).bounding_box()
        tab.page.mouse.move(box["x"] + 0.89 * box["width"], y := box["y"] + box["height"] / 2)
        tab.page.mouse.down()
        for fraction in (0.7, 0.6, 0.5, 0.4, 0.3):
            before = tab.page.evaluate("location.search")
            tab.page.mouse.move(box["x"] + fraction * box["width"], y)
            tab.page.wait_for_function("(before) => location.search !== before", arg=before)
            tab.page.wait_for_timeout(300)  # The hand rests, which must not end the step.
        tab.page.mouse.up()
        tab.settle()
        assert step(tab) == 1


def test_quick_presses_of_back_and_undo_overwrite_nothing(visit, delay):
    tab = visit(SMALL, delay=delay)
    tab.address_has("v=2")
    addresses = [tab.page.url]
    for name in ("New sky", "Ratio", "Dark", "This band"):
        tab.click(name)
        tab.page.wait_for_function(f"history.state.step === {len(addresses)}")
        addresses.append(tab.page.url)
    for pause in (0, 120, 250):
        for _ in range(4):
            tab.page.evaluate("history.back()")
            tab.page.wait_for_timeout(pause + 30)
        tab.page.wait_for_function("history.state.step === 0")
        tab.settle()
        for address in addresses[1:]:
            tab.page.go_forward()
            assert tab.page.url == address
        tab.settle()
    for _ in range(7):
        tab.page.keyboard.press("Control+z")
    tab.page.wait_for_function("history.state.step === 0")
    tab.settle()
    assert tab.page.url == addresses[0] and tab.page.get_attribute("html", "data-dark") == "false"

    # Undo is pressed before the page has heard of the change that it undoes.
    tab.click("Redo")
    tab.page.get_by_role("button", name="Dark", exact=True).click()
    tab.page.keyboard.press("Control+z")
    tab.settle()
    assert tab.page.url == addresses[1]


def test_no_press_of_a_clicker_is_lost(visit, delay):
    tab = visit("", delay=delay)
    for key in ["PageDown"] * 6 + ["PageUp"] * 3:
        tab.page.keyboard.press(key)
    tab.settle()
    assert LESSONS["chain"]["title"] in tab.text("lesson") and step(tab) == 9
