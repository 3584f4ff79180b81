"""`nseapp mc`: its table, resuming, and a cluster."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import skies
from distributed import LocalCluster
from skies import RUN, command

import nseapp

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def in_process(tmp_path_factory):
    path = tmp_path_factory.mktemp("mc") / "mc.csv"
    assert command("mc", RUN, "-n", 40, "-o", path) == 0
    return path


def test_mc_columns_against_a_whole_noiseless_sky(tmp_path):
    """There the estimate is unbiased, and its variance is cosmic variance in closed form."""
    settings, count = (
        skies.paper_settings(bands=[[10, 30]], experiments=[dict(name="A", nside=32)]),
        400,
    )
    nseapp.save_run(settings, tmp_path / "run.toml")
    assert command("mc", tmp_path / "run.toml", "-n", count, "-o", tmp_path / "mc.csv") == 0
    assert (
        (tmp_path / "mc.csv")
        .read_text()
        .startswith("estimate,band,lmin,lmax,truth,mean,sd,error,mse,")
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mc.csv", "run.toml"]
    table = {key: column[0] for key, column in skies.read_csv(tmp_path / "mc.csv").items()}
    terms = nseapp.prolate_window((10, 30)).weights * skies.SPECTRUM[:31]
    variance = np.sum(2 * terms**2 / (2 * np.arange(31) + 1))
    assert (table["truth"], table["simulations"]) == (pytest.approx(terms.sum()), count)
    assert table["mean"] == pytest.approx(terms.sum(), abs=4 * np.sqrt(variance / count))
    assert table["error"] ** 2 == pytest.approx(variance, rel=0.03)
    for value in (table["sd"] ** 2, table["mse"], table["normalised_mse"] * variance):
        assert value == pytest.approx(variance, rel=4 * np.sqrt(2 / count))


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
        nseapp.load_run(RUN), 40, checkpoint=log, progress=lambda _, n, total: done.append(n)
    )
    assert done[0] > 4
    with pytest.raises(nseapp.InputError, match="other settings"):
        nseapp.monte_carlo(nseapp.load_run(RUN).replace(seed=1), 40, checkpoint=log)
    assert command("mc", RUN, "-n", 40, "-o", out) == 0
    assert out.read_text() == in_process.read_text()


def test_a_cluster_gives_the_same_numbers_even_when_a_worker_is_killed(in_process, tmp_path):
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(**options, local_directory=str(tmp_path)) as cluster:
        victim = next(iter(cluster.workers.values())).pid

        def kill_one(label, done, total):
            if done == 10:
                os.kill(victim, signal.SIGKILL)

        study = nseapp.monte_carlo(
            nseapp.load_run(RUN), 40, scheduler=cluster.scheduler_address, progress=kill_one
        )
        assert study.mean[0] == pytest.approx(skies.read_csv(in_process)["mean"], rel=1e-9)
        assert victim not in [worker.pid for worker in cluster.workers.values()]
        assert (
            command(
                "mc",
                RUN,
                "-n",
                40,
                "-o",
                tmp_path / "mc.csv",
                "--scheduler",
                cluster.scheduler_address,
            )
            == 0
        )
    assert (tmp_path / "mc.csv").read_text() == in_process.read_text()
