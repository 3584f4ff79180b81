"""A kind of source is one class: nothing else has to know of it."""

import runpy

import pytest
import skies

import nseapp
from nseapp.settings import Noise
from nseapp.studies.tuning import Tuner

OUTSIDE = skies.ROOT / "tests/outside.py"
PLAIN = skies.paper_settings(
    bands=[[11, 30], [21, 40]],
    experiments=[dict(name="A", nside=32, mask=dict(galaxy=0.8), noise=50)],
)
MINE = dict(name="A", nside=32, mask=dict(galaxy=0.8), noise=dict(mk=0.05))


@pytest.fixture
def outside(monkeypatch):
    monkeypatch.setattr(Noise, "kinds", dict(Noise.kinds))
    runpy.run_path(OUTSIDE)


def test_what_is_not_registered_cannot_run():
    with pytest.raises(nseapp.InputError, match="unknown key 'mk'"):
        PLAIN.replace(experiments=[MINE])


def test_what_is_declared_and_does_nothing_cannot_run(outside):
    del Noise.kinds["mk"].pixel_variance
    skies.forget()
    with pytest.raises(NotImplementedError):
        nseapp.estimate(PLAIN.replace(experiments=[MINE]))


def test_in_a_run_a_run_file_and_the_tuner(outside, tmp_path):
    settings = PLAIN.replace(experiments=[MINE])
    nseapp.save_run(settings, tmp_path / "run.toml")
    result = nseapp.estimate(nseapp.load_run(tmp_path / "run.toml"))
    assert result["A"].dl == pytest.approx(nseapp.estimate(PLAIN)["A"].dl)
    mine, plain = (Tuner(one).surface(0) for one in (settings, PLAIN))
    assert mine.scatter == pytest.approx(plain.scatter)


@pytest.mark.slow
def test_on_the_page(outside, browserless, tmp_path):
    nseapp.save_run(PLAIN, tmp_path / "run.toml")
    page = browserless("tab=experiments", tmp_path / "run.toml")
    (kind,) = (one for one in page.find("[name=noise] option") if one.text == "mK per pixel")
    page.click("Apply", noise=kind["value"], noise__mk="0.02")
    expected = nseapp.estimate(PLAIN.replace(experiments=[MINE | dict(noise=20)]))["A"].dl
    assert page.aggregate() == pytest.approx(expected)
    page.click("Tuner")
    assert "Band 1" in page.text("tuner_advice")
