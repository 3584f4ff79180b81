"""The Monte Carlo, Tuner and Cosmology tabs."""

import numpy as np
import pytest
import skies

import nseapp
from nseapp.dashboard import kept
from nseapp.engine.emulator import HIGHEST, LOWEST, Universe
from nseapp.studies.cosmology import hidden_universe
from nseapp.studies.verdicts import monte_carlo_verdict

pytestmark = pytest.mark.slow
TINY = nseapp.load_run(skies.TINY)
TWO_PEAKS = [[first, first + 45] for first in range(41, 500, 46)]
SATELLITE = f'experiments=[{{"name":"A","nside":256,"beam":20,"noise":10}}]&bands={TWO_PEAKS}'


def drawn(page, root):
    """The columns of values in one of the plots."""
    sources = (model.data for model in page.models(root) if hasattr(model, "column_names"))
    return [data["value"] for data in sources if len(data.get("value", ()))]


def test_a_monte_carlo_compares_pinned_settings_and_can_be_stopped(browserless, tmp_path):
    page = browserless("tab=monte-carlo")
    page.click("Pin these settings")
    page.set("threshold", 0.2)
    page.click("Start", settle=False, count="5000")
    page.wait_for(lambda: "2: Published, threshold 0.2" in page.text("mc_legend"))
    page.click("Stop")
    # Stop may come after any number of skies, and the verdict changes with that number.
    count = int(page.text("mc_status").split()[0])
    studies = [nseapp.monte_carlo(one, count) for one in (TINY, TINY.replace(threshold=0.2))]
    verdicts = [f"{i}: {monte_carlo_verdict(study)}" for i, study in enumerate(studies, 1)]
    assert page.text("mc_verdict") == "".join(verdicts)
    saved = skies.read_csv(page.download("Simulations as CSV", tmp_path))
    assert saved["sd"] == pytest.approx(studies[0].sd[0])


def test_a_monte_carlo_outlives_a_reload_and_its_shown_experiment(browserless):
    page = browserless("tab=monte-carlo&estimate=Telescope")
    page.switch("Telescope")
    page.click("Start", count="4")
    assert "4 skies simulated" in page.text("mc_status")
    page.reload()
    assert "4 skies are too few to judge aggregate" in page.text("mc_verdict")
    for root in ("mc_bias", "mc_scatter", "mc_mse"):
        assert drawn(page, root) and np.isfinite(np.concatenate(drawn(page, root))).all()
    assert page.flags["skies"] == "4"
    kept._shelf.cache_clear()  # As a restart does.
    page.reload()
    assert "The skies of the last run are gone" in page.text("mc_status")


def test_no_pairs_results_stand_under_anothers_button(browserless):
    one = '{"name":"A","nside":32,"mask":{"galaxy":0.8},"noise":1,"polarisation":true}'
    page = browserless(f"tab=monte-carlo&experiments=[{one}]&fields=TEB&bands=[[21,40],[41,60]]")
    page.click("Start", count="3")
    assert "3 skies simulated in TT" in page.text("mc_status")
    page.click("Tuner")
    page.click("Tune this band")
    assert page.text("tuner_table")
    page.click("BB")
    assert page.text("tuner_table") == page.text("tuner_verdict") == ""
    assert page.text("tuner_advice").startswith("Band 1.")
    page.click("Monte Carlo")
    assert page.text("mc_verdict") == "" and not drawn(page, "mc_bias")
    page.click("Data")
    assert "sky, BB" in page.text("data_legend")
    page.click("TT")
    assert "sky, TT" in page.text("data_legend")
    assert "aggregate TT" in page.text("mc_verdict") and page.text("tuner_table")


def test_the_tuner_writes_its_result_and_says_how_it_stands(browserless, tmp_path):
    page = browserless("threshold=0.3&tab=tuner&bands=[[21,40],[61,100]]")
    assert "Best: opening" in page.text("tuner_advice")
    page.click("Tune all bands")
    assert (
        "Written" in page.text("tuner_standing") and min(page.news["position"]["thresholds"]) > 0.3
    )
    assert len(page.find("tbody tr", "tuner_table")) == 2
    assert page.text("tuner_verdict").startswith("Tuning lowers the error in")
    assert nseapp.load_run(page.download("Tuning as CSV", tmp_path)) == page.state.settings
    tuned = page.state.settings
    page.undo()
    assert page.text("tuner_standing") == "This tuning is not on the sliders."
    page.set("threshold", 0.5)
    assert "made for other settings" in page.text("tuner_standing")
    page.switch("Satellite")
    others = page.state.settings
    page.click("Use its settings")
    assert "thresholds are on the sliders" in page.text("tuner_standing")
    assert page.state.settings == others.replace(threshold=tuned.threshold) != others
    page.switch("Telescope")
    assert "nothing to choose" in page.text("tuner_advice")
    page.click("Tune all bands")
    assert "nothing to tune" in page.text("notices")
    assert not any("nan" in page.text(slot) for slot in page.slots if slot.startswith("tuner"))
    page.hold("scenario", "quick")
    page.wait_for(lambda: page.flags["tuned"] == "false")


def chi_squared(page):
    return float(page.find("b", "universe_chi2")[0].text.replace(",", ""))


def test_cosmology_follows_its_sliders_and_finds_the_best_fit(browserless):
    page = browserless(f"{SATELLITE}&tab=cosmology")

    def pictures():
        return {page.slots[f"universe_{name}"] for name in ("curve", "picture")}

    for name, low, high in zip(Universe._fields, LOWEST, HIGHEST, strict=True):
        before = pictures()
        page.send("universe", {name: low + (0.1 if name == "dark_matter" else 0.9) * (high - low)})
        assert not before & pictures(), name
    assert chi_squared(page) > 500
    page.click("Best fit")
    assert chi_squared(page) < 25
    assert [name.text for name in page.find(".named", "forecast_table")] == ["●aggregate", "■A"]
    assert "0.0073" in page.text("forecast_note")


def test_no_ellipse_reaches_a_negative_density(browserless):
    page = browserless("tab=cosmology&upwards=baryons")
    assert "Too wide to draw" in page.text("forecast_wide")
    assert "−" not in page.text("forecast_ellipses")


def test_the_game_outlives_a_reload_and_reveal_keeps_the_guess(browserless):
    page = browserless(f"{SATELLITE}&tab=cosmology")
    page.choose("across", "tilt")
    page.click("Guess the universe")
    assert chi_squared(page) > 100
    page.click("Another")
    page.send("universe", dict(dark_matter=0.16))
    chi2 = page.text("universe_chi2")
    assert browserless(page.address).text("universe_chi2") == chi2
    assert not page.find(".dashed", "universe_curve")
    page.click("Reveal")
    answer = page.text("universe_answer")
    page.send("universe", dict(dark_matter=0.08))
    page.click("Reveal")
    page.reload()
    assert page.text("universe_answer") == answer and page.find(".dashed", "universe_curve")
    rows = [[cell.text for cell in row("td")] for row in page.find("tbody tr", "universe_answer")]
    assert [row[0] for row in rows] == ["Ωb h²", "Ωc h²", "nₛ", "χ²"]
    assert rows[1][2] == f"{hidden_universe(2).dark_matter:.3g}" and f"= {rows[3][1]} " in chi2
    assert float(rows[3][3]) <= float(rows[3][2]) < float(rows[3][1].replace(",", "")) / 4
    page.click("Leave the game")
    assert page.flags["across"] == "tilt"
    page.reload()
    page.click("Guess the universe")
    assert page.text("universe_round") == "Round 3."


def test_chi_squared_is_that_of_the_bands_and_a_prior_is_named_beside_it(browserless):
    page = browserless(f"{SATELLITE}&tab=cosmology&spectrum=wmap5")
    result = nseapp.estimate(page.state.settings)["aggregate"]
    planck = skies.theory("planck2018")[: result.windows.shape[1]]
    misses = result.power - result.windows @ planck
    expected = misses @ np.linalg.solve(result.covariance, misses)
    assert chi_squared(page) == pytest.approx(expected, abs=1)
    of_prior = ((0.089 - Universe().tau) / 0.0073) ** 2
    assert f"counts {of_prior:.0f} from a prior of τ" in page.text("universe_chi2")
