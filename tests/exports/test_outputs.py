"""Nobody's file is replaced, and whatever was saved opens again."""

import os
import shutil
from itertools import permutations
from pathlib import Path
from urllib.parse import unquote

import pytest
import sacc
import skies
from skies import command

import nseapp
from nseapp import InputError
from nseapp.settings import limits

MAP = skies.observed(skies.sky_alm(47, 0), 16)
RUN = """# My notes.
[estimator]
method = "paper"
bands = [[11, 30]]
[[experiment]]
name = "A"
map = "{}"
beam = 0
noise = 0
pixel_window = false
"""
TWINS = skies.paper_settings(
    experiments=[dict(name=name, nside=16, noise=5) for name in "AB"], bands=[[11, 30]]
)
WRITERS = {
    "spectrum": "run twins.toml -o",
    "comparison": "compare twins.toml -o",
    "Monte Carlo": "mc twins.toml -n 2 -o",
    "run file": "tune twins.toml -o",
    "weight map": "run twins.toml --weights 1",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skies.write("m.fits", MAP)
    Path("r.toml").write_text(RUN.format("m.fits"))
    nseapp.save_run(TWINS, "twins.toml")


def write(kind, *more):
    return command(*WRITERS[kind].split(), *more)


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRITERS)
def test_a_foreign_file_needs_overwrite_and_an_earlier_output_does_not(kind, capsys):
    out = Path(shutil.copy("m.fits", "o.fits"))
    out.chmod(0o640)
    assert write(kind, out) == 2 and out.read_bytes() == Path("m.fits").read_bytes()
    assert "o.fits: a file is there that nseapp did not write" in capsys.readouterr().err
    assert write(kind, out, "--overwrite") == 0
    first = out.stat()
    assert write(kind, out) == 0
    assert out.stat().st_ino != first.st_ino and out.stat().st_mode & 0o777 == 0o640
    assert nseapp.load_run(out).experiments == TWINS.experiments


def test_an_output_of_another_kind_is_kept(capsys):
    for kind in WRITERS:
        assert write(kind, f"{kind}.fits") == 0
    for kind, other in permutations(WRITERS, 2):
        assert write(kind, f"{other}.fits") == 2
        assert f"holds a {other}, which a {kind} would replace" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "sacc", "png", "pdf", "svg"])
def test_every_format_is_known_again_and_opens(suffix):
    result, comparison, path = nseapp.estimate(TWINS), nseapp.compare(TWINS), f"o.{suffix}"
    Path(path).touch()
    for one, other in ((result, comparison), (comparison, result)):
        nseapp.save_result(one, path, overwrite=one is comparison)
        nseapp.save_result(one, path)
        assert nseapp.load_run(path) == TWINS
        with pytest.raises(InputError, match="overwrite=True"):
            nseapp.save_result(other, path)


def test_a_document_that_includes_our_figure_is_not_ours():
    nseapp.save_result(result := nseapp.estimate(TWINS), "paper.pdf")
    figure = Path("paper.pdf").read_bytes()
    Path("paper.pdf").write_bytes(figure.replace(b"xref\n0", b"9 0 obj\n<< >>\nendobj\nxref\n0"))
    with pytest.raises(InputError, match="did not write"):
        nseapp.save_result(result, "paper.pdf")


def test_the_runs_own_files_are_never_replaced():
    settings, before = nseapp.load_run("r.toml"), Path("m.fits").read_bytes()
    os.symlink("m.fits", "link.fits")
    for path in ("m.fits", "link.fits"):
        with pytest.raises(InputError, match="input of the run"):
            nseapp.save_result(nseapp.estimate(settings), path, overwrite=True)
        with pytest.raises(InputError, match="input of the run"):
            nseapp.save_weights(settings, 1, path, overwrite=True)
    assert Path("m.fits").read_bytes() == before


@pytest.mark.parametrize(("old", "new"), [("seed = 0", "seed = 1"), ("[sky]", "# Mine.\n[sky]")])
def test_a_run_file_that_was_edited_is_the_users(old, new):
    Path("twins.toml").write_text(text := Path("twins.toml").read_text().replace(old, new))
    assert write("run file", "twins.toml") == 2 and Path("twins.toml").read_text() == text


def test_two_outputs_cannot_share_a_path(capsys):
    assert command("run", "r.toml", "-o", "x.fits", "--weights", 1, "./x.fits") == 2
    assert "two outputs" in capsys.readouterr().err and not Path("x.fits").exists()


def test_a_figure_on_a_full_disk_is_one_message():
    os.symlink("/dev/full", "full.pdf")
    with pytest.raises(InputError, match=r"full\.pdf: it cannot be written \(No space"):
        nseapp.save_result(nseapp.estimate(TWINS), "full.pdf")


def test_dots_leave_a_linked_folder_by_its_real_parent():
    os.makedirs("real/runs")
    os.symlink("real/runs", "runs")
    skies.write("real/m.fits", 2 * MAP)
    Path("runs/r.toml").write_text(RUN.format("../m.fits"))
    assert os.path.samefile(nseapp.load_run("runs/r.toml").experiments[0].map.path, "real/m.fits")


def test_a_file_that_is_swapped_for_one_of_its_size_and_date_is_read_again():
    settings, status = nseapp.load_run("r.toml"), os.stat("m.fits")
    before = nseapp.estimate(settings)["A"].power
    Path("m.fits").write_bytes(Path(skies.write("new.fits", 2 * MAP)).read_bytes())
    os.utime("m.fits", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert nseapp.estimate(settings)["A"].power == pytest.approx(4 * before)


@pytest.mark.parametrize("name", ["donn\udce9es", "a\u00a0b", "tab\there"])
def test_a_result_opens_whatever_its_folder_is_called(name):
    os.mkdir(name)
    for file in ("m.fits", "r.toml"):
        shutil.move(file, name)
    result = nseapp.estimate(nseapp.load_run(f"{name}/r.toml"))
    for path in ("o.csv", "o.sacc"):
        nseapp.save_result(result, path)
        assert os.path.samefile(nseapp.load_run(path).experiments[0].map.path, f"{name}/m.fits")


def test_a_result_opens_however_long_it_is(monkeypatch):
    discs = [[i / 7, 80 - i / 7, 0.1] for i in range(1000)]
    experiments = [dict(name=name, nside=8, mask=dict(without=discs)) for name in "ABC"]
    settings = skies.paper_settings(experiments=experiments, bands=[[5, 15]])
    nseapp.save_result(nseapp.estimate(settings), "o.csv")
    monkeypatch.setattr(limits, "TEXT_BYTES", 500_000)
    text = Path("o.csv").read_text()
    Path("o.csv").write_text(text + text.splitlines(keepends=True)[-1] * 9000)
    assert nseapp.load_run("o.csv") == settings


def test_a_result_from_arrays_opens_and_asks_for_them():
    (real,) = nseapp.load_run("r.toml").experiments
    result = nseapp.estimate(TWINS.replace(experiments=[real.replace(map=MAP)]))
    nseapp.save_result(result, "o.csv")
    again = nseapp.load_run("o.csv")
    with pytest.raises(InputError, match="this was an array"):
        nseapp.estimate(again)
    assert again.replace(experiments=[again.experiments[0].replace(map=MAP)]) == result.settings


@pytest.mark.slow
def test_no_name_passes_for_anothers_tracer():
    names = "A", "A_pol", "A minus A_pol"
    experiments = [dict(name=name, nside=8, noise=5, polarisation=True) for name in names]
    settings = skies.paper_settings(experiments=experiments, bands=[[5, 15]], fields="TEB")
    nseapp.save_result(nseapp.compare(settings), "o.sacc")
    data = sacc.Sacc.load_fits("o.sacc")
    assert len(data.tracers) == 2 * (3 + 3)
    couples = data.get_tracer_combinations("cl_00")
    assert {data.tracers[name].spin for couple in couples for name in couple} == {0}
    assert tuple(map(unquote, couples[0])) == names[:2]
