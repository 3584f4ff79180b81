"""An experiment. docs/run-files.md explains each key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.constants import LEAST_THRESHOLD
from ..support.errors import InputError
from . import limits, sources
from .actual import Actual, check_actual
from .channel import ABSENT, Channel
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
from .masks import ColumnMask, FileMask, Mask, as_masks, check_mask
from .noise import NO_NOISE, Noise, check_noise
from .polarisation import Polarisation, check_polarisation
from .sources import Array, Source, Table
from .splits import Split, check_splits

PerBand = float | tuple[float, ...]
Values = str | PathLike[str] | np.ndarray | Mapping[str, Any] | Source | Table


def per_band(check: Check) -> Check:
    many = list_of(check, limits.BANDS, "numbers")
    return lambda value: many(value) if is_list(value) else check(value)


check_threshold = per_band(number(LEAST_THRESHOLD, 1))

# The keys of a polarisation that its channel takes as they are.
_AS_GIVEN = (
    "convention", "apodize", "beam", "transfer", "hdu", "unit", "ordering", "frame", "premasked",
    "angle", "apodize_holes",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Experiment(Checked):
    """One map of the sky, with its mask, its noise and its beam.

    It takes the keys of a run file's [[experiment]] table, with dicts for tables, and
    docs/run-files.md has them all. Arrays are copied, and a Quantity brings its own unit.

    Parameters
    ----------
    name : str
        The name of its estimate.
    map : path or ndarray, optional
        A HEALPix map or a CAR image, in µK unless its file or `unit` says otherwise. An array is a
        pixell map, or else HEALPix in RING order unless `ordering` says otherwise. With
        `polarisation` it may have the rows T, Q and U.
    splits : list, optional
        In place of `map` and `noise`: two or more maps with independent noise. Each may be a dict
        of its `file` and its `weight` map.
    nside : int, optional
        The resolution at which it is simulated, if it has no `map`.
    mask : path, ndarray, dict or a list of those, optional
        From 0 to 1, with 1 on good sky. `apodize` tapers it over so many degrees, and
        `apodize_holes` gives its small holes a taper of their own.
    noise : float, ndarray or dict
        The rms of a pixel in µK, or a table such as `{"uk_arcmin": 10}`. A real map must state it,
        if only as 0.
    beam : float, path or ndarray
        A Gaussian's full width at half maximum in arcmin, or B_ℓ from ℓ = 0. A real map must state
        it, if only as 0.
    transfer : path or ndarray, optional
        The share of each multipole's power that a filter leaves, from ℓ = 0.
    polarisation : bool or dict, optional
        Whether it has Q and U, or the keys in which they differ from T.
    actual : dict, optional
        What a simulated map is really like, where that is not as stated: a mistake to be found.

    Raises
    ------
    InputError
        If a key is unknown, or its value cannot be right.

    Examples
    --------
    >>> patch = nseapp.Experiment(name="Patch", nside=64, mask={"discs": [[60, -50, 30]]}, beam=40)
    >>> patch.beam, patch.replace(beam=20).beam
    (40.0, 20.0)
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
    noise: Noise | None = key(check_noise, None)
    beam: float | Table | None = key(sources.beam, None)
    pixel_window: bool = key(boolean, True)
    lmax: int | None = key(integer(2, 3 * limits.NSIDE), None)
    threshold: PerBand | None = key(check_threshold, None)
    enabled: bool = key(boolean, True)
    hdu: str | int | None = key(sources.hdu, None)
    gain: float = key(number(1e-9, 1e9), 1.0)
    polarisation: Polarisation | None = key(check_polarisation, None)
    transfer: Table | None = key(sources.transfer, None)
    actual: Actual | None = key(check_actual, None)
    splits: tuple[Split, ...] | None = key(check_splits, None)
    apodize_holes: float | None = key(number(0, 30, "degrees", "deg"), None)

    if TYPE_CHECKING:  # The fields say what is kept; these are the forms that are taken.

        def __init__(
            self, *, name: str, group: str | None = None, map: Values | None = None,
            nside: int | None = None, column: str | int | None = None, unit: str | None = None,
            ordering: str | None = None, frame: str | None = None,
            mask: Values | Mask | Sequence[Values | Mask] | None = None,
            premasked: bool | None = None, apodize: float = 0.0,
            noise: float | Values | Noise | None = None, beam: float | Values | None = None,
            pixel_window: bool = True, lmax: int | None = None,
            threshold: float | Sequence[float] | None = None, enabled: bool = True,
            hdu: str | int | None = None, gain: float = 1.0,
            polarisation: bool | Values | Polarisation | None = None,
            transfer: Values | None = None, actual: Mapping[str, Any] | Actual | None = None,
            splits: Sequence[Values | Split] | np.ndarray | None = None,
            apodize_holes: float | None = None,
        ) -> None: ...  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.splits and self.map:
            raise InputError("'splits' take the place of 'map'. Remove one of the two keys.")
        if self.splits and self.polarisation and self.polarisation.source:
            raise InputError(
                f"polarisation: {self.polarisation.source} is one map, and the Q and U of 'splits' "
                "must be in each split's own file. Remove it."
            )
        if not (self.source or self.nside or (self.polarisation and self.polarisation.source)):
            raise InputError(
                "there is no map. Set 'map' to a FITS file, or 'nside' to simulate one."
            )
        own = self.polarisation
        is_real = self.source or (own and own.source)
        convention = own and not self.actual and own.convention
        if own and not is_real and ((own.q, own.u) != (None, None) or convention):
            raise InputError("polarisation: there is no map to take Q and U from. Set its 'file'.")
        if self.actual and is_real:
            raise InputError(
                "'actual' says how a map is simulated, and this one is real. Remove it."
            )
        if any(isinstance(mask, ColumnMask) for mask in self.masks) and not self.source:
            raise InputError("the mask is a column, but there is no file. Set the mask's 'file'.")

    @property
    def source(self) -> Source | None:
        """Its real map, or the first of its splits."""
        return self.splits[0].file if self.splits else self.map

    @property
    def masks(self) -> tuple[Mask, ...]:
        return as_masks(self.mask)

    @cached_property
    def temperature(self) -> Channel:
        """Its T, or ABSENT."""
        if not (self.source or self.nside):
            return ABSENT
        is_array = isinstance(self.source, Array) or str(self.source).endswith(".npy")
        first_row = self.polarisation and is_array and self.column is None
        truth = self._truth.temperature if self._truth else None
        return replace(self._common, columns=(0 if first_row else self.column,), truth=truth)

    @property
    def _common(self) -> Channel:
        """What its channels start from."""
        return Channel(
            name=self.name,
            map=self.source,
            splits=self.splits or (),
            nside=self.nside,
            hdu=self.hdu,
            unit=self.unit,
            ordering=self.ordering,
            frame=self.frame,
            masks=self.masks,
            premasked=self.premasked,
            apodize=self.apodize,
            apodize_holes=self.apodize_holes,
            noises=(self.noise or NO_NOISE,),
            beam=self.beam or 0.0,
            unstated=tuple(key for key in ("beam", "noise") if getattr(self, key) is None),
            transfer=self.transfer,
            pixel_window=self.pixel_window,
            lmax=self.lmax,
            gain=self.gain,
            actual=self.actual,
        )

    @cached_property
    def _truth(self) -> "Experiment | None":
        """The experiment whose keys would state what this one is really like."""
        if not (actual := self.actual):
            return None
        given = actual.given()
        polarisation = self.polarisation
        if polarisation:
            keys = "efficiency", "angle", "polarised_beam", "polarised_noise"
            own = {key.removeprefix("polarised_"): given[key] for key in keys if key in given}
            polarisation = replace(polarisation, convention=None, **own)
        changes = {key: given[key] for key in ("gain", "beam", "noise") if key in given}
        return replace(self, actual=None, polarisation=polarisation, **changes)

    def _in_another_file(self, source: Source) -> Channel:
        """The keys on how to read T's file do not hold there. Its mask stays in T's file."""
        masks = tuple(
            FileMask(
                file=self.map,
                column=mask.column,
                ordering=self.ordering,
                keep=mask.keep,
                hdu=mask.hdu or self.hdu,
                frame=self.frame,
            )
            if isinstance(mask, ColumnMask) and self.map
            else mask
            for mask in self.masks
        )
        unset: dict[str, Any] = dict.fromkeys(("nside", "hdu", "unit", "ordering", "frame"))
        beside = self.map if self.frame else None
        return replace(self._common, map=source, masks=masks, beside=beside, **unset)

    @cached_property
    def polarised(self) -> Channel:
        """Its Q and U, or ABSENT. They have the temperature's keys unless they have their own."""
        if not (own := self.polarisation):
            return ABSENT
        is_apart = own.source not in (None, self.map)
        channel = self._in_another_file(own.source) if own.source and is_apart else self._common
        given = own.given()
        noise = own.noise or self.noise or NO_NOISE
        return replace(
            channel,
            polarised=True,
            truth=self._truth.polarised if self._truth else None,
            columns=(own.q, own.u),
            fallback_unit=self.unit,
            fallback_frame=self.frame,
            masks=as_masks(own.mask) or channel.masks,
            noises=noise if isinstance(noise, tuple) else (noise, noise),
            unstated=tuple(key for key in channel.unstated if key not in given),
            gain=self.gain * own.efficiency,
            borrowed=tuple(k for k in ("mask", "noise", "beam", "transfer") if k not in given),
            **{k: value for k, value in given.items() if k in _AS_GIVEN},
        )

    def channels(self, fields: str) -> list[Channel]:
        """Those of `temperature` and `polarised` that it has, and that these fields need."""
        needed = {"T": self.temperature, "E": self.polarised}
        return [channel for field, channel in needed.items() if field in fields and channel.present]
