"""Where an output may go: it replaces only an earlier output of nseapp's, of its own kind."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..settings import File, Settings
from ..settings.sources import files_of
from ..support.errors import InputError
from .disk import atomic, check_writable
from .records import Kind, record_in


def _kind_of(path: str | os.PathLike[str]) -> Kind | None:
    with suppress(InputError):
        if record := record_in(File(str(path), str(path))):
            return record.kind
    return None


def check_output(
    path: str | os.PathLike[str], kind: Kind, settings: Settings, overwrite: bool
) -> None:
    """Refuse a `path` at which something would be lost. The run's own files are never replaced."""
    check_writable(Path(path))
    if not os.path.isfile(path) or not os.path.getsize(path):
        return
    inputs = (file.path or os.path.expanduser(file.name) for file in files_of(settings))
    if any(os.path.exists(one) and os.path.samefile(path, one) for one in inputs):
        raise InputError(f"{path}: this is an input of the run. Choose another output.")
    if not overwrite and (there := _kind_of(path)) != kind:
        cause = (
            f"it holds a {there}, which a {kind} would replace"
            if there
            else "a file is there that nseapp did not write, or that has been edited since"
        )
        raise InputError(
            f"{path}: {cause}. Choose another output, or allow that with --overwrite "
            "(overwrite=True in Python)."
        )


@contextmanager
def output(
    path: str | os.PathLike[str], kind: Kind, settings: Settings, overwrite: bool
) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once it is written, if nothing is lost."""
    check_output(path, kind, settings, overwrite)
    with atomic(Path(path)) as scratch:
        yield scratch
