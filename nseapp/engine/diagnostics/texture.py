"""What the differences between neighbouring pixels say of a whole HEALPix map."""

import numpy as np

from ..sphere.healpix import Healpix

_SAMPLES = 30_000  # Of pixels. The result's own error is worked out from them.
_BLOCKS = 40_000  # Their median gives a noise level to 0.6 %.
_SIGMAS = 8  # By which one ordering must be the smoother.
_RMS_PER_MEDIAN = 1.4826  # Of a Gaussian's absolute value.


def likely_ordering(values: np.ndarray) -> str | None:
    """The ordering in which the map is clearly the smoother, if there is one."""
    healpix = Healpix.of_map(values)
    if healpix.nside < 8 or healpix.nside.bit_count() != 1:
        return None
    pixels = np.random.default_rng(0).integers(0, values.size, min(values.size, _SAMPLES))
    pixels = pixels[np.isfinite(values[pixels])]
    as_ring, as_nested = (
        np.abs(
            values[healpix.numbering(name).neighbors(pixels)].astype(float) - values[pixels, None]
        )
        for name in ("RING", "NEST")
    )
    finite = np.isfinite(as_ring + as_nested).all(1)
    as_ring = as_ring[finite]
    as_nested = as_nested[finite]
    # The root keeps a few bright sources from deciding it.
    rougher = (np.sqrt(as_ring) - np.sqrt(as_nested)).mean(1)
    if rougher.size < 100 or abs(rougher.mean()) <= _SIGMAS * rougher.std() / np.sqrt(rougher.size):
        return None
    # A map that is even along its rings has few steps in the wrong ordering too, but large ones.
    if rougher.mean() * np.sum(as_ring**2 - as_nested**2) <= 0:
        return None
    return "nested" if rougher.mean() > 0 else "ring"


def white_noise(values: np.ndarray, scale: np.ndarray | None = None) -> tuple[float, float]:
    """The rms of the white noise in a RING map, times any `scale`, and how red the map is.

    Differences of a high order across 4 × 4 pixels leave white noise as it is, and little of
    anything smooth. The redness is the size of first differences over theirs: 1 for white noise.
    """
    healpix = Healpix.of_map(values)
    room = healpix.nside - 3
    if room < 1:
        return 0.0, np.inf
    corners = np.random.default_rng(0).integers(0, [room, room, 12], (_BLOCKS, 1, 3))
    blocks = healpix.numbering().xyf2pix(corners + [(x, y, 0) for x, y in np.ndindex(4, 4)])

    def level(taps: list[int]) -> float:
        kernel = np.outer(taps, taps).ravel() / np.dot(taps, taps)
        sizes = np.abs(values[blocks] @ kernel) * (1 if scale is None else scale[blocks[:, 5]])
        sizes = sizes[sizes > 0]
        return _RMS_PER_MEDIAN * float(np.median(sizes)) if sizes.size else 0.0

    rms = level([1, -3, 3, -1])
    return rms, level([0, 1, -1, 0]) / rms if rms else np.inf
