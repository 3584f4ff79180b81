"""The rings on which an image's pixels lie. astropy's WCS says where each pixel is."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.sphere.cylinder import Cylinder
from ..support.errors import InputError

_FRAMES = {"RA": "equatorial", "GLON": "galactic", "ELON": "ecliptic"}
_REPROJECT = "Reproject it to CAR or to HEALPix, as pixell can."
_ROUNDING = 1e-5  # How far a pixel's size may be off, where a header gives it few digits.
# In degrees. Dividing the pixels of a row that lies on a pole puts rows half a pixel beyond it.
_PAST_A_POLE = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement:
    """An image on its `lattice`: the ring of each of its rows, and the column of each column."""

    lattice: Cylinder
    first_row: int  # That of the first ring. Any before it lie beyond a pole.
    rings: np.ndarray
    columns: np.ndarray
    frame: str


def _wcs(header: Any) -> Any:
    """That of the first two axes."""
    from astropy.wcs import WCS, FITSFixedWarning  # Slow to import.

    # astropy would put a default in place of one of these that is missing, or is no number.
    sizes = ("CD1_1", "CD2_2") if "CD1_1" in header else ("CDELT1", "CDELT2")
    for name in ("CRPIX1", "CRPIX2", *sizes, *header["CRVAL?"], *header["L*POLE"]):
        if type(value := header.get(name)) not in (int, float) or (name in sizes and not value):
            raise InputError(
                f"its {name} is {value!r}, so its pixels have no places. Correct that card."
            )
    try:
        with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):
            wcs = WCS(header, naxis=[1, 2])
        wcs.wcs.set()
    except (ValueError, MemoryError) as error:
        cause = str(error).strip().rpartition("\n")[2]
        raise InputError(f"its WCS is not valid ({cause.rstrip('.')}). Correct it.") from None
    return wcs


def _snapped(count: float) -> float:
    return round(count) if abs(count - round(count)) < _ROUNDING * count else round(count, 6)


def _split(places: np.ndarray) -> tuple[np.ndarray, float]:
    """Places that lie a step apart, as whole numbers and the offset that they share."""
    offset = round(float(places[0] % 1), 3) % 1
    return np.rint(places - offset).astype(np.int64), offset


def _steps(wcs: Any, is_equal_area: bool) -> tuple[float, float]:
    """In longitude, in degrees; and in latitude over 90°, or in its sine for CEA."""
    lon, lat = wcs.wcs_pix2world(*(wcs.wcs.crpix[:, None] + [[0, 1, 0], [0, 0, 1]]), 1)
    is_tilted = abs(abs(wcs.wcs.latpole) - 90) > 1e-9 or abs(lat[0]) > 1e-9
    if is_tilted or np.fliplr(wcs.pixel_scale_matrix).diagonal().round(12).any():
        raise InputError(
            f"it is turned or tilted, so its rows are not lines of latitude. {_REPROJECT}"
        )
    across = (lon[1] - lon[0] + 180) % 360 - 180
    if not 1e-5 < min(abs(across), abs(lat[2])) <= 45:
        raise InputError("its pixel size is not a usable number of degrees. Check CDELT and CUNIT.")
    return across, np.sin(np.radians(lat[2])) if is_equal_area else lat[2] / 90


def placement(header: Any, height: int, width: int) -> Placement:
    """That of an image with so many rows and columns. Only CAR and CEA have rings."""
    kinds = [str(header[f"CTYPE{i}"]).strip().upper() for i in (1, 2)]
    if kinds[0][5:] not in ("CAR", "CEA"):
        raise InputError(
            f"it is an image in the projection {kinds[0]}, and only CAR and CEA are read. "
            f"{_REPROJECT}"
        )
    if not (frame := _FRAMES.get(kinds[0][:4].rstrip("-"))) or min(height, width) < 2:
        raise InputError(
            f"its axes are {width} of {kinds[0]} and {height} of {kinds[1]}. Give a longitude "
            "along its rows, and a latitude, in equatorial, galactic or ecliptic coordinates."
        )
    is_equal_area = kinds[0].endswith("CEA")
    wcs = _wcs(header)
    across, upwards = _steps(wcs, is_equal_area)
    count = _snapped(360 / abs(across))
    if count != int(count):
        raise InputError(
            f"its pixels are {60 * abs(across):.6g}′ wide, and no whole number of them goes round "
            f"the sky. {_REPROJECT}"
        )
    rows = _snapped(2 / abs(upwards))
    from_equator = np.sign(upwards) * (np.arange(height) + 1 - wcs.wcs.crpix[1])
    rings, row_offset = _split(rows / 2 - from_equator)
    on_sphere = np.flatnonzero((rings >= 0) & (rings + row_offset <= rows + 1e-3))
    if on_sphere.size < 2 or np.abs(from_equator).max() > rows * (90 + _PAST_A_POLE) / 180:
        raise InputError("its rows run past a pole. Check CRPIX2 and CDELT2.")
    steps = np.sign(across) * (np.arange(min(width, count)) + 1 - wcs.wcs.crpix[0])
    columns, column_offset = _split(wcs.wcs.crval[0] % 360 / 360 * count + steps)
    return Placement(
        lattice=Cylinder(
            is_equal_area=is_equal_area,
            rows=rows,
            columns=int(count),
            row_offset=row_offset,
            column_offset=column_offset,
        ),
        first_row=int(on_sphere[0]),
        rings=rings[on_sphere],
        columns=columns % int(count),
        frame=frame,
    )
