"""CAR and CEA images, from FITS files or pixell's arrays, as maps on their own rings.

An image that is far finer than a run needs is averaged down in square blocks as it is read, a few
rows at a time. So it never has to fit in memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.sphere.cylinder import Cylinder
from ..settings import Array, File
from ..support.errors import InputError
from ..support.interruption import stop_if_stale
from .disk import as_floats, check_size, nside_limit, size_limit
from .extensions import Extension, hdus, without_flags
from .projections import Placement, placement

# An averaged image holds this many times the multipoles that are needed. What is aliased into them
# then comes from three times as far up, and has lost nine tenths of its power to the averaging.
_OVERSAMPLING = 2
_CHUNK = 2**22  # Pixels that are read at once.


@dataclass(frozen=True, eq=False)
class Image:
    """The pixels of an extension that `is_sky_image`."""

    extension: Extension

    @cached_property
    def placement(self) -> Placement:
        if isinstance(source := self.extension.source, File):
            check_size(self.extension.bytes, size_limit(source))
        return placement(self.extension.header, *self.extension.shape[-2:])

    def pixelisation(self, reach: int) -> Cylinder:
        """The coarsest on which the multipoles up to `reach` come out as they would on its own."""
        lattice = self.placement.lattice
        first, last = sorted(self.placement.rings[[0, -1]].tolist())
        most = max((lattice.around(first, last).lmax + 1) // (_OVERSAMPLING * reach), 1)
        count = next(k for k in range(most, 0, -1) if lattice.columns % k == 0)
        pixelisation = lattice.merging(count).around(first // count, last // count)
        limit = 12 * nside_limit(self.extension.source) ** 2
        if pixelisation.size > limit:
            raise InputError(
                f"its rings have {pixelisation.size:,} pixels, over the limit of {limit:,}. "
                "Cut out fewer rows, or lower the last band."
            )
        return pixelisation

    @contextmanager
    def _data(self) -> Iterator[Any]:
        """What can be sliced as the whole image can."""
        if isinstance(source := self.extension.source, Array):
            yield source.values
        else:
            with hdus(source, memmap=False) as every:
                yield every[self.extension.number].section

    def _chunks(self, plane: int, count: int) -> Iterator[tuple[int, np.ndarray]]:
        """Runs of whole blocks of `count` rings, from north to south, each after its first ring."""
        rings, first = self.placement.rings, self.placement.first_row
        shape = self.extension.shape
        is_northwards = rings[0] > rings[-1]
        start = int(rings[0] + 1 if is_northwards else -rings[0]) % count
        step = count * max(_CHUNK // (count * shape[-1]), 1)
        index = tuple(map(int, np.unravel_index(plane, shape[:-2])))
        with self._data() as data:
            for row in range(start, rings.size - count + 1, step):
                end = row + min(step, (rings.size - row) // count * count)
                rows = as_floats(np.asarray(data[(*index, slice(first + row, first + end))]))
                without_flags(rows, self.extension.card("BAD_DATA"))
                yield (rings[end - 1], rows[::-1]) if is_northwards else (rings[row], rows)

    def read(self, plane: int, pixelisation: Cylinder, power: int = 1) -> np.ndarray:
        """A plane, with NaN where it has no value. Blocks average the values to this `power`."""
        count = pixelisation.merged
        columns = self.placement.columns
        order = slice(None, None, 1 if _follows(columns, pixelisation) else -1)
        columns = columns[order]
        start = -columns[0] % count
        # Where the image goes all the way round, a block may straddle its two ends.
        is_closed = columns.size == count * pixelisation.columns
        width = columns.size if is_closed else max(columns.size - start, 0) // count * count
        places = np.roll(columns, -start)[:width:count] // count
        out = None
        for ring, rows in self._chunks(plane, count):
            stop_if_stale()
            rows = rows[:, : columns.size][:, order]
            rows = np.roll(rows, -start, 1) if start + width > columns.size else rows[:, start:]
            blocks = _block_means(rows[:, :width], count, power)
            if out is None:
                shape = pixelisation.last - pixelisation.first, pixelisation.columns
                out = np.full(shape, np.nan, blocks.dtype)
            top = ring // count - pixelisation.first
            out[top : top + len(blocks), places] = blocks
        if out is None or not width:
            raise InputError(f"it is too small to fill one pixel of {pixelisation}. Cut out more.")
        return out.ravel()


def _follows(columns: np.ndarray, pixelisation: Cylinder) -> bool:
    """Whether longitude rises along the image's rows."""
    return bool((columns[1] - columns[0]) % (pixelisation.columns * pixelisation.merged) == 1)


def _block_means(rows: np.ndarray, count: int, power: int) -> np.ndarray:
    """A block is zero if any of its pixels is, since zero marks masked or unobserved sky."""
    if count == 1:
        return rows

    def over_blocks(combine: np.ufunc, values: np.ndarray) -> np.ndarray:
        strips = combine.reduce(values.reshape(-1, count, values.shape[1]), axis=1)
        return combine.reduce([strips[:, i::count] for i in range(count)])

    with np.errstate(all="ignore"):
        means = over_blocks(np.add, rows if power == 1 else np.abs(rows, dtype=float) ** power)
        means /= count**2
        if power != 1:
            means = means ** (1 / power) * over_blocks(np.minimum, np.sign(rows))
    means[over_blocks(np.logical_or, rows == 0)] = 0
    return means
