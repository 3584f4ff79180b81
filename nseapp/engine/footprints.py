"""Masks: simulated shapes, and tapers. Each is a full-sky RING map between 0 and 1."""

import numpy as np

from ..interruption import stop_if_stale
from .healpix import rotation
from .pixels import dipole_map, direction, nside_of
from .transforms import healpix, healpix_rings, threads

Disc = tuple[float, float, float]  # Longitude, latitude and radius, in degrees.

_HOLE_RADIUS = np.radians(0.6)  # That of the source holes in WMAP's masks.


def _ramp(distance: np.ndarray, width: float) -> np.ndarray:
    """From 0 at an edge to 1 at `width` inside it, as half a cosine."""
    return np.sin(np.pi / 2 * np.clip(distance / width, 0, 1)) ** 2 if width else distance > 0


def disc_mask(nside: int, discs: tuple[Disc, ...], taper: float = 0.0) -> np.ndarray:
    """The union of discs, each tapered inwards over `taper` degrees."""
    rings, mask = healpix_rings(nside), np.zeros(12 * nside**2, np.float32)
    for lon, lat, radius in discs:
        stop_if_stale()
        first, last = np.searchsorted(
            np.degrees(rings.theta), 90 - lat + np.array([-1, 1]) * radius
        )
        cosine = dipole_map(rings[first:last], np.append(0, direction(lon, lat)))
        inside = np.flatnonzero(cosine > np.cos(np.radians(radius)))
        depth = radius - np.degrees(np.arccos(np.minimum(cosine[inside], 1)))
        pixels = rings.starts[first] + inside
        mask[pixels] = np.maximum(mask[pixels], _ramp(depth, taper))
    return mask


def galaxy_mask(nside: int, fsky: float, holes: int) -> np.ndarray:
    """A ragged cut along the equator and `holes` source holes, which together keep `fsky`."""
    random = np.random.default_rng(2008)
    # The outline's numbers only make it look like WMAP's cut. They are part of the presets.
    lon = np.linspace(0, 2 * np.pi, 2048)
    orders = np.arange(2, 70)
    phases = random.uniform(0, 2 * np.pi, (2, orders.size, 1))
    ragged = orders**-0.85 @ np.cos(orders[:, None] * lon + phases)
    outline = (1 + 1.2 * np.exp(4 * (np.cos(lon) - 1))) * np.exp(0.3 * ragged)
    cut = max(1 - fsky * np.exp(holes * np.sin(_HOLE_RADIUS / 2) ** 2), 0)
    # The sine of each edge's latitude: its mean over longitude is the sky that is cut.
    scales = np.concatenate([[0], np.geomspace(1e-3, 1e2, 200)])
    scale = np.interp(cut, [np.tanh(s * outline).mean() for s in scales], scales)
    north, south = np.tanh(scale * outline)

    rings, mask = healpix_rings(nside), np.ones(12 * nside**2, np.float32)
    for z, count, phi0, start in zip(
        np.cos(rings.theta), rings.nphi, rings.phi0, rings.starts, strict=False
    ):
        edge = north if z > 0 else south
        if abs(z) < edge.max():
            phi = phi0 + np.arange(count) * (2 * np.pi / count)
            mask[start : start + count] = abs(z) >= np.interp(phi, lon, edge)
    base = healpix(nside)
    for z, phi in random.uniform([-1, 0], [1, 2 * np.pi], (holes, 2)):
        for first, last in base.query_disc(np.array([np.arccos(z), phi]), _HOLE_RADIUS):
            mask[first:last] = 0
    return mask


def scan_variance(nside: int, frame: str) -> np.ndarray:
    """1/hits of a satellite whose hits pile up at the ecliptic poles and in rings around them.

    The hits have a mean of one.
    """
    pole = np.append(0, rotation("ecliptic", frame)[:, 2])
    height = np.abs(dipole_map(healpix_rings(nside), pole, np.float32))
    latitude = np.degrees(np.arcsin(np.minimum(height, 1)))
    # The numbers only make it look like WMAP's hit count. They are part of the presets.
    hits = 1 + 0.9 * height**2 + 4 * np.exp(-(((90 - latitude) / 13) ** 2))
    hits += 1.1 * np.exp(-(((latitude - 46) / 5) ** 2))
    return hits.mean() / hits


def tapered(mask: np.ndarray, width: float) -> np.ndarray:
    """`mask` brought smoothly to zero over the `width` degrees next to its masked pixels."""
    from scipy.spatial import KDTree  # Slow to import, and few runs need it.

    base, seen = healpix(nside_of(mask.size)), np.flatnonzero(mask)
    parts = np.array_split(seen, seen.size // 2**20 + 1)
    around = (base.neighbors(part).ravel() for part in parts)
    border = np.unique(np.concatenate([near[(near >= 0) & (mask[near] == 0)] for near in around]))
    if not border.size:
        return mask
    tree, out = KDTree(base.pix2vec(border)), mask.copy()
    reach = 2 * np.sin(np.radians(width) / 2)
    for part in parts:
        chord, _ = tree.query(base.pix2vec(part), distance_upper_bound=reach, workers=threads())
        out[part] *= _ramp(np.degrees(2 * np.arcsin(np.minimum(chord, reach) / 2)), width)
    return out
