"""Signs in a map that it is not what its settings say."""

import numpy as np

from .healpix import FRAMES, rotation
from .instrument import Footprint
from .transforms import pixel_centres

_PLANE = np.sin(np.radians(3))  # The Galaxy outshines the CMB this far from its plane, in any band.
_ARCMIN = np.radians(1 / 60) / np.sqrt(8 * np.log(2))  # The σ of a beam of 1′.


def galactic_plane(footprint: Footprint, values: np.ndarray) -> dict[str, tuple[float, float]]:
    """For each frame that it might be in: how much of the plane is seen, and how bright.

    `values` is the masked map, less its dipole. Brightness is power over that of the other sky.
    """
    points = pixel_centres(64)
    squares = np.square(footprint.look_up(values, points, footprint.frame), dtype=float)
    seen, found = np.isfinite(squares), {}
    for frame in FRAMES:
        plane = np.abs(points @ rotation(frame, "galactic")[2]) < _PLANE
        enough = min(np.sum(seen & plane), np.sum(seen & ~plane)) >= 150
        ratio = squares[seen & plane].mean() / (squares[seen & ~plane].mean() or 1) if enough else 0
        found[frame] = float(seen[plane].mean()), float(ratio)
    return found


def missing_beam(measured: np.ndarray, signal: np.ndarray, noise: np.ndarray) -> float:
    """The FWHM in arcmin of a further Gaussian that `measured` plainly calls for, or 0.

    It must fit far better than the stated beam does with any level of noise.
    """
    ell = np.arange(measured.size)
    edges = np.unique(np.linspace(max(measured.size // 16, 4), measured.size, 8).astype(int))[:-1]
    widths = np.append(0, np.geomspace(0.1, 10, 60) / (_ARCMIN * measured.size))
    blurred = signal * np.exp(-np.square(_ARCMIN * widths[:, None]) * ell * (ell + 1))
    seen, models, floor, modes = (
        np.add.reduceat(x * ell, edges, axis=-1) for x in (measured, blurred, noise, 1)
    )

    def misfit(skies: np.ndarray, noises: np.ndarray) -> np.ndarray:
        gains = np.geomspace(0.5, 2, 31)[:, None, None]  # The sky need not be just as assumed.
        squares = np.log(seen / (gains * skies + noises)) ** 2
        return np.sqrt(np.average(squares, axis=-1, weights=modes)).min(0)

    beams = misfit(models, floor)
    noises = misfit(models[0], np.geomspace(1e-3, 10, 81)[:, None] * floor)
    return float(widths[beams.argmin()]) if noises.min() > max(0.09, 2 * beams.min()) else 0.0
