"""Where an experiment's arrays come from: files, or arrays in memory."""

import operator
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from ..engine.instrument.footprint import digest
from ..engine.instrument.masks import Disc
from ..engine.sphere.healpy_calls import FRAMES
from ..engine.sphere.pixelisation import Pixelisation
from ..support.errors import InputError
from . import limits
from .checks import Checked, boolean, choice, integer, is_list, key, list_of, number, refuse, text

SPECTRA = ("wmap5", "planck2018")


@dataclass(frozen=True)
class File:
    """A file as the user named it. Locating it fills in `path`, and a stamp of its contents."""

    name: str
    path: str | None = None
    stamp: tuple[int, ...] = ()  # It ends with the file's size in bytes.
    uploaded: bool = False  # By a visitor of the dashboard, for whom the limits are lower.

    def __str__(self) -> str:
        """Its name on one line, with an escape for any byte that is not text."""
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in self.name)

    @property
    def was_array(self) -> bool:
        """Whether this is only the digest that a result has recorded in place of an array."""
        return self.name.startswith("<array ")


@dataclass(frozen=True)
class Array:
    """A private copy of a user's array, compared by its contents."""

    values: np.ndarray = field(compare=False, repr=False)
    digest: str
    unit: str = ""  # That of an astropy Quantity.
    cards: tuple[tuple[str, Any], ...] = ()  # The projection of a pixell image, as a FITS header.
    uploaded = False

    def __str__(self) -> str:
        return "the array"


Source = File | Array
FRAME_NAMES = {name: name.title() for name in FRAMES}
HDU = "Its name, or its number, where the first table is usually 1."
ORDERINGS = {"ring": "RING", "nested": "NESTED"}


class Site(Protocol):
    """The pixels on which a mask or a noise is wanted, and the way to a map file."""

    pixelisation: Pixelisation

    @property
    def frame(self) -> str: ...

    def read_mask(self, mask: Any) -> np.ndarray:
        """W from the `file`, `column`, `ordering` and `keep` of a mask."""

    def read_noise_spectrum(self, table: "Table") -> np.ndarray:
        """N_ℓ in µK² sr, for every ℓ that the pixels hold."""

    def read_noise(self, noise: Any) -> tuple[float, np.ndarray]:
        """µK in the unit of a noise map, and its values as relative variances."""

    def read_depth(self, noise: Any) -> np.ndarray:
        """A noise map as variances, over that at the mean weight of its observed pixels."""


def is_array(value: Any) -> bool:
    """A Quantity is an ndarray even when it is one number."""
    return isinstance(value, np.ndarray) and value.ndim > 0


def image_wcs(value: Any) -> Any:
    """The projection of a pixell map, or None for anything else."""
    return getattr(value, "wcs", None) if isinstance(value, np.ndarray) and value.ndim > 1 else None


def source(value: Any, rows: int = 1) -> Source:
    """A file, or an array, which may have up to this many `rows`."""
    if isinstance(value, File | Array):
        return value
    if isinstance(value, str | os.PathLike) and str(value) and "\0" not in str(value):
        return File(str(value))
    if not isinstance(value, np.ndarray):
        raise refuse(value, "the name of a file, in quotes")
    cards = tuple(wcs.to_header().items()) if (wcs := image_wcs(value)) else ()
    several = value.ndim == 2 and 1 < min(value.shape) <= rows
    if (
        not (value.ndim == 1 or several or cards)
        or not value.size
        or value.dtype.kind not in "biuf"
    ):
        wanted = "a 1-D real one" + f", or up to {rows} of those" * (rows > 1)
        raise InputError(
            f"the array is {value.dtype} of shape {value.shape}. Give {wanted}, or a pixell map."
        )
    value = value.T if len(value) > len(value.T) and not cards else value
    unit = str(getattr(value, "unit", ""))
    value = getattr(value, "value", value)
    floats = np.result_type(value.dtype.newbyteorder("="), np.float32)
    values = np.asarray(np.ma.filled(value.astype(floats), np.nan))
    values.flags.writeable = False
    kind = values.dtype.char * len(np.atleast_2d(values))
    if cards:
        kind = (
            values.dtype.char
            + digest(np.frombuffer(repr((values.shape, cards)).encode(), np.uint8))[:8]
        )
    return Array(values, f"{kind}{digest(values)}{unit}", unit, cards)


def maps(value: Any) -> Source:
    """An array may hold T, Q and U."""
    return source(value, 3)


def column(value: Any) -> str | int:
    return text(value) if isinstance(value, str) else integer(0, 998)(value)


def hdu(value: Any) -> str | int:
    """An extension's name, or its number, where the primary one is 0."""
    return column(value)


def ordering(value: Any) -> str:
    return choice(ORDERINGS)("nested" if str(value).lower() == "nest" else value)


frame = choice(FRAMES)


def _disc(value: Any) -> Disc:
    if not is_list(value) or len(value) != 3:
        raise refuse(value, "each disc as [longitude, latitude, radius] in degrees")
    lon, lat, radius = value
    return (
        number(-360, 360, "for a longitude", "deg")(lon),
        number(-90, 90, "for a latitude", "deg")(lat),
        number(0.01, 180, "for a radius", "deg")(radius),
    )


discs = list_of(_disc, limits.DISCS, "discs")


@dataclass(frozen=True)
class Table(Checked):
    """A spectrum, a beam or a transfer, as a function of ℓ."""

    file: Source = key(lambda value: source(value, 6), file=True)
    column: str | int | None = key(column, None)
    kind: str | None = key(choice(("cl", "dl")), None)
    unit: str | None = key(text, None)
    lmin: int | None = key(integer(0, limits.MULTIPOLE), None)
    hdu: str | int | None = key(hdu, None)
    squared: bool | None = key(boolean, None)
    has_pixel_window: bool | None = key(boolean, None)  # Whether a beam was multiplied by it.


def _table(value: Any) -> Table:
    return Table.from_table(value) if isinstance(value, Mapping | Table) else Table(value)


def spectrum(value: Any) -> str | Table:
    return value if isinstance(value, str) and value in SPECTRA else power_table(value)


def power_table(value: Any) -> Table:
    return _without(_table(value), "spectrum", "squared", "has_pixel_window")


def beam(value: Any) -> float | Table:
    if not isinstance(value, Mapping | Table | str | os.PathLike) and not is_array(value):
        return number(0, 3600, "arcmin, or a file", "arcmin")(value)
    return _without(_table(value), "beam", "kind", "unit")


def transfer(value: Any) -> Table:
    if not isinstance(value, Mapping | Table | Source | str | os.PathLike) and not is_array(value):
        raise refuse(value, "a table of the share of the power that is left at each ℓ")
    return _without(_table(value), "transfer", "kind", "unit", "has_pixel_window")


def _without(table: Table, what: str, *keys: str) -> Table:
    if astray := set(keys) & set(table.given()):
        raise InputError(f"a {what} has no '{min(astray)}'. Remove the key.")
    return table


def with_files(value: Any, change: Callable[[Any], Source], kind: type = File) -> Any:
    """Settings, or any part of them, with `change` applied to every file, or other `kind`."""
    if isinstance(value, kind):
        return change(value)
    if not isinstance(value, (Checked, tuple)):
        return value
    old = value.given() if isinstance(value, Checked) else dict(enumerate(value))
    new: dict[Any, Any] = {key: with_files(part, change, kind) for key, part in old.items()}
    if all(map(operator.is_, old.values(), new.values())):
        return value  # Making it anew would check it anew.
    return replace(value, **new) if isinstance(value, Checked) else tuple(new.values())


def files_of(value: Any, kind: type = File) -> list[Any]:
    found: list[Source] = []

    def note(item: Source) -> Source:
        found.append(item)
        return item

    with_files(value, note, kind)
    return found
