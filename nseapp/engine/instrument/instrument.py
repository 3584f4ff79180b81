"""What one channel does to the sky: X = W (B * T + σ Z) (method, eq. 3)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..sphere.multipoles import padded
from ..sphere.pixelisation import RingWindows
from .footprint import Footprint, digest
from .noise import NoiseColour, NoisePattern


class SlopeNoise(NamedTuple):
    """Noise that comes in through the slopes of a mask. See `purity.PureB`."""

    alm: np.ndarray
    spins: tuple[int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Instrument:
    """A mask, a noise and a beam, and the way in which its masked maps are analysed.

    `purity.PureB` analyses them in another way. All that differs is a method or a property here.
    """

    footprint: Footprint
    variance: float  # σ² in µK², of a pixel of the mean area at which the pattern is one.
    pattern: NoisePattern | None = None  # None for even noise.
    colour: NoiseColour | None = None  # None for white noise.
    # All that multiplies the sky's a_ℓm: B_ℓ, the pixel window, and the root of any transfer. It
    # runs past `lmax`, as far as the map is taken to hold signal.
    beam: np.ndarray
    transfer: np.ndarray | None = None  # The share of each ℓ's power that a filter leaves.
    # Where pixels change shape with latitude: their window, over the mean one that `beam` holds.
    ring_windows: RingWindows | None = None
    lmax: int  # The last multipole of any band that it takes part in.
    spin: int = 0  # With 2 it sees Q and U, each with that noise.

    # The mask multiplies a field whose harmonics are the sky's times `curl_factor` to this power.
    curl_power: ClassVar[int] = 0

    @cached_property
    def digest(self) -> tuple[object, ...]:
        colour = self.colour and self.colour.digest
        transfer = None if self.transfer is None else digest(self.transfer)
        return *self.noise_digest, self.variance, digest(self.beam), self.lmax, colour, transfer

    @property
    def noise_digest(self) -> tuple[object, ...]:
        """Equal where n² is the same up to a factor. For even noise in T it is the mask's own."""
        analysis = (self.spin, self.curl_power) if self.spin else ()
        pattern = (self.pattern.digest,) if self.pattern else ()
        windows = (digest(self.ring_windows.values),) if self.ring_windows else ()
        return *self.footprint.digest, *analysis, *pattern, *windows

    # How its maps are analysed

    def harmonics(self, values: np.ndarray, lmax: int, frame: str) -> np.ndarray:
        """(fields, a_ℓm) of its (maps, pixels) once they are masked: T, or E and B."""
        return self.footprint.harmonics(self.footprint.masked(values), lmax, frame)

    @property
    def masked_spin(self) -> int:
        """That of the field which the mask multiplies. With 2, the mask mixes E and B."""
        return self.spin

    @property
    def smooth_mask_spectrum(self) -> np.ndarray | None:
        """The spectrum of the mask that couples its multipoles, if that is not the pixels' own."""
        return None

    def slope_noises(self, lmax: int, frame: str) -> tuple[SlopeNoise, ...]:
        """What its n² has beside the noise under the mask."""
        return ()

    def white_noise_terms(self, size: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Its masked white noise over `white_level`, as maps that each have a shape in ℓ."""
        return [(self.noise_shape, np.ones(size))]

    def sampled(self, sky: np.ndarray, noise: np.ndarray, frame: str) -> np.ndarray:
        """(maps, pixels) from the a_ℓm of a beamed sky, and of noise before its pattern."""
        if self.pattern is None:
            return self.footprint.sample(sky + noise, frame)
        values = self.footprint.sample(noise, frame) * np.sqrt(self.pattern.values)
        return values + self.footprint.sample(sky, frame)

    def without_unseen(self, sky: np.ndarray) -> np.ndarray:
        """A sky's (fields, a_ℓm), less any field that its analysis is blind to."""
        return sky

    def coarsened(self, lmax: int) -> Self:
        """As seen at the centres of pixels that hold no more than `lmax`. Its depth is the same."""
        fine = self.footprint
        if fine.pixelisation.lmax <= lmax:
            return self
        coarse = fine.coarsened(lmax)
        return replace(
            self,
            footprint=coarse,
            variance=self.variance * fine.pixelisation.mean_area / coarse.pixelisation.mean_area,
            pattern=self.pattern and NoisePattern(fine.resampled(self.pattern.values, coarse)),
            beam=self.beam[: coarse.pixelisation.lmax + 1],
        )

    # Its beam

    def with_mean_window(self) -> Self:
        """With the mean of its `ring_windows` under W² moved into its beam."""
        if not (windows := self.ring_windows):
            return self
        footprint = self.footprint
        rings = footprint.rings
        weights = np.add.reduceat(
            footprint.by_area(footprint.mask**2), rings.starts[:-1], dtype=float
        )
        shares = [
            weights @ np.interp(rings.theta, windows.theta, node)
            for node in np.eye(windows.theta.size)
        ]
        mean = np.sqrt(np.average(windows.values**2, axis=0, weights=shares))
        return replace(
            self, beam=self.beam * mean, ring_windows=replace(windows, values=windows.values / mean)
        )

    @property
    def unfiltered_beam(self) -> np.ndarray:
        """`beam` without the filter; NaN where that leaves nothing."""
        if self.transfer is None:
            return self.beam
        return self.beam / np.sqrt(np.where(self.transfer > 0, self.transfer, np.nan))

    # Its noise

    @property
    def white_level(self) -> float:
        """Ω σ² where the pattern is one, in µK² sr."""
        return self.variance * self.footprint.pixelisation.mean_area

    @property
    def relative_level(self) -> np.ndarray:
        """The pattern at each pixel, which is one for even noise."""
        return self.pattern.values if self.pattern else np.ones_like(self.footprint.mask)

    @property
    def least_pattern(self) -> float:
        """The pattern at the quietest observed pixel."""
        return self.pattern.least if self.pattern else 1.0

    @property
    def noise_shape(self) -> np.ndarray:
        """W² times the pattern."""
        squared = self.footprint.mask**2
        return squared if self.pattern is None else squared * self.pattern.values

    @cached_property
    def noise_level(self) -> float:
        """Ω σ² averaged over the mask, in µK² sr."""
        mean = self.footprint.mean
        return self.white_level * mean(self.noise_shape) / mean(self.footprint.mask**2)

    @property
    def sigma(self) -> np.ndarray:
        """The rms noise of each pixel, in µK."""
        variances = self.relative_level * np.float32(self.variance)
        areas = self.footprint.relative_areas
        return np.sqrt(variances if areas is None else variances / areas)

    @property
    def depths(self) -> np.ndarray:
        """The noise at each pixel, in µK·arcmin."""
        return np.sqrt(self.relative_level * np.float32(self.white_level * (60 * 180 / np.pi) ** 2))

    def noise_colour(self, size: int) -> np.ndarray:
        """`size` values of N_ℓ over Ω σ², from ℓ = 0."""
        if self.colour is None:
            return np.ones(size)
        return self.colour.floor + padded(self.colour.excess, size)

    def noise_as_sky(self, shape: np.ndarray) -> Self:
        """The instrument that makes, of a sky with C_ℓ = 1, this one's noise times `shape`."""
        greatest = self.noise_shape.max() if self.pattern else 1.0
        depth = np.sqrt(self.pattern.values / greatest) if self.pattern else None
        return replace(
            self,
            footprint=replace(self.footprint, depth=depth),
            variance=0.0,
            pattern=None,
            colour=None,
            beam=np.sqrt(self.white_level * greatest * shape),
            transfer=None,
            ring_windows=None,
        )

    @cached_property
    def noiseless(self) -> Self:
        """The same with no noise, so that those with one mask and one beam are equal."""
        return replace(self, variance=0.0, pattern=None, colour=None)

    def excess_noise(self) -> Self:
        """`noise_as_sky` of the noise above its floor."""
        assert self.colour
        return self.noise_as_sky(padded(self.colour.excess, self.beam.size))
