"""An experiment. docs/run-files.md explains each key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.needlets import LEAST_THRESHOLD
from ..errors import InputError
from . import limits, sources
from .checks import (
    Check,
    Checked,
    boolean,
    integer,
    is_list,
    key,
    list_of,
    number,
    text,
)
from .masks import ColumnMask, FileMask, Mask, check_mask
from .noise import Noise, PixelNoise, check_noise
from .polarisation import Polarisation, check_polarisation
from .sources import Array, Source, Table

PerBand = float | tuple[float, ...]
Values = str | PathLike[str] | np.ndarray | Mapping[str, Any] | Source | Table


def per_band(check: Check) -> Check:
    many = list_of(check, limits.BANDS, "numbers")
    return lambda value: many(value) if is_list(value) else check(value)


check_threshold = per_band(number(LEAST_THRESHOLD, 1))


@dataclass(frozen=True, kw_only=True)
class Experiment(Checked):
    """One map of the sky. Without `map` it is simulated at `nside`.

    `map`, `mask`, `noise` (rms per pixel, µK) and `beam` (B_ℓ from ℓ = 0) take numpy arrays as
    well as everything that they take in a run file. Arrays are RING-ordered unless `ordering`
    says otherwise, and the map is in µK unless `unit` does. Quantities bring their own unit.
    With `polarisation`, a `map` may be the three rows T, Q and U.
    """

    name: str = key(text)
    group: str | None = key(text, None)
    map: Source | None = key(sources.maps, None)
    nside: int | None = key(integer(1, limits.NSIDE), None)
    column: str | int | None = key(sources.column, None)
    unit: str | None = key(text, None)
    ordering: str | None = key(sources.ordering, None)
    frame: str | None = key(sources.frame, None)
    mask: Mask | tuple[Mask, ...] | None = key(check_mask, None)
    premasked: bool | None = key(boolean, None)
    apodize: float = key(number(0, 30, "degrees", "deg"), 0.0)
    noise: Noise = key(check_noise, PixelNoise(rms=0.0))
    beam: float | Table = key(sources.beam, 0.0)
    pixel_window: bool = key(boolean, True)
    lmax: int | None = key(integer(2, 3 * limits.NSIDE), None)
    threshold: PerBand | None = key(check_threshold, None)
    enabled: bool = key(boolean, True)
    hdu: str | int | None = key(sources.hdu, None)
    gain: float = key(number(1e-9, 1e9), 1.0)
    polarisation: Polarisation | None = key(check_polarisation, None)

    if TYPE_CHECKING:  # The fields say what is kept; these are the forms that are taken.

        def __init__(
            self, *, name: str, group: str | None = None, map: Values | None = None,
            nside: int | None = None, column: str | int | None = None, unit: str | None = None,
            ordering: str | None = None, frame: str | None = None,
            mask: Values | Mask | Sequence[Values | Mask] | None = None,
            premasked: bool | None = None, apodize: float = 0.0,
            noise: float | Values | Noise = 0.0, beam: float | Values = 0.0,
            pixel_window: bool = True, lmax: int | None = None,
            threshold: float | Sequence[float] | None = None, enabled: bool = True,
            hdu: str | int | None = None, gain: float = 1.0,
            polarisation: bool | Values | Polarisation | None = None,
        ) -> None: ...  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.map or self.nside or (self.polarisation and self.polarisation.source)):
            raise InputError(
                "there is no map. Set 'map' to a FITS file, or 'nside' to simulate one."
            )
        own = self.polarisation
        if own and not (self.map or own.source) and (own.q, own.u, own.convention) != (None,) * 3:
            raise InputError("polarisation: there is no map to take Q and U from. Set its 'file'.")
        if any(isinstance(mask, ColumnMask) for mask in self.masks) and not self.map:
            raise InputError("the mask is a column, but there is no file. Set the mask's 'file'.")

    @property
    def masks(self) -> tuple[Mask, ...]:
        return self.mask if isinstance(self.mask, tuple) else (self.mask,) if self.mask else ()

    @cached_property
    def temperature(self) -> "Experiment":
        """The same with only the keys that its T depends on, or ABSENT."""
        if not (self.map or self.nside):
            return ABSENT
        rows = self.polarisation and (isinstance(self.map, Array) or str(self.map).endswith(".npy"))
        column = 0 if rows and self.column is None else self.column
        return replace(
            self, group=None, threshold=None, enabled=True, column=column, polarisation=None
        )

    @cached_property
    def polarised(self) -> "Experiment":
        """Its Q and U as an experiment of their own, or ABSENT.

        Its `polarisation` keeps the unit and the frame to fall back on, if their file states none.
        """
        if not (own := self.polarisation):
            return ABSENT
        keys: dict[str, Any] = {"group": None, "threshold": None, "enabled": True, "column": None}
        if own.source not in (None, self.map):
            keys |= dict.fromkeys(("nside", "hdu", "unit", "ordering", "frame"))
            masks = [
                FileMask(self.map, m.column, self.ordering, m.keep, m.hdu or self.hdu, self.frame)
                if isinstance(m, ColumnMask) and self.map else m
                for m in self.masks
            ]  # fmt: skip
            keys |= {"map": own.source, "mask": masks or None}
        keys |= {k: v for k, v in own.given().items() if k not in ("file", "q", "u", "convention")}
        keys["noise"] = own.noise[0] if isinstance(own.noise, tuple) else own.noise or self.noise
        fallback = replace(own, unit=own.unit or self.unit, frame=own.frame or self.frame)
        return replace(self, **keys, polarisation=fallback)

    def parts(self, fields: str) -> list["Experiment"]:
        """Those of `temperature` and `polarised` that it has, and that these fields need."""
        wanted = [self.temperature] * ("T" in fields) + [self.polarised] * ("E" in fields)
        return [part for part in wanted if part is not ABSENT]


ABSENT = Experiment(name="absent", nside=1, enabled=False)  # It takes part in no band.
