"""Columns of numbers in text, as programs, people and spreadsheets write them."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from ..settings.units import is_unit
from ..support.errors import InputError
from .names import MULTIPOLES

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_THOUSANDS_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?")


@dataclass(frozen=True, eq=False)
class TextTable:
    """The numbers, each column's title or else none, and all the text above them."""

    rows: np.ndarray
    names: list[str]  # With any unit, as in "TT [uK^2]".
    heading: str


def _cells(line: str) -> list[str]:
    """Beside semicolons or tabs a comma is a decimal mark; otherwise it separates."""
    line = re.sub(r"\|(\w+)\|(?=\^|\*\*)", r"\1", line)  # A modulus, and not a ruled table.
    line = line.replace('"', "").replace("'", "").strip(" \t|")
    separator = next((mark for mark in ";|\t," if mark in line), None)
    cells = [cell.strip() for cell in line.split(separator)]
    return cells if separator != "\t" else [cell for cell in cells if cell]


def _titles(line: str) -> list[str]:
    """The words of a line that may name the columns. A unit in brackets stays with its name."""
    line = re.sub(r"(?i)^[#%!\s]*(columns?\s*:\s*)?", "", line)
    joined = re.sub(r"(?<=\w)\s+(?=\[[^]\s]*]|\([^)\s]*\))", "\0", line)
    return [cell.replace("\0", " ") for cell in _cells(joined)]


def _number(cell: str, line: int, commas: bool) -> float:
    if not _NUMBER.fullmatch(cell) or ("," in cell and not commas):
        raise InputError(
            f"line {line}: '{cell[:30]}' is not a number. Write plain numbers, with a decimal "
            "point and no thousands separator, and start comments with #."
        )
    return float(cell.lower().replace("d", "e").replace(",", "."))


def _names(heading: list[str], width: int, used: list[int]) -> list[str]:
    """From the line with a title for each column. A row of units may follow it."""
    lines = [cells for line in heading for cells in (_cells(line.lstrip("#%! ")), _titles(line))]
    # CLASS numbers its titles, as in "2:TT".
    lines = [
        [re.sub(r"^\d+:", "", one[i]) for i in used]
        for one in lines
        if len(one) == width and "=" not in one
    ]
    if not (titled := [cells for cells in lines if cells[0].upper() in MULTIPOLES]):
        return lines[-1] if lines else []
    units = [cell.strip("[]()") for cell in lines[-1]]
    both = zip(titled[0], units, strict=True)
    return [f"{name} [{unit}]" if is_unit(unit) else name for name, unit in both]


def parse_table(text: str) -> TextTable:
    text = unicodedata.normalize("NFKC", text.replace("²", "^2"))
    text = text.replace("−", "-").replace("\u200b", "").rstrip("\x1a")
    heading: list[str] = []
    lines: dict[int, list[str]] = {}
    for place, line in enumerate(text.split("\n"), 1):
        cells = _cells(re.split("[#%!]", line)[0])
        first = next(filter(None, cells), "")
        if first and (lines or _NUMBER.fullmatch(first)):
            lines[place] = cells
        elif not lines:
            heading.append(line)
    if len(lines) < 2:
        raise InputError("it holds no table of numbers. Give one row for each multipole.")
    width = len(lines[min(lines)])
    for place, cells in lines.items():
        if len(cells) != width:
            raise InputError(
                f"line {place} has {len(cells)} cells where line {min(lines)} has {width}. "
                "Complete or remove it, and start comments with #."
            )
    # Commas are decimal marks only if some cell could not be a number with a thousands separator.
    marked = [cell for cells in lines.values() for cell in cells if "," in cell]
    commas = not all(map(_THOUSANDS.fullmatch, marked))
    # Beside decimal commas, points separate thousands, as in 1.002, if every one of them could.
    pointed = [cell for cells in lines.values() for cell in cells if re.search(r"\d\.\d", cell)]
    if commas and all(map(_THOUSANDS_POINTS.fullmatch, pointed)):
        lines = {place: [cell.replace(".", "") for cell in cells] for place, cells in lines.items()}
    # A column of remarks, or an empty one, has no cell that starts as a number does.
    used = [i for i in range(width) if any(_NUMBER.match(cells[i]) for cells in lines.values())]
    rows = [[_number(cells[i], place, commas) for i in used] for place, cells in lines.items()]
    return TextTable(np.array(rows), _names(heading, width, used), "\n".join(heading))
