"""One column of a table against ℓ, from text, FITS or an array, with what its file says of it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, suggest
from ..settings import Array, File, Table, limits
from .disk import read_npy, read_text
from .fits_tables import FitsTable, find_column, fits_tables, is_fits
from .names import POLARISED_FIELDS, field_of, is_error
from .reading import Reading
from .statements import statements
from .text_tables import MULTIPOLE_NAMES, TextTable, parse_table

_USUAL = (
    "TT", "TEMPERATURE", "DL", "D_L", "CL", "C_L", "INT_BEAM", "BL", "B_L", "BEAM", "T", "D_ELL",
    "C_ELL", "TT_2_TT", "NOMINAL", "NL", "N_L",
)  # fmt: skip
# A squared temperature that follows no number: "10 uK^2" is some value, and not the table's unit.
_SAYS_UNIT = re.compile(
    r"(?<![A-Za-z])(?<![\d.]\s)((?i:micro|milli|mu|μ|u|m)[\s-]?[Kk]|K|k(?=elvin))(?i:elvin)?"
    r"(?i:_?cmb)?[)\]}]?(\^|\*\*)?\{?(2(?!\d)|[- ](?i:squared))|(?i:dimensionless)"
)
_OF_LENSING = re.compile(r"(?i)\b(pp|phi\w*|potential|deflection|kappa|convergence)\b")

Likeness = Callable[[np.ndarray, np.ndarray], bool]  # Whether a column could stand for the chosen.


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table. Its values are read when they are asked for."""

    name: str
    label: str  # Its name, or else its number.
    about: tuple[str, ...]  # The statements about it alone.
    field: str  # See `names.field_of`.
    read: Callable[[], np.ndarray]

    @property
    def is_error(self) -> bool:
        return any(map(is_error, (self.name, *self.about[:1])))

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
    heading: tuple[str, ...] = ()  # The statements about the whole table.
    unit: str = ""
    others: tuple[Column, ...] = ()
    form: str = "text"  # Or "fits", "npy", or "memory" for an array.

    @property
    def own_words(self) -> tuple[str, ...]:
        """The column's name, and then the statements about it."""
        return self.column.name, *self.column.about


def _first_of(columns: list[Column], fields: tuple[str, ...]) -> Column | None:
    named = (c for field in fields for c in columns if c.field == field and not c.is_error)
    return next(named, None)


def _unasked(columns: list[Column], reading: Reading) -> Column:
    """The column for the channel that is being read, where no key names one."""
    if reading.polarised and (polarised := _first_of(columns, POLARISED_FIELDS)):
        return polarised
    usual = (c for name in _USUAL for c in columns if c.name.upper() == name)
    return next(usual, None) or _first_of(columns, ("TT", "")) or columns[0]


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
    reading.chose(table.file, "column", chosen.label, labels, "column")


def _multipole_column(parsed: TextTable, table: Table, form: str) -> int | None:
    rows = parsed.rows
    names = [name.upper() for name in parsed.names]
    index = next((i for i, name in enumerate(names) if name in MULTIPOLE_NAMES), None)
    if index is not None or rows.shape[1] == 1:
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


def _stated_unit(words: tuple[str, ...]) -> str:
    stated = (_SAYS_UNIT.search(clause) for clause in words if not _OF_LENSING.search(clause))
    return next((match[0] for match in stated if match), "")


def _from_rows(table: Table, parsed: TextTable, form: str, reading: Reading) -> Curve:
    rows = parsed.rows
    index = _multipole_column(parsed, table, form)
    ell = None if index is None else rows[:, index]

    def column(number: int, i: int) -> Column:
        name = parsed.names[i] if parsed.names else ""
        about = tuple(statements(parsed.about[i]))
        field = field_of(name) or _field_in_words(about)
        return Column(name, name or str(number), about, field, lambda: rows[:, i])

    places = [i for i in range(rows.shape[1]) if i != index]
    columns = [column(number, i) for number, i in enumerate(places)]
    if not columns:
        raise InputError("it holds multipoles and no values. Add a column of them.")
    if isinstance(table.column, str):
        named = [c for c in columns if c.name.upper() == table.column.upper()]
        if not named:
            hint = (
                suggest(table.column, parsed.names) if parsed.names else "Give its number from 0."
            )
            raise InputError(f"there is no column '{table.column}'. {hint}")
        chosen = named[0]
    elif table.column is not None:
        if table.column >= len(columns):
            raise InputError(f"it has {len(columns)} columns of values. Count 'column' from 0.")
        chosen = columns[table.column]
    else:
        # A binned table may give the ends of each bin before its value.
        edges = [c for c in columns[:-1] if ell is not None and _is_bin_edge(c.read(), ell)]
        if edges and all(np.all(edge.read() > ell) for edge in edges):
            ell = np.median([ell, *(edge.read() for edge in edges)], axis=0)
        columns = [c for c in columns if c not in edges]
        chosen = _unasked(columns, reading)
    heading = tuple(statements(parsed.heading))
    return Curve(
        column=chosen,
        values=chosen.read(),
        ell=ell,
        place=f"column {chosen.label}",
        heading=heading,
        unit=_stated_unit((chosen.name, *chosen.about, *heading)),
        others=tuple(c for c in columns if c is not chosen),
        form=form,
    )


def _field_in_words(about: tuple[str, ...]) -> str:
    """In a sentence, a single letter may be anything."""
    return field_of(" ".join(re.findall(r"\b(?!be\b)\w{2,}", about[0]))) if about else ""


def _fits_columns(table: FitsTable) -> dict[int, Column]:
    def column(i: int) -> Column:
        name = table.names[i]
        return Column(
            name=name,
            label=name,
            about=tuple(statements(table.description(i))),
            field=field_of(name) or field_of(table.name),
            read=lambda: table.read([i], limits.TEXT_BYTES)[0],
        )

    return {i: column(i) for i in table.columns if "A" not in table.about(i, "TFORM")}


def _fits_multipoles(table: FitsTable, size: int, lmin: int | None) -> np.ndarray | None:
    if table.index is not None:
        return table.read([table.index], limits.TEXT_BYTES)[0].astype(float)
    cards = map(table.card, ("LMIN", "LMIN_I"))
    first = next((card for card in cards if isinstance(card, int)), None)
    if first is None and "MAX-LPOL" not in table.header:
        return None
    # Some tables start at ℓ = 0 whatever they give as their range of validity.
    from_zero = size - 1 in map(table.card, ("LMAX", "LMAX_I", "MAX-LPOL"))
    return np.arange(float(size)) + (lmin or (0 if from_zero else first or 0))


def _from_fits(table: Table, file: File, reading: Reading) -> Curve:
    tables = [t for t in fits_tables(file, table.hdu) if not t.is_map]
    if not tables:
        raise InputError(
            "it holds maps, and no table of multipoles. Name the file of the beam or spectrum."
        )
    columns = {(t, i): column for t in tables for i, column in _fits_columns(t).items()}
    if table.column is None and columns:
        # Tables of something else, such as an instrument's channels, may come first.
        usual = [t for t in tables if set(t.names) & set(_USUAL) and tables[0].index is None]
        first = (usual or tables)[0]
        offered = [c for (t, _), c in columns.items() if t is first or c.is_polarised]
        chosen = _unasked(offered or list(columns.values()), reading)
        home, number = next(place for place, column in columns.items() if column is chosen)
    else:
        home, number, _ = find_column(tables, table.column, _USUAL)
    (values,) = home.read([number], limits.TEXT_BYTES)
    chosen = columns[home, number]
    elsewhere = {place: c for place, c in columns.items() if place[0] is not home}
    twins = [
        t for (t, _), c in elsewhere.items() if (c.name, c.field) == (chosen.name, chosen.field)
    ]
    reading.chose(file, "extension", home.label, [twin.label for twin in twins], "hdu")
    beside = [c for (t, _), c in columns.items() if t is home and c is not chosen]
    return Curve(
        column=chosen,
        values=values,
        ell=_fits_multipoles(home, values.size, table.lmin),
        place=f"extension {home.label}, column {chosen.name}",
        heading=tuple(statements(home.comments)),
        unit=home.unit(number),
        others=(*beside, *(c for c in elsewhere.values() if c.field not in ("", chosen.field))),
        form="fits",
    )


def _from_array(table: Table, array: np.ndarray, form: str, reading: Reading) -> Curve:
    """It starts at ℓ = 0, unless it has a row of multipoles or `lmin` says otherwise."""
    rows = array[:, None] if array.ndim == 1 else array.T if len(array) < len(array.T) else array
    parsed = TextTable(rows=rows, names=[], about=[""] * rows.shape[1], heading="")
    curve = _from_rows(
        replace(table, column=None) if array.ndim == 1 else table, parsed, form, reading
    )
    ell = np.arange(len(rows)) + (table.lmin or 0) if curve.ell is None else curve.ell
    place = "as given" if array.ndim == 1 else curve.place
    return replace(curve, ell=ell, place=place, unit=getattr(table.file, "unit", ""))


def read_curve(table: Table, key: str, alike: Likeness, reading: Reading) -> Curve:
    """The column that `table` names, or else the one for the channel of the `reading`.

    `key` is the one that gave the table. Columns that are `alike` and not taken get a warning.
    """
    file = table.file
    if isinstance(file, Array):
        curve = _from_array(table, file.values, "memory", reading)
    elif (array := read_npy(file, limits.TEXT_BYTES)) is not None:
        curve = _from_array(table, array, "npy", reading)
    elif is_fits(file):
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
