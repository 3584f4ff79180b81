"""What the engine needs to know of the pixels of a map."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .directions import direction
from .rings import Rings, dipole_map


@dataclass(frozen=True, eq=False, kw_only=True)
class RingWindows:
    """A pixel window that changes with latitude, as the rms over the directions of a wave."""

    theta: np.ndarray  # Some colatitudes, between which it is linear.
    values: np.ndarray  # (colatitudes, ℓ).


class Pixelisation(ABC):
    """Pixels on whole rings from north to south, and numbered along them.

    The rings cover the sphere, or a zone of it. A subclass is a frozen dataclass, so that it can be
    part of a cache's key.
    """

    merged = 1  # A pixel is the mean of this many of its file's, along each side.

    @property
    @abstractmethod
    def rings(self) -> Rings:
        """Those through the pixels' centres."""

    @property
    @abstractmethod
    def ring_areas(self) -> np.ndarray:
        """The area of one pixel on each ring, in sr."""

    @property
    @abstractmethod
    def lmax(self) -> int:
        """The last multipole that a map can hold."""

    @abstractmethod
    def pixel_window(self) -> np.ndarray:
        """What averaging over a pixel multiplies each multipole by, to `lmax` at least."""

    @abstractmethod
    def locate(self, points: np.ndarray) -> np.ndarray:
        """The pixels in which some unit vectors lie, or −1 beyond its rings."""

    @abstractmethod
    def neighbours(self, pixels: np.ndarray) -> np.ndarray:
        """(pixels, those that touch each), with −1 where there are fewer."""

    @abstractmethod
    def coarsened(self, lmax: int) -> "Pixelisation":
        """One of its kind that holds no more than `lmax`, or itself if it holds less."""

    def ring_windows(self, size: int, is_averaged: bool) -> RingWindows | None:
        """What `pixel_window` leaves out, for `size` multipoles.

        `is_averaged` says whether the file's own pixels are means, and not samples.
        """
        return None

    @property
    def lattice(self) -> "Pixelisation":
        """Equal for two that have the same pixels, whichever of the rings each keeps."""
        return self

    @property
    def size(self) -> int:
        """The number of pixels."""
        return int(self.rings.nphi.sum())

    @property
    def mean_area(self) -> float:
        """Ω_pix, in sr."""
        return 4 * np.pi / self.size

    @property
    def share_of_sky(self) -> float:
        """That which its rings cover."""
        return round(self.size * self.mean_area / (4 * np.pi), 9)

    def relative_areas(self, rings: slice = slice(None)) -> np.ndarray | None:
        """Each pixel's area over the mean, on some rings; or None if all are equal."""
        areas = self.ring_areas
        if areas.min() == areas.max():
            return None
        relative = (areas[rings] / self.mean_area).astype(np.float32)
        return np.repeat(relative, self.rings.nphi[rings])

    def by_area(self, values: np.ndarray) -> np.ndarray:
        """A map times its `relative_areas`."""
        areas = self.relative_areas()
        return values if areas is None else values * areas

    def mean(self, values: np.ndarray) -> float:
        """The mean over the sphere of a map, which is taken as zero beyond its rings."""
        return float(self.by_area(values).mean(dtype=float)) * self.share_of_sky

    def look_up(self, values: np.ndarray, points: np.ndarray, beyond: float) -> np.ndarray:
        """A map at some unit vectors, with the value `beyond` where it has no pixel."""
        pixels = self.locate(points)
        return np.where(pixels < 0, values.dtype.type(beyond), values[pixels])

    @property
    def usual_lmax(self) -> int:
        """The last multipole that is free of aliasing, near enough: two thirds of `lmax`."""
        return 2 * (self.lmax + 1) // 3 + 1

    def angles(self, pixels: np.ndarray) -> np.ndarray:
        """(pixels, 2): the colatitude and the longitude of each centre, in radians."""
        rings = self.rings
        ring = np.searchsorted(rings.starts, pixels, side="right") - 1
        phi = rings.phi0[ring] + 2 * np.pi * (pixels - rings.starts[ring]) / rings.nphi[ring]
        return np.column_stack([rings.theta[ring], phi % (2 * np.pi)])

    def centres(self, pixels: np.ndarray | None = None) -> np.ndarray:
        """(pixels, 3): the unit vectors of some, or of all."""
        theta, phi = np.degrees(self.angles(np.arange(self.size) if pixels is None else pixels).T)
        return direction(phi, 90 - theta)

    def in_disc(self, lon: float, lat: float, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """The pixels whose centres lie in a disc, and how far from its middle, all in degrees."""
        rings = self.rings
        colatitudes = 90 - lat + np.array([-radius, radius])
        first, last = np.searchsorted(np.degrees(rings.theta), colatitudes)
        cosine = dipole_map(rings[first:last], np.append(0, direction(lon, lat)))
        inside = np.flatnonzero(cosine > np.cos(np.radians(radius)))
        return rings.starts[first] + inside, np.degrees(np.arccos(np.minimum(cosine[inside], 1)))
