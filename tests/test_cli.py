"""The commands, and the files that they write."""

import pytest
from skies import RUN, command, forget

import nseapp
from nseapp.pipeline import stages


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "quik"], "Did you mean 'quick'"),
        (["run", RUN, "-o", "absent/out.csv"], "folder is missing"),
        (["run", RUN, "-o", "out.xlsx"], "no known format"),
        (["run", RUN, "-o", RUN], "nseapp did not write"),
        (["run", RUN, "--weights", "9", "w.fits"], "from 1 to 2"),
        (["mc", RUN, "-n", "1"], "number of simulations"),
        (["mc", RUN, "--scheduler", "nonsense://"], "no Dask scheduler answers"),
        (["tune", RUN, "--blur", "-1"], "blur"),
        (["serve", "absent.toml"], "absent.toml: there is no such run file"),
    ],
)
def test_bad_input_is_one_line_and_status_2(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert command(*words) == 2
    (line,) = capsys.readouterr().err.strip().splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("run", "kinds"), [("quick", 1), ("quick-polarisation", 2)])
def test_a_run_that_keeps_no_fields_makes_each_once(tmp_path, monkeypatch, run, kinds):
    settings = nseapp.load_run(run).replace(method="paper", bands=[[21, 40], [31, 60]])
    nseapp.save_run(settings, tmp_path / "run.toml")
    forget()
    made, make = [], stages.cover
    monkeypatch.setattr(stages, "cover", lambda *a: made.append(a[0].band) or make(*a))
    assert command("run", tmp_path / "run.toml", "-o", tmp_path / "out.csv") == 0
    assert sorted(made) == sorted(settings.bands * kinds)


def test_tune_writes_a_run_file_and_shows_the_price(tmp_path, capsys):
    assert command("tune", RUN, "-o", tmp_path / "tuned.toml", "--blur", 30) == 0
    assert (
        nseapp.load_run(tmp_path / "tuned.toml")
        == nseapp.tune(nseapp.load_run(RUN), blur=30).settings
    )
    assert "width Δℓ" in capsys.readouterr().out
