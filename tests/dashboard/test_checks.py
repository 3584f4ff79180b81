"""The Checks tab, and the checks that follow a spectrum."""

import json
from urllib.parse import quote, unquote

import pytest
import skies

pytestmark = pytest.mark.slow


def twins(**second):
    common = dict(nside=64, beam=50, noise=30, mask=dict(galaxy=0.8), apodize=3)
    experiments = [common | dict(name="A"), common | dict(name="<b>B") | second]
    return f"bands=[[21,60],[61,120]]&experiments={quote(json.dumps(experiments))}"


def states(page):
    return [" ".join(button["class"]) for button in page.find("button", "check_grid")]


def test_a_failure_is_shown_beside_chi_squared_mended_by_a_click_and_undone(browserless, tmp_path):
    page = browserless(f"{twins(actual=dict(gain=1.05))}&tab=export")
    saved = skies.read_csv(page.download("Band powers as CSV", tmp_path))
    assert "gain: failed" in unquote(saved["checks"][0])
    page.click("Explore")
    page.click("⚠ 1 check failed")
    assert page.find("image", "disagreement_picture")
    assert states(page) == ["passed", "failed", "passed"]
    assert page.text("findings").startswith("<b>B: it sees the sky")
    assert page.text("null_title") == "Null spectra of A less <b>B"

    page.click("Use this value")
    assert states(page) == ["passed"] * 3 and page.text("failed_checks") == ""
    assert unquote(page.address).split('"gain":')[1].startswith("1.0")
    page.undo()
    assert states(page) == ["passed", "failed", "passed"]


def test_a_planted_source_is_found_and_masked_and_the_cell_and_band_are_in_the_link(browserless):
    page = browserless(f"{twins()}&tab=checks")
    assert "No check failed." in page.text("findings")
    page.click(
        "Plant it", mistake="source", experiment=page.find("option", "plant_experiment")[0]["value"]
    )
    assert states(page)[0] == "failed" and page.text("null_title") == "Null spectra of A"

    page.choose("cell", page.find("button", "check_grid")[1]["data-value"])
    title = page.text("disagreement_title")
    page.set("band", 3 - page.state.band)
    assert page.text("disagreement_title") != title and "cell=0-1" in page.address
    page.reload()
    assert "A less <b>B" in page.text("null_title")
    page.click("Mask it")
    assert "No check failed." in page.text("findings") and "without" in page.address
    assert page.flags["planted"] == "true"
    page.click("Take all away")
    assert page.flags["planted"] == "false"


def test_a_threshold_leaves_the_checks_on_screen(browserless):
    page, said = browserless(twins(actual=dict(gain=1.05))), set()
    page.after_each_change(lambda: said.add(page.text("failed_checks")))
    page.set("threshold", 0.3)
    assert said == {"⚠ 1 check failed"}
