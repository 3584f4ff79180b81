"""What every output says of itself: its kind, and the run file that made it.

That is how a result is opened again, and how an earlier output is told from somebody's own file.
"""

import csv
import io
import re
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from ..settings import File, limits
from ..support.errors import InputError
from .disk import opened
from .extensions import hdus

Kind = Literal["run file", "spectrum", "comparison", "Monte Carlo", "tuning", "weight map"]

_KIND_OF_COLUMN: dict[str, Kind] = {
    "p_value": "comparison",
    "truth": "Monte Carlo",
    "error_before": "tuning",
    "power": "spectrum",
}
# Where each format has a figure's description. Editors drop an SVG's DOCTYPE, and a PDF's last
# object describes the document itself, not a figure that it includes.
_DESCRIPTION = rb"nseapp \S+?(?P<comparison> comparison)?: (?P<run>[\w =\[\]{}/%.~-]*%0A)"
_FIGURES = (
    rb"\x89PNG.{,400}?tEXtDescription\0" + _DESCRIPTION,
    rb"<\?xml[^>]*>\s*<!DOCTYPE svg.{,2000}?<dc:description>" + _DESCRIPTION,
    rb"%PDF.*/Subject \(" + _DESCRIPTION + rb"\)[^>]*>>\s*endobj\s*xref",
)


class Record(NamedTuple):
    kind: Kind
    run: str  # The text of a run file.


def encoded_run(run: str) -> str:
    """The text of a run file as one line of ASCII with no comma."""
    line = quote(run, safe=" =[]{}/", errors="surrogateescape")
    if len(line) > limits.TEXT_BYTES // 2:
        raise InputError(
            "the settings are too long to be recorded. Give long lists of discs as a mask's file."
        )
    return line


def encoded_lines(lines: Iterable[object]) -> str:
    """Warnings, inputs or checks in the same way, so that no spreadsheet takes one for a sum."""
    text = "\n".join(map(str, lines))
    return quote(text, safe=" []{}/():", errors="surrogateescape").replace("-", "%2D")


def sealed(run: str) -> str:
    """The text of a run file, with a last line that shows whether it has been edited since."""
    checksum = zlib.crc32(run.encode(errors="replace"))
    return (
        f"{run}\n# nseapp wrote this file, and may replace it until you edit it: {checksum:08x}\n"
    )


def _record(kind: Kind, line: str) -> Record:
    return Record(kind, unquote(line, errors="surrogateescape"))


def _in_table(text: str) -> Record | None:
    """A spreadsheet may have quoted its cells, sorted its rows or chosen another separator."""
    if not (start := re.match(r'"?(?:estimate|kind)"?([,;\t])', text)):
        return None
    csv.field_size_limit(max(csv.field_size_limit(), limits.TEXT_BYTES))
    with suppress(csv.Error):
        for row in csv.DictReader(io.StringIO(text), delimiter=start[1]):
            kinds = [kind for column, kind in _KIND_OF_COLUMN.items() if column in row]
            if kinds and (row.get("settings") or "").startswith("version = "):
                return _record(kinds[0], row["settings"])
    return None


def _in_fits(file: File) -> Record | None:
    # Whatever these libraries cannot read is not ours.
    with suppress(InputError), hdus(file, headers_only=True) as every:
        header = every[1].header
        if "NSEAPP" in header:
            return _record("weight map", header["SETTINGS"])
        if "SACCTYPE" in header:
            import sacc  # Slow to import.

            metadata = sacc.Sacc.load_fits(file.path).metadata
            kind: Kind = "comparison" if "p_values" in metadata else "spectrum"
            return _record(kind, metadata["settings"]) if "nseapp_version" in metadata else None
    return None


def record_in(file: File) -> Record | None:
    """That of a file which nseapp wrote. Any other file has none, nor has an edited run file."""
    with opened(file) as stream:
        start = stream.read(limits.TEXT_BYTES)
    if start.startswith(b"SIMPLE"):
        return _in_fits(file)
    for figure in _FIGURES:
        if match := re.match(figure, start, re.DOTALL):
            kind: Kind = "comparison" if match["comparison"] else "spectrum"
            return _record(kind, match["run"].decode())
    text = io.TextIOWrapper(io.BytesIO(start), "utf-8-sig", "replace").read()
    run = text.rpartition("\n# ")[0]
    return Record("run file", run) if text == sealed(run) else _in_table(text)
