"""A band's Gauss-Legendre grid: the points at which its needlets are centred."""

from dataclasses import dataclass
from math import gcd

import numpy as np

from ...support.compiling import jit
from ..constants import RINGS, ROUGH
from ..sphere.legendre import gauss_nodes
from ..sphere.transforms import fast_length, folded_synthesis
from .smoothing import UNFOLDED, Fold, MaskHarmonics, tolerance
from .windows import Window, enclosing_radius

Box = tuple[slice, slice]  # Of rings, and of columns.


def shape_of(box: Box) -> tuple[int, int]:
    """A box's numbers of rings and of columns."""
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def intersection(first: Box, second: Box) -> Box:
    """Where two boxes overlap. It is empty if they do not."""
    rows, columns = (
        slice(max(a.start, b.start), max(a.start, b.start, min(a.stop, b.stop)))
        for a, b in zip(first, second, strict=True)
    )
    return rows, columns


def relative(part: Box, whole: Box) -> Box:
    """Where a `part` of the grid lies in the values of a box that holds it."""
    rows, columns = (
        slice(inner.start - outer.start, inner.stop - outer.start)
        for inner, outer in zip(part, whole, strict=True)
    )
    return rows, columns


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """Rings of `columns` points at the colatitudes `theta`, and one point's solid angle on each."""

    theta: np.ndarray
    columns: int
    area: np.ndarray
    reach: float  # The radius that holds 99 % of the band's needlet.

    @classmethod
    def for_band(cls, window: Window, follows_edges: bool = True) -> "Grid":
        lmax = window.band[1]
        count = max(lmax + 1, min(3 * lmax, RINGS[1]) * follows_edges, RINGS[0])
        theta, area = gauss_nodes(count)
        columns = fast_length(2 * count - 1)
        reach = enclosing_radius(window.values, 0.99)
        return cls(theta=theta, columns=columns, area=area / columns, reach=reach)

    @property
    def spacing(self) -> float:
        """Between rings, in radians."""
        return np.pi / self.theta.size

    def synthesis(
        self,
        alm: np.ndarray,
        factor: np.ndarray,
        box: Box,
        fold: Fold = UNFOLDED,
        rings: np.ndarray | slice = slice(None),
    ) -> np.ndarray:
        """The map of a_ℓm × factor_ℓ in `box`, or on some of its `rings`, as (rings, columns)."""
        common = gcd(self.columns, fold.count)
        length = self.columns // common
        values = folded_synthesis(alm, factor, self.theta[box[0]][rings], length, fold.count)
        if fold.count == 1:
            return values[:, box[1]]
        columns = np.arange(self.columns)[box[1]]
        turns_from_middle = (columns / self.columns - fold.middle / (2 * np.pi) + 0.5) % 1 - 0.5
        patch = np.flatnonzero(np.abs(turns_from_middle) < 0.5 / fold.count)
        out = np.zeros((len(values), columns.size), values.dtype)
        out[:, patch] = values[:, columns[patch] * (fold.count // common) % length]
        return out

    def smoothed(
        self, mask: MaskHarmonics, kernel: np.ndarray, box: Box, is_rough: bool = False
    ) -> np.ndarray:
        """A mask convolved with `kernel` in `box`, to the working precision or else roughly."""
        # Low bands keep so few points that one more or less shows, and they are cheap anyway.
        if self.theta.size <= RINGS[1]:
            return self.synthesis(mask.alm, mask.trimmed(kernel), box)
        fold = mask.fold(kernel, self.reach, tolerance(mask.alm))
        return self.synthesis(mask.alm, mask.trimmed(kernel, ROUGH if is_rough else 1), box, fold)


@jit
def integral(first: np.ndarray, second: np.ndarray, area: np.ndarray) -> float:
    """∫ of the product of two (rings, columns), whose points have each ring's `area` in sr."""
    total = 0.0
    for ring in range(area.size):
        x = first[ring]
        y = second[ring]
        part = 0.0
        for i in range(x.size):
            part += np.float64(x[i]) * y[i]
        total += area[ring] * part
    return total
