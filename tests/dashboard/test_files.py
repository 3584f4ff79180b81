"""The Experiments tab: uploaded and served files, and the experiments that are made of them."""

import tempfile
from pathlib import Path

import ground
import healpy as hp
import numpy as np
import pytest
import skies
from films import decoded
from pixell import curvedsky, enmap

import nseapp

pytestmark = pytest.mark.slow
START = "tab=experiments"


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


def test_add_edit_and_remove_an_experiment(browserless):
    page, name = browserless(START), "<b>$$x$$</b> {y}"
    before = page.aggregate()
    page.click("+ New experiment")
    page.click("Add", name=name, nside="64", lmax="999")
    assert "nothing above ℓ = 191" in page.mistakes["lmax"]
    assert list(page.aggregate()) == list(before) and name not in page.text("switches")
    page.click("Add", name=name, nside="64")
    assert name in page.text("switches") and page.text("notices") == ""
    added = page.aggregate()
    page.click("Apply", beam__fwhm="90")
    assert len({tuple(before), tuple(added), tuple(page.aggregate())}) == 3
    page.click("Data")
    assert (
        name in page.text("data_table") and np.nanstd(decoded(page.parts["film"]["each"])[2]) > 20
    )
    page.click("Experiments")
    page.click("Remove")
    assert list(page.aggregate()) == list(before)


def test_an_upload_is_used_kept_private_and_deleted(browserless, tmp_path):
    page, run = browserless(START), run_file(tmp_path / "run.toml", Mine="m.fits")
    page.upload(run, path := sky_file(tmp_path / "m.fits"))
    assert page.aggregate() == expected(run)

    other = browserless(START)
    other.upload(run_file(tmp_path / "theirs.toml", Theirs=path))
    assert "has not been uploaded" in other.text("waiting")
    assert "m.fits" not in other.text("file_list") and "Telescope" in other.text("switches")

    def is_kept():
        uploads = Path(tempfile.gettempdir()).glob("nseapp-uploads-*/*/*")
        return path.read_bytes() in [upload.read_bytes() for upload in uploads]

    page.click("Delete them now")
    assert is_kept() and "m.fits is in use" in page.text("notices")
    page.click("Reset")
    page.click("Delete them now")
    assert not is_kept() and "theirs.toml" in other.visit.access.uploads.files


def test_a_corrected_upload_is_used_and_one_file_can_be_deleted(browserless, tmp_path):
    page, run = browserless(START), run_file(tmp_path / "run.toml", Mine="m.fits")
    page.upload(run, sky_file(tmp_path / "m.fits"), skies.write(tmp_path / "k.fits", skies.cut(32)))
    assert page.aggregate() == expected(run)
    page.upload(sky_file(tmp_path / "m.fits", seed=1))
    assert page.aggregate() == expected(run) and "m.fits changed" in page.text("notices")
    assert len(page.find(".file", "file_list")) == 3

    page.click("Use m.fits as experiment")
    assert page.typed("mask.file") == "k.fits"
    page.click("Delete k.fits")
    assert page.typed("mask") == ""
    assert "k.fits" not in page.slots["file_list"] + page.slots["experiment_form"]
    page.click("Delete m.fits")
    assert "m.fits is in use" in page.text("notices") and "m.fits" in page.text("file_list")


def test_two_maps_of_one_name_are_told_apart_by_their_folders(browserless, tmp_path):
    page, run = browserless(START), run_file(tmp_path / "run.toml", V="v/map.fits", W="w/map.fits")
    maps = [sky_file(tmp_path / folder / "map.fits", seed) for seed, folder in enumerate("vw")]
    page.upload(run, maps[0])
    assert "drop the folders" in page.text("waiting") and "Telescope" in page.text("switches")
    page.upload(*maps, under=tmp_path)
    assert "now have all their files" in page.text("waiting")
    assert "Telescope" in page.text("switches")  # It does not take over unasked.
    page.click("Apply these settings")
    assert page.aggregate() == expected(run) and page.text("waiting") == ""


def test_a_listed_result_is_applied_and_a_link_waits_for_its_uploads(browserless, tmp_path):
    page, run = browserless(START), run_file(tmp_path / "run.toml", Mine="m.fits")
    path = sky_file(tmp_path / "m.fits")
    assert skies.command("run", run, "-o", tmp_path / "out.csv") == 0
    page.upload(path, tmp_path / "out.csv")
    page.click("Apply the settings of out.csv")
    assert page.aggregate() == expected(run)

    other = browserless(page.address)
    other.reload()
    assert other.news["position"]["thresholds"][0] == 0.6 and "m.fits" in other.text("waiting")
    other.upload(path)
    other.click("Apply these settings")
    assert other.aggregate() == expected(run)


def test_a_served_file_is_replaced_and_then_deleted(browserless, tmp_path):
    path, run = sky_file(tmp_path / "m.fits"), run_file(tmp_path / "run.toml", Mine="m.fits")
    page = browserless("", run)
    sky_file(tmp_path / "new.fits", seed=1).replace(path)
    page.send("ping")
    assert "m.fits changed" in page.text("notices")
    assert page.aggregate() == expected(run) and "experiments" not in page.address
    path.unlink()
    page.send("ping")
    assert "can no longer be found" in page.text("notices")
    newcomer = browserless("lesson=ripples", run)
    assert "spots about" in newcomer.text("numbers") and "m.fits" in newcomer.text("notices")


def test_arrays_from_python_outlast_the_form_and_a_reload(browserless):
    values = skies.observed(skies.sky_alm(60, 0), 32)
    mine = nseapp.Experiment(name="Mine", map=values, mask=skies.cut(32), beam=0, noise=0)
    given = skies.paper_settings(experiments=[mine], bands=[[21, 40]])
    page = browserless(START, given)
    page.click("Apply", beam__fwhm="30")
    page.reload()
    expected = nseapp.estimate(given.replace(experiments=[mine.replace(beam=30)]))["aggregate"]
    assert page.aggregate() == pytest.approx(expected.dl) and page.text("notices") == ""


def test_real_wmap_maps_that_are_served(browserless, shared, tmp_path):
    page = browserless("", run := skies.wmap_run(shared, tmp_path))
    assert page.aggregate() == expected(run)
    saved = nseapp.load_run(page.download("Run file", tmp_path))
    assert saved.experiments[0].map.path == str(skies.wmap_files(shared)[0])


def test_from_smicas_files_to_its_spectrum_in_two_clicks(browserless, shared):
    page, smica = browserless(START), skies.smica_run(shared).experiments[0]
    paths = [Path(file.name) for file in (smica.map, smica.mask.file)]
    page.upload(*paths)
    assert "Seems to be a mask" in page.text("file_list") and "nside 128" in page.text("file_list")
    assert len(page.find("img", "file_list")) == 2
    page.click(f"Use {paths[0].name} as experiment")
    page.click("Add", beam__fwhm="60", noise__rms="0")
    assert page.state.tab == "explore" and "are switched off" in page.text("notices")
    plain = nseapp.Settings(experiments=[smica], bands=skies.smica_run(shared).bands)
    expected = nseapp.estimate(plain)["aggregate"]
    assert np.abs((page.aggregate() - expected.dl) / expected.dl_error).max() < 0.1
    assert page.text("warnings") == "" and len(page.find("[checked]", "switches")) == 1


def test_a_finer_or_polarised_map_offers_its_bands_and_pairs(browserless, tmp_path):
    np.random.seed(0)
    spectra = [skies.theory("planck2018", pair)[:192] for pair in ("TT", "EE", "BB", "TE")]
    for nside in (16, 32):
        maps = hp.synfast(spectra, nside, new=True)
        skies.write(tmp_path / f"m{nside}.fits", maps, extra_header=[("POLCCONV", "COSMO")])
    page = browserless(START)
    page.upload(tmp_path / "m16.fits", tmp_path / "m32.fits")
    page.click("Use m16.fits as experiment")
    page.click("Add")
    assert "must state its beam" in page.mistakes["beam.fwhm"]
    page.click("Add", beam__fwhm="0")
    assert "must state its noise" in page.mistakes["noise.rms"]
    page.click("Add", beam__fwhm="0", noise__rms="0")
    assert "Q and U are left out" in page.text("notices")
    page.click("Experiments")
    page.click("Use them")
    assert "fields=TEB" in page.address
    page.click("Use m32.fits as experiment")
    page.click("Add", beam__fwhm="0", noise__rms="0", polarised="yes")
    page.click("Add bands to ℓ = 60")
    assert "[41,60]]" in page.address and page.text("offers") == ""


def test_four_splits_in_car_are_offered_as_one_experiment(browserless, tmp_path):
    patch = ground.cut_out(ground.image(ground.sky(179, 3, 60), 1), -60, 5, 60, -60)
    splits = ground.splits(patch, 0, 4, levels=[10, 0.3, 0.3], is_equal=False, has_weights=True)
    paths = []
    for i, split in enumerate(splits):
        for kind, values in zip(("map", "ivar"), split.values(), strict=True):
            paths.append(tmp_path / f"deep_set{i}_{kind}.fits")
            enmap.write_map(str(paths[-1]), values, extra=dict(BUNIT="uK") if kind == "map" else {})
    page = browserless(START)
    page.upload(*paths)
    assert len(page.find("img", "file_list")) == 8 and "CAR at 60′" in page.text("file_list")
    page.click("Use the 4 splits as one experiment")
    assert "measured from the differences" in page.text("experiment_form")
    assert page.typed("splits").startswith("deep_set0_map.fits, deep_set0_ivar.fits; deep_set1_map")
    page.click("Add", beam__fwhm="60")
    assert page.state.tab == "explore" and "are switched off" in page.text("notices")
    files = [dict(file=m, weight=w) for m, w in zip(paths[::2], paths[1::2], strict=True)]
    settings = nseapp.Settings(
        experiments=[dict(name="A", splits=files, beam=60)],
        bands=nseapp.load_run("six-experiments").bands[:8],
    )
    expected = nseapp.estimate(settings)["A"]
    assert np.abs((page.aggregate() - expected.dl) / expected.dl_error).max() < 0.1
    page.click("Checks")
    assert "splits' noise" in page.text("findings")
    page.click("Data")
    assert "4 splits" in page.text("data_table")


def test_splits_of_any_names_are_combined(browserless, tmp_path):
    noise = np.random.default_rng(0).normal(0, 30, (2, hp.nside2npix(16)))
    maps = skies.observed(skies.sky_alm(40, 0), 16) + noise
    (tmp_path / "set0").mkdir(), (tmp_path / "set1").mkdir()
    names = "sim_A.fits", "sim_B.fits", "set0/map.fits", "set1/map.fits"
    page = browserless(START)
    paths = [skies.write(tmp_path / name, maps[i % 2]) for i, name in enumerate(names)]
    page.upload(*paths, under=tmp_path)
    page.click("Use the 2 splits as one experiment")
    assert (page.typed("map"), page.typed("splits")) == (":splits", "set0/map.fits; set1/map.fits")
    page.click("Use sim_B.fits as experiment")
    page.click("Add", map=":splits", beam__fwhm="0")
    splits = page.state.settings.experiments[-1].splits
    assert [split.file.name for split in splits] == ["sim_A.fits", "sim_B.fits"]


def test_the_form_asks_for_the_pixel_window_and_measures_the_noise(browserless, tmp_path):
    """pixell takes the sky at the centres of its pixels."""
    shape, wcs = enmap.fullsky_geometry(np.radians(2))
    alm = hp.almxfl(skies.sky_alm(89, 0), hp.gauss_beam(np.radians(2), 89))
    image = curvedsky.alm2map(alm, enmap.zeros(shape, wcs))
    depth = 9000  # In µK·arcmin, which is some times the sky at the last multipoles.
    sigma = np.radians(depth / 60) / np.sqrt(image.pixsizemap())
    image += sigma * np.random.default_rng(0).normal(size=shape)
    enmap.write_map(str(path := tmp_path / "m.fits"), image, extra=dict(BUNIT="uK"))
    page = browserless(START)
    page.upload(path)
    page.click("Use m.fits as experiment")
    assert page.find("form > fieldset [name=pixel_window]", "experiment_form")
    assert "or 0" not in page.text("experiment_form")
    page.click("Add", beam__fwhm="120", pixel_window="false")
    suggested = [one["mistakes"] for one in page.heard if "mistakes" in one][-1]["suggested"]
    assert float(suggested["noise.uk_arcmin"]) == pytest.approx(depth, rel=0.15)
    assert not set("{}[]") & set(page.mistakes["noise.rms"])
    page.click("Add", beam__fwhm="120", pixel_window="false", **suggested)
    assert not page.state.settings.experiments[-1].pixel_window and page.text("warnings") == ""


def test_a_damaged_replacement_puts_its_experiment_on_hold(browserless, tmp_path):
    page = browserless(START)
    run = run_file(tmp_path / "run.toml", Mine="m.fits", Other="o.fits")
    page.upload(run, path := sky_file(tmp_path / "m.fits"), sky_file(tmp_path / "o.fits"))
    whole = path.read_bytes()
    path.write_bytes(whole[:9000])
    page.upload(path)
    for _ in ("as it is", "after a reload"):
        page.send("ping")
        assert "on hold" in page.text("waiting") and "cut off" in page.text("waiting")
        assert page.text("notices") == "" and page.text("switches") == "■Other"
        page.reload()
    path.write_bytes(whole)
    page.upload(path)
    page.click("Apply these settings")
    assert page.aggregate() == expected(run)

    address, browser = page.address, page.flags["browser"]
    page.visit.access.uploads.add("m.fits", 9000, 0, whole[:9000])  # As from another page.
    page.close()
    page.open(address, browser)
    assert "cut off" in page.text("waiting") and page.text("switches") == "■Other"
