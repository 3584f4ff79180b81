"""One column of a table against ℓ, from text, FITS or an array, with what its file says of it.

Keys, the names of columns, units and cards decide how it is read. Comments never do. They can only
show that a table could be meant in another way, and it is then refused.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..settings import Array, File, Table, limits
from ..settings.units import is_unit
from ..support.errors import InputError, suggest
from .disk import read_npy, read_text
from .extensions import Extension, extensions, has_headers
from .names import MULTIPOLES, POLARISED_FIELDS, field_of, is_error
from .reading import Reading
from .text_tables import TextTable, parse_table

_USUAL = (
    "TT", "TEMPERATURE", "DL", "D_L", "CL", "C_L", "INT_BEAM", "BL", "B_L", "BEAM", "T", "D_ELL",
    "C_ELL", "TT_2_TT", "NOMINAL", "NL", "N_L",
)  # fmt: skip
# The line with which CLASS starts a table of D_ℓ.
CLASS = re.compile(r"(?m)^\W*(dimensionless )?(total )?(lensed )?\[l\(l\+1\)/2pi\] C_l's")

Likeness = Callable[[np.ndarray, np.ndarray], bool]  # Whether a column could stand for the chosen.


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table. Its values are read when they are asked for."""

    name: str  # Without its unit.
    label: str  # Its title, or else its number.
    unit: str
    field: str  # See `names.field_of`.
    read: Callable[[], np.ndarray]

    @property
    def is_error(self) -> bool:
        return is_error(self.name)

    @property
    def is_polarised(self) -> bool:
        return self.field in POLARISED_FIELDS


@dataclass(frozen=True, eq=False)
class Curve:
    """A column's values, and their multipoles if the file gives any."""

    column: Column
    values: np.ndarray
    ell: np.ndarray | None
    place: str
    comments: str = ""
    unit: str = ""
    others: tuple[Column, ...] = ()
    form: str = "text"  # Or "fits", "npy", or "memory" for an array.


def _first_of(columns: list[Column], fields: tuple[str, ...]) -> Column | None:
    named = (c for field in fields for c in columns if c.field == field and not c.is_error)
    return next(named, None)


def _unasked(columns: list[Column], reading: Reading) -> Column:
    """The column for the channel that is being read, where no key names one."""
    if reading.polarised and (polarised := _first_of(columns, POLARISED_FIELDS)):
        return polarised
    usual = (c for name in _USUAL for c in columns if c.name.upper() == name)
    return next(usual, None) or _first_of(columns, ("TT", "")) or columns[0]


def _asked(columns: list[Column], key: str | int) -> Column:
    """The column that a key names, or gives the number of."""
    labels = [column.label.upper() for column in columns]
    if isinstance(key, int) and key >= len(columns):
        raise InputError(f"it has {len(columns)} columns of values. Count 'column' from 0.")
    if isinstance(key, str) and (key := _name_and_unit(key)[0].upper()) not in labels:
        raise InputError(f"there is no column '{key}'. {suggest(key, (c.label for c in columns))}")
    return columns[key if isinstance(key, int) else labels.index(key)]


def _name_rivals(table: Table, curve: Curve, alike: Likeness, reading: Reading) -> None:
    chosen = curve.column
    if chosen.name.upper() in _USUAL:
        return
    fields = (chosen.field,) if chosen.is_polarised else (chosen.field, "")
    rivals = [c for c in curve.others if c.field in fields and not c.is_error]
    labels = [
        rival.label
        for rival in rivals
        if (values := rival.read()).size == curve.values.size and alike(curve.values, values)
    ]
    if not chosen.name:  # With no titles, as SPT's beams have none, the first is meant.
        reading.chose(table.file, "column", chosen.label, labels, "column")
    elif labels:
        reading.cannot_choose(table.file, "columns", [chosen.label, *labels], "column")


def _multipole_column(parsed: TextTable, table: Table, form: str) -> int | None:
    rows = parsed.rows
    names = [name.upper() for name in parsed.names]
    index = next((i for i, name in enumerate(names) if name in MULTIPOLES), None)
    if index == 0 or rows.shape[1] == 1 or (index and np.all(np.diff(rows[:, index]) >= 1)):
        return index
    first = rows[:, 0]
    if np.all(first == np.round(first)) and np.ptp(first) > 1:
        return 0
    if table.lmin is not None:
        return None
    # The centres of bins need not be whole, but they are a multipole or more apart.
    if first[0] > 1 and np.all(np.diff(first) >= 1):
        return 0
    if form == "text" and first[0] not in (0, 1) and not lacks_dipole(first):
        raise InputError(
            "its first column is not whole multipoles. Put them there, with no thousands "
            "separator, or set 'lmin' to the multipole of the first row."
        )
    return None


def lacks_dipole(values: np.ndarray) -> bool:
    """Whether the first two values are nothing beside the third, as for a CMB sky from ℓ = 0."""
    return values.size > 2 and bool(np.abs(values[:2]).max() <= 1e-3 * abs(values[2]))


def _is_bin_edge(column: np.ndarray, ell: np.ndarray) -> bool:
    near = np.abs(column - ell) <= 3 * np.abs(np.gradient(ell))  # Bins may overlap.
    return bool(np.all(near) and (np.all(column % 1 == 0) or np.all(np.diff(column) >= 1)))


def _name_and_unit(title: str) -> tuple[str, str]:
    """Those in a title such as "TT [uK^2]" or "Dl_uK2"."""
    for mark in re.finditer(r"\s*[\[(/_ ]", title):
        if is_unit(unit := title[mark.end() :].rstrip("])")) and re.search("[2s]", unit):
            return title[: mark.start()], unit
    return title, ""


def _from_rows(table: Table, parsed: TextTable, form: str, reading: Reading) -> Curve:
    rows = parsed.rows
    index = _multipole_column(parsed, table, form)
    ell = None if index is None else rows[:, index]
    titles = parsed.names or [""] * rows.shape[1]
    places = [i for i in range(rows.shape[1]) if i != index]
    # A comment may have as many words as there are columns. Titles name ℓ, or else all the fields.
    are_titles = titles[index or 0].upper() in MULTIPOLES or len(titles) == 1
    are_titles |= all(field_of(titles[i]) for i in places)

    def column(number: int, i: int) -> Column:
        name, unit = _name_and_unit(titles[i])
        label = name or str(number)
        name, unit = (name, unit) if are_titles else ("", "")
        return Column(name, label, unit, field_of(name), lambda: rows[:, i])

    columns = [column(number, i) for number, i in enumerate(places)]
    if not columns:
        raise InputError("it holds multipoles and no values. Add a column of them.")
    if table.column is not None:
        chosen = _asked(columns, table.column)
    else:
        # A binned table may give the ends of each bin before its value.
        edges = [c for c in columns[:-1] if ell is not None and _is_bin_edge(c.read(), ell)]
        if edges and all(np.all(edge.read() > ell) for edge in edges):
            ell = np.median([ell, *(edge.read() for edge in edges)], axis=0)
        columns = [c for c in columns if c not in edges]
        chosen = _unasked(columns, reading)
    of_class = CLASS.search(parsed.heading)
    return Curve(
        column=chosen,
        values=chosen.read(),
        ell=ell,
        place=f"column {chosen.label}",
        comments=parsed.heading,
        unit=chosen.unit or ("dimensionless" if of_class and of_class[1] else ""),
        others=tuple(c for c in columns if c is not chosen),
        form=form,
    )


def _fits_column(table: Extension, i: int) -> Column:
    name = table.names[i]
    field = field_of(name) or field_of(table.name)
    return Column(name, name, table.unit(i), field, lambda: table.read([i], limits.TEXT_BYTES)[0])


def _fits_multipoles(table: Extension, size: int, lmin: int | None) -> np.ndarray | None:
    if table.index is not None:
        return table.read([table.index], limits.TEXT_BYTES)[0].astype(float)
    if not isinstance(first := table.card("LMIN", "LMIN_I"), int):
        if "MAX-LPOL" not in table.header:
            return None
        first = 0
    # Some tables start at ℓ = 0 whatever they give as their range of validity.
    from_zero = size - 1 in map(table.card, ("LMAX", "LMAX_I", "MAX-LPOL"))
    return np.arange(float(size)) + (lmin or (0 if from_zero else first))


def _from_fits(table: Table, file: File, reading: Reading) -> Curve:
    tables = [t for t in extensions(file, table.hdu) if not t.is_map]
    numbers = [(t, i) for t in tables for i in t.columns if "A" not in t.about(i, "TFORM")]
    if not (homes := {_fits_column(*place): place for place in numbers}):
        raise InputError("it holds no table of multipoles. Name the file of the beam or spectrum.")
    if table.column is None:
        # Tables of something else, such as an instrument's channels, may come first.
        usual = [t for t in tables if set(t.names) & set(_USUAL) and tables[0].index is None]
        first = (usual or tables)[0]
        offered = [c for c, (t, _) in homes.items() if t is first or c.is_polarised]
        chosen = _unasked(offered or list(homes), reading)
    else:
        chosen = _asked(list(homes), table.column)
    home, number = homes.pop(chosen)
    twins = [t for c, (t, _) in homes.items() if (c.name, c.field) == (chosen.name, chosen.field)]
    if twins:
        reading.cannot_choose(file, "extensions", [t.label for t in (home, *twins)], "hdu")
    beside = [c for c, (t, _) in homes.items() if t is home]
    others = [c for c in homes if c not in beside and c.field not in ("", chosen.field)]
    return Curve(
        column=chosen,
        values=(values := chosen.read()),
        ell=_fits_multipoles(home, values.size, table.lmin),
        place=f"extension {home.label}, column {chosen.name}",
        comments=home.comments(number),
        unit=chosen.unit,
        others=(*beside, *others),
        form="fits",
    )


def _from_array(table: Table, array: np.ndarray, form: str, reading: Reading) -> Curve:
    """It starts at ℓ = 0, unless it has a row of multipoles or `lmin` says otherwise."""
    rows = array[:, None] if array.ndim == 1 else array.T if len(array) < len(array.T) else array
    parsed = TextTable(rows=rows, names=[], heading="")
    curve = _from_rows(
        replace(table, column=None) if array.ndim == 1 else table, parsed, form, reading
    )
    ell = np.arange(len(rows)) + (table.lmin or 0) if curve.ell is None else curve.ell
    place = "as given" if array.ndim == 1 else curve.place
    return replace(curve, ell=ell, place=place, unit=getattr(table.file, "unit", ""))


def read_curve(table: Table, key: str, alike: Likeness, reading: Reading) -> Curve:
    """The column that `table` names, or else the one for the channel of the `reading`.

    `key` is the one that gave the table. Other columns that are `alike` could be meant too.
    """
    file = table.file
    if isinstance(file, Array):
        curve = _from_array(table, file.values, "memory", reading)
    elif (array := read_npy(file, limits.TEXT_BYTES)) is not None:
        curve = _from_array(table, array, "npy", reading)
    elif has_headers(file):
        curve = _from_fits(table, file, reading)
    else:
        curve = _from_rows(table, parse_table(read_text(file)), "text", reading)
    if table.column is None:
        _name_rivals(table, curve, alike, reading)
    offered = _first_of(list(curve.others), POLARISED_FIELDS)
    if reading.polarised and curve.column.field == "TT" and offered:
        reading.passed_over(key, file, f"column {curve.column.label}", offered.label)
    return curve


def check_channel(table: Table, curve: Curve, key: str, reading: Reading) -> None:
    """Warn of a column that is another channel's, or of B's where it is unlike the E's taken."""
    column = curve.column
    if table.column is not None:
        return
    if column.field in ("EE", "P") and not reading.polarised:
        reading.warnings.append(
            f"{table.file} has no column for the temperature, whose {key} was taken from "
            f"{column.label}. Give the temperature's own, or set 'column' if this is meant."
        )
    for_b = _first_of(list(curve.others), ("BB",)) if column.field == "EE" else None
    if reading.polarised and for_b and (difference := _difference(curve.values, for_b.read())):
        reading.warnings.append(
            f"Q and U have one {key}, which was taken from {column.label} of {table.file}. Its "
            f"{for_b.label} differs by up to {100 * difference:.2g} %. For BB, run again with the "
            f"polarisation's {key} from that 'column'."
        )


def _difference(values: np.ndarray, other: np.ndarray) -> float:
    """The largest relative one in any octave of rows, or 0 if it is under 1 %.

    A measured spectrum may also differ by its own scatter, of which five times is allowed.
    """
    if other.size != values.size:
        return 0.0
    usable = np.flatnonzero((values > 1e-6 * np.nanmax(values)) & np.isfinite(other))
    ratios = other[usable] / values[usable] - 1
    largest = 0.0
    for octave in np.split(ratios, 2 ** np.arange(3, 14)):
        if octave.size > 2:
            scatter = np.diff(octave, 2).std() / np.sqrt(6 * octave.size)
            if abs(octave.mean()) > max(0.01, 5 * scatter):
                largest = max(largest, abs(octave.mean()))
    return largest


def multipoles(curve: Curve, table: Table, starts_at_zero: bool) -> tuple[np.ndarray, np.ndarray]:
    """ℓ in order, and the values there."""
    ell = curve.ell
    if ell is None:
        if table.lmin is None and not starts_at_zero:
            raise InputError("it does not say where it starts. Set 'lmin' to its first multipole.")
        ell = np.arange(curve.values.size) + (table.lmin or 0)
    if ell.max(initial=0) < 3 or not np.all(ell >= 0) or np.any(np.diff(np.sort(ell)) == 0):
        raise InputError("its multipoles are negative, repeated or too few. Give each one once.")
    steps = np.diff(ell)
    if np.any(ell % 1) and steps.min() < 0 < steps.max() and np.diff(np.sort(ell)).min() < 0.5:
        turn = int(np.argmax(steps * steps[0] < 0))
        raise InputError(
            f"its multipoles go from {ell[turn]:g} to {ell[turn + 1]:g}. Write them with no "
            "thousands separator."
        )
    order = np.argsort(ell)
    ell = ell[order]
    values = curve.values[order].astype(float)
    finite = np.isfinite(values)
    if (bad := ell[~finite & (ell >= 2)]).size:
        raise InputError(f"it has no finite value at ℓ = {bad[0]:g}. Correct that row.")
    return ell[finite], values[finite]


def every_multipole(ell: np.ndarray) -> np.ndarray:
    return np.arange(int(min(ell[-1], 2 * limits.MULTIPOLE)) + 1)


def note_filling(table: Table, ell: np.ndarray, below: str, between: str, reading: Reading) -> None:
    """Say how the multipoles that a table lacks were filled in."""
    filled = []
    if ell[0] > 2:
        filled.append(f"starts at ℓ = {ell[0]:.4g}, and below that {below}")
    if (step := np.diff(ell[ell >= 2]).max(initial=1)) > 1:
        filled.append(f"has rows up to {step:.3g} multipoles apart, and between them {between}")
    if filled:
        reading.warnings.append(
            f"{table.file} {'; it '.join(filled)}. Give every multipole from 2 to avoid that."
        )
