"""Where an experiment's arrays come from: files, arrays in memory, or generated shapes."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..engine.footprints import Disc
from ..engine.instrument import digest
from ..engine.pixels import FRAMES
from ..errors import InputError
from . import limits
from .checks import Checked, choice, integer, is_list, key, list_of, number, refuse, text

SPECTRA = ("wmap5", "planck2018")
NOISE_MAPS = ("sigma", "variance", "ivar", "hits")
# Each kind of mask and of noise is named by one key, which these others may go with.
MASK_KINDS: dict[str, tuple[str, ...]] = {
    "file": ("column", "ordering", "keep"),
    "column": ("keep",),
    "discs": (),
    "galaxy": ("holes",),
}
NOISE_KINDS: dict[str, tuple[str, ...]] = {
    "rms": ("pattern", "discs", "inside"),
    "uk_arcmin": ("pattern",),
    **dict.fromkeys(NOISE_MAPS, ("column", "ordering", "unit")),
    "hits": ("column", "ordering", "unit", "sigma0"),
}


@dataclass(frozen=True)
class File:
    """A file as the user named it. Locating it fills in `path`, and a stamp of its contents."""

    name: str
    path: str | None = None
    stamp: tuple[int, ...] = ()
    uploaded: bool = False  # By a visitor of the dashboard, for whom the limits are lower.

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Array:
    """A private copy of a user's array, compared by its contents."""

    values: np.ndarray = field(compare=False, repr=False)
    digest: str

    def __str__(self) -> str:
        return "the array"


Source = File | Array


def source(value: Any) -> Source:
    if isinstance(value, File | Array):
        return value
    if isinstance(value, str | os.PathLike) and str(value) and str(value).isprintable():
        return File(str(value))
    if not isinstance(value, np.ndarray):
        raise refuse(value, "the name of a file, in quotes")
    if value.ndim != 1 or not value.size or value.dtype.kind not in "biuf":
        raise InputError(f"the array is {value.dtype} of shape {value.shape}. Give a 1-D real one.")
    floats = np.result_type(value.dtype.newbyteorder("="), np.float32)
    values = np.asarray(np.ma.filled(value.astype(floats), np.nan))
    values.flags.writeable = False
    return Array(values, f"{values.dtype.char}{digest(values)}")


def column(value: Any) -> str | int:
    return text(value) if isinstance(value, str) else integer(0, 998)(value)


def ordering(value: Any) -> str:
    return choice(("ring", "nested"))("nested" if str(value).lower() == "nest" else value)


frame = choice(FRAMES)


def _disc(value: Any) -> Disc:
    if not is_list(value) or len(value) != 3:
        raise refuse(value, "each disc as [longitude, latitude, radius] in degrees")
    lon, lat, radius = value
    return (
        number(-360, 360, "for a longitude")(lon),
        number(-90, 90, "for a latitude")(lat),
        number(0.01, 180, "for a radius")(radius),
    )


_discs = list_of(_disc, limits.DISCS, "discs")


def _one_kind(table: Checked, kinds: Mapping[str, tuple[str, ...]]) -> None:
    """Exactly one of the keys `kinds` is set, with no keys but the ones that go with it."""
    given = set(table.given())
    chosen = next((kind for kind in kinds if kind in given), None)
    if chosen is None:
        raise InputError(f"the table says too little. Set one of: {', '.join(kinds)}.")
    if extra := sorted(given - {chosen, *kinds[chosen]}):
        raise InputError(f"'{extra[0]}' does not go with '{chosen}'. Remove one of them.")


@dataclass(frozen=True)
class Table(Checked):
    """A spectrum or a beam, as a function of ℓ."""

    file: Source = key(source)
    column: str | int | None = key(column, None)
    kind: str | None = key(choice(("cl", "dl")), None)
    unit: str | None = key(text, None)
    lmin: int | None = key(integer(0, limits.MULTIPOLE), None)


@dataclass(frozen=True)
class Mask(Checked):
    """A mask file, a column of the map's own file, discs, or a simulated galactic cut."""

    file: Source | None = key(source, None)
    column: str | int | None = key(column, None)
    ordering: str | None = key(ordering, None)
    keep: tuple[int, ...] | None = key(list_of(integer(-(2**24), 2**24), 256, "values"), None)
    discs: tuple[Disc, ...] | None = key(_discs, None)
    galaxy: float | None = key(number(0.05, 1, "for the sky fraction kept"), None)
    holes: int = key(integer(0, 5000), 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        _one_kind(self, MASK_KINDS)


_rms = number(0, 1e9, "µK")


@dataclass(frozen=True)
class Noise(Checked):
    """White noise: a level, a map, or a simulated pattern."""

    rms: float | None = key(_rms, None)
    uk_arcmin: float | None = key(_rms, None)
    sigma: Source | None = key(source, None)
    variance: Source | None = key(source, None)
    ivar: Source | None = key(source, None)
    hits: Source | None = key(source, None)
    sigma0: float | None = key(number(0, 1e12), None)
    column: str | int | None = key(column, None)
    ordering: str | None = key(ordering, None)
    unit: str | None = key(text, None)
    pattern: str | None = key(choice(("scan",)), None)
    discs: tuple[Disc, ...] | None = key(_discs, None)
    inside: float | None = key(number(1e-6, 1e9, "µK"), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        _one_kind(self, NOISE_KINDS)
        if self.hits and self.sigma0 is None:
            raise InputError("hits need the noise of one hit. Set 'sigma0'.")
        if (self.discs is None) != (self.inside is None) or (self.discs and not self.rms):
            raise InputError("'discs' need both 'inside' and an 'rms' above zero. Set all three.")


def mask(value: Any) -> Mask:
    return Mask.from_table(value) if isinstance(value, Mapping | Mask) else Mask(source(value))


def noise(value: Any) -> Noise:
    if isinstance(value, Mapping | Noise):
        return Noise.from_table(value)
    if isinstance(value, np.ndarray):
        return Noise(sigma=source(value))
    if isinstance(value, str | os.PathLike):
        raise refuse(
            str(value),
            'a number in µK, or say what the map holds: { sigma = "file" }, or variance, ivar '
            "or hits; or { uk_arcmin = number }",
        )
    return Noise(rms=_rms(value))


def _table(value: Any) -> Table:
    return Table.from_table(value) if isinstance(value, Mapping | Table) else Table(source(value))


def spectrum(value: Any) -> str | Table:
    return value if isinstance(value, str) and value in SPECTRA else _table(value)


def beam(value: Any) -> float | Table:
    if not isinstance(value, Mapping | Table | str | os.PathLike | np.ndarray):
        return number(0, 3600, "arcmin, or a file")(value)
    table = _table(value)
    if table.kind or table.unit:
        raise InputError("a beam has no 'kind' or 'unit'. Remove the key.")
    return table


def with_files(value: Any, change: Callable[[File], File]) -> Any:
    """Settings, or any part of them, with `change` applied to every file that they name."""
    if isinstance(value, File):
        return change(value)
    if isinstance(value, Checked):
        return replace(value, **{k: with_files(v, change) for k, v in value.given().items()})
    return tuple(with_files(item, change) for item in value) if isinstance(value, tuple) else value


def files_of(value: Any) -> list[File]:
    found: list[File] = []

    def note(file: File) -> File:
        found.append(file)
        return file

    with_files(value, note)
    return found
