"""Uploaded and served files, in a real Chromium."""

import ground
import healpy as hp
import numpy as np
import pytest
import skies
from browser import server
from pixell import enmap

import nseapp

pytestmark = pytest.mark.slow
START = "scenario=quick&bands=[[21,40]]&tab=experiments"


def sky_file(path, seed=0):
    path.parent.mkdir(exist_ok=True)
    return skies.write(path, skies.observed(skies.sky_alm(60, seed), 32))


def run_file(path, **maps):
    tables = "".join(
        f"[[experiment]]\nname = '{k}'\nmap = '{v}'\nbeam = 0\nnoise = 0\n" for k, v in maps.items()
    )
    path.write_text(f"[estimator]\nmethod = 'paper'\nbands = [[21, 40]]\nthreshold = 0.6\n{tables}")
    return path


def expected(run):
    return pytest.approx(nseapp.estimate(nseapp.load_run(run))["aggregate"].dl)


def test_a_corrected_upload_is_used_and_one_file_can_be_deleted(visit, tmp_path):
    tab, run = visit(START), run_file(tmp_path / "run.toml", Mine="m.fits")
    tab.upload(run, sky_file(tmp_path / "m.fits"), skies.write(tmp_path / "k.fits", skies.cut(32)))
    assert tab.aggregate() == expected(run)
    tab.upload(sky_file(tmp_path / "m.fits", seed=1))
    assert tab.aggregate() == expected(run) and "m.fits changed" in tab.text("notices")
    assert tab.page.locator(".file").count() == 3

    tab.click("Use m.fits as experiment")
    assert tab.typed("mask.file") == "k.fits"
    tab.click("Delete k.fits")
    assert tab.typed("mask") == "" and "k.fits" not in tab.page.inner_html(".experiments")
    tab.click("Delete m.fits")
    assert "m.fits is in use" in tab.text("notices") and "m.fits" in tab.text("file_list")


def test_two_maps_of_one_name_are_told_apart_by_their_folders(visit, tmp_path):
    tab, run = visit(START), run_file(tmp_path / "run.toml", V="v/map.fits", W="w/map.fits")
    maps = [sky_file(tmp_path / folder / "map.fits", seed) for seed, folder in enumerate("vw")]
    tab.upload(run, maps[0])
    assert "drop the folders" in tab.text("waiting") and "Balloon" in tab.text("switches")
    for path in maps:
        tab.page.get_by_label("Upload a folder").set_input_files(path.parent)
    tab.page.locator("#waiting", has_text="now have all their files").wait_for()
    tab.settle()
    assert "Balloon" in tab.text("switches")  # It does not take over unasked.
    tab.click("Apply these settings")
    assert tab.aggregate() == expected(run) and tab.text("waiting") == ""


def test_files_that_come_during_an_upload_wait_their_turn(visit, tmp_path):
    tab = visit(START, delay=150)
    large = skies.write(tmp_path / "large.fits", np.ones(hp.nside2npix(512)))
    tab.page.get_by_label("Upload files").set_input_files(large)
    tab.page.locator("#upload_status progress").wait_for()
    tab.upload(sky_file(tmp_path / "m.fits"))
    assert tab.page.locator(".file b").all_text_contents() == ["large.fits", "m.fits"]


def test_a_listed_result_is_applied_and_a_link_waits_for_its_uploads(visit, tmp_path):
    tab, run = visit(START), run_file(tmp_path / "run.toml", Mine="m.fits")
    path = sky_file(tmp_path / "m.fits")
    assert skies.command("run", run, "-o", tmp_path / "out.csv") == 0
    tab.upload(path, tmp_path / "out.csv")
    tab.click("Apply the settings of out.csv")
    assert tab.aggregate() == expected(run)

    other = visit(tab.address_has("m.fits")[1:])
    other.reload()
    assert other.handle("threshold").get_attribute("aria-valuenow") == "0.6"
    assert "m.fits" in other.text("waiting")
    other.upload(path)
    other.click("Apply these settings")
    assert other.aggregate() == expected(run)


def test_a_served_file_is_replaced_and_then_deleted(visit, tmp_path):
    path, run = sky_file(tmp_path / "m.fits"), run_file(tmp_path / "run.toml", Mine="m.fits")
    with server(run) as (_, url):
        tab = visit("", url=url)
        sky_file(tmp_path / "new.fits", seed=1).replace(path)
        tab.page.locator("#notices", has_text="m.fits changed").wait_for()
        tab.settle()
        assert tab.aggregate() == expected(run) and "experiments" not in tab.page.url
        path.unlink()
        tab.page.locator("#notices", has_text="can no longer be found").wait_for()
        newcomer = visit("lesson=ripples", url=url)
        assert "spots about" in newcomer.text("numbers") and "m.fits" in newcomer.text("notices")
        tab.page.close(), newcomer.page.close()


def test_four_splits_in_car_are_offered_as_one_experiment(visit, tmp_path):
    patch = ground.cut_out(ground.image(ground.sky(179, 3, 60), 1), -60, 5, 60, -60)
    splits = ground.splits(patch, 0, 4, levels=[10, 0.3, 0.3], is_equal=False, has_weights=True)
    paths = []
    for i, split in enumerate(splits):
        for kind, values in zip(("map", "ivar"), split.values(), strict=True):
            paths.append(tmp_path / f"deep_set{i}_{kind}.fits")
            enmap.write_map(str(paths[-1]), values, extra=dict(BUNIT="uK") if kind == "map" else {})
    tab = visit("scenario=quick&tab=experiments")
    tab.upload(*paths)
    assert tab.page.locator("#file_list img").count() == 8 and "CAR at 60′" in tab.text("file_list")
    tab.page.get_by_role("button", name="Use the 4 splits as one experiment").first.click()
    tab.page.locator(".fields", has_text="measured from the differences").wait_for()
    assert tab.typed("splits").startswith("deep_set0_map.fits, deep_set0_ivar.fits; deep_set1_map")
    tab.fill(**{"beam.fwhm": "60"})
    tab.page.get_by_role("button", name="Add", exact=True).click()
    tab.page.locator("html[data-tab=explore] #notices", has_text="are switched off").wait_for()
    tab.settle()
    files = [dict(file=m, weight=w) for m, w in zip(paths[::2], paths[1::2], strict=True)]
    settings = skies.paper_settings(
        experiments=[dict(name="A", splits=files, beam=60)],
        bands=nseapp.load_run("six-experiments").bands[:8],
        spectrum="planck2018", method="decoupled", edges="weighted",
    )  # fmt: skip
    expected = nseapp.estimate(settings)["A"]
    assert np.abs((tab.aggregate() - expected.dl) / expected.dl_error).max() < 0.1
    tab.click("Checks")
    assert "splits' noise" in tab.text("findings")
    tab.click("Data")
    tab.page.locator("#data_table", has_text="4 splits").wait_for()
