"""Batch jobs, containers, and Dask clusters that are not as they should be."""

import logging
import os
import socket
import subprocess
import sys

import pytest
import skies
from browser import free_port
from distributed import Client
from loky import cpu_count

import nseapp
from nseapp.engine.sphere.threads import all_threads

pytestmark = pytest.mark.slow
SETTINGS = skies.paper_settings(bands=[[10, 30]], experiments=[dict(name="A", nside=16)])


@pytest.mark.parametrize(("value", "count"), [("", cpu_count()), ("1,1", 1), ("many", cpu_count())])
def test_any_omp_num_threads(value, count):
    code = "import nseapp.engine.sphere.threads as t; print(t.threads())"
    environment = os.environ | {"OMP_NUM_THREADS": value, "DUCC0_NUM_THREADS": ""}
    assert int(subprocess.check_output([sys.executable, "-c", code], env=environment)) == count


def test_a_run_with_nowhere_to_keep_compiled_code(tmp_path):
    """Numba is left only a notebook's way to find a folder, which fails as a read-only one does."""
    environment = os.environ | {
        "NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator",
        "HOME": "/dev/null",
        "OMP_NUM_THREADS": "",
    }
    settings = SETTINGS.replace(method="pcl-uniform")  # It has the fewest loops to compile.
    nseapp.save_run(settings, tmp_path / "run.toml")
    words = [sys.executable, "-m", "nseapp", "run", "run.toml"]
    said = subprocess.run(words, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert said.returncode == 0 and said.stderr.count("Compiling") == 1
    saved = skies.read_csv(tmp_path / "spectrum.csv")["power"]
    assert saved == pytest.approx(nseapp.estimate(settings)["aggregate"].power)


def test_waiting_threads_versions_and_a_missing_package(tmp_path, caplog):
    # The scheduler is a process in which nseapp cannot be imported.
    port = free_port()
    block = "import sys; sys.modules['nseapp'] = None"
    words = (
        "scheduler",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--no-dashboard",
        "--preload",
        block,
    )
    address = f"tcp://127.0.0.1:{port}"
    started = [subprocess.Popen([sys.executable, "-m", "dask", *words], cwd=tmp_path)]

    def add_worker(record):
        words = (
            "worker",
            address,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--no-nanny",
            "--nthreads",
            "1",
            "--name",
            "w7",
        )
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        started.append(
            subprocess.Popen([sys.executable, "-m", "dask", *words], cwd=tmp_path, env=environment)
        )
        return True

    logging.getLogger("nseapp").addFilter(add_worker)
    try:
        with Client(address, timeout=90) as client:
            study = nseapp.monte_carlo(SETTINGS, 3, scheduler=address)
            assert "has no workers yet" in caplog.text
            assert study.mean == pytest.approx(nseapp.monte_carlo(SETTINGS, 3).mean)
            assert list(client.run(all_threads).values()) == [cpu_count()]
            for change, words in (
                ("import nseapp; nseapp.__version__ = '0.0'", "has nseapp 0.0"),
                (block, "cannot import nseapp"),
            ):
                client.run(exec, change, {})
                with pytest.raises(nseapp.InputError, match=f"worker w7 at .* {words}"):
                    nseapp.monte_carlo(SETTINGS, 3, scheduler=address)
    finally:
        logging.getLogger("nseapp").removeFilter(add_worker)
        for process in started:
            process.kill()
            process.wait()


def test_the_last_worker_and_then_the_scheduler_are_lost(tmp_path, caplog):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"

    def start(*words):
        common = "--host", "127.0.0.1", "--no-dashboard"
        return subprocess.Popen([sys.executable, "-m", "dask", *words, *common], cwd=tmp_path)

    scheduler = start("scheduler", "--port", str(port))
    worker = start("worker", address, "--no-nanny", "--nthreads", "1")

    def end_the_scheduler(record):
        if "no workers left" in record.getMessage():
            scheduler.kill()
        return True

    logging.getLogger("nseapp").addFilter(end_the_scheduler)
    try:
        Client(address, timeout=90).close()
        with pytest.raises(nseapp.InputError, match=r"was lost\. Start it again"):
            nseapp.monte_carlo(
                SETTINGS, 2000, scheduler=address, checkpoint=tmp_path / "mc.partial",
                progress=lambda *_: worker.kill(),
            )  # fmt: skip
        assert "has no workers left" in caplog.text
        assert (tmp_path / "mc.partial").read_text().count("\n") >= 1
    finally:
        logging.getLogger("nseapp").removeFilter(end_the_scheduler)
        for process in (scheduler, worker):
            process.kill()
            process.wait()


def test_tls_with_no_certificates_is_refused():
    settings = nseapp.Settings(experiments=[dict(name="A", nside=8)], bands=[(5, 15)])
    with (
        socket.create_server(("127.0.0.1", 0)) as own,
        pytest.raises(nseapp.InputError, match="needs certificates"),
    ):
        nseapp.monte_carlo(settings, 2, scheduler=f"tls://127.0.0.1:{own.getsockname()[1]}")
