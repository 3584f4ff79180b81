"""A Monte Carlo's file of finished skies: old, damaged, and on a full disk."""

import errno
import json
from pathlib import Path

import pytest

import nseapp

SETTINGS = nseapp.Settings(bands=[[10, 30]], experiments=[dict(name="A", nside=16)])


@pytest.fixture
def partial(tmp_path):
    nseapp.monte_carlo(SETTINGS, 3, checkpoint=tmp_path / "mc.partial")
    return tmp_path / "mc.partial"


@pytest.mark.parametrize(("version", "said"), [("0.9", "0.9"), (None, "1.1.0 or earlier")])
def test_another_versions_skies_are_refused_and_kept(partial, version, said):
    header, rest = partial.read_text().split("\n", 1)
    old = {
        key: value for key, value in (json.loads(header) | {"version": version}).items() if value
    }
    partial.write_text(text := f"{json.dumps(old)}\n{rest}")
    with pytest.raises(nseapp.InputError, match=f"mc.partial: .* by nseapp {said}"):
        nseapp.monte_carlo(SETTINGS, 4, checkpoint=partial)
    assert partial.read_text() == text


@pytest.mark.parametrize(
    "damage",
    [
        lambda line: line.replace("[[[", "[[[1"),
        lambda line: line[:20],
        lambda line: "\0" * len(line),
        lambda line: "\udcff" + line,
    ],
)
def test_a_damaged_sky_is_simulated_again(partial, damage, caplog):
    lines = partial.read_text().split("\n")
    lines[2] = damage(lines[2])
    partial.write_text("\n".join(lines), errors="surrogateescape")
    done = []
    study = nseapp.monte_carlo(
        SETTINGS, 3, checkpoint=partial, progress=lambda _, count, total: done.append(count)
    )
    assert done == [3] and "1 of its lines are damaged" in caplog.text
    assert study.powers == pytest.approx(nseapp.monte_carlo(SETTINGS, 3).powers)


def test_a_file_that_is_no_checkpoint_is_left_alone(partial):
    partial.write_text("my notes")
    with pytest.raises(nseapp.InputError, match="is no checkpoint"):
        nseapp.monte_carlo(SETTINGS, 3, checkpoint=partial)
    assert partial.read_text() == "my notes"


def test_a_full_disk_loses_no_finished_sky(partial, monkeypatch):
    real_open = Path.open

    def full(path, mode="r", *words, **options):
        if mode == "a":
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_open(path, mode, *words, **options)

    before = partial.read_text()
    monkeypatch.setattr(Path, "open", full)
    with pytest.raises(nseapp.InputError, match=r"mc\.partial: .*No space left.*Free some space"):
        nseapp.monte_carlo(SETTINGS, 5, checkpoint=partial)
    assert partial.read_text() == before
