"""Places on the sky, as unit vectors or as longitudes and latitudes in degrees."""

import numpy as np


def direction(lon: float | np.ndarray, lat: float | np.ndarray) -> np.ndarray:
    """Unit vectors, along the last axis."""
    lon = np.radians(lon)
    lat = np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def lon_lat(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes of vectors along the last axis."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
