"""The Checks tab, and the checks that follow a spectrum."""

import base64
import io
import json
from urllib.parse import quote, unquote

import numpy as np
import pytest
import skies
from PIL import Image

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


def mapped_band(page):
    return page.find("[selected]", "disagreement_title")[0].text


def test_a_planted_source_is_shown_in_its_band_masked_and_taken_away_with_its_hole(browserless):
    page = browserless(f"{twins()}&tab=checks&band=1")
    right = page.state.settings
    assert "No check failed." in page.text("findings")
    page.click("Plant it", mistake="source", experiment="0")
    assert states(page)[0] == "failed" and page.text("null_title") == "Null spectra of A"
    (image,) = page.find("image", "disagreement_picture")
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(image["href"].split(",")[1]))))
    assert np.count_nonzero(pixels.sum(2) < 170) > 100  # The dark end of the scale.
    assert mapped_band(page) in ("ℓ = 46–91", "ℓ = 65–128", "ℓ = 91–128")

    page.click(page.find("button", "check_grid")[1]["aria-label"])
    page.choose("checked_ell", "32")
    page.reload()
    assert "A less <b>B" in page.text("null_title") and mapped_band(page) == "ℓ = 17–32"
    page.click("Mask it")
    assert "No check failed." in page.text("findings") and "without" in page.address
    page.click("Plant it", mistake="gain", experiment="1")
    page.click("Use this value")
    page.reload()
    page.click("Take all away")
    assert page.flags["planted"] == "false" and page.state.settings == right


def test_a_failure_with_no_remedy_says_so_and_leads_to_its_form(browserless):
    uneven = dict(rms=30, discs=[[0, 60, 40]], inside=200)
    page = browserless(f"{twins(actual=dict(noise=uneven))}&tab=checks")
    assert "There is no remedy" in page.text("findings") and "“Noise”" in page.text("findings")
    page.click("Edit <b>B")
    assert page.state.tab == "experiments" and page.typed("name") == "<b>B"


def test_a_threshold_leaves_the_checks_on_screen(browserless):
    page, said = browserless(twins(actual=dict(gain=1.05))), set()
    page.after_each_change(lambda: said.add(page.text("failed_checks")))
    page.set("threshold", 0.3)
    assert said == {"⚠ 1 check failed"}
