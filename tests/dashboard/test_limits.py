"""What visitors may keep on disk and in memory."""

import os
import tempfile
import time

import pytest
import skies

import nseapp
from nseapp import InputError
from nseapp.dashboard import budget
from nseapp.dashboard.access import Access
from nseapp.dashboard.uploads import Uploads, sweep
from nseapp.settings import limits


@pytest.fixture(autouse=True)
def own_store(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.mark.parametrize(("minutes", "kept"), [(61, ["m.fits"]), (76, [])])
def test_uploads_outlast_a_break_of_an_hour_and_no_more(minutes, kept, tmp_path):
    (first := Uploads()).add("m.fits", 2, 0, b"ab")
    (folder,) = tmp_path.glob("*/*")
    os.utime(folder, (time.time() - 60 * minutes,) * 2)
    sweep()
    assert list(Uploads(first.secret).files) == kept and folder.exists() == bool(kept)
    assert (
        Uploads().files == Uploads(folder.name).files == Uploads("../" + first.secret).files == {}
    )


def test_the_disk_limits_hold_across_reloads_and_browsers(monkeypatch):
    monkeypatch.setattr(limits, "UPLOAD_BYTES", 10)
    monkeypatch.setattr(limits, "ALL_UPLOAD_BYTES", 15)
    (first := Uploads()).add("a", 8, 0, b"half")
    with pytest.raises(InputError, match="limited to"):
        Uploads(first.secret).add("b", 8, 0, b"")
    with pytest.raises(InputError, match="is full"):
        Uploads().add("b", 8, 0, b"")
    first.close()
    assert Uploads().add("b", 8, 0, b"complete")


def test_a_small_partial_map_is_budgeted_by_its_nside(tmp_path, monkeypatch):
    columns = [("PIXEL", "K", None, [0, 12 * 4096**2 - 1]), ("T", "E", "uK", [1, 2])]
    cards = dict(NSIDE=4096, ORDERING="RING", INDXSCHM="EXPLICIT")
    data = skies.write_table(tmp_path / "m.fits", columns, **cards).read_bytes()

    def ask(count):
        (visitor := Access("quick")).uploads.add("m.fits", len(data), 0, data)
        experiments = [dict(name=f"E{i}", map="m.fits") for i in range(count)]
        visitor.reserve(visitor.admit(nseapp.Settings(experiments=experiments)))
        return visitor

    monkeypatch.setattr(budget, "memory", lambda: 8e9)
    with pytest.raises(InputError, match="a visitor may use 6"):
        ask(32)
    first = ask(1)
    with pytest.raises(InputError, match="does not have to spare"):
        ask(1)
    Access("quick").reserve(nseapp.load_run("six-experiments"))
    first.close()
    ask(1).close()
