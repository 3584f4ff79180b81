"""The package as others get it: installed from a wheel or from git, and as the docs show it."""

import re
import shutil
import site
import subprocess
import sys
import venv
from dataclasses import fields

import pytest
import skies
from browser import Tab, server
from jupyter_client.manager import run_kernel

import nseapp
from nseapp.cli import main
from nseapp.files.runs import parse_run
from nseapp.settings import Mask, Noise, Table

DOCS = skies.ROOT / "docs"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(source, tmp_path, chromium):
    def call(*words, folder=tmp_path):
        subprocess.run([*map(str, words)], cwd=folder, check=True)

    copy, home = tmp_path / "copy", tmp_path / "venv"
    shutil.copytree(skies.ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "output"))
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", folder=copy)
        target = shutil.move(next(copy.glob("dist/*.whl")), tmp_path)
    else:
        identity = (
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
            "-c",
            "commit.gpgsign=false",
        )
        for words in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "test"]):
            call("git", *words, folder=copy)
        target = f"git+{copy.as_uri()}"
    # The dependencies are borrowed from this environment. Its link to the checkout is not.
    venv.create(home, symlinks=True)
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(site.getsitepackages()[0])
    call(
        home / "bin/python",
        "-m",
        "pip",
        "install",
        "-q",
        "--ignore-installed",
        "--no-deps",
        "--no-build-isolation",
        target,
    )
    shutil.rmtree(copy)
    call(
        home / "bin/python",
        "-c",
        f"import nseapp; assert nseapp.__file__.startswith({str(home)!r})",
    )

    call(home / "bin/nseapp", "run", "quick", "-o", "out.csv")
    expected = nseapp.estimate(nseapp.load_run("quick"))["aggregate"].dl
    assert skies.read_csv(tmp_path / "out.csv")["dl"] == pytest.approx(expected)
    with server("quick", command=(home / "bin/nseapp", "serve"), cwd=tmp_path) as (_, url):
        tab = Tab(chromium, url)
        assert tab.column("points", "dl")[-20:] == pytest.approx(expected) and not tab.problems
        tab.page.close()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_example_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    exec(blocks("api.md", "python")[0], scope)
    spectrum = scope["result"]["aggregate"]
    assert abs((spectrum.dl - scope["result"].theory) / spectrum.dl_error).max() < 4
    assert (tmp_path / "spectrum.csv").exists()


def test_plots_show_in_a_notebook(tmp_path):
    with run_kernel(cwd=tmp_path) as kernel:
        kernel.execute_interactive("import nseapp; run = nseapp.load_run('quick')")
        for call in ("spectrum(nseapp.estimate(run))", "windows(run)", "weights(run, 12)"):
            messages = []
            kernel.execute_interactive(f"nseapp.plot_{call}", output_hook=messages.append)
            (shown,) = (m["content"]["data"] for m in messages if m["msg_type"] == "execute_result")
            assert "Figure" in shown["text/html"]


def test_the_docs_cover_every_public_name_and_key():
    api, keys = ((DOCS / page).read_text("utf-8") for page in ("api.md", "run-files.md"))
    assert [
        name for name in nseapp.__all__ if getattr(nseapp, name) and f"`{name}" not in api
    ] == []
    names = {
        f.name
        for kind in (nseapp.Settings, nseapp.Experiment, Mask, Noise, Table)
        for f in fields(kind)
    }
    assert [
        name for name in names - {"experiments"} if not re.search(rf"`{name}`|\b{name} =", keys)
    ] == []


def test_the_commands_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [line.split()[1:] for line in blocks("api.md", "sh")[0].splitlines()]
    assert [main(words) for words in lines if words[0] != "serve"] == [0, 0, 0]
    assert parse_run(blocks("run-files.md", "toml")[0]).method == "decoupled"
