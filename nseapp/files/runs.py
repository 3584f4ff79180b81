"""Run files: settings to and from TOML."""

import csv
import io
import math
import os
import tomllib
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import tomli_w

from ..engine.needlets.bands import BAND_SETS
from ..errors import InputError, blame, suggest
from ..settings import Array, Experiment, File, Settings
from ..settings.checks import Checked, check_keys
from ..settings.run import KEYS
from ..settings.sources import with_files
from .archives import ARCHIVES, folder_of, is_fetched
from .disk import atomic, locate, read_text

CSV_STARTS = "estimate,band,", "kind,first,second,"  # Of a result, and of a comparison.
FORMAT = 1
PRESETS = ("six-experiments", "uneven-noise", "quick", "polarisation", "quick-polarisation")

_SKY = ("spectrum", "seed", "r", "lensing")
_LATER = (
    "r",
    "fields",
    "purify_b",
    "edges",
    "errors",
    "lensing",
)  # Written only where they are set.
_ESTIMATOR = tuple(key for key in KEYS if key not in (*_SKY, "experiments"))


def check_format(version: Any) -> None:
    try:
        number = math.nan if isinstance(version, bool) else float(version)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if number != FORMAT:
        remedy = ", or upgrade nseapp" * (number > FORMAT)
        raise InputError(
            f"version = {str(version)[:40]!r} is not a format that this nseapp reads. Set version "
            f"= {FORMAT}{remedy}."
        )


def parse_run(text: str) -> Settings:
    """Settings from a run file's text, or from a CSV of results. No file is located yet."""
    if text.startswith(CSV_STARTS):
        try:
            text = unquote(next(csv.DictReader(io.StringIO(text)))["settings"])
        except (StopIteration, KeyError, TypeError, csv.Error):
            raise InputError("this CSV has no 'settings' column. Give the run file.") from None
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}. Correct that line.") from None
    homes = {"sky": _SKY, "estimator": _ESTIMATOR}
    for place, table in [(None, document), *((name, document.get(name)) for name in homes)]:
        for home, keys in homes.items():
            if home != place and isinstance(table, dict) and (astray := set(table) & set(keys)):
                raise InputError(f"the key '{min(astray)}' is misplaced. Put it under [{home}].")
    check_keys(document, ("version", "experiment", *homes))
    check_format(document.get("version", FORMAT))
    for name, keys in homes.items():
        with blame(f"[{name}]"):
            check_keys(document.get(name, {}), keys)
    if not isinstance(document.get("experiment"), list):
        raise InputError("there is no experiment. Add one under [[experiment]], in two brackets.")
    tables = document.get("sky", {}) | document.get("estimator", {})
    return Settings(experiments=document["experiment"], **tables)


def located(settings: Settings, folder: Path = Path()) -> Settings:
    return with_files(settings, lambda file: locate(file, folder))


@cache
def preset(name: str) -> Settings:
    return parse_run((files("nseapp") / "data" / "presets" / f"{name}.toml").read_text("utf-8"))


def load_run(run: str | os.PathLike[str]) -> Settings:
    """Read the settings of a run.

    Parameters
    ----------
    run : str or path
        A preset's name, a run file, or a CSV of results, which records its settings.

    Returns
    -------
    Settings

    Examples
    --------
    >>> len(nseapp.load_run("six-experiments").experiments)
    6
    """
    if run in PRESETS and not os.path.isfile(run):
        return preset(run)
    if run in ARCHIVES and not os.path.isfile(run):
        if not is_fetched(run):
            raise InputError(
                f"{run}: its maps have not been downloaded. Run `nseapp fetch {run}` once."
            )
        return located(preset(run), folder_of(run))
    if not os.path.isfile(run):
        raise InputError(
            f"{run}: there is no such run file or preset. {suggest(run, (*PRESETS, *ARCHIVES))}"
        )
    with blame(run):
        text = read_text(locate(File(str(run))), strict=True)
        return located(parse_run(text), Path(run).parent)


def plain(value: Any) -> Any:
    """Any part of the settings as TOML or JSON values, in the shortest form that reads back."""
    if isinstance(value, File):
        return value.name
    if isinstance(value, Array):
        return f"<array {value.digest}>"
    if isinstance(value, Checked):
        table = {name: plain(item) for name, item in value.given().items()}
        short = list(table) in (["file"], ["rms"]) and not isinstance(value, Experiment)
        return table.popitem()[1] if short else table or True
    if isinstance(value, tuple):
        named = (name for name, bands in BAND_SETS.items() if bands == value)
        return next(named, [plain(item) for item in value])
    return value


def inline(value: Any) -> str:
    """As TOML on one line. tomli_w would give every number of a list its own."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{k} = {inline(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")


def _lines(table: dict[str, Any]) -> str:
    return "".join(f"{k} = {inline(v)}\n" for k, v in table.items() if v is not None)


def format_run(settings: Settings) -> str:
    """The text of a run file, with files under the names that they have in `settings`."""
    parts = [f"version = {FORMAT}\n"]
    for name, keys in (("sky", _SKY), ("estimator", _ESTIMATOR)):
        written = [key for key in keys if key not in _LATER or key in settings.given()]
        parts.append(f"[{name}]\n" + _lines({k: plain(getattr(settings, k)) for k in written}))
    parts += [f"[[experiment]]\n{_lines(plain(e))}" for e in settings.experiments]
    return "\n".join(parts)


def seen_from(settings: Settings, folder: Path | None) -> Settings:
    """The same settings with files named relative to `folder` if they are in it, else absolutely.

    An upload keeps its bare name: it belongs beside the run file on its owner's machine.
    """

    def rename(file: File) -> File:
        if file.path is None or file.uploaded:
            return file
        path = Path(file.path)
        inside = folder is not None and path.is_relative_to(folder)
        return File(f"./{path.relative_to(folder).as_posix()}" if folder and inside else file.path)

    return with_files(settings, rename)


def save_run(settings: Settings, path: str | os.PathLike[str]) -> None:
    """Write a run file.

    Parameters
    ----------
    settings : Settings
        The run. It must hold no arrays.
    path : str or path
        Files in or below its folder get relative names, and the rest absolute ones.

    Examples
    --------
    >>> nseapp.save_run(nseapp.load_run("quick").replace(seed=7), "run.toml")
    >>> nseapp.load_run("run.toml").seed
    7
    """
    text = format_run(seen_from(located(settings), Path(os.path.abspath(path)).parent))
    if '"<array ' in text:
        raise InputError(
            f"{path}: a run file cannot hold arrays. Save them as files and name those."
        )
    with atomic(Path(path)) as scratch:
        scratch.write_text(text, "utf-8")
