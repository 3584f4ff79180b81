"""The memory that a job may use, and code that was compiled from an older source."""

import os
import shutil
import subprocess
import sys

import pytest
import skies

import nseapp
from nseapp.pipeline import memory
from nseapp.support import machine
from nseapp.support.cache import FIELDS


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/job/step", {"job/memory.max": "123456789", "job/step/memory.max": "max"}),
        ("4:cpu,memory:/job/step", {"memory/job/memory.limit_in_bytes": "123456789"}),
        ("0::/", {"memory.max": "123456789"}),
    ],
)
def test_the_limit_of_a_batch_job_or_a_container(tmp_path, monkeypatch, membership, limits):
    for name, text in (limits | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_GROUPS", str(tmp_path))
    monkeypatch.setattr(machine, "_MEMBERSHIP", str(tmp_path / "membership"))
    assert machine.memory() == 123456789


@pytest.mark.parametrize("words", [["run"], ["mc", "-n", 2], ["tune"]])
@pytest.mark.parametrize("allowed", [2e8, 2e10])
def test_a_command_says_first_that_it_may_not_fit(tmp_path, monkeypatch, capsys, words, allowed):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(memory, "memory", lambda: allowed)
    assert skies.command(*words, skies.RUN) == 0
    first_line = capsys.readouterr().err.partition("\n")[0]
    assert ("GB of memory, and only 0.2 GB" in first_line) == (allowed == 2e8)


@pytest.mark.slow
def test_a_change_to_one_file_recompiles_its_callers_in_others(tmp_path):
    package = tmp_path / "nseapp"
    shutil.copytree(skies.ROOT / "nseapp", package, ignore=shutil.ignore_patterns("__pycache__"))
    head = "from ..support.compiling import jit\n"
    (package / "engine/outer.py").write_text(
        f"{head}from .inner import inner\n@jit\ndef outer():\n    return inner()\n"
    )
    code = "from nseapp.engine.outer import outer; print(outer(), len(outer.stats.cache_hits))"

    def value_and_hits(value):
        (package / "engine/inner.py").write_text(f"{head}@jit\ndef inner():\n    return {value}\n")
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
        return said.decode().split()

    assert [value_and_hits(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


@pytest.mark.slow
def test_the_memory_that_is_counted_for_bands_is_what_their_cache_takes():
    maps = [dict(name=f"E{i}", nside=64, mask=dict(galaxy=0.8), beam=i, noise=9) for i in range(8)]
    bands = [[first, first + 20] for first in range(60, 108, 4)]
    settings = nseapp.Settings(experiments=maps, bands=bands, errors="analytic")
    skies.forget()
    nseapp.estimate(settings)
    sizes = [memory._from_files(channel, settings) for channel in settings.channels]
    counted = sum(memory._of_band(sizes, last, probed=True) for _, last in bands)
    assert counted == pytest.approx(FIELDS.size, rel=0.25)
