"""Equal-area views of the sky, with longitude rising to the left."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engine.sphere.directions import direction, lon_lat

Bounds = tuple[float, float, float, float]  # Left, right, bottom, top.
Line = tuple[np.ndarray, np.ndarray]  # x and y, with NaN where it is broken.


def _axes(lon: float, lat: float) -> np.ndarray:
    """Unit vectors to the west, to the north and outwards."""
    return np.array([direction(lon - 90, 0), direction(lon, lat + 90), direction(lon, lat)])


@dataclass(frozen=True)
class View:
    """The full sky in Mollweide's projection; or, with a `centre`, a patch in Lambert's.

    A `globe` is the half around its centre, seen from afar. Angles are in degrees. Every way
    the picture is twice as wide as it is high.
    """

    centre: tuple[float, float] | None = None
    radius: float = 90.0
    globe: bool = False

    @property
    def bounds(self) -> Bounds:
        half = 2 * float(np.sin(np.radians(min(self.radius, 180)) / 2)) if self.centre else 1.06
        half = 1.06 if self.globe else half
        return -2 * half, 2 * half, -half, half

    @property
    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        turn = np.linspace(0, 2 * np.pi, 181)
        width, height = (1, 1) if self.globe else (2, 2 if self.centre else 1)
        return width * np.cos(turn), height * np.sin(turn)

    def to_sky(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude; NaN off the sphere."""
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.centre:
                r2 = x**2 + y**2
                root, out = (
                    (1, np.sqrt(1 - r2)) if self.globe else (np.sqrt(1 - r2 / 4), 1 - r2 / 2)
                )
                return lon_lat(np.stack([x * root, y * root, out], -1) @ _axes(*self.centre))
            angle = np.where(x**2 / 4 + y**2 < 1, np.arcsin(y), np.nan)
            lat = np.arcsin((2 * angle + np.sin(2 * angle)) / np.pi)
            return -90 * x / np.cos(angle) % 360, np.degrees(lat)

    def to_plane(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.centre:
            x, y, z = _axes(*self.centre) @ direction(lon, lat).T
            stretch = np.sqrt(2 / np.maximum(1 + z, 1e-9))
            stretch = np.where(z > 0, 1, np.nan) if self.globe else stretch
            return x * stretch, y * stretch
        table = np.linspace(-np.pi / 2, np.pi / 2, 4001)
        angle = np.interp(np.pi * np.sin(np.radians(lat)), 2 * table + np.sin(2 * table), table)
        return -((lon + 180) % 360 - 180) / 90 * np.cos(angle), np.sin(angle)

    def circle(self, lon: float, lat: float, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """A circle on the sky, broken where it crosses the map's edge."""
        turn = np.linspace(0, 360, 121)
        return self._line(*lon_lat(direction(turn, np.full(121, 90 - radius)) @ _axes(lon, lat)))

    def _line(self, lon: np.ndarray, lat: np.ndarray) -> Line:
        x, y = self.to_plane(lon, lat)
        jumps = np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0])) > 0.4
        return np.where(jumps, np.nan, x), y

    def graticule(self, step: int) -> Line:
        """Meridians and parallels `step` degrees apart, as one broken line."""
        along = np.append(np.linspace(-0.9999, 0.9999, 73), np.nan)
        lon, lat = np.hstack(
            [[0 * along + lon, 80 * along] for lon in range(0, 360, step)]
            + [[180 * along, 0 * along + lat] for lat in range(step - 90, 90, step)]
        )
        x, y = self._line(np.nan_to_num(lon), np.nan_to_num(lat))
        return x + 0 * lat, y

    def sticks(
        self, lon: np.ndarray, lat: np.ndarray, q: np.ndarray, u: np.ndarray, length: float
    ) -> Line:
        """Polarisation in HEALPix's convention, as strokes of up to `length` on the picture."""
        angle, size = np.arctan2(u, q) / 2, np.hypot(q, u)
        east = np.sin(angle) / np.cos(np.radians(lat))
        middle = np.array(self.to_plane(lon, lat))
        way = self.to_plane(lon + 0.05 * east, lat - 0.05 * np.cos(angle)) - middle
        usual = np.percentile(size[size > 0], 90) if (size > 0).any() else 1
        way *= length / 2 * np.minimum(size / usual, 1) / np.hypot(*way)
        x, y = np.stack([middle - way, middle + way, middle * np.nan], -1).reshape(2, -1)
        return x, y


@dataclass(frozen=True, eq=False)
class Raster:
    """The pixels of a picture, of which those `on_sky` lie at `lon` and `lat`."""

    bounds: Bounds
    on_sky: np.ndarray
    lon: np.ndarray
    lat: np.ndarray

    @classmethod
    def of(cls, view: View, bounds: Bounds, width: int) -> "Raster":
        left, right, bottom, top = bounds
        x = left + (right - left) * (np.arange(width) + 0.5) / width
        y = bottom + (top - bottom) * (np.arange(width // 2) + 0.5) / (width // 2)
        lon, lat = view.to_sky(*np.meshgrid(x, y))
        on_sky = np.isfinite(lat)
        return cls(bounds, on_sky, lon[on_sky], lat[on_sky])

    @cached_property
    def angles(self) -> tuple[np.ndarray, np.ndarray]:
        """Colatitude and longitude in radians."""
        return np.radians(90 - self.lat), np.radians(self.lon)

    @cached_property
    def vectors(self) -> np.ndarray:
        return direction(self.lon, self.lat)

    def image(self, values: np.ndarray) -> np.ndarray:
        image = np.full(self.on_sky.shape, np.nan, np.float32)
        image[self.on_sky] = values
        return image
