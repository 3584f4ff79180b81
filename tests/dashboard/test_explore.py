"""The sidebar and Explore: what each control changes, and that the numbers are the engine's."""

import json
import re
from itertools import product

import healpy as hp
import numpy as np
import pytest
import sacc
import skies

import nseapp
from nseapp.dashboard.state import LAYERS, POLARISED
from nseapp.estimation.quality import best_error, chi_squared
from nseapp.pipeline.analysis import Analysis
from nseapp.plots import markup

pytestmark = pytest.mark.slow
TINY = nseapp.load_run(skies.TINY)
PLOTS = {
    "window": ("window", "y"),
    "all windows": ("all-windows", "ys"),
    "profile": ("needlet", "psi"),
    "spectrum": ("points", "dl"),
    "omega": ("omega-0-image", "image"),
    "w": ("weights-0-image", "image"),
}
EVERYTHING = set(PLOTS)


def snapshot(page):
    return {
        name: b"".join(np.asarray(row).tobytes() for row in page.column(*where))
        for name, where in PLOTS.items()
    }


def changed_by(page, action, *arguments):
    before = snapshot(page)
    action(*arguments)
    return {name for name, value in snapshot(page).items() if value != before[name]}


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
    page.set("everywhere", "This band")
    page.set("threshold", 0.3)
    assert np.flatnonzero(page.aggregate() != before).tolist() == [2]


def test_sliders_survive_both_ends_and_an_empty_band_says_why(browserless):
    page = browserless()
    for name, end in product(("band", "opening", "threshold"), ("end", "start")):
        page.set(name, getattr(page.widget(name), end))
        assert page.text("notices") == ""
    span = page.widget("span")
    for first, last in (("end", "end"), ("start", "end"), ("start", "start")):
        page.set("span", (getattr(span, first), getattr(span, last)))
        assert page.text("notices") == ""
    page.click("Reset")
    page.switch("Satellite")
    page.set("band", 1)
    page.set("span", (2, 12))
    page.set("threshold", 1.0)
    assert "Try a lower threshold" in page.text("explore_empty")
    assert "empty" in page.text("reading")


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
    for plot in ("spectrum", "windows"):
        assert page.figure(plot).x_range.end ** 2 == pytest.approx(60, rel=0.05)
    assert page.text("reading").startswith("Band 3: Dℓ")
    # With nothing to compare, errors are in percent: about √(2 / modes) for a whole sky.
    assert page.column("points", "ratio")[2] == pytest.approx(100 * (2 / 1240) ** 0.5, rel=0.35)


def test_a_fresh_visit_is_weighted_and_published_shows_its_bias(browserless):
    bands = [[41, 60], [81, 120], [121, 160], [161, 200]]
    page = browserless(f"utm_source=mail&bands={bands}&band=4", "quick")
    quick = nseapp.load_run("quick").replace(bands=bands)
    assert "method=decoupled" in page.address and "scenario=quick" in page.address
    assert page.aggregate() == shown(quick)
    chi2 = chi_squared(nseapp.estimate(quick))
    assert page.text("chi2") == "χ² = {:.0f} for {} bands".format(*chi2)
    assert "the best possible" in page.text("reading") and "Bias" not in page.text("reading")
    page.set("estimator", "Published")
    assert page.aggregate() == shown(quick.replace(method="paper"))
    assert "expected bias" in page.text("legend") and "Bias +" in page.text("reading")
    strict = np.array(page.column("bias", "y"))
    page.set("threshold", 0.3)
    assert np.median(np.array(page.column("bias", "y")) - strict) < -0.5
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
    assert "failed" in page.text("failed_checks") and "auto-spectrum" in page.text("legend")
    top = page.figure("spectrum").y_range.end
    assert 1.3 * page.aggregate().max() < max(page.column("points", "dl")) < top


def test_a_dragged_opening_moves_its_band_and_no_point_jumps_or_fades(browserless):
    page = browserless("method=decoupled&edges=weighted&errors=analytic&band=4")
    before, weights, frames = page.aggregate(), snapshot(page)["w"], []

    def record():
        frames.append(
            {key: page.column("points", key)[-4:] for key in ("residual", "alpha", "fill")}
        )

    page.after_each_change(record)
    page.hold("opening", 1.1)
    page.wait_for(lambda: snapshot(page)["w"] != weights and page.aggregate()[3] != before[3])
    page.set("opening", 1.1)
    *early, last = frames
    assert any(set(one["fill"]) != set(last["fill"]) for one in early)
    for one in early:
        assert one["alpha"] == last["alpha"]
        assert np.max(np.abs(np.subtract(one["residual"], last["residual"]))[1:]) < 0.5


def test_an_error_bar_is_set_against_the_best_possible(browserless):
    page = browserless("method=decoupled&edges=threshold&threshold=0.3&errors=analytic")
    settings, words = page.state.settings, set()
    for j, error in enumerate(nseapp.estimate(settings)["aggregate"].error):
        page.set("band", j + 1)
        ratio = error / best_error(Analysis(settings), j)
        said = re.search(r"[Ee]rror bar (about|[\d.]+)", page.text("reading"))[1]
        assert ratio == pytest.approx(1 if said == "about" else float(said), abs=0.051)
        assert ("the best possible" in page.text("reading")) == (ratio > 1 / 1.05)
        words.add(said)
    assert len(words) > 1


def test_maps_are_titled_as_what_they_show_and_only_of_experiments_that_are_on(browserless):
    page = browserless("each=q")
    assert page.flags["each"] == "map" and page.model("omega-1-image")
    page.switch("Telescope")
    assert page.model("omega-0-image") and not page.model("omega-1-image")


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
    assert page.aggregate()[0] > 3 * before[0] and "tensors" in page.text("legend")
    for quantity in POLARISED:
        assert changed_by(page, page.choose, "each", quantity) == {"omega"}
    assert len(page.column("omega-0-sticks", "x")) > 300
    page.choose("spot", [300, -50])
    assert "picks out as B" in page.text("spot_caption")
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
    assert "empty" in wide.text("reading")
    experiments = json.dumps([huge, huge | dict(name="B", apodize=1)])
    heavy = browserless(f"experiments={experiments}", settle=False)
    heavy.wait_for(lambda: "Loading maps" in heavy.text("status"))
    assert "spectrum" in changed_by(page, page.set, "opening", 2.5)
    assert "Loading maps" in heavy.text("status")
