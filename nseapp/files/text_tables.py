"""Columns of numbers in text, as programs, people and spreadsheets write them."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .statements import is_remark

MULTIPOLE_NAMES = (
    "L",
    "ELL",
    "MULTIPOLE",
    "LEFF",
    "L_EFF",
    "ELL_EFF",
    "LMEAN",
    "L_MEAN",
    "ELL_MEAN",
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_THOUSANDS_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?")


@dataclass(frozen=True, eq=False)
class TextTable:
    """The numbers, the column names if there is one for each, and all the text above them."""

    rows: np.ndarray
    names: list[str]
    about: list[str]  # What the heading says of each column.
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


def parse_table(text: str) -> TextTable:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("\u200b", "")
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
    named = [line for line in heading if not is_remark(line)]
    titles = [cells for line in named for cells in (_cells(line.lstrip("#%! ")), _titles(line))]
    titles = [cells for cells in titles if len(cells) == width]
    names = next(
        (t for t in titles if re.sub(r"^\d+:", "", t[used[0]]).upper() in MULTIPOLE_NAMES),
        titles[-1:] and titles[-1],
    )
    # CLASS numbers its titles, as in "2:TT", and WMAP gives each column a line of its own.
    names = [re.sub(r"^\d+:", "", str(name)) for name in names]
    lines_about = dict(re.findall(r"(?i)col(?:umn)?\s*(\d+)\s*[=:]\s*(.*)", "\n".join(heading)))
    about = [lines_about.get(str(i + 1), "") for i in used]
    names = [names[i] for i in used] if names and not lines_about else []
    return TextTable(np.array(rows), names, about, "\n".join(heading))
