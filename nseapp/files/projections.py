"""Where the pixels of an image lie on the sky, from the WCS cards of its header."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np

from ..engine.sphere.cylinder import Cylinder
from ..errors import InputError

_FRAMES = {
    ("RA", "DEC"): "equatorial",
    ("GLON", "GLAT"): "galactic",
    ("ELON", "ELAT"): "ecliptic",
}
_REPROJECT = "Reproject it to CAR or to HEALPix, as pixell can."
_ROUNDING = 1e-5  # How far a pixel's size may be off, where a header gives it few digits.


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement:
    """An image on its `lattice`: the ring of each of its rows, and the column of each column."""

    lattice: Cylinder
    rings: np.ndarray
    columns: np.ndarray
    frame: str


def _number(cards: Mapping[str, Any], name: str, default: float | None = None) -> float:
    value = cards.get(name, default)
    if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
        raise InputError(
            f"its {name} is {value!r}, so its pixels have no places. Correct that card."
        )
    return float(value)


def _steps(cards: Mapping[str, Any]) -> np.ndarray:
    """The degrees from one column to the next, and from one row to the next."""
    axes = [(i, j) for i in (1, 2) for j in (1, 2)]
    if "CD1_1" in cards:
        matrix = np.array([_number(cards, f"CD{i}_{j}", 0) for i, j in axes])
    else:
        matrix = np.array(
            [
                _number(cards, f"PC{i}_{j}", int(i == j)) * _number(cards, f"CDELT{i}")
                for i, j in axes
            ]
        )
    if matrix[1] or matrix[2] or _number(cards, "CROTA2", 0) or _number(cards, "CRVAL2", 0):
        raise InputError(
            f"it is turned or tilted, so its rows are not lines of latitude. {_REPROJECT}"
        )
    units = {str(cards.get(f"CUNIT{i}", "")).strip().lower() for i in (1, 2)}
    if not units <= {"", "deg", "degree", "degrees"} or not 1e-5 < np.abs(matrix[::3]).min() <= 45:
        raise InputError("its pixel size is not a usable number of degrees. Check CDELT and CUNIT.")
    return matrix[::3]


def _snapped(count: float) -> float:
    return round(count) if abs(count - round(count)) < _ROUNDING * count else round(count, 6)


def _split(places: np.ndarray) -> tuple[np.ndarray, float]:
    """Places that lie a step apart, as whole numbers and the offset that they share."""
    offset = round(float(places[0] % 1), 3) % 1
    return np.rint(places - offset).astype(np.int64), offset


def placement(cards: Mapping[str, Any], height: int, width: int) -> Placement:
    """That of an image with so many rows and columns. Only CAR and CEA have rings."""
    kinds = [str(cards.get(f"CTYPE{i}", "")).strip().upper() for i in (1, 2)]
    projection = kinds[0][5:]
    if projection not in ("CAR", "CEA") or kinds[1][5:] != projection:
        raise InputError(
            f"it is an image in the projection {kinds[0]}, and only CAR and CEA are read. "
            f"{_REPROJECT}"
        )
    if not (frame := _FRAMES.get((kinds[0][:4].rstrip("-"), kinds[1][:4].rstrip("-")))):
        raise InputError(
            f"its axes are {' and '.join(kinds)}. Give a longitude along its rows, and a latitude, "
            "in equatorial, galactic or ecliptic coordinates."
        )
    across, upwards = _steps(cards)
    count = _snapped(360 / abs(across))
    if count != int(count):
        raise InputError(
            f"its pixels are {60 * abs(across):.6g}′ wide, and no whole number of them goes round "
            f"the sky. {_REPROJECT}"
        )
    span = 180 if projection == "CAR" else np.degrees(2) / abs(_number(cards, "PV2_1", 1) or 1)
    rows = _snapped(span / abs(upwards))

    from_equator = np.sign(upwards) * (np.arange(height) + 1 - _number(cards, "CRPIX2"))
    rings, row_offset = _split(rows / 2 - from_equator)
    from_middle = np.sign(across) * (np.arange(min(width, count)) + 1 - _number(cards, "CRPIX1"))
    columns, column_offset = _split(_number(cards, "CRVAL1", 0) % 360 / 360 * count + from_middle)
    if rings.min() < 0 or rings.max() + row_offset > rows + 1e-3:
        raise InputError("its rows run past a pole. Check CRPIX2 and CDELT2.")
    lattice = Cylinder(
        is_equal_area=projection == "CEA",
        rows=rows,
        columns=int(count),
        row_offset=row_offset,
        column_offset=column_offset,
    )
    return Placement(lattice=lattice, rings=rings, columns=columns % int(count), frame=frame)
