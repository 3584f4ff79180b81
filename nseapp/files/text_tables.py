"""Columns of numbers in text, as programs, people and spreadsheets write them."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from ..errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class TextTable:
    """The numbers, the column names if there is one for each, and all the text above them."""

    rows: np.ndarray
    names: list[str]
    heading: str


def _cells(line: str) -> list[str]:
    """Beside semicolons or tabs a comma is a decimal mark; otherwise it separates."""
    line = line.replace('"', "").replace("'", "").strip(" \t,;|")
    separator = next((mark for mark in ";|\t," if mark in line), None)
    cells = [cell.strip() for cell in line.split(separator)]
    return cells if separator != "\t" else [cell for cell in cells if cell]


def _number(cell: str, line: int, commas: bool) -> float:
    if commas and "." not in cell:
        cell = cell.replace(",", ".")
    if not _NUMBER.fullmatch(cell):
        raise InputError(
            f"line {line}: '{cell[:30]}' is not a number. Write plain numbers, with a decimal "
            "point and no thousands separator, and start comments with #."
        )
    return float(cell.lower().replace("d", "e"))


def parse_table(text: str) -> TextTable:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("\u200b", "")
    heading: list[str] = []
    lines: list[tuple[int, list[str]]] = []
    for place, line in enumerate(text.split("\n"), 1):
        cells = _cells(re.split("[#%!]", line)[0])
        if (
            (lines
            and any(cells))
            or (cells and all(_NUMBER.fullmatch(c.replace(",", ".")) for c in cells))
        ) or (cells and _NUMBER.fullmatch(cells[0]) and len(cells) > 1):
            lines.append((place, cells))
        elif not lines and line.strip(' \t,;|"#'):
            heading.append(line)
    if len(lines) < 2:
        raise InputError("it holds no table of numbers. Give one row for each multipole.")
    # Commas are decimal marks only if some cell could not be a number with a thousands separator.
    marked = [cell for _, cells in lines for cell in cells if "," in cell]
    commas = any(not re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", cell) for cell in marked)
    width = len(lines[0][1])
    for place, cells in lines:
        if len(cells) != width:
            raise InputError(
                f"line {place} has {len(cells)} cells where line {lines[0][0]} has {width}. "
                "Complete or remove it, and start comments with #."
            )
    rows = np.array([[_number(cell, place, commas) for cell in cells] for place, cells in lines])
    names = next((c for h in heading[::-1] if len(c := _cells(h.lstrip("#%! "))) == width), [])
    return TextTable(rows, names, "\n".join(heading))
