"""Tables of what an instrument does to each multipole: its beam, and its filter."""

import re

import numpy as np

from ..errors import InputError, blame
from ..settings import Table
from .curves import Curve, check_channel, every_multipole, multipoles, note_filling, read_curve
from .reading import Reading

_OF_ELL = r"(_?\{?\\?(l|ell)\}?(?![a-z])|(_[teb])?\((l|ell)\))"
_BEAM = rf"(?<![a-z])(b{_OF_ELL}|beams?|b(?![a-z]))"
_SAYS_SQUARED = re.compile(
    rf"{_BEAM}[|)]?\s*(\^|\*\*)\s*\{{?2|(?<![a-z])b(l|_l|_ell|eam)_?(2|sq)(?!\d)|b2_?l"
    rf"|(tt|ee|bb)_2_(tt|ee|bb)|^squared$|({_BEAM}|functions?)[\s_(]+squared"
    rf"|(squared|square of( the)?)[\s_]+({_BEAM}|transfer)"
)
_SAYS_AMPLITUDE = re.compile(rf"(?<![a-z])b{_OF_ELL}|amplitude|(int|pol)_beam|nominal")
# WMAP's "window function" is B_ℓ². The "beam window function" of HEALPix and Planck is B_ℓ.
_SAYS_WINDOW = re.compile(rf"(?<![a-z])w{_OF_ELL}|(?<!beam )(?<!pixel )window function")
_OF_SPECTRA = re.compile(r"spectr|power|(?<![a-z])[cdn](_|l\b|\()|window( function)? is")
_SAYS_PIXELS = re.compile(r"(includ|times|with)\w* (the )?(healpix )?pixel.window")

_LARGEST_SOLID_ANGLE = 0.01  # Over 2π sr: that of a beam 13° wide.


def _first_answer(clauses: list[str]) -> bool | None:
    """Whether the first clause that says either says B_ℓ², or B_ℓ."""
    for clause in clauses:
        if _SAYS_SQUARED.search(clause):
            return True
        if _SAYS_AMPLITUDE.search(clause):
            return False
    return None


def _is_squared(table: Table, curve: Curve, reading: Reading) -> bool:
    """A column's own name outranks the heading. Words about a spectrum are not about the table."""
    own = [clause.lower() for clause in curve.own_words]
    heading = [clause.lower() for clause in curve.heading if not _OF_SPECTRA.search(clause.lower())]
    stated = _first_answer(own)
    is_certain = stated is not None
    if stated is None:
        is_window = any(_SAYS_WINDOW.search(clause) for clause in own)
        stated = is_window or bool(_first_answer(heading))
    if table.squared is None and stated and not is_certain:
        reading.warnings.append(
            f"{table.file} seems from its heading to hold B_ℓ², so its root was taken. Set "
            "squared = false if it holds B_ℓ, and squared = true if it does hold B_ℓ²."
        )
    if is_certain and table.squared not in (None, stated):
        reading.warnings.append(
            f"{table.file} says that it holds {_symbol(stated)}, but squared = "
            f"{str(table.squared).lower()} was used. Remove the key if the file is right."
        )
    return stated if table.squared is None else table.squared


def _symbol(squared: bool) -> str:
    return "B_ℓ²" if squared else "B_ℓ"


def _alike(chosen: np.ndarray, other: np.ndarray) -> bool:
    start = min(2, other.size - 1)
    return bool(0.5 * chosen[start] < other[start] < 2 * chosen[start] and np.any(chosen != other))


def _starts_at_zero(values: np.ndarray) -> bool:
    """Only a beam from ℓ = 0 has fallen three times as far in its third row as in its second."""
    if values.size < 3 or not values[:2].any() or values[0] == 1:
        return True
    drop = float(values[0]) - values[:3].astype(float)
    return bool(abs(drop[2] - 3 * drop[1]) < 0.1 * drop[1])


def _normalised(table: Table, ell: np.ndarray, values: np.ndarray, reading: Reading) -> np.ndarray:
    """Near 1 at low ℓ. ACT's beams start at their solid angle over 2π instead."""
    first = values[np.argmax(ell >= 2)]
    if (0.5 if ell[0] <= 2 else 0.01) < first < 2:
        return values
    if first < 0.5 and 2 * first < values.max() < 2:
        raise InputError(
            f"it rises from {first:.3g}, as a filter's response does, where a beam's B_ℓ falls "
            "from 1. Give it as 'transfer', and the telescope's own beam as 'beam'."
        )
    top = values[0]
    is_flat = ell[0] <= 2 and top > 0 and np.allclose(values[ell <= 4], top, rtol=0.05, atol=0)
    if is_flat and top < _LARGEST_SOLID_ANGLE and values[-1] < top:
        reading.warnings.append(
            f"{table.file} starts at {top:.4g}, as a beam that is normalised to its solid angle "
            "does, and was divided by that. Normalise it yourself if the map is calibrated at "
            "another multipole."
        )
        return values / top
    raise InputError(
        f"it starts at {first:.3g}, where a beam's B_ℓ is near 1. Check 'column', or normalise it."
    )


def read_beam(
    table: Table, reading: Reading | None = None, pixel_window: bool = False
) -> np.ndarray:
    """B_ℓ from ℓ = 0, near one at low ℓ. `pixel_window` says if one will be added."""
    reading = reading or Reading()
    with blame(table.file):
        curve = read_curve(table, "beam", _alike, reading)
        ell, values = multipoles(curve, table, _starts_at_zero(curve.values))
        if squared := _is_squared(table, curve, reading):
            values = np.sqrt(np.maximum(values, 0))
        values = _normalised(table, ell, values, reading)
        check_channel(table, curve, "beam", reading)
    note_filling(
        table, ell, "it was taken as a Gaussian from B_0 = 1", "it was taken as Gaussian", reading
    )
    reading.notes.append(
        f"beam {table.file}: {curve.place}, as {_symbol(squared)}, ℓ = {ell[0]:g} to {ell[-1]:g}"
    )
    stated = (*curve.own_words, *curve.heading)
    if pixel_window and any(_SAYS_PIXELS.search(clause.lower()) for clause in stated):
        reading.faults.append(
            f"{table.file} says that the pixel window is in it, so it would count twice. Set "
            "pixel_window = false."
        )
    every = every_multipole(ell)
    if ell[0] > 2:
        ell = np.append(0, ell)
        values = np.append(1, values)
    wanted = every * (every + 1.0)
    given = ell * (ell + 1.0)
    if np.all(values > 0):
        return np.exp(np.interp(wanted, given, np.log(values)))
    return np.interp(wanted, given, values)


def read_transfer(table: Table, reading: Reading) -> np.ndarray:
    """The share of the power that a filter leaves, from ℓ = 0."""

    def alike(chosen: np.ndarray, other: np.ndarray) -> bool:
        return bool(0.5 < np.nanmax(other) / np.nanmax(chosen) < 2 and np.any(chosen != other))

    with blame(table.file):
        curve = read_curve(table, "transfer", alike, reading)
        # With a filter, a first value of next to nothing or of exactly one is that of ℓ = 0.
        start = curve.values[0]
        ell, values = multipoles(curve, table, start == 1 or abs(start) < 1e-3)
        # One that is measured on simulations may stray a little beyond 0 and 1.
        if values.min() < -0.1 or values.max() > 2:
            raise InputError(
                f"its values run from {values.min():.3g} to {values.max():.3g}, where a filter "
                "leaves from 0 to 1 of the power. Check 'column', or give it as a fraction."
            )
        check_channel(table, curve, "transfer", reading)
    is_amplitude = table.squared is False
    note_filling(
        table, ell, "it was taken to rise evenly from 0", "it was taken as linear", reading
    )
    reading.notes.append(
        f"transfer {table.file}: {curve.place}, as the share of the "
        f"{'amplitude' if is_amplitude else 'power'} that is left, ℓ = {ell[0]:g} to {ell[-1]:g}"
    )
    if ell[0] > 2:
        ell = np.append(0, ell)
        values = np.append(0, values)
    left = np.maximum(np.interp(every_multipole(ell), ell, values), 0)
    return left**2 if is_amplitude else left
