"""The Checks tab, and the checks that follow a spectrum."""

import json
from urllib.parse import quote, unquote

import pytest
import skies

pytestmark = pytest.mark.slow


def twins(**second):
    common = dict(nside=64, beam=50, noise=30, mask=dict(galaxy=0.8), apodize=3)
    experiments = [common | dict(name="A"), common | dict(name="<b>B") | second]
    return f"scenario=quick&bands=[[21,60],[61,120]]&experiments={quote(json.dumps(experiments))}"


def states(tab):
    return tab.page.locator("#check_grid button").evaluate_all("all => all.map(b => b.className)")


def test_a_failure_is_shown_beside_chi_squared_mended_by_a_click_and_undone(visit, tmp_path):
    tab = visit(twins(actual=dict(gain=1.05)))
    record = unquote(skies.read_csv(download(tab, tmp_path))["checks"][0])
    assert "gain: failed" in record
    tab.click("Explore")
    tab.click("⚠ 1 check failed")
    tab.page.locator("#disagreement_picture image").wait_for()
    assert states(tab) == ["passed", "failed", "passed"]
    assert tab.text("findings").startswith("<b>B: it sees the sky")
    assert tab.text("null_title") == "Null spectra of A less <b>B"
    assert tab.coloured_pixels(tab.page.locator(".disagreement .plot")) > 100

    tab.click("Use this value")
    assert states(tab) == ["passed"] * 3 and tab.text("failed_checks") == ""
    assert "1.0" in unquote(tab.address_has("gain")).split('"gain":')[1][:3]
    tab.click("Undo")
    assert states(tab) == ["passed", "failed", "passed"]


def download(tab, folder):
    tab.click("Export")
    return tab.download("Band powers as CSV", folder)


def test_a_planted_source_is_found_and_masked_and_the_cell_and_band_are_in_the_link(visit):
    tab = visit(f"{twins()}&tab=checks")
    tab.page.get_by_text("No check failed.").wait_for()
    tab.page.get_by_text("Plant a mistake").click()
    tab.page.select_option("#plant_mistake", "source")
    tab.click("Plant it")
    assert states(tab)[0] == "failed" and tab.text("null_title") == "Null spectra of A"

    tab.page.get_by_role("button", name="A against <b>B").click()
    tab.settle()
    high = tab.text("disagreement_title")
    tab.drag("band", 1 - int(tab.handle("band").get_attribute("aria-valuenow")[0]) // 2)
    assert tab.text("disagreement_title") != high
    tab.address_has("cell=0-1")
    tab.reload()
    tab.page.locator("#null_title", has_text="A less <b>B").wait_for()
    tab.click("Mask it")
    assert "No check failed." in tab.text("findings") and "without" in tab.address_has("without")
    tab.page.get_by_text("Plant a mistake").click()
    tab.click("Take all away")
    assert not tab.page.get_by_role("button", name="Take all away").is_visible()


def test_a_threshold_leaves_the_checks_on_screen(visit):
    tab = visit(twins(actual=dict(gain=1.05)))
    tab.page.evaluate("""() => new MutationObserver(() => (window.changed = true))
      .observe(document.getElementById("failed_checks"), {childList: true})""")
    tab.drag("threshold", 0.3)
    assert "1 check failed" in tab.text("failed_checks") and not tab.page.evaluate("window.changed")
