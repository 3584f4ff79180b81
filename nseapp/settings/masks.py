"""The kinds of mask. Each class has its keys, its part of the form, and the making of its map."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..engine.instrument.masks import Disc, disc_mask, galaxy_mask
from ..engine.sphere.directions import direction, lon_lat
from ..engine.sphere.healpix import Healpix
from ..engine.sphere.healpy_calls import rotation
from ..engine.sphere.regrading import regraded
from ..support.cache import MAPS, stage
from . import limits, sources
from .checks import Kind, integer, is_list, key, list_of, number
from .sources import FRAME_NAMES, HDU, ORDERINGS, Site, Source

_COLUMN = "Mask column", "Its name, or its number from 0."
_KEEP = "Mask values to keep", "For an integer mask: the values that mean good sky."
_keep = list_of(integer(-(2**24), 2**24), 256, "values")
_FINEST_GALAXY = 2048  # The multipole to which a simulated cut is resolved for an image.
_galaxy = stage(MAPS)(galaxy_mask)


def _frame() -> Any:
    return key(
        sources.frame, None, "Mask frame", "Its coordinates.", choices=FRAME_NAMES, rare=True
    )


class Mask(Kind):
    kinds: ClassVar[dict[str, Any]] = {}

    def values(self, site: Site) -> np.ndarray:
        """W before any taper: a whole RING map between 0 and 1."""
        raise NotImplementedError

    def tapered(self, site: Site, width: float) -> np.ndarray | None:
        """W with a taper of `width` degrees, if its edges are known better than its pixels."""
        return None


@dataclass(frozen=True)
class FileMask(Mask, key="file", label="A file"):
    file: Source = key(
        sources.source, label="Mask file", hint="HEALPix, or a CAR image.", file=True
    )
    column: str | int | None = key(sources.column, None, *_COLUMN)
    ordering: str | None = key(
        sources.ordering,
        None,
        "Mask ordering",
        "The order of its pixels.",
        choices=ORDERINGS,
        rare=True,
    )
    keep: tuple[int, ...] | None = key(_keep, None, *_KEEP, rare=True)
    hdu: str | int | None = key(sources.hdu, None, "Mask extension", HDU, rare=True)
    frame: str | None = _frame()

    def values(self, site: Site) -> np.ndarray:
        return site.read_mask(self)


@dataclass(frozen=True)
class ColumnMask(Mask, key="column", label="A column of the map's file"):
    column: str | int | None = key(sources.column, None, *_COLUMN)
    keep: tuple[int, ...] | None = key(_keep, None, *_KEEP, rare=True)
    hdu: str | int | None = key(sources.hdu, None, "Mask extension", HDU, rare=True)
    file = ordering = frame = None
    values = FileMask.values


@dataclass(frozen=True)
class DiscMask(Mask, key="discs", label="Discs"):
    discs: tuple[Disc, ...] = key(
        sources.discs, label="Lon, lat, radius (°); …", hint="Semicolons go between discs."
    )
    frame: str | None = _frame()

    def values(self, site: Site) -> np.ndarray:
        return self.tapered(site, 0)

    def tapered(self, site: Site, width: float) -> np.ndarray:
        discs: tuple[Any, ...] = self.discs
        if self.frame and self.frame != site.frame:
            turn = rotation(self.frame, site.frame)
            discs = tuple(
                (*lon_lat(turn @ direction(lon, lat)), radius) for lon, lat, radius in discs
            )
        return disc_mask(site.pixelisation, discs, width)


@dataclass(frozen=True)
class HoleMask(Mask, key="without", label="All but some discs"):
    without: tuple[Disc, ...] = key(
        sources.discs, label="Holes: lon, lat, radius (°); …", hint="Semicolons go between discs."
    )
    frame: str | None = _frame()

    def values(self, site: Site) -> np.ndarray:
        return 1 - DiscMask(self.without, self.frame).values(site)

    def joined(self, masks: tuple[Mask, ...]) -> tuple[Mask, ...]:
        """Some masks and this one, with all the holes of its frame in one list."""
        alike = [mask for mask in masks if isinstance(mask, HoleMask) and mask.frame == self.frame]
        discs = dict.fromkeys(disc for mask in (*alike, self) for disc in mask.without)
        return *(mask for mask in masks if mask not in alike), HoleMask(tuple(discs), self.frame)


@dataclass(frozen=True)
class GalaxyMask(Mask, key="galaxy", label="Simulated galactic cut"):
    galaxy: float = key(
        number(0.05, 1, "for the sky fraction kept"), label="Sky fraction kept", hint="0.05 to 1."
    )
    holes: int = key(integer(0, 5000), 0, "Source holes", "How many holes of radius 0.6°.")

    def values(self, site: Site) -> np.ndarray:
        pixels = site.pixelisation
        if site.frame != "galactic" and not isinstance(pixels, Healpix):
            pixels = Healpix.for_multipole(min(pixels.usual_lmax, _FINEST_GALAXY))
        galactic = _galaxy(pixels, self.galaxy, self.holes)
        return regraded(galactic, pixels, site.pixelisation, ("galactic", site.frame))


def _one(value: Any) -> Mask:
    return (
        Mask.from_table(value)
        if isinstance(value, Mapping | Mask)
        else FileMask(sources.source(value))
    )


def as_masks(value: Mask | tuple[Mask, ...] | None) -> tuple[Mask, ...]:
    """What the key `mask` holds, as masks to be multiplied."""
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)


def check_mask(value: Any) -> Mask | tuple[Mask, ...]:
    """One mask, or several to be multiplied."""
    if not is_list(value) or isinstance(value, np.ndarray):
        return _one(value)
    masks = list_of(_one, limits.MASKS, "masks")(value)
    return masks if len(masks) > 1 else masks[0]
