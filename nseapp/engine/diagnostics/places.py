"""Where on the sky a map is unlike the rest of it: in whole tiles, or at one bright spot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...support.compiling import jit
from ..constants import CAUTION, LEAST_MODES, SOURCE_RADII
from ..sphere.directions import direction
from .alone import trend
from .evidence import Size, band_correlation, chi_squared_p, evened, normal_p
from .products import Product
from .views import Points, View

_LEAST_TILES = 4
_WORTH_A_LOOK = 25  # The least square of a peak, in variances, that could be significant.
_MEDIAN_SQUARE = 0.455  # Of a Gaussian number.


@dataclass(frozen=True, eq=False, kw_only=True)
class Unevenness:
    """By what share each tile's noise, or its sky, differs from the others'."""

    tiles: np.ndarray
    pulls: np.ndarray
    errors: np.ndarray

    @property
    def chi2(self) -> float:
        return float(self.pulls @ self.pulls)

    @property
    def p_value(self) -> float:
        return chi_squared_p(self.chi2, self.pulls.size - 1)

    @property
    def rms(self) -> Size:
        """That share, less what chance gives."""
        count = self.pulls.size - 1
        information = np.sum(self.errors**-2)
        excess = max(self.chi2 - count, 0)
        rms = np.sqrt(excess / information)
        scatter = np.sqrt(2 * count + 4 * excess)
        return Size(float(rms), float(np.sqrt((excess + scatter) / information) - rms))

    def along(self, template: np.ndarray) -> Size | None:
        """The size of a pattern that has a value in each tile."""
        shape = (template - np.average(template, weights=self.errors**-2)) / self.errors
        if not (information := shape @ shape):
            return None
        return Size(float(shape @ self.pulls / information), float(information**-0.5))


def _residuals(square: Product, sky: float) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's power less the band's trend with the noise, and its error; or infinity."""
    tiles = square.by_tile
    whole = square.whole
    line = trend(square)
    offsets = tiles.noise_x - whole.noise_x
    excess = tiles.product - whole.product - (line.slope if line else 1) * offsets
    # Whatever the band has beyond its settings may be sky or noise, and scatters as those do.
    beyond = whole.product - sky - whole.noise_x
    stated = sky + tiles.noise_x + tiles.systematic_x
    level = stated + max(beyond, 0) * np.maximum(tiles.noise_x / whole.noise_x, 1)
    error = tiles.error * level / stated
    has_modes = 2 * level**2 > LEAST_MODES / 2 * error**2
    excess = evened(np.maximum(excess, -0.9 * level), level, error)
    return excess, np.where(has_modes, np.hypot(error, tiles.systematic_x), np.inf)


def unevenness(
    squares: Mapping[str, list[Product]], spectra: Mapping[str, np.ndarray], *, of_noise: bool
) -> Unevenness | None:
    """From one channel's bands, by pair. They count as their noise does, or else as their sky."""
    tiles = np.unique(np.concatenate([one.tiles for bands in squares.values() for one in bands]))
    total, information, variance = np.zeros((3, tiles.size))
    for pair, bands in squares.items():
        pulls, weights = np.zeros((2, len(bands), tiles.size))
        for j, square in enumerate(bands):
            sky = square.window.band_power(spectra[pair])
            excess, error = _residuals(square, sky)
            where = np.searchsorted(tiles, square.tiles)
            pulls[j, where] = excess / error
            weights[j, where] = (square.by_tile.noise_x if of_noise else sky) / error
        total += np.sum(weights * pulls, 0)
        information += np.sum(weights**2, 0)
        variance += np.sum(band_correlation([one.window for one in bands]) @ weights * weights, 0)
    used = information > 0
    if used.sum() < _LEAST_TILES:
        return None
    errors = np.sqrt(variance[used]) / information[used]
    shares = total[used] / information[used]
    shares -= np.average(shares, weights=errors**-2)
    return Unevenness(tiles=tiles[used], pulls=shares / errors, errors=errors)


@dataclass(frozen=True, eq=False, kw_only=True)
class Spot:
    """The brightest place in one band and field."""

    sigmas: float  # Against the sky around it.
    place: np.ndarray  # A unit vector.
    ell: float
    trials: int  # The number of points that were searched.


@jit
def _fill_peaks(points: Points, out: np.ndarray) -> None:
    """The greatest square on each ring, in variances."""
    for row in range(out.size):
        values = points.values[row]
        noise = points.noise[row]
        edge = points.edge[row]
        for i in range(values.size):
            variance = points.power + noise[i] + CAUTION * points.leak * edge[i]
            if values[i] * values[i] > out[row] * variance:
                out[row] = values[i] * values[i] / variance


def _rings(view: View, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kept points on some of its rings: unit vectors, squares in variances, and caution.

    The last is the factor by which a point's systematic error raises its variance.
    """
    points = view.points
    grid = view.grid
    row, column = np.nonzero(points.noise[rows])
    where = row + rows.start, column
    variance = points.power + points.noise[where].astype(float)
    caution = 1 + CAUTION * points.leak * points.edge[where] / variance
    lat = 90 - np.degrees(grid.theta[points.top + where[0]])
    lon = 360 * (points.left + column) / grid.columns
    return direction(lon, lat), points.values[where] ** 2 / variance, caution


def brightest(view: View, square: Product) -> Spot:
    """`square` is the view's product with itself."""
    peaks = np.zeros(len(view.points.values))
    _fill_peaks(view.points, peaks)
    row = int(peaks.argmax())
    whole = square.whole
    level = max(whole.product / (view.points.power + whole.noise_x), 1)
    place = np.zeros(3)
    if peaks[row] > _WORTH_A_LOOK:
        top = view.window.band[1]
        reach = int(SOURCE_RADII[1] / top / view.grid.spacing) + 1
        vectors, squares, caution = _rings(view, slice(max(row - reach, 0), row + reach + 1))
        place = vectors[np.argmax(squares / caution)]
        around = squares[vectors @ place > np.cos(min(SOURCE_RADII[1] / top, np.pi))]
        level = max(np.median(around) / _MEDIAN_SQUARE, level)
        for _ in range(3):  # In E and B a source is a ring around its place.
            is_near = vectors @ place > np.cos(SOURCE_RADII[0] / top)
            place = (squares / caution)[is_near] ** 2 @ vectors[is_near]
            place /= np.linalg.norm(place)
    return Spot(
        sigmas=float(np.sqrt(peaks[row] / level)),
        place=place,
        ell=view.window.ell,
        trials=view.points.values.size,
    )


def best_spot(spots: Sequence[Spot]) -> tuple[Spot, float]:
    """The one that places a source best, and the chance of any being as bright as the brightest."""
    sigmas = max(spot.sigmas for spot in spots)
    p_value = min(normal_p(sigmas) * sum(spot.trials for spot in spots), 1)
    centre = max(spots, key=lambda spot: spot.sigmas)
    same = [
        spot
        for spot in spots
        if spot.sigmas > sigmas / 2
        and spot.place @ centre.place > np.cos(SOURCE_RADII[0] / centre.ell)
    ]
    return max(same, key=lambda spot: spot.ell, default=centre), p_value
