"""The pixels of images in a cylindrical projection: plate carrée (CAR), or equal-area (CEA)."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor

import numpy as np

from ..constants import MARGIN
from .pixelisation import Pixelisation, RingWindows
from .rings import Rings

_WINDOW_NODES = 65  # Colatitudes. Between them the pixel window is linear to 5e-5.
_DIRECTIONS = 16  # Of a wave, in a quarter turn.


@dataclass(frozen=True, kw_only=True)
class Cylinder(Pixelisation):
    """Some neighbouring rings of a lattice, each of which goes all the way round the sky.

    The lattice is even in longitude. From pole to pole it is even in colatitude, or else in its
    cosine. Ring i lies i + `row_offset` steps from the north pole, and column i lies
    i + `column_offset` steps from longitude zero.
    """

    is_equal_area: bool = False
    rows: float  # The steps from pole to pole.
    columns: int
    row_offset: float = 0.5
    column_offset: float = 0.0
    first: int = 0  # The first ring that is kept, and the one after the last.
    last: int = 0
    merged: int = 1  # A pixel is the mean of this many of the file's, along each side.

    def __str__(self) -> str:
        arcmin = 360 * 60 / self.columns
        words = f"{'CEA' if self.is_equal_area else 'CAR'} at {arcmin / self.merged:.3g}′"
        return words if self.merged == 1 else f"{words}, averaged to {arcmin:.3g}′"

    @property
    def _ring_count(self) -> int:
        """That of the whole lattice."""
        return floor(self.rows - self.row_offset + 1e-6) + 1

    def around(self, first: float, last: float) -> "Cylinder":
        """The same lattice, with the rings from `first` to `last` and a margin on either side."""
        count = self._ring_count
        return replace(
            self,
            first=max(floor(first) - (MARGIN + 1), 0),
            last=min(ceil(last) + 1 + (MARGIN + 1), count),
        )

    def merging(self, count: int) -> "Cylinder":
        """The lattice whose pixels are `count` × `count` of these, from the pole and from 0°."""
        return replace(
            self.lattice,
            rows=self.rows / count,
            columns=self.columns // count,
            row_offset=(self.row_offset + (count - 1) / 2) / count,
            column_offset=(self.column_offset + (count - 1) / 2) / count,
            merged=self.merged * count,
        )

    @property
    def lattice(self) -> "Cylinder":
        return replace(self, first=0, last=0)

    def _colatitudes(self, rings: np.ndarray) -> np.ndarray:
        """Those of rings, whose numbers need not be whole."""
        way = np.clip((rings + self.row_offset) / self.rows, 0, 1)
        return np.arccos(1 - 2 * way) if self.is_equal_area else np.pi * way

    def _ring_at(self, theta: np.ndarray) -> np.ndarray:
        way = (1 - np.cos(theta)) / 2 if self.is_equal_area else theta / np.pi
        return way * self.rows - self.row_offset

    @cached_property
    def rings(self) -> Rings:
        count = self.last - self.first
        return Rings(
            theta=self._colatitudes(np.arange(self.first, self.last)),
            nphi=np.full(count, self.columns),
            phi0=np.full(count, 2 * np.pi * self.column_offset / self.columns),
        )

    @property
    def size(self) -> int:
        return (self.last - self.first) * self.columns

    @cached_property
    def _borders(self) -> np.ndarray:
        """The colatitudes between the rings, and at both ends."""
        return self._colatitudes(np.arange(self.first, self.last + 1) - 0.5)

    @cached_property
    def ring_areas(self) -> np.ndarray:
        if self.is_equal_area:
            return np.full(self.last - self.first, 4 * np.pi / self.rows / self.columns)
        return -np.diff(np.cos(self._borders)) * 2 * np.pi / self.columns

    @cached_property
    def mean_area(self) -> float:
        return float(self.ring_areas.mean())

    @cached_property
    def lmax(self) -> int:
        height = np.median(np.diff(self._borders)) if self.is_equal_area else np.pi / self.rows
        return min(round(np.pi / height), self.columns // 2) - 1

    def pixel_window(self) -> np.ndarray:
        """All of it is in `ring_windows`."""
        return np.ones(self.lmax + 1)

    def ring_windows(self, size: int, is_averaged: bool) -> RingWindows | None:
        if not is_averaged and self.merged == 1:
            return None
        theta = np.linspace(self.rings.theta[0], self.rings.theta[-1], _WINDOW_NODES)
        heights = np.full(theta.size, np.pi / self.rows)
        if self.is_equal_area:
            heights = np.interp(theta, self.rings.theta, np.diff(self._borders))
        widths = np.sin(theta) * 2 * np.pi / self.columns

        def along(sides: np.ndarray, cosine: float) -> np.ndarray:
            waves = np.outer(sides, np.arange(size) + 0.5) * cosine / (2 * np.pi)
            return np.sinc(waves) / (1 if is_averaged else np.sinc(waves / self.merged))

        angles = (np.arange(_DIRECTIONS) + 0.5) * np.pi / 2 / _DIRECTIONS
        power = sum((along(heights, np.cos(a)) * along(widths, np.sin(a))) ** 2 for a in angles)
        return RingWindows(theta=theta, values=np.sqrt(power / _DIRECTIONS))

    def locate(self, points: np.ndarray) -> np.ndarray:
        x, y, z = np.moveaxis(points, -1, 0)
        ring = np.rint(self._ring_at(np.arccos(np.clip(z, -1, 1)))).astype(np.int64)
        ring = np.clip(ring, 0, self._ring_count - 1)
        steps = np.arctan2(y, x) * (self.columns / (2 * np.pi)) - self.column_offset
        pixels = (ring - self.first) * self.columns + np.rint(steps).astype(np.int64) % self.columns
        return np.where((ring >= self.first) & (ring < self.last), pixels, -1)

    def neighbours(self, pixels: np.ndarray) -> np.ndarray:
        column = pixels % self.columns
        beside = [pixels - column + (column + step) % self.columns for step in (-1, 1)]
        around = np.column_stack([*beside, pixels - self.columns, pixels + self.columns])
        return np.where((around >= 0) & (around < self.size), around, -1)

    def coarsened(self, lmax: int) -> "Cylinder":
        if self.lmax <= lmax:
            return self
        lattice = Cylinder(rows=lmax + 1, columns=2 * (lmax + 1))
        first, last = self.rings.theta[[0, -1]] / np.pi * lattice.rows - lattice.row_offset
        return lattice.around(first, last)
