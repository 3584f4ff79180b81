"""A mask W, and the transforms of maps under it.

Maps are kept only on the rings that cross the mask, which makes small patches cheap.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..sphere import transforms
from ..sphere.directions import lon_lat
from ..sphere.healpy_calls import rotation
from ..sphere.pixelisation import Pixelisation
from ..sphere.rings import Rings, dipole_map, dipole_moments
from .masks import hole_count


def digest(values: np.ndarray) -> str:
    """A name for an array's contents."""
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:32]


@dataclass(frozen=True, eq=False, kw_only=True)
class Footprint:
    """The mask on the rings from `first` up to `last`, in the coordinates of `frame`."""

    pixelisation: Pixelisation
    frame: str
    first: int
    last: int
    mask: np.ndarray
    depth: np.ndarray | None = None  # What multiplies a field before the mask, as σ does noise.

    @classmethod
    def from_mask(cls, mask: np.ndarray, pixelisation: Pixelisation, frame: str) -> "Footprint":
        """The footprint of a whole map of W, which must not be zero everywhere."""
        starts = pixelisation.rings.starts
        crossing = np.flatnonzero(np.maximum.reduceat(mask, starts[:-1]))
        first = int(crossing[0])
        last = int(crossing[-1]) + 1
        values = mask[starts[first] : starts[last]].astype(np.float32)
        return cls(pixelisation=pixelisation, frame=frame, first=first, last=last, mask=values)

    @cached_property
    def digest(self) -> tuple[object, ...]:
        """Equal for equal masks, wherever they came from."""
        maps = [digest(values) for values in (self.mask, self.depth) if values is not None]
        return self.pixelisation, self.frame, self.first, *maps

    @property
    def rings(self) -> Rings:
        return self.pixelisation.rings[self.first : self.last]

    @property
    def pixels(self) -> slice:
        """Where these rings lie in a whole map."""
        starts = self.pixelisation.rings.starts
        return slice(int(starts[self.first]), int(starts[self.last]))

    def whole(self, values: np.ndarray) -> np.ndarray:
        """A map on these rings, with zeros on all the others."""
        out = np.zeros(self.pixelisation.size, np.float32)
        out[self.pixels] = values
        return out

    @cached_property
    def holes(self) -> int:
        """The number of small holes in the mask."""
        return hole_count(self.whole(self.mask), self.pixelisation)

    def centres(self) -> np.ndarray:
        """The unit vector of every pixel on these rings."""
        return self.pixelisation.centres(np.arange(self.pixels.start, self.pixels.stop))

    @cached_property
    def relative_areas(self) -> np.ndarray | None:
        """Each pixel's area over the pixelisation's mean, unless all are equal."""
        return self.pixelisation.relative_areas(slice(self.first, self.last))

    def by_area(self, values: np.ndarray) -> np.ndarray:
        """A map times `relative_areas`, so that a sum over it is an integral over `mean_area`."""
        return values if self.relative_areas is None else values * self.relative_areas

    def mean(self, values: np.ndarray) -> float:
        """The mean over the whole sphere of a map that is zero off these rings."""
        total = float(self.by_area(values).sum())
        return total / self.pixelisation.size * self.pixelisation.share_of_sky

    @cached_property
    def fsky(self) -> float:
        """The share of the sky on which W is not zero."""
        is_whole = np.count_nonzero(self.mask) == self.pixelisation.size
        return self.pixelisation.share_of_sky if is_whole else self.mean(self.mask > 0)

    @cached_property
    def is_even(self) -> bool:
        """Whether W is the same over the whole sphere."""
        return self.fsky == 1 and bool(self.mask.min() == self.mask.max())

    @property
    def mask_and_depth(self) -> np.ndarray:
        """W times any depth."""
        return self.mask if self.depth is None else self.mask * self.depth

    @cached_property
    def longitudes(self) -> tuple[float, float]:
        """The middle and the width, in radians, of the least wedge that holds every pixel."""
        if self.fsky > 0.25:
            return 0.0, 2 * np.pi
        phi = self.pixelisation.angles(self.pixels.start + np.flatnonzero(self.mask))[:, 1]
        degrees = np.flatnonzero(np.bincount(np.degrees(phi).astype(int)))
        gaps = np.diff(degrees, append=degrees[0] + 360)
        width = 361 - gaps.max()
        return np.radians(degrees[gaps.argmax()] + 1 - width / 2), np.radians(width)

    def enclosing_disc(self, frame: str) -> tuple[float, float, float]:
        """Its longitude, latitude and radius in degrees, from a few thousand of the pixels."""
        observed = np.flatnonzero(self.mask)
        points = self.pixelisation.centres(
            self.pixels.start + observed[:: observed.size // 4000 + 1]
        )
        points = points @ rotation(self.frame, frame).T
        middle = points.mean(0) + 1e-12
        radius = np.arccos(np.clip((points @ middle).min() / np.linalg.norm(middle), -1, 1))
        lon, lat = lon_lat(middle)
        return float(lon), float(lat), float(np.degrees(radius))

    def widened(self, rings: int) -> "Footprint":
        """The same mask, with up to this many more rings on either side."""
        count = self.pixelisation.rings.theta.size
        wide = replace(self, first=max(self.first - rings, 0), last=min(self.last + rings, count))
        margins = self.pixels.start - wide.pixels.start, wide.pixels.stop - self.pixels.stop
        return replace(wide, mask=np.pad(self.mask, margins))

    def coarsened(self, lmax: int) -> "Footprint":
        """The same mask at the centres of pixels that hold no more than `lmax`."""
        pixelisation = self.pixelisation.coarsened(lmax)
        theta = pixelisation.rings.theta
        first, last = np.searchsorted(theta, self.rings.theta[[0, -1]]).tolist()
        coarse = replace(
            self, pixelisation=pixelisation, first=max(first - 1, 0), last=min(last + 1, theta.size)
        )
        return replace(coarse, mask=self.resampled(self.mask, coarse))

    def look_up(self, values: np.ndarray, points: np.ndarray, frame: str) -> np.ndarray:
        """A map on these rings at unit vectors given in `frame`; NaN where it is masked."""
        wanted = (
            self.pixelisation.locate(points @ rotation(frame, self.frame).T) - self.pixels.start
        )
        index = np.clip(wanted, 0, self.mask.size - 1)
        is_observed = (index == wanted) & (self.mask[index] > 0)
        return np.where(is_observed, values[index], np.nan)

    def resampled(self, values: np.ndarray, other: "Footprint") -> np.ndarray:
        """A map on these rings at the pixels of another footprint; zero where it is masked."""
        return np.nan_to_num(self.look_up(values, other.centres(), other.frame))

    def harmonics(self, values: np.ndarray, lmax: int, frame: str, spin: int = 0) -> np.ndarray:
        """The a_ℓm, in `frame`, of a map on these rings: (pixels,) or (fields, pixels)."""
        alm = transforms.adjoint_synthesis(self.by_area(values), self.rings, lmax, spin)
        alm *= self.pixelisation.mean_area
        return alm if frame == self.frame else transforms.rotated(alm, rotation(self.frame, frame))

    def sample(self, alm: np.ndarray, frame: str) -> np.ndarray:
        """The map on these rings of a_ℓm given in `frame`, times any depth."""
        if frame != self.frame:
            alm = transforms.rotated(alm, rotation(frame, self.frame))
        values = transforms.synthesis(alm, self.rings)
        return values if self.depth is None else values * self.depth

    def _dipole_moments(self, values: np.ndarray) -> np.ndarray:
        return dipole_moments(self.rings, self.by_area(self.mask), values)

    @cached_property
    def dipole_fit(self) -> np.ndarray:
        """From the sums of W X × (1, x, y, z) over the pixels to the monopole and dipole of X."""
        gram = [self._dipole_moments(dipole_map(self.rings, terms)) for terms in np.eye(4)]
        return np.linalg.pinv(gram, rcond=1e-13)

    def dipoles(self) -> np.ndarray:
        """What `masked` removes, as (templates, pixels), orthonormal under Σ W t t′ `by_area`."""
        variances, directions = np.linalg.eigh(self.dipole_fit)
        every = (directions * np.sqrt(np.maximum(variances, 0))).T
        return np.array([dipole_map(self.rings, terms, np.float32) for terms in every])

    def without_dipole(self, values: np.ndarray) -> np.ndarray:
        """X less its monopole and dipole, fitted with weights W. Q and U have none to remove."""
        if transforms.spin_of(values):
            return values.copy()
        fit = self.dipole_fit @ self._dipole_moments(values.reshape(-1))
        out = dipole_map(self.rings, -fit, values.dtype).reshape(values.shape)
        out += values
        return out

    def masked(self, values: np.ndarray) -> np.ndarray:
        """W times that."""
        out = self.without_dipole(values)
        out *= self.mask
        return out
