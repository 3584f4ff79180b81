"""Spectra and beams, as functions of ℓ from ℓ = 0."""

import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from ..errors import InputError, blame, suggest
from ..settings import Array, Table, limits
from .disk import read_text
from .fits_tables import find_column, is_fits
from .text_tables import MULTIPOLE_NAMES, parse_table
from .units import microkelvin

_USUAL = ("TT", "TEMPERATURE", "DL", "D_L", "CL", "C_L", "INT_BEAM", "BL", "B_L", "BEAM", "T")
_SAYS_DL = re.compile(r"\bd_?\{?\\?(l|ell)(?![a-z])|(l|ell)\s*\*?\s*\(\s*\\?(l|ell)\s*\+\s*1\s*\)")
_SAYS_CL = re.compile(r"\bc_?\{?\\?(l|ell)(?![a-z])")
_SAYS_UNIT = re.compile(r"(?<![a-z])(micro|milli|mu|μ|u|m)?\s?k(_?cmb)?\)?(\^|\*\*)?2(?!\d)")


@dataclass(frozen=True, eq=False)
class _Curve:
    """Values, their multipoles if the file gives any, and what it says they are."""

    ell: np.ndarray | None
    values: np.ndarray
    kind: str | None = None
    unit: str | None = None


def _stated_kind(*texts: str) -> str | None:
    for text in map(str.lower, texts):
        if _SAYS_DL.search(text):
            return "dl"
        if _SAYS_CL.search(text):
            return "cl"
    return None


def _text_curve(table: Table, text: str) -> _Curve:
    parsed = parse_table(text)
    rows, names = parsed.rows, [name.upper() for name in parsed.names]
    index = next((i for i, name in enumerate(names) if name in MULTIPOLE_NAMES), None)
    if index is None and rows.shape[1] > 1:
        counts = [i for i, c in enumerate(rows.T) if np.all(c == np.round(c)) and np.ptp(c) > 1]
        index = 0 if counts[:1] == [0] else None
        if index is None and table.lmin is None and rows[0, 0] not in (0, 1):
            raise InputError(
                "its first column is not whole multipoles. Put them there, or set 'lmin' to the "
                "multipole of the first row."
            )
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
        chosen = next((names.index(name) for name in _USUAL if name in names), (data or [0])[0])
    heading = parsed.heading.lower()
    unit = _SAYS_UNIT.search(heading)
    kind = _stated_kind(names[chosen] if names else "", heading)
    return _Curve(
        None if index is None else rows[:, index], rows[:, chosen], kind, unit and unit[0]
    )


def _curve(table: Table) -> _Curve:
    if isinstance(table.file, Array):
        return _Curve(
            np.arange(table.file.values.size) + (table.lmin or 0), table.file.values, "cl", "uK"
        )
    if not is_fits(table.file):
        return _text_curve(table, read_text(table.file))
    column = find_column(table.file, table.column, _USUAL, limits.TEXT_BYTES)
    ell, values = column.read()
    if ell is None and "MAX-LPOL" in column.header:
        ell = np.arange(values.size) + (table.lmin or 0)
    return _Curve(ell, values, _stated_kind(column.name), column.unit)


def _multipoles(curve: _Curve, table: Table, starts_at_zero: bool) -> tuple[np.ndarray, np.ndarray]:
    ell = curve.ell
    if ell is None:
        if table.lmin is None and not starts_at_zero:
            raise InputError("it does not say where it starts. Set 'lmin' to its first multipole.")
        ell = np.arange(curve.values.size) + (table.lmin or 0)
    if ell.max(initial=0) < 3 or not np.all(ell >= 0) or np.any(np.diff(np.sort(ell)) == 0):
        raise InputError("its multipoles are negative, repeated or too few. Give each one once.")
    order = np.argsort(ell)
    ell, values = ell[order], curve.values[order].astype(float)
    if ell[0] > 2:
        raise InputError(f"it starts at ℓ = {ell[0]:g}. Give a table that starts at ℓ = 0 or 2.")
    if (bad := ell[~np.isfinite(values) & (ell >= 2)]).size:
        raise InputError(f"it has no finite value at ℓ = {bad[0]:g}. Correct that row.")
    return ell[np.isfinite(values)], values[np.isfinite(values)]


def _every_multipole(ell: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(int(min(ell[-1], 2 * limits.MULTIPOLE)) + 1), ell, values)


def _dl_factor(ell: np.ndarray) -> np.ndarray:
    return np.maximum(ell * (ell + 1), 1) / (2 * np.pi)


def to_dl(spectrum: np.ndarray) -> np.ndarray:
    return spectrum * _dl_factor(np.arange(spectrum.size))


@cache
def theory(name: str) -> np.ndarray:
    """A built-in C_ℓ, in µK²."""
    with (files("nseapp") / "data" / f"{name}.txt").open() as stream:
        dl = np.loadtxt(stream)
    return dl / _dl_factor(np.arange(dl.size))


def _resemblance(ell: np.ndarray, dl: np.ndarray) -> tuple[float, float]:
    """The typical ratio of a D_ℓ to the CMB's, and the slope of that ratio with ℓ."""
    use = (ell >= 2) & (ell <= 1500) & (dl > 0)
    if use.sum() < 5:
        return np.nan, np.nan
    ratio = np.log(dl[use] / to_dl(theory("wmap5"))[ell[use].astype(int)])
    return np.exp(np.median(ratio)), np.polyfit(np.log(ell[use]), ratio, 1, w=ell[use] ** -0.5)[0]


def read_spectrum(spectrum: str | Table) -> np.ndarray:
    """C_ℓ in µK². What a file does not say is inferred only if one reading looks like the CMB."""
    if isinstance(spectrum, str):
        return theory(spectrum)
    with blame(spectrum.file):
        curve = _curve(spectrum)
        ell, values = _multipoles(curve, spectrum, not curve.values[:2].any())
        readings = {"dl": values, "cl": values * _dl_factor(ell)}
        looks = [kind for kind, dl in readings.items() if abs(_resemblance(ell, dl)[1]) < 0.9]
        kind = spectrum.kind or curve.kind or next(iter(looks), None)
        if kind is None or (not spectrum.kind and curve.unit != "uK" and looks not in ([], [kind])):
            raise InputError(
                "it is not clear whether it holds C_ℓ or D_ℓ = ℓ(ℓ+1)C_ℓ/2π. "
                'Write { file = "...", kind = "cl" } or kind = "dl".'
            )
        scale = microkelvin(spectrum.unit or curve.unit, 2)
        if scale is None and not 0.03 < _resemblance(ell, readings[kind])[0] < 30:
            raise InputError(
                "it states no unit, and does not look like the CMB in µK². "
                'Write { file = "...", unit = "uK" }, or "mK" or "K", and set \'kind\'.'
            )
        dl = _every_multipole(ell, readings[kind]) * (scale or 1) ** 2
        dl[:2] = 0
        # A measured spectrum dips below zero in its noisy tail. It is of use up to there.
        dl[np.maximum.accumulate(dl < 0)] = 0
        return dl / _dl_factor(np.arange(dl.size))


def read_beam(table: Table) -> np.ndarray:
    """B_ℓ, as an amplitude that is near one at low ℓ."""
    with blame(table.file):
        curve = _curve(table)
        # Only a table from ℓ = 0 falls by three times as much in its second step as in its first.
        drop = 1 - curve.values[:3].astype(float) / (curve.values[:1] + 1e-300)
        from_zero = drop.size == 3 and (
            curve.values[0] == 1 or abs(drop[2] - 3 * drop[1]) < 0.1 * drop[1]
        )
        beam = _every_multipole(*_multipoles(curve, table, bool(from_zero)))
        if not 0.5 < beam[:3][-1] < 2:
            raise InputError(
                f"it starts at {beam[:3][-1]:.3g}, where a beam's B_ℓ is near 1. "
                "Check 'column', or normalise it."
            )
        return beam
