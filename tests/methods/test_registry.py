"""A method or a kind of source is one class: nothing else has to know of it."""

import runpy

import numpy as np
import pytest
import skies

import nseapp
from nseapp.settings import Noise, registry
from nseapp.studies.tuning import Tuner

OUTSIDE = skies.ROOT / "tests/outside.py"
PLAIN = skies.paper_settings(
    bands=[[11, 30], [21, 40]],
    experiments=[dict(name="A", nside=32, mask=dict(galaxy=0.8), noise=50)],
)
MINE = dict(name="A", nside=32, mask=dict(galaxy=0.8), noise=dict(mk=0.05))


@pytest.fixture
def outside(monkeypatch):
    monkeypatch.setattr(registry, "_METHODS", registry.methods())
    monkeypatch.setattr(Noise, "kinds", dict(Noise.kinds))
    runpy.run_path(OUTSIDE)


def test_what_is_not_registered_cannot_run():
    with pytest.raises(nseapp.InputError, match="'doubled' is not known"):
        PLAIN.replace(method="doubled")
    with pytest.raises(nseapp.InputError, match="unknown key 'mk'"):
        PLAIN.replace(experiments=[MINE])


def test_what_is_declared_and_does_nothing_cannot_run(outside):
    method = registry.methods()["doubled"]
    del type(method).spectra, Noise.kinds["mk"].pixel_variance
    for change in (dict(method="doubled"), dict(experiments=[MINE])):
        skies.forget()
        with pytest.raises(NotImplementedError):
            nseapp.estimate(PLAIN.replace(**change))


def test_in_a_run_a_run_file_and_the_tuner(outside, tmp_path):
    settings = PLAIN.replace(method="doubled", experiments=[MINE])
    nseapp.save_run(settings, tmp_path / "run.toml")
    result = nseapp.estimate(nseapp.load_run(tmp_path / "run.toml"))
    assert result["A"].dl == pytest.approx(2 * nseapp.estimate(PLAIN)["A"].dl)
    doubled, plain = (Tuner(one).surface(0) for one in (settings, PLAIN))
    assert doubled.scatter == pytest.approx(2 * plain.scatter)


@pytest.mark.slow
def test_on_the_page(outside, browserless, tmp_path):
    nseapp.save_run(PLAIN, tmp_path / "run.toml")
    page = browserless("tab=experiments", tmp_path / "run.toml")
    (kind,) = (one for one in page.find("[name=noise] option") if one.text == "mK per pixel")
    page.click("Apply", noise=kind["value"], noise__mk="0.02")
    page.send("unfold")
    page.set("method", "Twice the published")
    expected = nseapp.estimate(PLAIN.replace(experiments=[MINE | dict(noise=20)]))["A"].dl
    assert page.aggregate() == pytest.approx(2 * np.array(expected))
    page.click("Tuner")
    assert "Band 1" in page.text("tuner_advice")
