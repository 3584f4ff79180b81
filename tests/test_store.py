"""The server's cache on disk."""

import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import skies

import nseapp
from nseapp.commands import preparing
from nseapp.engine.needlets import grid
from nseapp.estimation.run import work
from nseapp.lessons import catalogue, ideas
from nseapp.support import store
from nseapp.support.cache import SCENES
from nseapp.support.store import Store

BLOCK = np.arange(1000.0)  # Its entry takes a little over 8 kB.


@pytest.fixture
def cache_home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv(store.SIZE_VARIABLE, "500")
    monkeypatch.setattr(store, "_store", None)
    skies.forget()
    return tmp_path


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def test_it_keeps_to_its_limit_and_drops_what_was_used_least_recently(tmp_path):
    kept = Store(tmp_path, 30_000, "code")
    for age, key in enumerate("abc"):
        kept.write(key, BLOCK)
        os.utime(kept._path(key), (age, age))
    assert kept.has_kept_all and np.array_equal(kept.read("a"), BLOCK)
    kept.write("d", BLOCK)
    assert [key in kept for key in "abcd"] == [True, False, True, True]
    assert size_of(tmp_path) <= 30_000 and not kept.has_kept_all


def test_other_code_does_not_get_its_entries(tmp_path, monkeypatch):
    package = tmp_path / "package"
    (package / "data").mkdir(parents=True)
    monkeypatch.setattr(store, "__file__", str(package / "store.py"))
    stamps = []
    for name, text in (("a.py", "x = 1"), ("a.py", "x = 2"), ("data/b.toml", "y = 1")):
        (package / name).write_text(text)
        stamps.append(store.code_stamp())
    assert len(set(stamps)) == 3
    Store(tmp_path, 1e6, stamps[0]).write("a", BLOCK)
    assert [Store(tmp_path, 1e6, stamp).read("a") is None for stamp in stamps[:2]] == [False, True]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:999] + b"!" + b[1000:]]
)
def test_a_damaged_entry_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(store, "_store", kept := Store(tmp_path, 1e6, "code"))
    store.keeping(store.stored, "a", lambda: BLOCK)
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert store.keeping(store.stored, "a", lambda: "anew") == kept.read("a") == "anew"


def test_a_full_disk_costs_only_the_entry(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_store", kept := Store(tmp_path, 1e6, "code"))
    with monkeypatch.context() as full:
        full.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
        assert store.keeping(store.stored, "a", lambda: 1) == 1
    assert not list(tmp_path.iterdir()) and not kept.has_kept_all


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_write_that_is_cut_short_leaves_no_entry(tmp_path, is_killed):
    """The limit on a file's size either makes the write fail, or kills the process in it."""
    script = f"""
import pathlib, resource, signal
from nseapp.support.store import Store
signal.signal(signal.SIGXFSZ, signal.{"SIG_DFL" if is_killed else "SIG_IGN"})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
Store(pathlib.Path({str(tmp_path)!r}), 1e7, "code").write("a", bytes(10**6))
"""
    status = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True).returncode
    assert status == (-signal.SIGXFSZ if is_killed else 0)
    assert size_of(tmp_path) == (100_000 if is_killed else 0)
    kept = Store(tmp_path, 50_000, "code")
    assert kept.read("a") is None
    kept.write("a", BLOCK)
    assert size_of(tmp_path) < 9000


def test_a_folder_that_others_can_write_is_not_used(cache_home):
    folder = store.open_store().folder
    store._store = None
    folder.chmod(0o777)
    assert store.open_store() is None


def test_a_warm_result_equals_a_cold_one_and_needs_no_transform(cache_home, monkeypatch):
    weighted = nseapp.load_run(skies.RUN).replace(method="decoupled", edges="weighted")
    nseapp.save_run(weighted, cache_home / "run.toml")
    store.open_store()
    work(preparing.first_view(str(cache_home / "run.toml")))
    cold = nseapp.estimate(weighted)
    skies.forget()
    monkeypatch.setattr(grid, "folded_synthesis", None)
    warm = nseapp.estimate(weighted)
    for name, spectrum in cold.items():
        assert warm[name].power.tobytes() == spectrum.power.tobytes()
        assert warm[name].covariance.tobytes() == spectrum.covariance.tobytes()


def test_run_and_the_api_write_nothing(cache_home):
    assert skies.command("run", skies.RUN, "-o", cache_home / "out.csv") == 0
    assert store.the_store() is None
    folder = store.open_store().folder  # As in a server's process.
    skies.forget()
    nseapp.estimate(nseapp.load_run(skies.RUN))
    assert not list(folder.iterdir())


@pytest.mark.slow
def test_prepare_makes_the_lessons_too(cache_home, monkeypatch, capsys):
    monkeypatch.setattr(preparing, "LESSONS", {"e-and-b": catalogue.LESSONS["e-and-b"]})
    SCENES.reset()
    one = dict(name="A", nside=32, mask=dict(galaxy=0.9), noise=10)
    nseapp.save_run(nseapp.Settings(experiments=[one], bands=[[31, 60]]), cache_home / "run.toml")
    assert skies.command("prepare", cache_home / "run.toml") == 0
    assert "warning" not in capsys.readouterr().err
    made = catalogue.scene("e-and-b", (0,))
    SCENES.reset()
    monkeypatch.setattr(ideas, "e_and_b", None)
    assert catalogue.scene("e-and-b", (0,)) == made


@pytest.mark.parametrize("size", ["0", "lots"])
def test_prepare_says_when_there_is_no_cache(cache_home, monkeypatch, capsys, size):
    monkeypatch.setenv(store.SIZE_VARIABLE, size)
    assert skies.command("prepare", "quick") == 2
    assert store.SIZE_VARIABLE in capsys.readouterr().err and not size_of(cache_home)
