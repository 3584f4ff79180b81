"""Run files: settings to and from TOML."""

import os
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomlkit

from ..engine.needlets.bands import BAND_SETS
from ..settings import Array, Experiment, File, Settings
from ..settings.checks import Checked, check_keys
from ..settings.run import KEYS
from ..settings.sources import files_of, with_files
from ..support.errors import InputError, blame, suggest
from .archives import ARCHIVES, folder_of, is_fetched
from .disk import absolute, locate, read_text
from .migration import FORMAT, migrated_run
from .outputs import output
from .records import record_in, sealed

PRESETS = ("six-experiments", "uneven-noise", "quick", "polarisation", "quick-polarisation")

_SKY = ("spectrum", "seed", "r", "lensing")
_ESTIMATOR = tuple(key for key in KEYS if key not in (*_SKY, "experiments"))
_RESULT_SUFFIXES = ".csv", ".sacc", ".fits", ".png", ".pdf", ".svg"


def run_text(file: File) -> str:
    """The text of a run file, or of the one that a result records."""
    if record := record_in(file):
        return record.run
    if file.name.lower().endswith(".csv"):
        read_text(file)  # A spreadsheet may have saved it in another encoding.
    if file.name.lower().endswith(_RESULT_SUFFIXES):
        raise InputError("it is not a result with its 'settings' in it. Give the run file.")
    return read_text(file)


def tables_of(text: str) -> dict[str, Any]:
    """A run file's, as they are written."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}. Correct that line.") from None


def parse_run(text: str) -> Settings:
    """Settings from a run file's text. No file is located yet."""
    document = tables_of(text)
    homes = {"sky": _SKY, "estimator": _ESTIMATOR}
    for place, table in [(None, document), *((name, document.get(name)) for name in homes)]:
        for home, keys in homes.items():
            if home != place and isinstance(table, dict) and (astray := set(table) & set(keys)):
                raise InputError(f"the key '{min(astray)}' is misplaced. Put it under [{home}].")
    check_keys(document, ("version", "experiment", *homes))
    document = migrated_run(document)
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
        A preset's name, a run file, or any result that nseapp has saved. A result that was made
        from arrays has their digests in their place.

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
        settings = parse_run(run_text(locate(File(str(run)))))
        folder = Path(run).parent
        return with_files(settings, lambda file: file if file.was_array else locate(file, folder))


def plain(value: Any, as_table: Callable[[dict], Any] = dict) -> Any:
    """Any part of the settings as TOML or JSON values, in the shortest form that reads back."""
    if isinstance(value, File):
        return value.name
    if isinstance(value, Array):
        return f"<array {value.digest}>"
    if isinstance(value, Checked):
        table = {name: plain(item, as_table) for name, item in value.given().items()}
        short = list(table) in (["file"], ["rms"]) and not isinstance(value, Experiment)
        return table.popitem()[1] if short else as_table(table) if table else True
    if isinstance(value, tuple):
        named = (name for name, bands in BAND_SETS.items() if bands == value)
        return next(named, [plain(item, as_table) for item in value])
    return value


def _inline_table(keys: dict) -> Any:
    (table := tomlkit.inline_table()).update(keys)
    return table


def inline(value: Any) -> str:
    """Any part of the settings as TOML on one line."""
    (line := tomlkit.array()).append(plain(value, _inline_table))
    return line.as_string()[1:-1]


def _table(heading: str, owner: Checked, keys: Iterable[str]) -> str:
    values = {key: getattr(owner, key) for key in keys}
    lines = (f"{key} = {inline(value)}\n" for key, value in values.items() if value is not None)
    return f"{heading}\n{''.join(lines)}"


def format_run(settings: Settings) -> str:
    """The text of a run file that leaves nothing to a default. Files keep their names."""
    keys = [item.name for item in fields(Experiment)]
    parts = [
        f"version = {FORMAT}\n",
        _table("[sky]", settings, _SKY),
        _table("[estimator]", settings, _ESTIMATOR),
        *(_table("[[experiment]]", experiment, keys) for experiment in settings.experiments),
    ]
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


def save_run(settings: Settings, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a run file.

    Parameters
    ----------
    settings : Settings
        The run. It must hold no arrays.
    path : str or path
        Files in or below its folder get relative names, and the rest absolute ones.
    overwrite : bool
        Whether it may replace a file other than a run file that is as nseapp wrote it.

    Examples
    --------
    >>> nseapp.save_run(nseapp.load_run("quick").replace(seed=7), "run.toml")
    >>> nseapp.load_run("run.toml").seed
    7
    """
    if files_of(settings, Array):
        raise InputError(
            f"{path}: a run file cannot hold arrays. Save them as files and name those."
        )
    settings = located(settings)
    try:
        data = sealed(format_run(seen_from(settings, absolute(path).parent))).encode()
    except UnicodeEncodeError:
        raise InputError(
            f"{path}: a run file is UTF-8, and the path of one of the run's files is not. Rename "
            "that file or folder, or save the run file inside the folder."
        ) from None
    with output(path, "run file", settings, overwrite) as scratch:
        scratch.write_bytes(data)
