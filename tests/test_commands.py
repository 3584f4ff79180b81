"""The commands, and the files that they write."""

import os
import signal
import subprocess
import sys
import time

import healpy as hp
import numpy as np
import pytest
import sacc
import skies
from astropy.io import fits
from distributed import LocalCluster
from PIL import Image

import nseapp
from nseapp.cli import main
from nseapp.files.disk import atomic

RUN = skies.ROOT / "tests/format-1/run.toml"


def command(*words):
    return main([str(word) for word in words])


def test_run_writes_every_format(tmp_path):
    outputs = [
        word
        for suffix in ("csv", "sacc", "png", "pdf", "svg")
        for word in ("-o", tmp_path / f"out.{suffix}")
    ]
    assert command("run", RUN, *outputs, "--weights", 2, tmp_path / "w.fits") == 0
    result = nseapp.estimate(nseapp.load_run(RUN))
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[0].startswith("estimate,band,lmin,lmax,ell,power,error,dl,dl_error,kept,")
    assert [line.split(",")[:2] for line in lines[1:]] == [
        [name, band] for name in ("aggregate", "Both", "Wide", "Deep") for band in "12"
    ]
    assert len({line.count(",") for line in lines}) == 1
    table = skies.read_csv(tmp_path / "out.csv")
    assert table["dl"] == pytest.approx(result["aggregate"].dl, rel=1e-9)
    assert table["version"][0] == nseapp.__version__

    data = sacc.Sacc.load_fits(str(tmp_path / "out.sacc"))
    _, power, covariance, index = data.get_ell_cl(
        "cl_00", "aggregate", "aggregate", return_cov=True, return_ind=True
    )
    assert power == pytest.approx(table["power"]) and np.sqrt(np.diag(covariance)) == pytest.approx(
        table["error"]
    )
    assert pytest.approx(result["aggregate"].windows) == data.get_bandpower_windows(index).weight.T
    assert data.metadata["settings"] == table["settings"][0]

    w, *omega = hp.read_map(tmp_path / "w.fits", None)
    assert w.sum() == pytest.approx(1, abs=1e-5)
    assert np.sum(omega, axis=0) == pytest.approx((w > 0) * 1.0, abs=1e-5)
    assert np.mean(w > 0) == pytest.approx(table["kept"][1], abs=0.01)
    assert hp.get_interp_val(omega[1], 30, 50, lonlat=True) > 0.9
    header = fits.getheader(tmp_path / "w.fits", 1)
    assert (header["EXPER2"], header["SETTINGS"]) == ("Deep", table["settings"][0])
    with Image.open(tmp_path / "out.png") as figure:
        assert figure.width > 1500 and table["settings"][0] in figure.info["Description"]
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")


def test_names_stay_text_in_spreadsheets_and_figures(tmp_path):
    name = '=SUM(1,2) "$\\bad{$"'
    settings = nseapp.Settings(
        experiments=[dict(name=name, nside=16), dict(name="B", nside=16)], bands=[[2, 20]]
    )
    for suffix in ("csv", "svg"):
        nseapp.save_result(nseapp.estimate(settings), tmp_path / f"out.{suffix}")
    assert skies.read_csv(tmp_path / "out.csv", f"'{name}")["power"] > 0
    assert nseapp.load_run(tmp_path / "out.csv") == settings


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "quik"], "Did you mean 'quick'"),
        (["run", RUN, "-o", "absent/out.csv"], "folder is missing"),
        (["run", RUN, "-o", "out.xlsx"], "no known format"),
        (["run", RUN, "-o", RUN], "input of the run"),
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


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with (
        pytest.raises(nseapp.InputError, match="No space"),
        atomic(tmp_path / "out.csv") as scratch,
    ):
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_tune_writes_a_run_file_and_shows_the_price(tmp_path, capsys):
    assert command("tune", RUN, "-o", tmp_path / "tuned.toml", "--blur", 30) == 0
    assert (
        nseapp.load_run(tmp_path / "tuned.toml")
        == nseapp.tune(nseapp.load_run(RUN), blur=30).settings
    )
    assert "width Δℓ" in capsys.readouterr().out


@pytest.fixture(scope="module")
def in_process(tmp_path_factory):
    path = tmp_path_factory.mktemp("mc") / "mc.csv"
    assert command("mc", RUN, "-n", 120, "-o", path) == 0
    return path


def test_mc_columns(in_process):
    assert in_process.read_text().startswith("estimate,band,lmin,lmax,truth,mean,sd,error,mse,")
    table = skies.read_csv(in_process)
    assert table["mse"] == pytest.approx(
        (table["mean"] - table["truth"]) ** 2 + table["sd"] ** 2 * 119 / 120
    )
    assert [path.name for path in in_process.parent.iterdir()] == ["mc.csv"]


def test_an_interrupted_run_resumes(in_process, tmp_path):
    out, log = tmp_path / "mc.csv", tmp_path / "mc.csv.partial"
    process = subprocess.Popen(
        [sys.executable, "-m", "nseapp", "mc", RUN, "-n", "100000", "-o", out]
    )
    while process.poll() is None and (not log.exists() or log.read_text().count("\n") < 5):
        time.sleep(0.01)
    process.kill()
    process.wait()
    assert not out.exists()
    log.write_text(log.read_text()[:-7])
    done = []
    nseapp.monte_carlo(
        nseapp.load_run(RUN), 120, checkpoint=log, progress=lambda _, n, total: done.append(n)
    )
    assert done[0] > 4
    with pytest.raises(nseapp.InputError, match="other settings"):
        nseapp.monte_carlo(nseapp.load_run(RUN).replace(seed=1), 120, checkpoint=log)
    assert command("mc", RUN, "-n", 120, "-o", out) == 0
    assert out.read_text() == in_process.read_text()


def test_a_cluster_gives_the_same_numbers_even_when_a_worker_is_killed(in_process, tmp_path):
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(**options, local_directory=str(tmp_path)) as cluster:
        victim = next(iter(cluster.workers.values())).pid

        def kill_one(label, done, total):
            if done == 10:
                os.kill(victim, signal.SIGKILL)

        study = nseapp.monte_carlo(
            nseapp.load_run(RUN), 120, scheduler=cluster.scheduler_address, progress=kill_one
        )
        assert study.mean[0] == pytest.approx(skies.read_csv(in_process)["mean"], rel=1e-9)
        assert victim not in [worker.pid for worker in cluster.workers.values()]
        assert (
            command(
                "mc",
                RUN,
                "-n",
                120,
                "-o",
                tmp_path / "mc.csv",
                "--scheduler",
                cluster.scheduler_address,
            )
            == 0
        )
    assert (tmp_path / "mc.csv").read_text() == in_process.read_text()
