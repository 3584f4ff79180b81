"""Tables of what an instrument does to each multipole: its beam, and its filter."""

import re

import numpy as np

from ..settings import Table
from ..support.errors import InputError, blame
from .curves import Curve, check_channel, every_multipole, multipoles, note_filling, read_curve
from .reading import Reading

_B = r"b(_?\{?\\?(l|ell)\}?|\((l|ell)\))"
# Names of columns. Planck's TT_2_TT is the share of TT's power that stays in TT.
_SQUARED = re.compile(
    rf"(?i)\|?({_B}|b|beam)\|?(\^\{{?2\}}?|\*\*2|_?2|[_ ]sq(uared)?)|b2_?l|(tt|ee|bb)_2_(tt|ee|bb)"
)
_AMPLITUDE = re.compile(rf"(?i){_B}(_[a-z0-9]+)?|amplitude|(int|pol)_beam|nominal")
# The lines with which WMAP's and Planck's tables of B_ℓ start. Both go on to speak of its square.
_PUBLISHED = re.compile(
    r"(?m)^\W*(Beam Transfer Function \(amplitude\)|Beam Window Functions? B\(l\)(, for|\s*$))"
)
# WMAP's "window function" is B_ℓ². The "beam window function" of HEALPix and Planck is B_ℓ.
_MENTIONS_SQUARE = re.compile(
    rf"(?i)squar|(\^|\*\*)\s*\{{?2|\b({_B}_?2|b2_?l)\b|\bw(_?\{{?\\?(l|ell)\b|\(l)"
    r"|(?<!beam )(?<!pixel )\bwindow( function|$)"
)
_MENTIONS_ROOT = re.compile(r"(?i)amplitude|squar|sqrt")
_MENTIONS_PIXELS = re.compile(r"(?i)pix(el)?.?win")

_SYMBOLS = "B_ℓ", "B_ℓ²"
_LARGEST_SOLID_ANGLE = 0.01  # Over 2π sr: that of a beam 13° wide.


def _is_published(curve: Curve) -> bool:
    """Whether it has WMAP's or Planck's heading, or Planck's three columns."""
    names = sorted(column.name for column in (curve.column, *curve.others))
    return bool(_PUBLISHED.search(curve.comments)) or (curve.form, names) == ("fits", list("BET"))


def _is_squared(table: Table, curve: Curve, reading: Reading) -> bool:
    """As its key says, or else its column's name. Otherwise it is B_ℓ, unless it mentions B_ℓ²."""
    name = curve.column.name
    is_squared = bool(_SQUARED.fullmatch(name))
    is_stated = is_squared or _AMPLITUDE.fullmatch(name) or _is_published(curve)
    if table.squared is None:
        if not is_stated and _MENTIONS_SQUARE.search(f"{curve.comments}\n{name}"):
            reading.faults.append(
                f"{table.file} mentions a square or a window, and no column's name says whether it "
                'holds B_ℓ or B_ℓ². Write { file = "...", squared = false } or squared = true.'
            )
        return is_squared
    if is_stated and table.squared != is_squared:
        reading.overrode(table.file, _SYMBOLS[is_squared], "squared", table.squared)
    return table.squared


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


def read_beam(table: Table, reading: Reading, pixel_window: bool = False) -> np.ndarray:
    """B_ℓ from ℓ = 0, near one at low ℓ. `pixel_window` says if one will be added."""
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
        f"beam {table.file}: {curve.place}, as {_SYMBOLS[squared]}, ℓ = {ell[0]:g} to {ell[-1]:g}"
    )
    if pixel_window and table.has_pixel_window is None and _MENTIONS_PIXELS.search(curve.comments):
        reading.faults.append(
            f"{table.file} mentions the pixel window, which must not count twice. Write "
            '{ file = "...", has_pixel_window = true } if it is in the table, or else '
            "has_pixel_window = false."
        )
    every = every_multipole(ell)
    if ell[0] > 2:
        ell, values = np.append(0, ell), np.append(1, values)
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
    if table.squared is None and _MENTIONS_ROOT.search(curve.comments):
        reading.faults.append(
            f"{table.file} mentions an amplitude or a square. Write "
            '{ file = "...", squared = true } if it holds the share of the power that is left, and '
            "squared = false for that of the amplitude."
        )
    is_amplitude = table.squared is False
    note_filling(
        table, ell, "it was taken to rise evenly from 0", "it was taken as linear", reading
    )
    reading.notes.append(
        f"transfer {table.file}: {curve.place}, as the share of the "
        f"{'amplitude' if is_amplitude else 'power'} that is left, ℓ = {ell[0]:g} to {ell[-1]:g}"
    )
    if ell[0] > 2:
        ell, values = np.append(0, ell), np.append(0, values)
    left = np.maximum(np.interp(every_multipole(ell), ell, values), 0)
    return left**2 if is_amplitude else left
