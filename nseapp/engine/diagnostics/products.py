"""The weighted mean of the product of two views, over the sky and in each of its tiles."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...support.compiling import inlined, jit
from ..constants import CAUTION, LEAST_MODES, NOISE_PRECISION, PATCHINESS, TILES
from ..needlets.windows import Window
from ..sphere.directions import direction
from .views import Bounds, Points, View, along, common_bounds

_MOST_ROWS = 256


@dataclass(frozen=True)
class Tiling:
    """Rows of equal height from pole to pole, each cut into tiles that are about square."""

    rows: int

    @classmethod
    def for_sky(cls, fsky: float) -> "Tiling":
        width = np.sqrt(4 * np.pi * fsky / TILES)
        return cls(min(round(np.pi / width), _MOST_ROWS))

    @property
    def theta(self) -> np.ndarray:
        """The colatitude of the middle of each row."""
        return (np.arange(self.rows) + 0.5) * np.pi / self.rows

    @property
    def counts(self) -> np.ndarray:
        """The number of tiles in each row."""
        return np.rint(2 * self.rows * np.sin(self.theta)).astype(np.int64)

    @property
    def starts(self) -> np.ndarray:
        """The index of each row's first tile, then the number of tiles."""
        return np.append(0, np.cumsum(self.counts))

    def locate(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The tiles in which some places lie, which are in degrees."""
        row = np.minimum(((90 - lat) / 180 * self.rows).astype(int), self.rows - 1)
        return self.starts[row] + (lon / 360 * self.counts[row]).astype(int) % self.counts[row]

    def centres(self, tiles: np.ndarray) -> np.ndarray:
        """(tiles, 3): their unit vectors."""
        row = np.searchsorted(self.starts, tiles, side="right") - 1
        lon = 360 * (tiles - self.starts[row] + 0.5) / self.counts[row]
        return direction(lon, 90 - np.degrees(self.theta[row]))


class _Rings(NamedTuple):
    """Each ring of a grid: the area of a point, its first tile, and its number of tiles."""

    areas: np.ndarray
    first: np.ndarray
    counts: np.ndarray
    columns: int


@inlined
def _add_run(x: Points, y: Points, ring: int, span: tuple[int, int], out: np.ndarray) -> None:
    """The sums over the columns in a `span`, in the order of `_from_sums`."""
    value_x, noise_x, edge_x = along(x, ring, span[0])
    value_y, noise_y, edge_y = along(y, ring, span[0])
    weights = products = squares_x = squares_y = variances = 0.0
    noises_x = noises_y = systematics_x = systematics_y = 0.0
    for i in range(span[1] - span[0]):
        systematic_x = x.leak * edge_x[i]
        systematic_y = y.leak * edge_y[i]
        variance_x = x.power + noise_x[i]
        variance_y = y.power + noise_y[i]
        cautious = (variance_x + CAUTION * systematic_x) * (variance_y + CAUTION * systematic_y)
        w = 1 / cautious if min(noise_x[i], noise_y[i]) > 0 else 0.0
        weights += w
        products += w * value_x[i] * value_y[i]
        squares_x += w * value_x[i] * value_x[i]
        squares_y += w * value_y[i] * value_y[i]
        noises_x += w * noise_x[i]
        noises_y += w * noise_y[i]
        systematics_x += w * systematic_x
        systematics_y += w * systematic_y
        variances += w * w * (variance_x + systematic_x) * (variance_y + systematic_y)
    sums = (
        weights,
        products,
        squares_x,
        squares_y,
        noises_x,
        noises_y,
        systematics_x,
        systematics_y,
        variances,
    )
    for i in range(out.size):
        out[i] = sums[i]


@jit
def _fill_tiles(x: Points, y: Points, bounds: Bounds, rings: _Rings, out: np.ndarray) -> None:
    """`out` is (tiles, sums), with one more row to work in."""
    run = out[-1]
    for ring in range(bounds.top, bounds.bottom):
        count = rings.counts[ring]
        for tile in range(count):
            left = max(tile * rings.columns // count, bounds.left)
            right = min((tile + 1) * rings.columns // count, bounds.right)
            if right > left:
                _add_run(x, y, ring, (left, right), run)
                for i in range(run.size):
                    out[rings.first[ring] + tile, i] += rings.areas[ring] * run[i]


@dataclass(frozen=True, eq=False, kw_only=True)
class Means:
    """Weighted means in µK² sr. Each is a number, or has one for each tile or band."""

    product: np.ndarray
    error: np.ndarray  # Its scatter between skies.
    square_x: np.ndarray
    square_y: np.ndarray
    noise_x: np.ndarray
    noise_y: np.ndarray
    systematic_x: np.ndarray
    systematic_y: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Product:
    window: Window
    edge: float  # The mean of the first view's.
    power: float  # The second view's sky.
    noise_precision: float  # The second view's too.
    whole: Means
    tiles: np.ndarray  # Those that have any weight.
    by_tile: Means


def _from_sums(sums: np.ndarray, mode_area: float) -> Means:
    _, product, square_x, square_y, noise_x, noise_y, systematic_x, systematic_y, variance = (
        sums / sums[0]
    )
    return Means(
        product=product,
        error=np.sqrt(mode_area * variance / sums[0]),
        square_x=square_x,
        square_y=square_y,
        noise_x=noise_x,
        noise_y=noise_y,
        systematic_x=systematic_x,
        systematic_y=systematic_y,
    )


def product(x: View, y: View, tiling: Tiling | None = None) -> Product | None:
    """None where the two keep too little sky in common."""
    grid = x.grid
    window = x.window
    tiling = tiling or Tiling(1)
    row = (grid.theta / np.pi * tiling.rows).astype(int)
    rings = _Rings(grid.area, tiling.starts[row], tiling.counts[row], int(grid.columns))
    sums = np.zeros((tiling.starts[-1] + 1, 9))
    _fill_tiles(x.points, y.points, common_bounds(x.points, y.points), rings, sums)
    tiles = np.flatnonzero(sums[:-1, 0])
    if not tiles.size:
        return None

    total = sums[tiles].sum(0)
    means = _from_sums(total, 0.0)
    spectrum_x = x.sky + means.noise_x * x.noise_shape + means.systematic_x
    spectrum_y = y.sky + means.noise_y * y.noise_shape + means.systematic_y
    powers = window.band_power(spectrum_x) * window.band_power(spectrum_y)
    mode_area = window.band_power(window.values**2 * spectrum_x * spectrum_y) / powers
    if powers < LEAST_MODES * _from_sums(total, mode_area).error ** 2:
        return None
    mode_area *= 2 if x is y else 1
    by_tile = _from_sums(sums[tiles].T, mode_area)
    of_noise = (x.noise_precision - NOISE_PRECISION) * by_tile.noise_x
    return Product(
        window=window,
        edge=float(means.systematic_x / x.points.leak),
        power=y.points.power,
        noise_precision=y.noise_precision,
        whole=_from_sums(total, mode_area),
        tiles=tiles,
        by_tile=replace(by_tile, systematic_x=PATCHINESS * by_tile.systematic_x + of_noise),
    )


def by_band(products: list[Product]) -> Means:
    """Their means over the whole sky."""
    rows = [vars(one.whole) for one in products]
    return Means(**{name: np.array([row[name] for row in rows]) for name in Means.__annotations__})
