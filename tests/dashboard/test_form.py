"""The experiment form: its drafts, its mistakes, its pictures and what it suggests."""

import base64
import re
from dataclasses import fields, replace

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.dashboard.tabs.experiment_form import BLANK, from_form, to_form
from nseapp.dashboard.tabs.form_fields import all_fields
from nseapp.dashboard.tabs.form_marks import marks_of
from nseapp.dashboard.tabs.suggestions import suggest
from nseapp.dashboard.tabs.summaries import Summary, summarise
from nseapp.files.disk import locate
from nseapp.settings import File, Table
from nseapp.settings.polarisation import Polarisation

START = "tab=experiments"
DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer()
  dataTransfer.items.add(new File([Uint8Array.from(atob(text), (c) => c.charCodeAt(0))], name))
  const options = {dataTransfer, bubbles: true, cancelable: true}
  document.querySelector("main").dispatchEvent(new DragEvent("drop", options))
}"""


def typed(**texts):
    return to_form(BLANK) | {name.replace("__", "."): text for name, text in texts.items()}


def test_numbers_as_people_type_them():
    form = typed(beam__fwhm="7,5", noise__slope="−3", noise__knee="1e2", threshold="0,5")
    made = from_form(form | {"mask.discs": "10,−20,5; 1,5 2,5 3"})
    assert (made.beam, made.noise.slope, made.noise.knee, made.threshold) == (7.5, -3, 100, 0.5)
    assert made.mask.discs == ((10, -20, 5), (1.5, 2.5, 3))
    as_in_a_run_file = {"mask.discs": "[[10, -20, 5], [1.5, 2.5, 3]]"}
    assert from_form(form | as_in_a_run_file) == made


@pytest.mark.parametrize(
    ("texts", "field", "words"),
    [
        (dict(beam__fwhm="wide"), "beam.fwhm", "“wide” is not a number."),
        (dict(beam__fwhm="-1"), "beam.fwhm", "Give a number from 0 to 3600 arcmin."),
        (dict(lmax="1,000"), "lmax", "Write 1000 or 1.000."),
        (dict(name=" "), "name", "Fill this in."),
        (dict(mask="file"), "mask.file", "Fill this in."),
        (dict(mask__discs="1, 2"), "mask.discs", "as longitude, latitude, radius in"),
        (dict(map=":splits", splits="a.fits, b.fits"), "splits", "Put semicolons between"),
        (dict(noise="spectrum"), "noise.spectrum.file", "Fill this in."),
        (dict(noise__knee="30"), "noise.knee", "“Knee ℓ” and “Slope” go"),
        (dict(polarised="yes", polarisation__efficiency="97"), "polarisation.efficiency", "to 2."),
    ],
)
def test_a_mistake_is_at_its_field_in_the_forms_words(texts, field, words):
    with pytest.raises(nseapp.InputError) as refusal:
        from_form(form := typed(**texts))
    ((name, said),) = marks_of(refusal.value, form).fields.items()
    assert name == field and words in said


def test_every_key_has_a_field_and_those_not_shown_are_kept():
    names = {re.sub(r"\.(fwhm|file)$", "", name) for name in all_fields()} | set(all_fields())
    wanted = {item.name for item in fields(nseapp.Experiment)} - {
        "enabled",
        "polarisation",
        "actual",
    }
    wanted |= {f"polarisation.{item.name}" for item in fields(Polarisation)}
    for key in (item.name for item in fields(Table)):
        wanted.add(
            f"beam.{key}" if key in ("squared", "has_pixel_window") else f"noise.spectrum.{key}"
        )
    assert wanted <= names
    before = nseapp.Experiment(
        name="A", nside=8, ordering="nested", enabled=False, mask=np.ones(768),
        noise=dict(spectrum=dict(file="n.txt", column=2)), polarisation=dict(noise=[1, 2]),
        actual=dict(gain=2, noise=3),
    )  # fmt: skip
    assert from_form(to_form(before) | {"beam.fwhm": "9"}, before) == replace(before, beam=9)


def test_only_what_the_files_support_is_suggested(tmp_path, shared):
    def suggested(path, *others):
        files = [locate(File(str(one))) for one in (path, *others)]
        return suggest(files[0], {file: summarise(file) for file in files}, []).form

    v, _, wmap_mask = skies.wmap_files(shared)
    finer = skies.write(tmp_path / "finer.fits", skies.cut(64))
    patch = skies.write(tmp_path / "patch.fits", skies.disc(32, 0, 50, 20))
    form = suggested(v, wmap_mask, finer, patch)
    assert form["mask.file"] == str(wmap_mask) and "noise.rms" not in form
    assert "mask" not in suggested(v, finer, patch)
    noisy = skies.write(tmp_path / "noisy.fits", skies.observed(skies.sky_alm(95, 0), 32, 0, 300))
    assert float(suggested(noisy)["noise.rms"]) == pytest.approx(300, rel=0.05)


def test_a_default_name_keeps_what_tells_its_map_from_the_others():
    def names(*files):
        summaries = {File(name): Summary(kind="map") for name in files}
        return [suggest(file, summaries, []).form["name"] for file in summaries]

    planck = "HFI_SkyMap_143_2048_R3.01_full_with_a_long_note_{}.fits.gz"
    assert names(*map(planck.format, "AB")) == ["HFI A", "HFI B"]
    assert names(*map(planck.format, ("A", "B", "B_cut"))) == ["HFI A", "HFI B", "HFI B cut"]
    assert names(planck.format("A"))[0].endswith("R3.01_full_with_a_long_note_A")
    assert names("v/map.fits", "w/map.fits", "x/other.fits") == ["v/map", "w/map", "other"]


@pytest.mark.slow
def test_the_form_follows_undo_and_keeps_typing(visit):
    tab = visit(START)
    beam = tab.typed("beam.fwhm")
    tab.fill(**{"beam.fwhm": "77"})
    tab.click("Apply")
    assert "77" in tab.page.url
    tab.click("Undo")
    assert tab.typed("beam.fwhm") == beam
    tab.fill(**{"beam.fwhm": "55"})
    tab.click("Telescope")
    assert tab.typed("name") == "Telescope"
    tab.click("Satellite")
    tab.reload()
    assert tab.typed("beam.fwhm") == "55"
    tab.click("Duplicate")
    assert (tab.typed("name"), tab.typed("beam.fwhm")) == ("Satellite 2", "55")
    tab.click("Satellite")
    tab.click("Discard typing")
    assert tab.typed("beam.fwhm") == beam

    tab.click("+ New experiment")
    tab.fill(nside="1024")
    tab.page.get_by_role("button", name="Add", exact=True).click()
    tab.page.get_by_role("button", name="Telescope", exact=True).click()
    tab.page.locator("[name=name][value=Telescope]").wait_for()
    tab.fill(group="Typed meanwhile")
    tab.settle()
    assert "My telescope" in tab.text("switches") and tab.typed("group") == "Typed meanwhile"


@pytest.mark.slow
def test_pictures_follow_the_typing_and_a_phone_shows_the_mistake(visit):
    tab = visit(f'{START}&adding=""', (390, 800))
    tab.fill(**{"mask.discs": "0, 0, 60", "noise.uk_arcmin": "7,5", "apodize": "0"})
    tab.settle()
    assert "Depth: 7.5 µK·arcmin" in tab.text("preview")
    assert "Mask: 25\u00a0% of the sky" in tab.text("preview")  # (1 − cos 60°) / 2.
    tab.fill(nside="big")
    tab.click("Add")
    mistake = tab.page.locator("[name=nside] + .mistake")
    main, box = tab.page.locator("main").bounding_box(), mistake.bounding_box()
    assert mistake.text_content() == "“big” is not a number."
    assert main["y"] < box["y"] < main["y"] + main["height"] - 60


@pytest.mark.slow
def test_files_are_chosen_dropped_or_come_in_folders_and_wait_their_turn(visit, tmp_path):
    large = skies.write(tmp_path / "large.fits", np.ones(hp.nside2npix(512)))
    assert large.stat().st_size > 20 * 2**20  # Which is the most that one message may hold.
    (tmp_path / "v").mkdir()
    path = skies.write(tmp_path / "v/m.fits", skies.observed(skies.sky_alm(60, 0), 32))
    tab = visit(START)
    tab.page.get_by_label("Upload files").set_input_files(large)
    tab.page.evaluate(DROP, ["dropped.fits", base64.b64encode(path.read_bytes()).decode()])
    tab.page.get_by_label("Upload a folder").set_input_files(path.parent)
    tab.page.locator(".file", has_text="v/m.fits").get_by_text("Seems").wait_for()
    tab.reload()
    names = ["large.fits", "dropped.fits", "v/m.fits"]
    assert tab.page.locator(".file b").all_text_contents() == names
    assert "nside 512" in tab.text("file_list") and tab.page.locator("#file_list img").count() == 3

    tab.click("Use dropped.fits as experiment")
    tab.fill(**{"noise.rms": "7"})
    tab.click("Add")
    tab.page.locator("[name='beam.fwhm'] + .mistake", has_text="must state its beam").wait_for()
    assert tab.typed("noise.rms") == "7"

    tab.fill(**{"beam.file": "large.fits", "map": ":splits", "splits": "dropped.fits"})
    tab.page.get_by_label("Add a file to Splits").select_option("v/m.fits")
    tab.reload()
    assert (tab.typed("map"), tab.typed("beam.file")) == (":splits", "large.fits")
    assert tab.typed("splits") == "dropped.fits; v/m.fits"
    offered = tab.page.locator("[name=map] option").all_text_contents()
    assert offered == ["Simulated", "Several splits", *names]


@pytest.mark.slow
def test_nothing_from_the_server_overwrites_typing_and_a_double_click_acts_once(visit, tmp_path):
    sky = skies.observed(skies.sky_alm(60, 0), 16)
    path = skies.write(tmp_path / "m.fits", [sky, sky / 50, -sky / 70])
    tab = visit(START)
    page = tab.page
    page.get_by_label("Upload files").set_input_files(path)
    tab.click("Use m.fits as experiment")
    tab.fill(**{"beam.fwhm": "5", "noise.rms": "1"})
    page.get_by_label("Upload files").set_input_files(path)
    tab.settle()
    tab.click("Add")
    tab.click("Experiments")
    assert tab.typed("beam.fwhm") == "5"

    tab.fill(apodize="2")
    tab.click("Use them")
    assert (tab.typed("polarised"), tab.typed("apodize")) == ("yes", "2")
    tab.click("Discard typing")

    tab.click("Satellite")
    tab.fill(name="Renamed")
    tab.fill(group="WM.")
    for key in ("ArrowLeft", "Enter"):
        page.keyboard.press(key)
    later, is_redrawn = "", False
    while not is_redrawn:  # The last letter goes into the form that has been drawn anew.
        is_redrawn = page.locator("[name=subject][value=Renamed]").count()
        page.keyboard.type(letter := "abcdefghij"[len(later) % 10], delay=15)
        later += letter
    tab.settle()
    assert tab.typed("group") == f"WM{later}." and "%22WM.%22" in page.url

    # The second click comes once the next experiment's Remove has taken the first one's place.
    page.get_by_role("button", name="Remove", exact=True).click()
    tab.settle()
    box = page.get_by_role("button", name="Remove", exact=True).bounding_box()
    page.mouse.move(box["x"] + 9, box["y"] + 9)
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    tab.settle()
    assert page.locator("#switches .named").all_inner_texts() == ["■Telescope", "▲m"]
