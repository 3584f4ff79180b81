"""A band's Gauss-Legendre grid, and the harmonics of masks that are smoothed onto it."""

from dataclasses import dataclass
from math import gcd
from typing import NamedTuple

import numpy as np

from .instrument import Footprint
from .transforms import energy, fast_length, folded_synthesis, gauss_nodes
from .windows import Window, enclosing_radius

_MOST_FOLDS = 16  # Each one tried costs a pass over the a_ℓm, and more would save little.

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Fold:
    """A patch's field may be made together with `count` − 1 copies, around the sky from it.

    The field itself is the one within half a step of the longitude `middle`, in radians.
    """

    count: int = 1
    middle: float = 0.0
    gap: float = np.pi  # The least angle between the patch and a copy.


@dataclass(frozen=True, eq=False)
class Grid:
    """Rings of `columns` points at the colatitudes `theta`, and one point's solid angle on each."""

    theta: np.ndarray
    columns: int
    area: np.ndarray
    reach: float  # The radius that holds 99 % of the band's needlet.

    @classmethod
    def for_band(cls, window: Window) -> "Grid":
        """ℓmax+1 rings integrate γ² exactly; low bands get more, to follow a mask's edges."""
        lmax = window.band[1]
        count = max(lmax + 1, min(3 * lmax, 300), 48)
        theta, area = gauss_nodes(count)
        length = fast_length(2 * count - 1)
        return cls(theta, length, area / length, enclosing_radius(window.values, 0.99))

    def synthesis(self, alm: np.ndarray, gain: np.ndarray, box: Box, fold: Fold) -> np.ndarray:
        """The field of a_ℓm × gain_ℓ in `box`, as (rings, columns)."""
        common = gcd(self.columns, fold.count)
        length = self.columns // common
        values = folded_synthesis(alm, gain, self.theta[box[0]], length, fold.count)
        if fold.count == 1:
            return values[:, box[1]]
        columns = np.arange(self.columns)[box[1]]
        turns = (columns / self.columns - fold.middle / (2 * np.pi) + 0.5) % 1 - 0.5
        own = np.flatnonzero(np.abs(turns) < 0.5 / fold.count)
        out = np.zeros((len(values), columns.size), values.dtype)
        out[:, own] = values[:, columns[own] * (fold.count // common) % length]
        return out

    def smoothed(self, mask: "MaskHarmonics", kernel: np.ndarray, box: Box) -> np.ndarray:
        """A mask convolved with `kernel`, to the working precision, in `box`."""
        # Low bands keep so few points that one more or less shows, and they are cheap anyway.
        fold = (
            mask.fold(kernel, self.reach, tolerance(mask.alm)) if self.theta.size > 300 else Fold()
        )
        return self.synthesis(mask.alm, mask.trimmed(kernel), box, fold)


def tolerance(values: np.ndarray) -> float:
    """The rms share of f or n² that may be left out: a part in 5,000 in single precision."""
    return 1600 * float(np.finfo(values.dtype).eps)


@dataclass(frozen=True, eq=False)
class MaskHarmonics:
    """The harmonics of W² or of W²σ², with their energy at each ℓ."""

    alm: np.ndarray
    energy: np.ndarray
    folds: dict[Fold, np.ndarray]  # For each that has room, what its copies add to `energy`.

    @classmethod
    def of(cls, values: np.ndarray, footprint: Footprint, lmax: int, frame: str) -> "MaskHarmonics":
        """Those of `values`, on the footprint's rings, to `lmax` or as far as they matter."""
        if footprint.fsky == 1 and values.min() == values.max():
            lmax = 0
        elif lmax > 1000 and np.any((footprint.mask > 0) & (footprint.mask < 1)):
            # A taper may have left nothing in the upper half of the multipoles.
            half = cls.up_to(values, footprint, lmax // 2, frame)
            if (
                half.energy[3 * lmax // 8 :].sum()
                < (25 * tolerance(values)) ** 2 * half.energy.sum()
            ):
                return half
        return cls.up_to(values, footprint, lmax, frame)

    @classmethod
    def up_to(
        cls, values: np.ndarray, footprint: Footprint, lmax: int, frame: str
    ) -> "MaskHarmonics":
        """The same, to exactly `lmax`."""
        alm = footprint.harmonics(values, lmax, frame)
        own, (middle, width) = energy(alm), footprint.longitudes
        most = min(int(2 * np.pi / width), _MOST_FOLDS) if footprint.frame == frame else 1
        narrowest = np.sin(footprint.rings.theta[[0, -1]]).min()
        gaps = {n: (2 * np.pi / n - width) * narrowest for n in range(2, most + 1)}
        folds = {Fold(n, middle, gap): n * energy(alm, step=n) - own for n, gap in gaps.items()}
        return cls(alm, own, folds)

    def fold(self, kernel: np.ndarray, reach: float, crosstalk: float) -> Fold:
        """The most copies that ψ², with the Legendre coefficients `kernel`, hardly reaches."""
        size, best = min(kernel.size, self.energy.size), Fold()
        for fold, extra in self.folds.items():
            # The mean can be small while the nearest points still feel each other.
            if (
                fold.gap < 2 * reach
                or abs(extra[:size] @ kernel[:size]) > crosstalk * self.energy.sum()
            ):
                break
            best = fold
        return best

    def trimmed(self, kernel: np.ndarray) -> np.ndarray:
        """`kernel`, less the tail in which its product with this is under the working precision.

        That shortens the transforms of tapered masks severalfold.
        """
        size = min(kernel.size, self.energy.size)
        tail = np.cumsum((self.energy[:size] * kernel[:size] ** 2)[::-1])[::-1]
        needed = np.count_nonzero(tail > tolerance(self.alm) ** 2 * tail[0])
        return kernel[: max(needed, 1)]


class MaskSet(NamedTuple):
    """One instrument's harmonics of W² and of W²σ², and those of any `MaskSlopes.noise_terms`."""

    mask: MaskHarmonics
    noise: MaskHarmonics
    slopes: tuple[np.ndarray, ...] = ()
