"""One column of a table against ℓ, from text, FITS or an array, with what its file says of it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, suggest
from ..settings import Array, Table, limits
from .disk import read_npy, read_text
from .fits_tables import find_column, fits_tables, is_fits
from .reading import Reading
from .text_tables import MULTIPOLE_NAMES, TextTable, parse_table

_USUAL: tuple[str, ...] = (
    "TT",
    "TEMPERATURE",
    "DL",
    "D_L",
    "CL",
    "C_L",
    "INT_BEAM",
    "BL",
    "B_L",
    "BEAM",
    "T",
)
_USUAL += ("D_ELL", "C_ELL", "TT_2_TT", "NOMINAL", "NL", "N_L")
_OTHER = re.compile(r"(?i)err|sigma|pol|^[-+]|^(TE|EE|BB|TB|EB|E|B|GRADIENT|CURL)$|_2_|eigen")
_SAYS_UNIT = re.compile(
    r"(?<![a-z])(micro|milli|mu|μ|u|m)?[\s-]?k(elvin)?(_?cmb)?"
    r"[)\]}]?(\^|\*\*)?\{?(2(?!\d)|[- ]squared)"
    r"|dimensionless"
)

Likeness = Callable[[np.ndarray, np.ndarray], bool]  # Whether a column could stand for the chosen.


@dataclass(frozen=True, eq=False)
class Curve:
    """Values, and their multipoles if the file gives any."""

    ell: np.ndarray | None
    values: np.ndarray
    place: str = "as given"
    name: str = ""  # The column's, with what is said of it alone.
    heading: str = ""  # What is said of the whole table.
    unit: str = ""
    in_memory: bool = False
    others: Callable[[], list[tuple[str, np.ndarray]]] = (
        list  # The other columns, with their names.
    )


def _index(parsed: TextTable, table: Table) -> int | None:
    rows, names = parsed.rows, [name.upper() for name in parsed.names]
    index = next((i for i, name in enumerate(names) if name in MULTIPOLE_NAMES), None)
    if index is not None or rows.shape[1] == 1:
        return index
    first = rows[:, 0]
    whole = np.all(first == np.round(first)) and np.ptp(first) > 1
    # The centres of bins need not be whole, but they are a multipole or more apart.
    if whole or (table.lmin is None and first[0] > 1 and np.all(np.diff(first) >= 1)):
        return 0
    if table.lmin is None and first[0] not in (0, 1):
        raise InputError(
            "its first column is not whole multipoles. Put them there, or set 'lmin' to the "
            "multipole of the first row."
        )
    return None


def _from_text(table: Table, parsed: TextTable, alike: Likeness, reading: Reading) -> Curve:
    rows, names, index = parsed.rows, [name.upper() for name in parsed.names], _index(parsed, table)
    data = [i for i in range(rows.shape[1]) if i != index]
    if isinstance(table.column, str):
        if table.column.upper() not in names:
            remedy = suggest(table.column, parsed.names) if names else "Give its number from 0."
            raise InputError(f"there is no column '{table.column}'. {remedy}")
        chosen = names.index(table.column.upper())
    elif table.column is not None:
        if table.column >= len(data):
            raise InputError(f"it has {len(data)} columns of values. Count 'column' from 0.")
        chosen = data[table.column]
    else:
        # A binned table may give the ends of each bin before its value.
        values = [i for i in data if index is None or not _is_bin_edge(rows[:, i], rows[:, index])]
        chosen = next((names.index(name) for name in _USUAL if name in names), (values or [0])[0])

    def label(i: int) -> str:
        return parsed.names[i] if names else str(data.index(i)) if i in data else "0"

    if table.column is None and label(chosen).upper() not in _USUAL:
        rivals = [
            i for i in data if i != chosen and not _OTHER.search(f"{label(i)}{parsed.about[i]}")
        ]
        others = [label(i) for i in rivals if alike(rows[:, chosen], rows[:, i])]
        reading.chose(table.file, "column", label(chosen), others, "column")
    name = f"{parsed.names[chosen] if names else ''} {parsed.about[chosen]}".strip()
    unit = _SAYS_UNIT.search(name.lower()) or _SAYS_UNIT.search(parsed.heading.lower())
    ell = None if index is None else rows[:, index]
    return Curve(
        ell,
        rows[:, chosen],
        f"column {label(chosen)}",
        name,
        parsed.heading,
        unit[0] if unit else "",
        others=lambda: [(f"{label(i)} {parsed.about[i]}", rows[:, i]) for i in data if i != chosen],
    )


def _is_bin_edge(column: np.ndarray, ell: np.ndarray) -> bool:
    return bool(
        np.all(np.abs(column - ell) <= np.abs(np.gradient(ell))) and np.all(column % 1 == 0)
    )


def _from_fits(table: Table, alike: Likeness, reading: Reading) -> Curve:
    assert not isinstance(table.file, Array)
    tables = [t for t in fits_tables(table.file, table.hdu) if not t.is_map]
    if not tables:
        raise InputError(
            "it holds maps, and no table of multipoles. Name the file of the beam or spectrum."
        )
    # Tables of something else, such as an instrument's channels, may come first.
    usual = [t for t in tables if set(t.names) & set(_USUAL)]
    tables = usual if usual and table.column is None and tables[0].index is None else tables
    found, column, twins = find_column(tables, table.column, _USUAL)
    values, *ell = found.read(
        [column, *[found.index or 0] * (found.index is not None)], limits.TEXT_BYTES
    )
    reading.chose(table.file, "extension", found.label, [twin.label for twin in twins], "hdu")
    names = found.names
    if table.column is None and names[column] not in _USUAL:
        rivals = [
            i
            for i in found.columns
            if i != column and not _OTHER.search(names[i]) and "A" not in found.about(i, "TFORM")
        ]
        pairs = zip(rivals, found.read(rivals, limits.TEXT_BYTES), strict=True)
        others = [
            names[i] for i, other in pairs if other.size == values.size and alike(values, other)
        ]
        reading.chose(table.file, "column", names[column], others, "column")
    first = next(
        (found.card(key) for key in ("LMIN", "LMIN_I") if isinstance(found.card(key), int)), None
    )
    if not ell and (first is not None or "MAX-LPOL" in found.header):
        # Some tables start at ℓ = 0 whatever they give as their range of validity.
        from_zero = any(
            found.card(key) == values.size - 1 for key in ("LMAX", "LMAX_I", "MAX-LPOL")
        )
        ell = [np.arange(values.size) + (table.lmin or (0 if from_zero else first or 0))]
    rest = [i for i in found.columns if i != column and "A" not in found.about(i, "TFORM")]
    name, place = (
        f"{names[column]} {found.description(column)}".strip(),
        f"extension {found.label}, column {names[column]}",
    )
    return Curve(
        ell[0].astype(float) if ell else None,
        values,
        place,
        name,
        found.comments,
        found.unit(column),
        others=lambda: list(
            zip([names[i] for i in rest], found.read(rest, limits.TEXT_BYTES), strict=True)
        ),
    )


def read_curve(table: Table, alike: Likeness, reading: Reading) -> Curve:
    """The column that `table` names. If it names none, others that are `alike` get a warning."""
    file = table.file
    array = file.values if isinstance(file, Array) else read_npy(file, limits.TEXT_BYTES)
    if array is not None and array.ndim == 1:
        ell, unit = np.arange(array.size) + (table.lmin or 0), getattr(file, "unit", "")
        return Curve(ell, array, unit=unit, in_memory=isinstance(file, Array))
    if array is not None:
        rows = array.T if len(array) < len(array.T) else array
        curve = _from_text(table, TextTable(rows, [], [""] * rows.shape[1], ""), alike, reading)
        return replace(curve, unit=file.unit, in_memory=True) if isinstance(file, Array) else curve
    assert not isinstance(file, Array)
    if is_fits(file):
        return _from_fits(table, alike, reading)
    return _from_text(table, parse_table(read_text(file)), alike, reading)


def multipoles(curve: Curve, table: Table, starts_at_zero: bool) -> tuple[np.ndarray, np.ndarray]:
    """ℓ in order, and the values there."""
    ell = curve.ell
    if ell is None:
        if table.lmin is None and not starts_at_zero:
            raise InputError("it does not say where it starts. Set 'lmin' to its first multipole.")
        ell = np.arange(curve.values.size) + (table.lmin or 0)
    if ell.max(initial=0) < 3 or not np.all(ell >= 0) or np.any(np.diff(np.sort(ell)) == 0):
        raise InputError("its multipoles are negative, repeated or too few. Give each one once.")
    order = np.argsort(ell)
    ell, values = ell[order], curve.values[order].astype(float)
    if (bad := ell[~np.isfinite(values) & (ell >= 2)]).size:
        raise InputError(f"it has no finite value at ℓ = {bad[0]:g}. Correct that row.")
    return ell[np.isfinite(values)], values[np.isfinite(values)]


def every_multipole(ell: np.ndarray) -> np.ndarray:
    return np.arange(int(min(ell[-1], 2 * limits.MULTIPOLE)) + 1)


def note_filling(table: Table, ell: np.ndarray, below: str, between: str, reading: Reading) -> None:
    """Say how the multipoles that a table lacks were filled in."""
    filled = [f"starts at ℓ = {ell[0]:.4g}, and below that {below}"] * bool(ell[0] > 2)
    if (step := np.diff(ell[ell >= 2]).max(initial=1)) > 1:
        filled.append(f"has rows up to {step:.3g} multipoles apart, and between them {between}")
    if filled:
        reading.warnings.append(
            f"{table.file} {'; it '.join(filled)}. Give every multipole from 2 to avoid that."
        )
