"""Beam tables, as B_ℓ from ℓ = 0."""

import re

import numpy as np

from ..errors import InputError, blame
from ..settings import Table
from .curves import Curve, every_multipole, multipoles, note_filling, read_curve
from .reading import Reading

_B = r"(?<![a-z])(b(eam)?(_?\{?\\?(l|ell)\}?|\((l|ell)\))?)"
_SAYS_SQUARED = re.compile(
    rf"{_B}[|)]?\s*(\^|\*\*)\s*\{{?2|(?<![a-z])b(l|_l|_ell|eam)_?(2|sq)(?!\d)|b2_?l|squared|tt_2_tt"
)
_SAYS_WINDOW = re.compile(r"(?<![a-z])w_?\{?\\?(l|ell)(?![a-z])")
_SAYS_AMPLITUDE = re.compile(r"(?<![a-z])b_?\{?\\?(l|ell)(?![a-z])|amplitude|int_beam|nominal")
_SAYS_PIXELS = re.compile(r"(?<!not )(includ|times|with)\w* (the )?(healpix )?pixel.window")


def _is_squared(table: Table, curve: Curve, reading: Reading) -> bool:
    """A column's own name outranks the heading, which may only be saying how to get B²."""
    name, heading = curve.name.lower(), curve.heading.lower()
    if _SAYS_SQUARED.search(name):
        stated, sure = True, True
    elif _SAYS_AMPLITUDE.search(name) or "amplitude" in heading:
        stated, sure = False, True
    else:
        stated = bool(
            _SAYS_WINDOW.search(name) or _SAYS_SQUARED.search(heading) or "window function" in name
        )
        sure = False
    if table.squared is None and stated and not sure:
        reading.warnings.append(
            f"{table.file} seems from its heading to hold B_ℓ², so its root was taken. Set "
            "squared = true to confirm that, or squared = false if it holds B_ℓ."
        )
    if sure and table.squared not in (None, stated):
        reading.warnings.append(
            f"{table.file} says that it holds B_ℓ{'²' * stated}, but squared = "
            f"{str(table.squared).lower()} was used. Remove the key if the file is right."
        )
    return stated if table.squared is None else table.squared


def _alike(chosen: np.ndarray, other: np.ndarray) -> bool:
    start = min(2, other.size - 1)
    return bool(0.5 * chosen[start] < other[start] < 2 * chosen[start] and np.any(chosen != other))


def read_beam(
    table: Table, reading: Reading | None = None, pixel_window: bool = False
) -> np.ndarray:
    """B_ℓ, as an amplitude that is near one at low ℓ. `pixel_window` says if one will be added."""
    reading = reading or Reading()
    with blame(table.file):
        curve = read_curve(table, _alike, reading)
        # Only a table from ℓ = 0 falls by three times as much in its second step as in its first.
        with np.errstate(invalid="ignore"):
            drop = 1 - curve.values[:3].astype(float) / (float(curve.values[0]) + 1e-300)
        from_zero = drop.size == 3 and (
            curve.values[0] == 1 or abs(drop[2] - 3 * drop[1]) < 0.1 * drop[1]
        )
        ell, values = multipoles(curve, table, bool(from_zero) or not curve.values[:2].any())
        if squared := _is_squared(table, curve, reading):
            values = np.sqrt(np.maximum(values, 0))
        first = values[np.argmax(ell >= 2)]
        if not (0.5 if ell[0] <= 2 else 0.01) < first < 2:
            raise InputError(
                f"it starts at {first:.3g}, where a beam's B_ℓ is near 1. Check 'column', or "
                "normalise it."
            )
    note_filling(
        table, ell, "it was taken as a Gaussian from B_0 = 1", "it was taken as Gaussian", reading
    )
    reading.notes.append(
        f"beam {table.file}: {curve.place}, as B_ℓ{'²' * squared}, ℓ = {ell[0]:g} to {ell[-1]:g}"
    )
    if pixel_window and _SAYS_PIXELS.search(f"{curve.name} {curve.heading}".lower()):
        reading.warnings.append(
            f"{table.file} says that the pixel window is in it, and it was applied again. Set "
            "pixel_window = false."
        )
    every = every_multipole(ell)
    if ell[0] > 2:
        ell, values = np.append(0, ell), np.append(1, values)
    x, known = every * (every + 1.0), ell * (ell + 1.0)
    return (
        np.exp(np.interp(x, known, np.log(values)))
        if np.all(values > 0)
        else np.interp(x, known, values)
    )
