"""Run files: round trips and messages."""

import pytest
import skies
from hypothesis import given
from strategies import runs

import nseapp
from nseapp import InputError
from nseapp.files.runs import format_run, parse_run


@given(runs())
def test_a_run_file_round_trips(settings):
    again = parse_run(format_run(settings))
    assert again == settings and hash(again) == hash(settings)


MINIMAL = '[[experiment]]\nname = "A"\nnside = 16\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[estimator]\ntreshold = 1\n" + MINIMAL,
            "unknown key 'treshold'. Did you mean 'threshold'",
        ),
        (MINIMAL + "beem = 3", "'A': unknown key 'beem'. Did you mean 'beam'"),
        (MINIMAL + "noise = { sgma = 'n.fits' }", "Did you mean 'sigma'"),
        ("[estimator]\nmethod = 'decopled'\n" + MINIMAL, "Did you mean 'decoupled'"),
        ("[sky]\nspectrum = 'planck18'\n" + MINIMAL, "Did you mean 'planck2018'"),
        ("seed = 3\n" + MINIMAL, r"Put it under \[sky\]"),
        ("version = 3\n" + MINIMAL, "upgrade nseapp"),
        ("[estimator]\nthreshold = 90\n" + MINIMAL, "threshold: 90 is not valid"),
        ("[estimator]\nopening = nan\n" + MINIMAL, "opening: nan is not valid"),
        ("[estimator]\nthreshold = [0.5, 0.9]\n" + MINIMAL, "2 values for 39 bands"),
        ("[estimator]\nbands = [[2, 9]]\nopening = [1, 2]\n" + MINIMAL, "2 values for 1 band\\."),
        ("[estimator]\nbands = [[30, 20]]\n" + MINIMAL, "lower multipole first"),
        (f"[estimator]\nbands = {[[2, 3]] * 501}\n" + MINIMAL, "over the limit of 500"),
        (
            "[estimator]\nbands = [[2, 9], [5, 20], [2, 9]]\n" + MINIMAL,
            r"bands: \[2, 9\] is given twice",
        ),
        (MINIMAL * 33, "over the limit of 32"),
        (MINIMAL * 2, "'A' would label two"),
        (MINIMAL.replace("16", "65536"), "from 1 to 8192"),
        (MINIMAL.replace("nside = 16", ""), "there is no map"),
        (MINIMAL + "noise = 'n.fits'", "say what the map holds"),
        (MINIMAL + "noise = { hits = 'n.fits' }", "sigma0"),
        ("[experiment]\nname = 'A'", "two brackets"),
        ("name = = 3", "not valid TOML.*line 1"),
    ],
)
def test_a_bad_run_file_names_itself_the_cause_and_the_remedy(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=rf"run\.toml: .*{message}"):
        nseapp.load_run(tmp_path / "run.toml")


def test_run_files_from_windows(tmp_path):
    text = MINIMAL.replace("A", "µ").replace("\n", "\r\n")
    (path := tmp_path / "run.toml").write_bytes(text.encode("utf-8-sig"))
    assert nseapp.load_run(path).experiments[0].name == "µ"
    for data in (text.encode("utf-16"), text.encode("cp1252"), MINIMAL.encode("utf-16-le")):
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"run\.toml: .*Save it as UTF-8"):
            nseapp.load_run(path)


def test_a_saved_run_finds_its_files_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elsewhere").mkdir()
    skies.write("m.fits", skies.observed(skies.sky_alm(30, 0), 16))
    settings = nseapp.Settings(experiments=[dict(name="A", map="m.fits")])
    for path in (tmp_path / "run.toml", tmp_path / "elsewhere/run.toml"):
        nseapp.save_run(settings, path)
        assert nseapp.load_run(path).experiments[0].map.path == str(tmp_path / "m.fits")
    assert 'map = "./m.fits"' in (tmp_path / "run.toml").read_text()
