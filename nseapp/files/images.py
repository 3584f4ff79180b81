"""CAR and CEA images, from FITS files or pixell's arrays, as maps on their own rings.

An image that is far finer than a run needs is averaged down in square blocks as it is read, a few
rows at a time. So it never has to fit in memory.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.sphere.cylinder import Cylinder
from ..errors import InputError
from ..interruption import stop_if_stale
from ..settings import Array, File, limits
from ..settings.sources import Source
from .disk import as_floats, check_size, opened, size_limit
from .fits_tables import FitsTable, damage, projected_image
from .names import stokes_names
from .projections import Placement, placement

# An averaged image holds this many times the multipoles that are needed. What is aliased into them
# then comes from three times as far up, and has lost nine tenths of its power to the averaging.
_OVERSAMPLING = 2
_CHUNK = 2**22  # Pixels that are read at once.
_PLANES = {1: "T", 2: "QU", 3: "TQU"}  # What an image holds, by its number of planes.


@dataclass(frozen=True, eq=False)
class Image:
    source: Source
    table: FitsTable | None  # The extension that holds it, if it is in a file.

    @cached_property
    def cards(self) -> Any:
        return self.table.header if self.table else dict(getattr(self.source, "cards", ()))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        if isinstance(self.source, Array):
            shape = self.source.values.shape
        else:
            axis = "ZNAXIS" if self.cards.get("ZIMAGE") else "NAXIS"
            with damage():
                shape = tuple(int(self.cards[f"{axis}{i}"]) for i in range(self.cards[axis], 0, -1))
        if len(shape) < 2 or min(shape[-2:]) < 2 or math.prod(shape[:-2]) not in _PLANES:
            raise InputError(
                f"it is an image of shape {shape}. Save one plane, or three for T, Q and U."
            )
        return shape

    @property
    def planes(self) -> str:
        """Their names."""
        return _PLANES[math.prod(self.shape[:-2])]

    @cached_property
    def placement(self) -> Placement:
        if isinstance(self.source, File):
            depth = abs(self.cards.get("ZBITPIX", self.cards["BITPIX"])) // 8
            check_size(depth * math.prod(self.shape), size_limit(self.source))
        return placement(self.cards, *self.shape[-2:])

    def plane(self, column: str | int | None, component: str) -> int:
        """The one that `column` names, or else that of the `component`, or else the first."""
        planes = self.planes
        if column is None:
            return max(planes.find(component), 0)
        for number, name in enumerate(planes):
            if column == number or str(column).upper() in stokes_names(name):
                return number
        raise InputError(
            f"it has the planes {', '.join(planes)}. Set 'column' to one of these, or to its "
            "number from 0."
        )

    def pixelisation(self, reach: int) -> Cylinder:
        """The coarsest on which the multipoles up to `reach` come out as they would on its own."""
        lattice = self.placement.lattice
        first, last = sorted(self.placement.rings[[0, -1]].tolist())
        most = max((lattice.around(first, last).lmax + 1) // (_OVERSAMPLING * reach), 1)
        count = next(k for k in range(most, 0, -1) if lattice.columns % k == 0)
        pixelisation = lattice.merging(count).around(first // count, last // count)
        is_upload = isinstance(self.source, File) and self.source.uploaded
        limit = 12 * (limits.UPLOAD_NSIDE if is_upload else limits.NSIDE) ** 2
        if pixelisation.size > limit:
            raise InputError(
                f"its rings have {pixelisation.size:,} pixels, over the limit of {limit:,}. "
                "Cut out fewer rows, or lower the last band."
            )
        return pixelisation

    @contextmanager
    def _data(self) -> Iterator[Any]:
        """What can be sliced as the whole image can."""
        if isinstance(self.source, Array):
            yield self.source.values
            return
        from astropy.io import fits

        assert self.table
        with damage(), opened(self.source) as stream:
            yield fits.open(stream, memmap=False)[self.table.number].section

    def _chunks(self, plane: int, count: int) -> Iterator[tuple[int, np.ndarray]]:
        """Runs of whole blocks of `count` rings, from north to south, each after its first ring."""
        rings = self.placement.rings
        is_northwards = rings[0] > rings[-1]
        start = (rings[0] + 1 if is_northwards else -rings[0]) % count
        step = count * max(_CHUNK // (count * self.shape[-1]), 1)
        index = tuple(map(int, np.unravel_index(plane, self.shape[:-2])))
        with self._data() as data:
            for row in range(start, rings.size - count + 1, step):
                end = row + min(step, (rings.size - row) // count * count)
                rows = as_floats(np.asarray(data[(*index, slice(int(row), int(end)))]))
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


def sky_image(source: Source, hdu: str | int | None) -> Image | None:
    """The image in a source, or None if it holds something else, such as a HEALPix map."""
    if isinstance(source, Array):
        return Image(source, None) if source.cards else None
    table = projected_image(source, hdu)
    return Image(source, table) if table else None
