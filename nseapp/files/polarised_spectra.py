"""EE, BB and TE from the table that holds a TT spectrum. Programs put them in different orders."""

from dataclasses import replace

import numpy as np

from ..settings import Table
from ..support.errors import InputError, blame
from .curves import Column, Curve, read_curve
from .reading import Reading
from .spectra import convention_of, is_like_tt, read_spectrum, sky_rows
from .theory import SKY_PAIRS, dl_factor, planck_at

_PAIRS = SKY_PAIRS[1:]  # In the order of CAMB, of HEALPix and of arrays.


def _looks_like(ell: np.ndarray, dl: np.ndarray, tt: np.ndarray) -> str:
    """The pair that a column is, by its ratio to the D_ℓ `tt`; or nothing."""
    use = (ell >= max(min(30, ell[-1] / 2), 2)) & (ell <= 1500) & (tt > 0)
    if not dl[use].any():
        return ""
    ratio = dl[use] / tt[use]
    te, ee = (planck_at(pair, ell[use]) / planck_at("TT", ell[use]) for pair in ("TE", "EE"))
    if ratio.min() < 0:
        return "TE" if 0.5 < ratio @ te / (te @ te) < 2 else ""
    size = np.median(ratio / ee)
    return "EE" if 0.4 < size < 2.5 else "BB" if size <= 0.4 else ""


def _by_name(columns: list[Column]) -> dict[str, Column]:
    named = [column for column in columns if column.field in _PAIRS and not column.is_error]
    return {column.field: column for column in reversed(named)}


def _by_shape(
    curve: Curve, dl: dict[Column, np.ndarray], ell: np.ndarray, tt: np.ndarray
) -> tuple[dict[str, Column], str]:
    """The first three columns after TT by their pair, and how those were told."""
    columns = list(dl)[:3]
    if curve.form == "memory" and len(columns) == 3 and all(dl[c].min() >= 0 for c in columns[:2]):
        return dict(zip(_PAIRS, columns, strict=True)), "in the order of an array's rows"
    told: dict[str, Column] = {}
    for column in columns:
        if pair := _looks_like(ell, dl[column], tt):
            told.setdefault(pair, column)
    zeros = [column for column in columns if not dl[column].any()]
    if "EE" not in told and len(told) + len(zeros) < len(columns):
        return {}, ""  # EE is likelier to be the column that was not told than a column of zeros.
    told |= dict(zip([pair for pair in _PAIRS if pair not in told], zeros, strict=False))
    return told, "told apart by their shapes"


def _read_columns(table: Table, reading: Reading) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The table's multipoles, and D_ℓ in µK² of each pair that it has."""
    curve = read_curve(table, "spectrum", is_like_tt, Reading())
    ell, tt = sky_rows(curve, table)
    # The other columns have the multipoles of TT, which may have had to be inferred from it.
    placed = (
        replace(curve, ell=ell) if curve.ell is None and ell.size == curve.values.size else curve
    )
    whole = {c: values for c in curve.others if (values := c.read()).size == curve.values.size}
    named = _by_name(list(whole))
    wanted = named.values() or list(whole)[:3]
    rows = {c: np.interp(ell, *sky_rows(replace(placed, values=whole[c]), table)) for c in wanted}

    # Every column has the kind and the unit of TT or, on a sky with none, of the first with power.
    pair, reference = "TT", tt
    if not tt.any() and (column := next((c for c in rows if rows[c].any()), None)):
        pair, reference = "BB" if column.field == "BB" else "EE", rows[column]
    convention = convention_of(table, curve, ell, reference, pair, Reading())
    dl = {column: convention.to_dl(ell, values) for column, values in rows.items()}

    how = ""
    if not named:
        standard = convention.to_dl(ell, tt) if tt.any() else planck_at("TT", ell) * dl_factor(ell)
        named, how = _by_shape(curve, dl, ell, standard)
    if "EE" not in named:
        raise InputError(
            "it has no column that is named EE or looks like it. Give a table of TT, EE, BB "
            'and TE, or set fields = "T".'
        )
    places = [f"{pair} in column {named[pair].label}" for pair in _PAIRS if pair in named]
    reading.notes.append(f"spectrum {table.file}: {', '.join(filter(None, [*places, how]))}")
    return ell, {pair: dl[column] for pair, column in named.items()}


def read_polarised(table: Table, reading: Reading) -> dict[str, np.ndarray]:
    """C_ℓ in µK² by pair, as far as TT goes."""
    tt = read_spectrum(table, of_tt := Reading())
    reading.faults += of_tt.faults
    with blame(table.file):
        ell, given = _read_columns(table, reading)
    every = np.arange(tt.size)
    spectra = {}
    for pair in _PAIRS:
        if pair not in given:
            reading.warnings.append(
                f"{table.file} has no {pair}, which was taken as zero. Add that column."
            )
        dl = given.get(pair, 0 * ell)
        spectra[pair] = np.interp(every, ell, dl) / dl_factor(every) * (every >= 2)
        if dl.any():  # Below the first row, each pair has its usual ratio to TT.
            below = every[every < ell[0]]
            spectra[pair][below] = tt[below] * planck_at(pair, below) / planck_at("TT", below)
    ee = np.maximum(spectra["EE"], 0)
    most = np.sqrt(tt * ee)
    return {"EE": ee, "BB": np.maximum(spectra["BB"], 0), "TE": np.clip(spectra["TE"], -most, most)}
