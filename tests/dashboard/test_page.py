"""The dashboard in a real Chromium, through `panel serve`."""

import base64
import re
from pathlib import Path

import healpy as hp
import numpy as np
import psutil
import pytest
import sacc
import skies
from browser import server

import nseapp
from nseapp.cli import main
from nseapp.dashboard.state import LAYERS, POLARISED, TABS
from nseapp.engine.emulator import Universe
from nseapp.pipeline.quality import chi_squared
from nseapp.plots import markup
from nseapp.studies.cosmology import hidden_universe
from nseapp.studies.verdicts import monte_carlo_verdict

pytestmark = pytest.mark.slow
PLOTS = {
    "window": ("window", "y"),
    "all windows": ("all-windows", "ys"),
    "profile": ("needlet", "psi"),
    "spectrum": ("points", "dl"),
    "omega": ("omega-0-image", "image"),
    "w": ("weights-0-image", "image"),
}
EVERYTHING = set(PLOTS)


def snapshot(tab):
    return {name: tab.fingerprint(*where) for name, where in PLOTS.items()}


def changed_by(tab, action, *arguments):
    before = snapshot(tab)
    action(*arguments)
    return {name for name, value in snapshot(tab).items() if value != before[name]}


def test_each_control_changes_the_plots_that_it_should(visit):
    tab = visit("method=paper")
    start = snapshot(tab)
    assert changed_by(tab, tab.drag, "band", 0.55) == {"window", "profile", "omega", "w"}
    assert changed_by(tab, tab.drag, "threshold", 0.6) == {"spectrum", "omega", "w"}
    assert changed_by(tab, tab.drag, "opening", 0.4) == EVERYTHING
    assert changed_by(tab, tab.drag, "span", 0.8, 1) == EVERYTHING
    assert changed_by(tab, tab.select, "window", "Top-hat") == EVERYTHING
    assert changed_by(tab, tab.click, "New sky") == {"spectrum"}
    assert changed_by(tab, tab.switch, "Balloon") == {"spectrum", "omega", "w"}
    tab.unfold()
    for name in ("prior_scale", "prior_tilt"):
        assert changed_by(tab, tab.drag, name, 0.9) == {"spectrum", "w"}
    assert {"spectrum", "w"} <= changed_by(tab, tab.drag, "noise_scale", 0.1)
    assert changed_by(tab, tab.select, "prior", "None: iterate the estimate") == {"spectrum", "w"}
    assert changed_by(tab, tab.select, "band_set", "Dyadic (B = 2)") == EVERYTHING
    for label in list(LAYERS.values())[1:]:
        assert changed_by(tab, tab.select, "layer", label) == {"w"}
    tab.click("Reset")
    assert snapshot(tab) == start

    before = tab.aggregate()
    tab.click("This band")
    tab.drag("threshold", 0.3)
    assert np.flatnonzero(tab.aggregate() != before).tolist() == [12]


def test_sliders_survive_both_ends_and_an_empty_band_says_why(visit):
    tab = visit()
    for name, index in (("band", 0), ("opening", 0), ("span", 0), ("span", 1), ("threshold", 0)):
        for key in ("End", "Home"):
            tab.handle(name, index).press(key)
            tab.settle()
            assert tab.text("notices") == ""
    tab.click("Reset")
    for name in ("Satellite-A", "Satellite-B", "Balloon"):
        tab.switch(name)
    tab.handle("band").press("Home")
    tab.handle("threshold").press("End")
    tab.settle()
    assert "Try a lower threshold" in tab.text("explore_empty")
    assert "empty" in tab.text("reading")


def test_what_is_shown_and_downloaded_belongs_to_the_last_settings(visit, tmp_path):
    tab, other = visit(), visit()
    untouched = other.aggregate()
    for name, fraction in (
        ("opening", 0.9),
        ("threshold", 0.2),
        ("opening", 0.1),
        ("threshold", 0.7),
    ):
        tab.hold(name, fraction, steps=8)
        tab.page.mouse.up()
    tab.settle()
    assert (
        main(["run", str(tab.download("Run file", tmp_path)), "-o", str(tmp_path / "out.csv")]) == 0
    )
    expected = skies.read_csv(tmp_path / "out.csv")
    assert tab.aggregate() == pytest.approx(expected["dl"], rel=1e-8)
    assert tab.aggregate() != pytest.approx(untouched, rel=1e-3)
    assert list(other.aggregate()) == list(untouched)

    tab.click("Export")
    assert (
        tab.download("Band powers as CSV", tmp_path).read_text()
        == (tmp_path / "out.csv").read_text()
    )
    assert sacc.Sacc.load_fits(
        str(tab.download("Band powers as SACC", tmp_path))
    ).mean == pytest.approx(expected["power"])
    assert hp.read_map(tab.download("Weight maps as FITS", tmp_path)).sum() == pytest.approx(
        1, abs=1e-4
    )
    assert tab.download("Figure as PDF", tmp_path).read_bytes().startswith(b"%PDF")

    tab.click("Explore")
    before = snapshot(tab)
    tab.page.reload()
    tab.settle()
    assert snapshot(tab) == before


def test_a_bad_link_falls_back_with_a_notice_that_stays_text(visit):
    tab = visit("scenario=quick&method=<img src=x onerror=alert(1)>")
    assert "<img src=x onerror=alert(1)>" in tab.text("notices")
    tab.address_has("method=decoupled")
    assert np.isfinite(tab.aggregate()).sum() == 20
    assert tab.page.evaluate(
        "(m => m.scrollHeight <= m.clientHeight)(document.querySelector('main'))"
    )


def test_coarse_maps_open_on_a_band_that_they_reach(visit):
    tab = visit('experiments=[{"name":"Coarse","nside":32}]')
    for plot in ("spectrum", "windows"):
        axis = f"[...Bokeh.documents[0].all_models].find(m => m.name == '{plot}' && m.x_range)"
        assert tab.page.evaluate(f"{axis}.x_range.end") ** 2 == pytest.approx(60, rel=0.05)
    assert tab.text("reading").startswith("Band 3: Dℓ")
    # With nothing to compare, errors are in percent: about √(2 / modes) for a whole sky.
    assert tab.column("points", "ratio")[2] == pytest.approx(100 * (2 / 1240) ** 0.5, rel=0.35)


def test_clicks_zoom_and_hover(visit):
    tab = visit()
    for card, x, band in (("spectrum", 0.97, 20), ("windows", 0.2, 1)):
        tab.page.mouse.click(*tab.point(card, x, 0.3))
        tab.settle()
        assert tab.text("reading").startswith(f"Band {band}:")
    tab.drag("band", 0.6)
    tab.page.mouse.move(*tab.point("weights", 0.5, 0.5))  # The masked centre of the Galaxy.
    tab.page.get_by_text("none", exact=True).wait_for()

    tab.select("view", "Patch: Telescope")
    centre = tab.point("weights", 0.5, 0.5)
    tab.page.mouse.move(*centre)
    tab.page.get_by_text("lon 300.", exact=False).or_(
        tab.page.get_by_text("lon 299.")
    ).first.wait_for()
    image = 10 ** np.array(tab.column("weights-0-image", "image"), float)
    shown = float(tab.page.locator("span[data-value]").last.text_content())
    assert np.nanmedian(image) < shown <= 1.005 * np.nanmax(image)
    tab.page.mouse.click(*centre)
    tab.page.locator("#spot_table td").first.wait_for()
    cells = tab.page.locator("#spot_table td:last-child").all_text_contents()
    assert sum(map(float, cells)) == pytest.approx(1, abs=0.02) and float(cells[-1]) > 0.5
    assert "≥ 0.9" in tab.text("spot_table") and "lat -4" in tab.text("spot_place")

    (wide,) = tab.column("omega-0-image", "dw")
    tab.page.mouse.wheel(0, -300)
    tab.page.wait_for_function(
        f"Bokeh.documents[0].get_model_by_name('omega-0-image').data.dw[0] < {0.9 * wide}"
    )
    tab.click("Undo the zoom")
    assert tab.column("omega-0-image", "dw") == [wide]


def test_a_fresh_visit_is_weighted_and_published_shows_its_bias(visit):
    tab, quick = visit("utm_source=mail"), nseapp.load_run("quick")
    tab.click("Explore")
    result = nseapp.estimate(quick)
    assert tab.aggregate() == pytest.approx(result["aggregate"].dl)
    assert tab.text("chi2") == "χ² = {:.0f} for {} bands".format(*chi_squared(result))
    assert "the best possible" in tab.text("reading") and "Bias" not in tab.text("reading")
    tab.click("Published")
    assert tab.aggregate() == pytest.approx(
        nseapp.estimate(quick.replace(method="paper"))["aggregate"].dl
    )
    assert "expected bias" in tab.text("legend") and "Bias +1." in tab.text("reading")
    strict = np.array(tab.column("bias", "y"))
    tab.drag("threshold", 0.3)
    assert np.median(np.array(tab.column("bias", "y")) - strict) < -0.5
    tab.click("Reset")
    tab.address_has("edges=weighted")
    tab.click("Unbiased")
    assert tab.aggregate() == pytest.approx(
        nseapp.estimate(quick.replace(edges="threshold"))["aggregate"].dl
    )
    assert "method=decoupled" in visit("band=7").address_has("scenario=quick")


def test_the_other_estimators(visit):
    tab = visit("scenario=quick&bands=[[161,200],[201,250]]")
    tab.unfold()
    settings = skies.paper_preset("quick").replace(bands=[[161, 200], [201, 250]])
    for label, method in (
        ("Decoupled NSE (unbiased)", "decoupled"),
        ("Pseudo-Cℓ, uniform", "pcl-uniform"),
        ("Cross-spectrum, decoupled (unbiased)", "cross-decoupled"),
        ("Cross-spectrum NSE", "cross"),
    ):
        tab.select("method", label)
        assert tab.aggregate() == pytest.approx(
            nseapp.estimate(settings.replace(method=method))["aggregate"].dl
        )
    tab.drag("noise_scale", 0.1)
    tab.page.locator("#failed_checks", has_text="failed").wait_for()
    assert "auto-spectrum" in tab.text("legend")
    top = tab.page.evaluate(
        "[...Bokeh.documents[0].all_models].find(m=>m.name=='spectrum' && m.y_range).y_range.end"
    )
    assert 1.3 * tab.aggregate().max() < max(tab.column("points", "dl")) < top


def test_monte_carlo_and_tuner(visit, tmp_path):
    bands = [[21, 40], [41, 60], [81, 120]]
    tab = visit(f"scenario=quick&bands={bands}&tab=monte-carlo")
    tab.click("Pin these settings")
    tab.drag("threshold", 0.2)
    tab.page.fill("[name=count]", "5000")
    tab.click("Start")
    tab.page.locator("#mc_legend", has_text="2: paper").wait_for()
    tab.page.get_by_role("button", name="Stop", exact=True).click()
    tab.page.locator("#mc_status", has_text="skies simulated").wait_for()
    tab.settle()
    # Stop may come after any number of skies, and the verdict changes with that number.
    count = int(tab.text("mc_status").split()[0])
    threshold = float(re.search(r"threshold=([\d.]+)", tab.address_has("threshold="))[1])
    pinned = skies.paper_preset("quick").replace(bands=bands)
    studies = [nseapp.monte_carlo(s, count) for s in (pinned, pinned.replace(threshold=threshold))]
    verdicts = [f"{i}: {monte_carlo_verdict(study)}" for i, study in enumerate(studies, 1)]
    assert tab.text("mc_verdict") == "".join(verdicts)
    saved = skies.read_csv(tab.download("Simulations as CSV", tmp_path))
    assert saved["sd"] == pytest.approx(studies[0].sd[0])
    plots = tab.page.locator(".monte-carlo .plot").all()
    assert [tab.coloured_pixels(plot) > 100 for plot in plots] == [True] * 5

    tab.click("Tuner")
    tab.page.locator("#tuner_advice", has_text="Best: opening").wait_for()
    tab.settle()
    assert tab.coloured_pixels(tab.page.locator(".tuner .plot")) > 1000
    tab.click("Tune all bands")
    tab.page.locator("#tuner_standing", has_text="Written").wait_for()
    tab.settle()
    assert float(tab.handle("threshold").get_attribute("aria-valuenow")) >= 0.7
    assert tab.page.locator("#tuner_table tbody tr").count() == 3
    assert tab.text("tuner_verdict").startswith("Tuning lowers the error in")
    tuned = tab.download("Tuning as CSV", tmp_path)
    assert f"threshold={list(nseapp.load_run(tuned).threshold)}".replace(
        " ", ""
    ) in tab.address_has("threshold=[")
    box = tab.page.locator(".tuner .plot").bounding_box()
    tab.page.mouse.click(box["x"] + 0.2 * box["width"], box["y"] + 0.1 * box["height"])
    tab.address_has("opening=[1.0,2.0,1.0]")


def test_add_edit_and_remove_an_experiment(visit):
    tab, name = visit("scenario=quick&tab=experiments"), "<b>$$x$$</b> {y}"
    before = tab.aggregate()
    tab.click("+ New experiment")
    tab.fill(name=name, nside="128", lmax="999")
    tab.click("Add")
    assert "nothing above ℓ = 383" in tab.page.text_content("[name=lmax] + .mistake")
    assert list(tab.aggregate()) == list(before) and name not in tab.text("switches")
    tab.fill(lmax="")
    tab.click("Add")
    assert name in tab.text("switches") and tab.text("notices") == ""
    added = tab.aggregate()
    tab.fill(**{"beam.fwhm": "90"})
    tab.click("Apply")
    assert len({tuple(before), tuple(added), tuple(tab.aggregate())}) == 3
    tab.click("Data")
    tab.page.locator("#data_table", has_text=name).wait_for()
    assert np.nanstd(np.array(tab.column("data-4-image", "image"), float)) > 20
    tab.click("Experiments")
    tab.click("Remove")
    assert list(tab.aggregate()) == list(before)


def test_a_200_megabyte_upload_is_used_kept_private_and_deleted(visit, served, tmp_path):
    values = skies.observed(skies.sky_alm(60, 0), 512)
    path = skies.write(tmp_path / "big.fits", [values] * 8)
    assert path.stat().st_size > 200e6
    (tmp_path / "run.toml").write_text(
        "[estimator]\nbands = [[21, 40]]\n[[experiment]]\nname = 'Mine'\nmap = 'big.fits'\n"
        "beam = 0\nnoise = 0"
    )
    tab = visit("scenario=quick&tab=experiments")
    tab.page.set_input_files("input[type=file]", [tmp_path / "run.toml", path])
    tab.page.locator("#upload_status progress").wait_for()
    tab.page.locator("#switches", has_text="Mine").wait_for()
    tab.settle()
    assert tab.aggregate() == pytest.approx(
        nseapp.estimate(nseapp.load_run(tmp_path / "run.toml"))["aggregate"].dl
    )

    other = visit("scenario=quick&tab=experiments")
    (tmp_path / "run.toml").write_text(f"[[experiment]]\nname = 'Theirs'\nmap = '{path}'")
    other.page.set_input_files("input[type=file]", tmp_path / "run.toml")
    other.page.locator("#waiting", has_text="has not been uploaded").wait_for()
    assert "big.fits" not in other.text("file_list") and "Telescope" in other.text("switches")

    shared_link = visit(tab.address_has("big.fits")[1:])
    assert "has not been uploaded" in shared_link.text("waiting")

    before = tab.aggregate()
    tab.page.reload()
    tab.settle()
    assert list(tab.aggregate()) == list(before) and "big.fits" in tab.text("file_list")
    tab.click("Delete them now")

    def sizes():
        return [path.stat().st_size for path in served[1].glob("nseapp-uploads-*/*/*")]

    assert max(sizes()) > 200e6 and "big.fits is in use" in tab.text("notices")
    tab.click("Reset")
    tab.click("Delete them now")
    assert max(sizes(), default=0) < 200e6


DROP = """(files) => {
  const dataTransfer = new DataTransfer()
  for (const [name, text] of files)
    dataTransfer.items.add(new File([Uint8Array.from(atob(text), (c) => c.charCodeAt(0))], name))
  const options = {dataTransfer, bubbles: true, cancelable: true}
  document.querySelector(".spectrum h2").dispatchEvent(new DragEvent("drop", options))
}"""


RECORD = """() => {
  const source = Bokeh.documents[0].get_model_by_name("points")
  window.shown = []
  source.properties.data.change.connect(() => {
    const of = (column) => Array.from(source.data[column]).slice(-20)
    shown.push({residual: of("residual"), alpha: of("alpha"), fill: of("fill")})
  })
}"""


def test_a_dragged_opening_moves_its_band_and_no_point_jumps_or_fades(visit):
    tab = visit("scenario=quick&method=decoupled&edges=weighted&threshold=0.05&band=14")
    before = tab.aggregate()
    weights = tab.fingerprint("weights-0-image", "image")
    tab.page.evaluate(RECORD)
    track = tab.page.locator(".is-opening .noUi-base").bounding_box()
    tab.hold("opening", 0.22)
    for step in range(600):  # It never stands still, so only the selected band is made.
        tab.page.mouse.move(track["x"] + (0.22 + step % 3 / 70) * track["width"], track["y"])
        has_new_maps = tab.fingerprint("weights-0-image", "image") != weights
        if has_new_maps and tab.aggregate()[13] != before[13]:
            break
    else:
        pytest.fail("The selected band did not follow.")
    tab.page.mouse.up()
    tab.settle()
    *early, last = tab.page.evaluate("shown")
    assert any(set(one["fill"]) != set(last["fill"]) for one in early)
    for one in early:
        assert one["alpha"] == last["alpha"]
        assert np.max(np.abs(np.subtract(one["residual"], last["residual"]))[1:]) < 0.5


def test_sigma_r_follows_the_sliders(visit):
    bands = [[21, 40], [41, 70], [71, 110]]
    tab = visit(
        f"scenario=quick-polarisation&method=decoupled&pair=BB&errors=analytic&bands={bands}"
    )
    settings = skies.paper_preset("quick-polarisation").replace(bands=bands, errors="analytic")

    def shows(settings):
        error = nseapp.forecast(settings)["aggregate"]["r"]
        words = f"σ(r) = {error:.{markup.decimals(error)}f}, no foregrounds"
        tab.page.locator("#tensors", has_text=words).wait_for()
        return error

    cut = shows(settings)
    tab.click("Weighted")
    assert shows(settings.replace(method="decoupled", edges="weighted", threshold=0.05)) < cut


def test_from_dropping_smica_to_its_spectrum_in_three_clicks(visit, shared):
    tab, smica = visit(""), skies.smica_run(shared)
    paths = [Path(file.name) for file in (smica.experiments[0].map, smica.experiments[0].mask.file)]
    tab.page.evaluate(
        DROP, [[path.name, base64.b64encode(path.read_bytes()).decode()] for path in paths]
    )
    tab.page.locator("#file_list", has_text="Seems to be a mask").wait_for()
    assert tab.page.locator("#file_list img").count() == 2
    assert paths[1].name in tab.text("file_list") and "nside 128" in tab.text("file_list")
    tab.click(f"Use {paths[0].name} as experiment")
    tab.page.locator("[name='beam.fwhm']").click()
    tab.page.keyboard.type("60")
    tab.page.fill("[name='noise.rms']", "0")
    tab.page.get_by_role("button", name="Add", exact=True).click()
    tab.page.locator("html[data-tab=explore] #notices", has_text="are switched off").wait_for()
    tab.settle()
    expected = nseapp.estimate(smica.replace(method="decoupled", edges="weighted", threshold=0.05))[
        "aggregate"
    ]
    assert np.abs((tab.aggregate() - expected.dl) / expected.dl_error).max() < 0.1
    assert tab.text("warnings") == "" and tab.page.locator("#switches :checked").count() == 1
    tab.click("Experiments")
    tab.click("Duplicate")
    assert "map_smica_nside_128 2" in tab.text("switches")


def test_real_wmap_maps_through_nseapp_serve(visit, shared, tmp_path):
    run = skies.wmap_run(shared, tmp_path)
    with server(run) as (process, url):
        tab = visit("", url=url)
        expected = nseapp.estimate(nseapp.load_run(run))["aggregate"].dl
        assert tab.aggregate() == pytest.approx(expected)
        assert nseapp.load_run(tab.download("Run file", tmp_path)).experiments[0].map.path == str(
            skies.wmap_files(shared)[0]
        )
        listening = {
            c.laddr.ip
            for c in psutil.Process(process.pid).net_connections()
            if c.status == "LISTEN"
        }
        assert listening == {"127.0.0.1"}
        tab.page.close()


def test_every_symbol_is_typeset_and_every_control_named(visit):
    tab = visit()
    tab.unfold()
    tab.page.get_by_role("button", name="Explain every symbol").click()
    tab.page.locator(".formula svg").last.wait_for()
    assert (
        tab.page.locator("[data-tex] > svg").count() == tab.page.locator("[data-tex]").count() > 30
    )
    assert tab.page.locator("[data-mml-node=merror]").count() == 0
    tab.page.keyboard.press("Escape")
    for label in TABS.values():
        tab.click(label)
        tab.wait_for_names()
        outline = tab.page.locator("body").aria_snapshot()
        roles = [line.strip(" -'") for line in outline.splitlines()]
        controls = [
            line
            for line in roles
            if line.startswith(("slider", "combobox", "button", "checkbox", "textbox"))
        ]
        assert len(controls) > 25 and [line for line in controls if '"' not in line] == []


@pytest.mark.parametrize(
    ("size", "theme"),
    [
        ((1280, 720), "presenting"),
        ((820, 1180), "presenting"),
        ((360, 740), "presenting=true&dark"),
    ],
)
def test_no_tab_scrolls_sideways_leaves_a_gap_or_breaks_a_name(visit, size, theme):
    tab = visit(f"scenario=quick&bands=[[21,40],[41,60]]&{theme}=true", size)
    tab.page.locator(f"html[data-presenting={str(size[0] > 700).lower()}]").wait_for()
    for label in TABS.values():
        tab.click(label)
        assert tab.page.evaluate(
            "[...document.querySelectorAll('html, main, aside, .table')]"
            ".every(e => e.scrollWidth <= e.clientWidth)"
        ), label
        for name in tab.page.locator(".table .named:visible").all():
            line = name.evaluate("e => parseFloat(getComputedStyle(e).lineHeight)")
            assert name.bounding_box()["height"] < 1.5 * line, name.text_content()
        boxes = [card.bounding_box() for card in tab.page.locator(".card:visible").all()]
        boxes += [part.bounding_box() for part in tab.page.locator(".beside:visible").all()]
        ends = [min(box["y"] for box in boxes), *(box["y"] + box["height"] for box in boxes)]
        assert all(any(-1 < box["y"] - end < 10 for end in ends) for box in boxes), label


def test_each_pair_has_its_own_spectrum_weights_and_downloads(visit, tmp_path):
    bands = [[21, 50], [61, 100], [126, 175]]
    tab = visit(f"scenario=quick-polarisation&bands={bands}&method=decoupled&each=omega")
    settings = skies.paper_preset("quick-polarisation").replace(bands=bands, method="decoupled")
    result = nseapp.estimate(settings)
    for pair in ("EE", "TE", "EB", "BB"):
        assert {"spectrum", "w"} <= changed_by(tab, tab.click, pair)
        assert tab.aggregate() == pytest.approx(result.of(pair)["aggregate"].dl)
    tab.address_has("pair=BB")
    assert {"spectrum", "omega", "w"} <= changed_by(tab, tab.click, "Pure B")
    before = tab.aggregate()
    tab.drag("r", 0.5)
    assert tab.aggregate()[0] > 3 * before[0] and "tensors" in tab.text("legend")
    for label in POLARISED.values():
        assert changed_by(tab, tab.select, "each", label) == {"omega"}
    assert len(tab.column("omega-0-sticks", "x")) > 300
    tab.page.mouse.click(*tab.point("weights", 0.5, 0.25))
    tab.page.locator("#spot_caption", has_text="picks out as B").wait_for()
    tab.click("Export")
    path = tab.download("Band powers as CSV", tmp_path)
    assert skies.read_csv(path, pair="BB")["dl"] == pytest.approx(tab.aggregate())
    assert np.isfinite(skies.read_csv(path, pair="TE")["dl"]).all()
    tab.click("Tuner")
    tab.page.locator("#tuner_advice", has_text="Band 2.").wait_for()
    assert tab.page.get_by_role("button", name="BB").get_attribute("aria-pressed") == "true"
    tab.click("Monte Carlo")
    tab.page.fill("[name=count]", "3")
    tab.click("Start")
    tab.page.locator("#mc_status", has_text="3 skies simulated in BB").wait_for()
    tab.click("Data")
    tab.click("Experiments")
    before = tab.address_has("tab=experiments")
    tab.click("Apply")
    assert tab.address_has("tab=experiments") == before and tab.text("notices") == ""


FRAME = """Bokeh.index.find_one(
  [...Bokeh.documents[0].all_models].find((m) => m.name == "spectrum" && m.y_range)
).frame.bbox"""


def test_ratio_pin_zoom_globe_and_a_card_on_the_whole_screen(visit):
    tab = visit("scenario=quick&presenting=true", (1280, 720))
    box = tab.page.evaluate(f"[{FRAME}.width, {FRAME}.height]")
    assert box[1] >= 400
    tab.click("Ratio")
    tab.click("Pin")
    pinned = tab.column("points", "y")[-20:]
    assert np.median(pinned) == pytest.approx(1, abs=0.03)
    tab.drag("threshold", 0.3)
    assert tab.column("pinned", "y")[5:15] == pinned[5:15] != tab.column("points", "y")[-15:-5]
    tab.page.mouse.move(*tab.point("spectrum", 0.6, 0.5))
    tab.page.mouse.wheel(0, -400)
    tab.click("Undo the spectrum's zoom")
    tab.click("Fold the sidebar")
    tab.page.wait_for_function(f"{FRAME}.width > {box[0] + 100}")
    tab.page.mouse.move(*tab.point("weights", 0.5, 0.5))
    tab.page.keyboard.press("f")
    assert tab.page.locator(".card.weights").bounding_box()["width"] == 1280
    tab.page.keyboard.press("Escape")
    assert "w" in changed_by(tab, tab.click, "Globe")

    def turn():
        tab.page.mouse.move(*tab.point("weights", 0.5, 0.5))
        tab.page.mouse.down()
        tab.page.mouse.move(*tab.point("weights", 0.7, 0.5), steps=5)
        tab.page.mouse.up()
        tab.settle()

    assert changed_by(tab, turn) == {"omega", "w"}


def test_cosmology_follows_its_sliders_and_the_game_reveals_the_fit(visit):
    tab = visit("scenario=quick&method=decoupled&tab=cosmology")

    def chi2():
        return float(tab.page.locator("#universe_chi2 b").text_content().replace(",", ""))

    def pictures():
        return [tab.page.inner_html(f"#universe_{name}") for name in ("curve", "picture")]

    before = pictures()
    for name in Universe._fields:
        tab.dial(name, 0.1 if name == "dark_matter" else 0.9)
        assert not set(before) & set(before := pictures()), name
    assert chi2() > 500
    tab.click("Best fit")
    tab.page.wait_for_function("window.universe_chi2.querySelector('b').textContent < 40")
    assert tab.page.locator("#forecast_table tbody tr").count() == 6 and "0.0073" in tab.text(
        "forecast_note"
    )
    tab.click("Guess the universe")
    assert chi2() > 100
    tab.click("Reveal")
    tab.page.locator("#universe_answer table").wait_for()
    assert f"{hidden_universe(1).dark_matter:.3g}" in tab.text("universe_answer")
