"""A Monte Carlo's file of finished skies: old, damaged, and on a full disk."""

import errno
import json
from pathlib import Path

import pytest
import skies

import nseapp
from nseapp.files.checkpoint import Checkpoint
from nseapp.studies.monte_carlo import simulate

SETTINGS = skies.paper_settings(bands=[[10, 30]], experiments=[dict(name="A", nside=16)])


@pytest.fixture
def partial(tmp_path):
    nseapp.monte_carlo(SETTINGS, 3, checkpoint=tmp_path / "mc.partial")
    return tmp_path / "mc.partial"


def test_another_versions_skies_are_refused_and_kept(partial):
    header, rest = partial.read_text().split("\n", 1)
    partial.write_text(text := f"{json.dumps(json.loads(header) | {'version': '0.9'})}\n{rest}")
    with pytest.raises(nseapp.InputError, match=r"mc.partial: .* version of nseapp \(0.9\)"):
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
def test_a_damaged_sky_is_simulated_again(partial, damage):
    lines = partial.read_text().split("\n")
    lines[2] = damage(lines[2])
    partial.write_text("\n".join(lines), errors="surrogateescape")
    done = []
    with pytest.warns(nseapp.ResultWarning, match="1 of its lines are damaged"):
        study = nseapp.monte_carlo(
            SETTINGS, 3, checkpoint=partial, progress=lambda _, count, total: done.append(count)
        )
    assert done == [3]
    assert study.powers == pytest.approx(nseapp.monte_carlo(SETTINGS, 3).powers)


def test_a_file_that_is_no_checkpoint_is_left_alone(partial):
    partial.write_text("my notes")
    with pytest.raises(nseapp.InputError, match="is no checkpoint"):
        nseapp.monte_carlo(SETTINGS, 3, checkpoint=partial)
    assert partial.read_text() == "my notes"


def test_a_full_disk_loses_no_finished_sky(partial, monkeypatch):
    real_open = Path.open

    def full(path, mode="r", *words, **options):
        if mode == "a+":
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_open(path, mode, *words, **options)

    before = partial.read_text()
    monkeypatch.setattr(Path, "open", full)
    with pytest.raises(nseapp.InputError, match=r"mc\.partial: .*No space left.*Free some space"):
        nseapp.monte_carlo(SETTINGS, 5, checkpoint=partial)
    assert partial.read_text() == before


def test_two_runs_that_began_together_cannot_mix_their_skies(tmp_path):
    other = SETTINGS.replace(seed=1)
    mine, theirs = (Checkpoint(tmp_path / "p", one) for one in (SETTINGS, other))
    assert mine.read() == theirs.read() == {}
    mine.add(0, simulate(0, SETTINGS)[1])
    with pytest.raises(nseapp.InputError, match="other settings"):
        theirs.add(1, simulate(1, other)[1])
    theirs.discard(9)

    # Their line may still slip in, between their look at the file and their write.
    Checkpoint(tmp_path / "q", other).add(1, simulate(1, other)[1])
    with (tmp_path / "p").open("a") as stream:
        stream.write("\n" + (tmp_path / "q").read_text().split("\n")[1])
    assert list(mine.read()) == [0]


def test_a_smaller_count_deletes_no_sky(tmp_path):
    nseapp.save_run(SETTINGS, run := tmp_path / "run.toml")
    nseapp.monte_carlo(SETTINGS, 4, checkpoint=(partial := tmp_path / "mc.csv.partial"))
    before = partial.read_text()
    assert skies.command("mc", run, "-n", 3, "-o", tmp_path / "mc.csv") == 0
    assert partial.read_text() == before
    assert skies.command("mc", run, "-n", 4, "-o", tmp_path / "mc.csv") == 0
    assert not partial.exists()


def test_a_copied_file_resumes_and_a_changed_one_does_not(tmp_path):
    def study(mask):
        experiment = SETTINGS.experiments[0].replace(mask=skies.write(tmp_path / "k.fits", mask))
        return nseapp.monte_carlo(
            SETTINGS.replace(experiments=[experiment]), 2, checkpoint=tmp_path / "p"
        )

    assert study(skies.cut(16)).powers.tolist() == study(skies.cut(16)).powers.tolist()
    with pytest.raises(nseapp.InputError, match="other settings or files"):
        study(1 - skies.cut(16))
