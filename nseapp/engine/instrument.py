"""What an experiment does to the sky: X = W (B * T + σ Z) (eq. 2).

Maps are kept only on the HEALPix rings that cross the mask, which makes small patches cheap.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from . import transforms
from .healpix import rotation
from .pixels import dipole_map, dipole_moments, lon_lat, nside_of, pixel_area
from .transforms import Rings, healpix, healpix_rings
from .windows import Window, padded

if TYPE_CHECKING:
    from .purity import MaskSlopes


def digest(values: np.ndarray) -> str:
    """A name for an array's contents."""
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:32]


@dataclass(frozen=True, eq=False)
class Footprint:
    """The mask W on the rings `first` to `last` of a HEALPix map in the frame `frame`."""

    nside: int
    frame: str
    first: int
    last: int
    mask: np.ndarray
    depth: np.ndarray | None = None  # What multiplies a field before the mask, as σ does noise.

    @classmethod
    def from_mask(cls, mask: np.ndarray, frame: str) -> "Footprint":
        """The footprint of a whole RING map of W, which must not be zero everywhere."""
        nside = nside_of(mask.size)
        starts = healpix_rings(nside).starts
        seen = np.flatnonzero(np.maximum.reduceat(mask, starts[:-1]))
        first, last = int(seen[0]), int(seen[-1]) + 1
        return cls(nside, frame, first, last, mask[starts[first] : starts[last]].astype(np.float32))

    @cached_property
    def digest(self) -> tuple[object, ...]:
        """Equal for equal masks, wherever they came from."""
        return (
            self.nside,
            self.frame,
            self.first,
            *(digest(x) for x in (self.mask, self.depth) if x is not None),
        )

    @property
    def rings(self) -> Rings:
        return healpix_rings(self.nside)[self.first : self.last]

    @property
    def pixels(self) -> slice:
        """Where these rings lie in a whole map."""
        starts = healpix_rings(self.nside).starts
        return slice(int(starts[self.first]), int(starts[self.last]))

    def widened(self, rings: int) -> "Footprint":
        """The same mask, with up to this many more rings on either side."""
        wide = replace(
            self, first=max(self.first - rings, 0), last=min(self.last + rings, 4 * self.nside - 1)
        )
        ends = self.pixels.start - wide.pixels.start, wide.pixels.stop - self.pixels.stop
        return replace(wide, mask=np.pad(self.mask, ends))

    def mean(self, values: np.ndarray) -> float:
        """The mean over the whole sphere of a map that is zero off these rings."""
        return float(values.sum()) / (12 * self.nside**2)

    @cached_property
    def fsky(self) -> float:
        """The share of the sky on which W is not zero."""
        return np.count_nonzero(self.mask) / (12 * self.nside**2)

    @cached_property
    def is_even(self) -> bool:
        """Whether W is the same over the whole sphere."""
        return self.fsky == 1 and bool(self.mask.min() == self.mask.max())

    @cached_property
    def longitudes(self) -> tuple[float, float]:
        """The middle and the width, in radians, of the least wedge that holds every pixel."""
        if self.fsky > 0.25:
            return 0.0, 2 * np.pi
        phi = healpix(self.nside).pix2ang(self.pixels.start + np.flatnonzero(self.mask))[:, 1]
        seen = np.flatnonzero(np.bincount(np.degrees(phi).astype(int)))  # To a degree.
        gaps = np.diff(seen, append=seen[0] + 360)
        width = 361 - gaps.max()
        return np.radians(seen[gaps.argmax()] + 1 - width / 2), np.radians(width)

    def outline(self, frame: str) -> np.ndarray:
        """Unit vectors, in `frame`, of a few thousand of the observed pixels."""
        seen = np.flatnonzero(self.mask)
        points = healpix(self.nside).pix2vec(self.pixels.start + seen[:: seen.size // 4000 + 1])
        return points @ rotation(self.frame, frame).T

    @cached_property
    def _dipole_fit(self) -> np.ndarray:
        terms = (dipole_map(self.rings, term) for term in np.eye(4))
        gram = [dipole_moments(self.rings, self.mask, term) for term in terms]
        return np.linalg.pinv(gram, rcond=1e-13)

    def dipoles(self) -> np.ndarray:
        """What `masked` removes, as (templates, pixels), orthonormal under Σ W t t′."""
        variances, directions = np.linalg.eigh(self._dipole_fit)
        terms = (directions * np.sqrt(np.maximum(variances, 0))).T
        return np.array([dipole_map(self.rings, term, np.float32) for term in terms])

    def masked(self, values: np.ndarray) -> np.ndarray:
        """W (X − its monopole and dipole, fitted with weights W). Q and U have none to remove."""
        if transforms.spin_of(values):
            return values * self.mask
        fit = self._dipole_fit @ dipole_moments(self.rings, self.mask, values.reshape(-1))
        out = dipole_map(self.rings, -fit, values.dtype).reshape(values.shape)
        out += values
        out *= self.mask
        return out

    def harmonics(self, values: np.ndarray, lmax: int, frame: str, spin: int = 0) -> np.ndarray:
        """The a_ℓm, in `frame`, of a map on these rings: (pixels,) or (fields, pixels)."""
        alm = transforms.adjoint_synthesis(values, self.rings, lmax, spin)
        alm *= pixel_area(self.nside)
        return alm if frame == self.frame else transforms.rotated(alm, rotation(self.frame, frame))

    def sample(self, alm: np.ndarray, frame: str) -> np.ndarray:
        """The map on these rings of a_ℓm given in `frame`, times any depth."""
        if frame != self.frame:
            alm = transforms.rotated(alm, rotation(frame, self.frame))
        values = transforms.synthesis(alm, self.rings)
        return values if self.depth is None else values * self.depth

    @property
    def throughput(self) -> np.ndarray:
        """W times any depth."""
        return self.mask if self.depth is None else self.mask * self.depth

    def look_up(self, values: np.ndarray, points: np.ndarray, frame: str) -> np.ndarray:
        """A map on these rings at unit vectors given in `frame`; NaN where it is masked."""
        pixel = healpix(self.nside).vec2pix(points @ rotation(frame, self.frame).T)
        index = np.clip(pixel - self.pixels.start, 0, self.mask.size - 1)
        seen = (index == pixel - self.pixels.start) & (self.mask[index] > 0)
        return np.where(seen, values[index], np.nan)

    def centre(self, frame: str) -> tuple[float, float, float]:
        """The longitude, latitude and radius, in degrees, of a disc around the footprint."""
        points = self.outline(frame)
        middle = points.mean(0) + 1e-12
        radius = np.arccos(np.clip((points @ middle).min() / np.linalg.norm(middle), -1, 1))
        lon, lat = lon_lat(middle)
        return float(lon), float(lat), float(np.degrees(radius))


@dataclass(frozen=True, eq=False)
class RelativeVariance:
    """How the noise variance varies on a footprint's rings; zero where it is masked."""

    values: np.ndarray

    @cached_property
    def digest(self) -> str:
        return digest(self.values)

    @cached_property
    def least(self) -> float:
        """The variance of the quietest observed pixel."""
        return float(self.values.min(where=self.values > 0, initial=np.inf))

    def ratio_to(self, other: "RelativeVariance") -> float | None:
        """The factor between two patterns on one footprint, if only rounding sets them apart."""
        ratio = self.least / other.least
        samples = slice(None, None, 1009), slice(None)  # The first spares most pairs the second.
        alike = (np.allclose(self.values[s], ratio * other.values[s], 2e-6, 0) for s in samples)
        return ratio if all(alike) else None


@dataclass(frozen=True, eq=False)
class Colour:
    """N_ℓ over Ω σ², as a `floor` that is white down to the pixels, and an `excess` at each ℓ."""

    floor: float
    excess: np.ndarray

    @classmethod
    def of(cls, shape: np.ndarray | None) -> "Colour | None":
        """From N_ℓ over Ω σ² for every ℓ that the map holds."""
        if shape is None:
            return None
        floor = float(shape[2:].min())
        return cls(floor, np.where(np.arange(shape.size) >= 2, shape - floor, 0))

    def share_above_floor(self, window: Window) -> float:
        """Of a band's noise."""
        excess = window.band_power(self.excess)
        return excess / (self.floor + excess)


@dataclass(frozen=True, eq=False)
class Instrument:
    """A mask, a pixel noise σ² = variance × pattern in µK², and B_ℓ with the pixel window.

    No pattern means even noise, and no colour white noise. `lmax` is the last multipole of any
    band it takes part in, and the beam runs further, as far as the map is taken to hold signal.
    With a `spin` of 2 it sees Q and U, each with that noise; with `slopes`, only their pure B.
    """

    footprint: Footprint
    variance: float
    pattern: RelativeVariance | None
    beam: np.ndarray
    lmax: int
    colour: Colour | None = None
    spin: int = 0
    slopes: "MaskSlopes | None" = None

    def harmonics(self, values: np.ndarray, lmax: int, frame: str) -> np.ndarray:
        """(fields, a_ℓm) of its (maps, pixels) once they are masked: T; E and B; or pure B."""
        if self.slopes:
            return self.slopes.harmonics(values, lmax, frame)[None]
        return self.footprint.harmonics(self.footprint.masked(values), lmax, frame)

    @property
    def digest(self) -> tuple[object, ...]:
        colour = self.colour and (self.colour.floor, digest(self.colour.excess))
        return *self.noise_key, self.variance, digest(self.beam), self.lmax, colour

    def noise_colour(self, size: int) -> np.ndarray:
        """`size` values of N_ℓ over Ω σ², from ℓ = 0."""
        return (
            self.colour.floor + padded(self.colour.excess, size) if self.colour else np.ones(size)
        )

    def excess_noise(self) -> "Instrument":
        """The noise above its floor, as what this instrument would make of a sky with C_ℓ = 1."""
        assert self.colour
        most = self.pattern.values.max() if self.pattern else 1.0
        depth = np.sqrt(self.pattern.values / most) if self.pattern else None
        gain = np.sqrt(self.white_level * most * padded(self.colour.excess, self.beam.size))
        footprint = replace(self.footprint, depth=depth)
        return replace(
            self, footprint=footprint, variance=0.0, pattern=None, beam=gain, colour=None
        )

    @property
    def noise_key(self) -> tuple[object, ...]:
        """Equal where n² is the same up to a factor; for even noise in T, the mask's own digest."""
        mask = self.footprint.digest + (self.spin, bool(self.slopes)) * bool(self.spin)
        return mask if self.pattern is None else (*mask, self.pattern.digest)

    @property
    def white_level(self) -> float:
        """Ω_pix σ² where the pattern is one, in µK² sr."""
        return self.variance * pixel_area(self.footprint.nside)

    @property
    def noise_shape(self) -> np.ndarray:
        """W² × pattern."""
        squared = self.footprint.mask**2
        return squared if self.pattern is None else squared * self.pattern.values

    @cached_property
    def noise_level(self) -> float:
        """Ω σ² averaged over the mask, in µK² sr."""
        mean = self.footprint.mean
        return self.white_level * mean(self.noise_shape) / mean(self.footprint.mask**2)

    @property
    def relative_variance(self) -> np.ndarray:
        """The pattern at each pixel, which is one for even noise."""
        return self.pattern.values if self.pattern else np.ones_like(self.footprint.mask)

    @property
    def least_pattern(self) -> float:
        """The pattern at the quietest observed pixel."""
        return self.pattern.least if self.pattern else 1.0

    @property
    def sigma(self) -> np.ndarray:
        """The rms noise of each pixel, in µK."""
        return np.sqrt(self.relative_variance * np.float32(self.variance))
