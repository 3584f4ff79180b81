"""The package as others get it: installed from git, and as the docs show it."""

import ast
import doctest
import inspect
import re
import shutil
import site
import subprocess
import sys
import venv
from dataclasses import fields

import pytest
import skies

import nseapp
from nseapp.commands.cli import main
from nseapp.files.runs import parse_run
from nseapp.settings import Mask, Noise, Table
from nseapp.settings.polarisation import Polarisation

DOCS = skies.ROOT / "docs"
# Reading these libraries would take most of the time, and no public name is theirs.
MYPY = """[mypy]
[mypy-healpy]
ignore_missing_imports = True
[mypy-astropy.*,bokeh.*,dask.*,distributed.*,holoviews.*,matplotlib.*,numba.*,panel.*,tqdm.*,loky.*]
follow_imports = skip
"""


def files_in(package):
    paths = (path for path in package.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(package) for path in paths if path.is_file()}


@pytest.mark.slow
def test_installed_outside_the_checkout(tmp_path):
    """From git, so pip builds a wheel of what git would keep."""

    def call(*words, folder=tmp_path):
        subprocess.run([*map(str, words)], cwd=folder, check=True)

    copy, home = tmp_path / "copy", tmp_path / "venv"
    shutil.copytree(
        skies.ROOT / "nseapp", copy / "nseapp", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(skies.ROOT / name, copy)
    identity = "-c user.name=test -c user.email=test@example.org -c commit.gpgsign=false"
    for words in ("init -q", "add .", f"{identity} commit -qm test"):
        call("git", *words.split(), folder=copy)
    # The dependencies are borrowed from this environment. Its link to the checkout is not.
    venv.create(home, symlinks=True)
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(site.getsitepackages()[0])
    python = home / "bin/python"
    install = "-m pip install -q --ignore-installed --no-deps --no-build-isolation"
    call(python, *install.split(), f"git+{copy.as_uri()}")
    shutil.rmtree(copy)
    call(python, "-c", f"import nseapp; assert nseapp.__file__.startswith({str(home)!r})")

    installed = next(home.glob("lib/*/site-packages/nseapp"))
    expected = nseapp.estimate(nseapp.load_run(skies.TINY))["aggregate"].dl
    for path in (skies.ROOT / "nseapp").rglob("*.nb[ic]"):  # The loops that are compiled already.
        shutil.copy(path, installed / path.relative_to(skies.ROOT / "nseapp"))
    call(home / "bin/nseapp", "run", skies.TINY, "-o", "out.csv")
    assert skies.read_csv(tmp_path / "out.csv")["dl"] == pytest.approx(expected)
    assert files_in(installed) == files_in(skies.ROOT / "nseapp")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_example_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    exec(blocks("api.md", "python")[0], scope)
    spectrum = scope["result"]["aggregate"]
    assert abs((spectrum.dl - scope["result"].theory) / spectrum.dl_error).max() < 4
    assert (tmp_path / "spectrum.csv").exists()


@pytest.mark.slow
def test_the_design_of_a_survey_in_the_docs():
    scope = {}
    exec(blocks("survey-design.md", "python")[0], scope)
    aggregate, *alone = (errors["r"] for errors in scope["errors"].values())
    assert 0 < aggregate < min(alone)


@pytest.mark.slow
def test_the_example_type_checks_as_a_users_script_and_a_mistake_does_not(tmp_path):
    probes = "reveal_type(nseapp.{})\n" * len(nseapp.__all__)
    script = blocks("api.md", "python")[0] + probes.format(*nseapp.__all__)
    (tmp_path / "script.py").write_text(script + "result['aggregate'].dl_eror\n", "utf-8")
    (tmp_path / "mypy.ini").write_text(MYPY)
    check = [sys.executable, "-m", "mypy", "--strict", "script.py"]
    lines = subprocess.run(check, cwd=tmp_path, capture_output=True, text=True).stdout.splitlines()
    (error,) = (line for line in lines if ": error: " in line)
    assert '"Spectrum" has no attribute "dl_eror"' in error
    types = [line.split("Revealed type is ")[1] for line in lines if "Revealed" in line]
    assert len(types) == len(nseapp.__all__) and '"Any"' not in types


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in nseapp.__all__ if name != "__version__"])
def test_a_public_docstring_names_every_parameter_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    item = getattr(nseapp, name)
    text = inspect.getdoc(item)
    if inspect.isfunction(item):
        signature = inspect.signature(item)
        assert re.findall(r"^(\w+) : ", text, re.MULTILINE) == list(signature.parameters)
        assert ("Returns\n---" in text) == (signature.return_annotation is not None)
    example = doctest.DocTestParser().get_doctest(text, {"nseapp": nseapp}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_the_numerical_code_obeys_the_glossary():
    section = (DOCS / "architecture.md").read_text("utf-8").split("These are not names:")[1]
    banned = set(re.findall(r"`(\w+)`", section.split("\n\n")[0]))
    assert {"own", "found", "known", "seen"} <= banned
    for package in ("engine", "pipeline", "checks", "methods", "estimation", "studies"):
        for path in (skies.ROOT / "nseapp" / package).rglob("*.py"):
            tree = ast.parse(path.read_text("utf-8"))
            nodes = [node for node in ast.walk(tree) if not isinstance(node, ast.keyword)]
            names = {getattr(n, key, None) for n in nodes for key in ("id", "arg", "attr", "name")}
            assert not names & banned, path


def test_the_engine_cites_every_equation_of_the_method_and_no_other():
    numbers = re.findall(r"\\tag\{(\d+)\}", (DOCS / "method.md").read_text("utf-8"))
    assert numbers == [str(i + 1) for i in range(len(numbers))]
    source = " ".join(
        path.read_text("utf-8") for path in (skies.ROOT / "nseapp/engine").rglob("*.py")
    )
    citations = re.findall(r"method,\s+eq\.\s+(\d+(?:(?:,|\s+and)\s+\d+)*)", source)
    assert set(re.findall(r"\d+", " ".join(citations))) == set(numbers)


def test_importing_the_package_loads_nothing_heavy():
    probe = "import nseapp, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert not {"numpy", "numba", "healpy", "bokeh", "panel", "matplotlib"} & set(loaded)


def test_the_signatures_that_editors_see_are_the_real_ones():
    for kind in (nseapp.Experiment, nseapp.Settings):
        tree = ast.parse(inspect.getsource(kind))
        (node,) = (n for n in ast.walk(tree) if getattr(n, "name", "") == "__init__")
        assert [a.arg for a in node.args.kwonlyargs] == [item.name for item in fields(kind)]


def first_cells(page, heading):
    """The code in the first column of the tables under a heading."""
    section = (DOCS / page).read_text("utf-8").split(f"# {heading}\n")[1].split("\n#")[0]
    cells = re.findall(r"^\| (.*?) \|", section, re.MULTILINE)
    return [code for cell in cells for code in re.findall("`(.*?)`", cell)]


def test_the_docs_list_exactly_the_public_names():
    section = (DOCS / "api.md").read_text("utf-8").split("## Python\n")[1]
    cells = " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE))
    assert set(re.findall(r"`(\w+)[(`]", cells)) == set(nseapp.__all__)


def test_the_docs_list_exactly_the_keys_of_each_table():
    def names(*kinds):
        return {item.name for kind in kinds for item in fields(kind)}

    def listed(*headings):
        return [code for heading in headings for code in first_cells("run-files.md", heading)]

    assert set(listed("`[sky]`", "`[estimator]`")) == names(nseapp.Settings) - {"experiments"}
    assert set(listed("`[[experiment]]`")) == names(nseapp.Experiment)
    assert set(listed("Polarisation")) == names(Polarisation)
    assert set(listed("Spectra and beams")) == names(Table) - {"file"}
    for heading, family in (("Masks", Mask), ("Noise", Noise)):
        assert set(re.findall(r"(\w+) = ", " ".join(listed(heading)))) == names(
            *family.kinds.values()
        )


@pytest.mark.slow
def test_the_commands_in_the_docs(tmp_path, monkeypatch):
    """On a smaller run than their preset, with as many bands as they need."""
    monkeypatch.chdir(tmp_path)
    twins = [dict(name=name, nside=16, noise=5) for name in "AB"]
    bands = [[first, first + 4] for first in range(2, 26, 2)]
    nseapp.save_run(skies.paper_settings(experiments=twins, bands=bands), "small.toml")
    text = blocks("api.md", "sh")[0].replace(" quick ", " small.toml ")
    lines = [line.split()[1:] for line in text.splitlines()]
    assert [main(words) for words in lines if words[0] != "serve"] == [0, 0, 0, 0]
    assert parse_run(blocks("run-files.md", "toml")[0]).method == "decoupled"
