"""The harmonics of masks and noise, and the two shortcuts by which they are smoothed.

Their high multipoles are cut where they no longer matter. And a patch that spans a small part of
each ring is made from every n-th m alone, which puts copies of it where they do no harm.
"""

from dataclasses import dataclass

import numpy as np

from ..constants import HALVING_LMAX, HALVING_SLACK, TOLERANCE
from ..instrument.footprint import Footprint
from ..instrument.instrument import SlopeNoise
from ..sphere.harmonics import energy

_MOST_FOLDS = 16  # Each one tried costs a pass over the a_ℓm, and more would save little.


def tolerance(values: np.ndarray) -> float:
    """The rms share of f or n² that may be left out, at the precision of `values`."""
    return TOLERANCE * float(np.finfo(values.dtype).eps)


@dataclass(frozen=True, kw_only=True)
class Fold:
    """A patch may be made together with `count` − 1 copies, around the sky from it.

    The patch itself is the one within half a step of the longitude `middle`, in radians.
    """

    count: int = 1
    middle: float = 0.0
    gap: float = np.pi  # The least angle between the patch and a copy.


UNFOLDED = Fold()


def _possible_folds(footprint: Footprint, frame: str) -> list[Fold]:
    middle, width = footprint.longitudes
    most = min(int(2 * np.pi / width), _MOST_FOLDS) if footprint.frame == frame else 1
    narrowest = np.sin(footprint.rings.theta[[0, -1]]).min()
    return [
        Fold(count=count, middle=middle, gap=(2 * np.pi / count - width) * narrowest)
        for count in range(2, most + 1)
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class MaskHarmonics:
    """The harmonics of W, of W² or of W²σ², with their energy at each ℓ."""

    alm: np.ndarray
    energy: np.ndarray
    folds: dict[Fold, np.ndarray]  # For each that has room, what its copies add to `energy`.

    @classmethod
    def of(cls, values: np.ndarray, footprint: Footprint, lmax: int, frame: str) -> "MaskHarmonics":
        """The harmonics of `values` on a footprint, to `lmax` or as far as they matter."""
        if footprint.fsky == 1 and values.min() == values.max():
            return cls.up_to(values, footprint, 0, frame)
        if lmax > HALVING_LMAX and np.any((footprint.mask > 0) & (footprint.mask < 1)):
            half = cls.up_to(values, footprint, lmax // 2, frame)
            top_quarter = half.energy[3 * lmax // 8 :].sum() / half.energy.sum()
            if top_quarter < (HALVING_SLACK * tolerance(values)) ** 2:
                return half
        return cls.up_to(values, footprint, lmax, frame)

    @classmethod
    def up_to(
        cls, values: np.ndarray, footprint: Footprint, lmax: int, frame: str
    ) -> "MaskHarmonics":
        """The harmonics of `values` on a footprint, to exactly `lmax`."""
        alm = footprint.harmonics(values, lmax, frame)
        unfolded = energy(alm)
        folds = {
            fold: fold.count * energy(alm, step=fold.count) - unfolded
            for fold in _possible_folds(footprint, frame)
        }
        return cls(alm=alm, energy=unfolded, folds=folds)

    def fold(self, kernel: np.ndarray, reach: float, crosstalk: float) -> Fold:
        """The most copies that ψ², with the Legendre coefficients `kernel`, hardly reaches."""
        size = min(kernel.size, self.energy.size)
        best = UNFOLDED
        for fold, added in self.folds.items():
            is_felt = abs(added[:size] @ kernel[:size]) > crosstalk * self.energy.sum()
            # That mean can be small while the nearest points still feel each other.
            if is_felt or fold.gap < 2 * reach:
                break
            best = fold
        return best

    def trimmed(self, kernel: np.ndarray, slack: float = 1) -> np.ndarray:
        """`kernel`, less the tail in which its product with this is under `slack` tolerances."""
        size = min(kernel.size, self.energy.size)
        tail = np.cumsum((self.energy[:size] * kernel[:size] ** 2)[::-1])[::-1]
        needed = np.count_nonzero(tail > (slack * tolerance(self.alm)) ** 2 * tail[0])
        return kernel[: max(needed, 1)]


@dataclass(frozen=True, eq=False, kw_only=True)
class InstrumentHarmonics:
    """All that an instrument's f and n² are made from, in any band."""

    mask: MaskHarmonics  # Of W².
    noise: MaskHarmonics  # Of W² times the noise's pattern.
    slopes: tuple[SlopeNoise, ...] = ()
