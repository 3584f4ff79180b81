"""The sidebar and Explore: what each control changes, and that the numbers are the engine's."""

import json
import re

import healpy as hp
import numpy as np
import pytest
import sacc
import skies
from films import on_screen

import nseapp
from nseapp.dashboard.state import LAYERS, POLARISED
from nseapp.estimation.quality import best_error, chi_squared
from nseapp.pipeline.analysis import Analysis
from nseapp.plots import markup

pytestmark = pytest.mark.slow
TINY = nseapp.load_run(skies.TINY)
EVERYTHING = {"window", "all windows", "profile", "spectrum", "omega", "w"}


def snapshot(page):
    (needlet,), film = page.parts["needlets"], page.parts["film"]
    arrays = {
        "window": np.append(needlet["outline"], needlet["band"]),
        "all windows": page.parts["windows"]["outlines"],
        "profile": needlet["psi"],
        "spectrum": page.parts["cell"]["dl"],
        "omega": on_screen(film, "each"),
        "w": on_screen(film, "aggregate"),
    }
    return {name: values.tobytes() for name, values in arrays.items()}


def changed_by(page, action, *arguments):
    before = snapshot(page)
    action(*arguments)
    return {name for name, value in snapshot(page).items() if value != before[name]}


def legend(page):
    return page.parts["axes"]["experiments"]["legend"]


def shown(settings, pair="TT"):
    return pytest.approx(nseapp.estimate(settings).of(pair)["aggregate"].dl)


def test_each_control_changes_the_plots_that_it_should(browserless):
    page = browserless()
    start = snapshot(page)
    assert changed_by(page, page.set, "band", 4) == {"window", "profile", "omega", "w"}
    assert changed_by(page, page.set, "threshold", 0.6) == {"spectrum", "omega", "w"}
    assert changed_by(page, page.set, "opening", 1.75) == EVERYTHING
    assert changed_by(page, page.set, "span", (61, 110)) == EVERYTHING
    assert changed_by(page, page.set, "window", "Top-hat") == EVERYTHING
    assert changed_by(page, page.click, "New sky") == {"spectrum"}
    page.send("unfold")
    for name, value in (("prior_scale", 2.7), ("prior_tilt", 0.8)):
        assert changed_by(page, page.set, name, value) == {"spectrum", "w"}
    assert {"spectrum", "w"} <= changed_by(page, page.set, "noise_scale", 0.6)
    assert changed_by(page, page.set, "prior", "None: iterate the estimate") == {"spectrum", "w"}
    assert changed_by(page, page.switch, "Telescope") == {"spectrum", "omega", "w"}
    assert changed_by(page, page.set, "band_set", "Dyadic (B = 2)") >= EVERYTHING - {"omega"}
    for layer in list(LAYERS)[1:]:
        assert changed_by(page, page.choose, "layer", layer) == {"w"}
    page.click("Reset")
    assert snapshot(page) == start

    before = page.aggregate()
    page.set("scope", False)
    page.set("threshold", 0.3)
    assert np.flatnonzero(page.aggregate() != before).tolist() == [2]


def test_sliders_survive_both_ends_and_an_empty_band_says_why(browserless):
    page = browserless()
    for name, ends in dict(band=(4, 1), opening=(4, 0.25), threshold=(1, 0.05)).items():
        for end in ends:
            page.set(name, end)
            assert page.text("notices") == ""
    least, most = page.news["position"]["limits"][0]
    for span in ((most, most), (least, most), (least, least)):
        page.set("span", span)
        assert page.text("notices") == ""
    page.click("Reset")
    page.switch("Satellite")
    page.set("band", 1)
    page.set("span", (2, 12))
    page.set("threshold", 1.0)
    assert "Try a lower threshold" in page.parts["film"]["note"]
    assert "empty" in page.reading


def test_what_is_shown_and_downloaded_belongs_to_the_last_settings(browserless, tmp_path):
    page, other = browserless(), browserless()
    untouched = other.aggregate()
    for name, value in (("opening", 3.5), ("threshold", 0.2), ("opening", 0.6)):
        page.hold(name, value)
    page.set("threshold", 0.7)
    run, out = page.download("Run file", tmp_path), tmp_path / "out.csv"
    assert nseapp.load_run(run) == TINY.replace(opening=0.6, threshold=0.7)
    assert skies.command("run", run, "-o", out) == 0
    expected = skies.read_csv(out)
    assert page.aggregate() == pytest.approx(expected["dl"], rel=1e-8)
    assert page.aggregate() != pytest.approx(untouched, rel=1e-3)
    assert list(other.aggregate()) == list(untouched)

    page.click("Export")
    assert page.download("Band powers as CSV", tmp_path).read_text() == out.read_text()
    saved = sacc.Sacc.load_fits(str(page.download("Band powers as SACC", tmp_path)))
    assert saved.mean == pytest.approx(expected["power"])
    weights = hp.read_map(page.download("Weight maps as FITS", tmp_path))
    assert weights.sum() == pytest.approx(1, abs=1e-4)
    assert page.download("Figure as PDF", tmp_path).read_bytes().startswith(b"%PDF")

    page.click("Explore")
    before = snapshot(page)
    page.reload()
    assert snapshot(page) == before


def test_coarse_maps_open_on_a_band_that_they_reach(browserless):
    page = browserless('method=paper&experiments=[{"name":"Coarse","nside":32}]', "quick")
    assert page.reading.startswith("Band 3: Dℓ")
    # About √(2 / modes) for a whole sky.
    ratio = page.aggregate("error")[2] / page.parts["windows"]["theory"][2]
    assert ratio == pytest.approx((2 / 1240) ** 0.5, rel=0.35)


def test_a_fresh_visit_is_weighted_and_published_shows_its_bias(browserless):
    bands = [[41, 60], [81, 120], [121, 160], [161, 200]]
    page = browserless(f"utm_source=mail&bands={bands}&band=4", "quick")
    quick = nseapp.load_run("quick").replace(bands=bands)
    assert "method=decoupled" in page.address and "scenario=quick" in page.address
    assert page.aggregate() == shown(quick)
    chi2 = chi_squared(nseapp.estimate(quick))
    assert page.parts["cell"]["chi2"] == "χ² = {:.0f} for {} bands".format(*chi2)
    assert "the best possible" in page.reading and "Bias" not in page.reading
    page.set("estimator", "Published")
    assert page.aggregate() == shown(quick.replace(method="paper"))
    assert "Bias +" in page.reading
    strict = page.parts["cell"]["bias"] / page.aggregate("error")
    page.set("threshold", 0.3)
    assert np.median(page.parts["cell"]["bias"] / page.aggregate("error") - strict) < -0.5
    page.set("estimator", "Unbiased")
    assert page.aggregate() == shown(page.state.settings) and "edges=threshold" in page.address


def test_the_other_estimators(browserless):
    twins = [dict(name=name, nside=32, noise=300, mask=dict(galaxy=0.8)) for name in "AB"]
    bands = [[21, 40], [41, 60]]
    page = browserless(f"experiments={json.dumps(twins)}&bands={bands}")
    page.send("unfold")
    for label, method in (
        ("Decoupled NSE (unbiased)", "decoupled"),
        ("Pseudo-Cℓ, uniform", "pcl-uniform"),
        ("Cross-spectrum, decoupled (unbiased)", "cross-decoupled"),
        ("Cross-spectrum NSE", "cross"),
    ):
        page.set("method", label)
        assert page.aggregate() == shown(
            TINY.replace(experiments=twins, bands=bands, method=method)
        )
    page.set("noise_scale", 0.6)
    assert "failed" in page.text("failed_checks") and "auto-spectrum" in legend(page)
    assert 1.3 * page.aggregate().max() < page.parts["cell"]["dl"][-1].max()


def test_the_published_estimator_stands_in_only_until_the_first_probes(browserless):
    page = browserless("method=decoupled&edges=weighted&errors=analytic")
    *_, sketch = (frame["cell"] for frame in page.frames if frame["is_sketch"] and frame["cell"])
    assert sketch["dl"][sketch["names"].index("aggregate")] == shown(TINY)
    assert page.aggregate() == shown(page.state.settings)
    page.frames.clear()
    page.set("opening", 1.1)
    page.click("New sky")
    assert not any(frame["is_sketch"] for frame in page.frames)


def test_an_error_bar_is_set_against_the_best_possible(browserless):
    page = browserless("method=decoupled&edges=threshold&threshold=0.3&errors=analytic")
    settings, words = page.state.settings, set()
    for j, error in enumerate(nseapp.estimate(settings)["aggregate"].error):
        page.set("band", j + 1)
        ratio = error / best_error(Analysis(settings), j)
        said = re.search(r"[Ee]rror bar (about|[\d.]+)", page.reading)[1]
        assert ratio == pytest.approx(1 if said == "about" else float(said), abs=0.051)
        assert ("the best possible" in page.reading) == (ratio > 1 / 1.05)
        words.add(said)
    assert len(words) > 1


def test_maps_are_titled_as_what_they_show_and_only_of_experiments_that_are_on(browserless):
    page = browserless("each=q")
    assert page.flags["each"] == "map" and len(page.parts["film"]["each"]["codes"]) == 2
    page.switch("Telescope")
    assert len(page.parts["film"]["each"]["codes"]) == len(page.parts["ground"]["labels"]) == 1


def test_each_pair_has_its_own_spectrum_weights_and_downloads(browserless, tmp_path):
    settings = skies.POLARISED.replace(
        bands=[[21, 40], [41, 70]], method="decoupled", errors="analytic"
    )
    nseapp.save_run(settings, run := tmp_path / "polarised.toml")
    page = browserless("each=omega", run)
    for pair in ("EE", "TE", "EB", "BB"):
        assert {"spectrum", "w"} <= changed_by(page, page.click, pair)
        assert page.aggregate() == shown(settings, pair)
    assert "pair=BB" in page.address

    def sigma_r():
        error = nseapp.forecast(page.state.settings)["aggregate"]["r"]
        assert f"σ(r) = {error:.{markup.decimals(error)}f}, no foregrounds" in page.text("tensors")
        return error

    cut = sigma_r()
    page.set("estimator", "Weighted")
    assert sigma_r() < cut
    page.set("estimator", "Published")
    assert {"spectrum", "omega", "w"} <= changed_by(page, page.set, "purify_b", "Pure B")
    before = page.aggregate()
    page.set("r", 0.15)
    assert page.aggregate()[0] > 3 * before[0] and "tensors" in legend(page)
    for quantity in POLARISED:
        assert changed_by(page, page.choose, "each", quantity) == {"omega"}
    assert page.parts["film"]["each"]["sticks"][0].shape[1] > 300
    page.choose("spot", [300, -50])
    assert "picks out as B" in page.parts["film"]["spot"]["caption"]
    page.click("Export")
    path = page.download("Band powers as CSV", tmp_path)
    assert skies.read_csv(path, pair="BB")["dl"] == pytest.approx(page.aggregate())
    assert np.isfinite(skies.read_csv(path, pair="TE")["dl"]).all()
    page.click("Experiments")
    before = page.address
    page.click("Apply")
    assert page.address == before and page.text("notices") == ""


def test_a_heavy_visitor_does_not_stop_the_others(browserless):
    discs = [[i % 360, i % 120 - 60, 60] for i in range(400)]
    huge = dict(name="A", nside=2048, lmax=64, mask=dict(discs=discs))
    page, wide = browserless(), browserless("bands=[[2,3201],[3,3202]]")
    assert "empty" in wide.reading
    experiments = json.dumps([huge, huge | dict(name="B", apodize=1)])
    heavy = browserless(f"experiments={experiments}", settle=False)
    heavy.wait_for(lambda: "Loading maps" in heavy.text("status"))
    assert "spectrum" in changed_by(page, page.set, "opening", 2.5)
    assert "Loading maps" in heavy.text("status")
