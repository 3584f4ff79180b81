"""Simulated masks and hit counts, and tapers. Each is a whole map."""

import numpy as np

from ...interruption import stop_if_stale
from ..sphere.healpy_calls import rotation
from ..sphere.pixelisation import Pixelisation
from ..sphere.rings import dipole_map
from ..sphere.threads import threads

Disc = tuple[float, float, float]  # Longitude, latitude and radius, in degrees.

_HOLE_RADIUS = 0.6  # In degrees, as in WMAP's masks.


def _ramp(distance: np.ndarray, width: float) -> np.ndarray:
    """From 0 at an edge to 1 at `width` inside it, as half a cosine."""
    return np.sin(np.pi / 2 * np.clip(distance / width, 0, 1)) ** 2 if width else distance > 0


def disc_mask(pixelisation: Pixelisation, discs: tuple[Disc, ...], taper: float = 0) -> np.ndarray:
    """The union of discs, each tapered inwards over `taper` degrees."""
    mask = np.zeros(pixelisation.size, np.float32)
    for lon, lat, radius in discs:
        stop_if_stale()
        pixels, distances = pixelisation.in_disc(lon, lat, radius)
        mask[pixels] = np.maximum(mask[pixels], _ramp(radius - distances, taper))
    return mask


def _galactic_edges(lon: np.ndarray, cut: float, random: np.random.Generator) -> np.ndarray:
    """|sin(latitude)| of the northern and the southern edge of a cut that takes this much sky."""
    # These numbers only make it look like WMAP's cut. They are part of the presets.
    orders = np.arange(2, 70)
    phases = random.uniform(0, 2 * np.pi, (2, orders.size, 1))
    ragged = orders**-0.85 @ np.cos(orders[:, None] * lon + phases)
    outline = (1 + 1.2 * np.exp(4 * (np.cos(lon) - 1))) * np.exp(0.3 * ragged)
    scales = np.concatenate([[0], np.geomspace(1e-3, 1e2, 200)])
    cuts = [np.tanh(scale * outline).mean() for scale in scales]
    return np.tanh(np.interp(cut, cuts, scales) * outline)


def galaxy_mask(pixelisation: Pixelisation, fsky: float, holes: int) -> np.ndarray:
    """A ragged cut along the equator and `holes` source holes, which together keep `fsky`."""
    random = np.random.default_rng(2008)
    left_by_holes = np.exp(-holes * np.sin(np.radians(_HOLE_RADIUS) / 2) ** 2)
    lon = np.linspace(0, 2 * np.pi, 2048)
    north, south = _galactic_edges(lon, max(1 - fsky / left_by_holes, 0), random)

    rings = pixelisation.rings
    starts = rings.starts
    mask = np.ones(pixelisation.size, np.float32)
    for ring, z in enumerate(np.cos(rings.theta)):
        edge = north if z > 0 else south
        if abs(z) < edge.max():
            phi = rings.phi0[ring] + np.arange(rings.nphi[ring]) * (2 * np.pi / rings.nphi[ring])
            mask[starts[ring] : starts[ring + 1]] = abs(z) >= np.interp(phi, lon, edge)
    for z, phi in random.uniform([-1, 0], [1, 2 * np.pi], (holes, 2)):
        pixels, _ = pixelisation.in_disc(np.degrees(phi), np.degrees(np.arcsin(z)), _HOLE_RADIUS)
        mask[pixels] = 0
    return mask


def scan_variance(pixelisation: Pixelisation, frame: str) -> np.ndarray:
    """1/hits of a satellite whose hits pile up at the ecliptic poles and in rings around them.

    The hits have a mean of one.
    """
    pole = np.append(0, rotation("ecliptic", frame)[:, 2])
    height = np.abs(dipole_map(pixelisation.rings, pole, np.float32))
    latitude = np.degrees(np.arcsin(np.minimum(height, 1)))
    # These numbers only make it look like WMAP's hit count. They are part of the presets.
    hits = 1 + 0.9 * height**2 + 4 * np.exp(-(((90 - latitude) / 13) ** 2))
    hits += 1.1 * np.exp(-(((latitude - 46) / 5) ** 2))
    return hits.mean() / hits


def tapered(mask: np.ndarray, pixelisation: Pixelisation, width: float) -> np.ndarray:
    """`mask` brought smoothly to zero over the `width` degrees next to its masked pixels."""
    from scipy.spatial import KDTree  # Slow to import, and few runs need it.

    observed = np.flatnonzero(mask)
    batches = np.array_split(observed, observed.size // 2**20 + 1)
    around = (pixelisation.neighbours(batch).ravel() for batch in batches)
    border = np.unique(np.concatenate([near[(near >= 0) & (mask[near] == 0)] for near in around]))
    if not border.size:
        return mask
    tree = KDTree(pixelisation.centres(border))
    reach = 2 * np.sin(np.radians(width) / 2)  # As a chord.
    out = mask.copy()
    for batch in batches:
        centres = pixelisation.centres(batch)
        chords, _ = tree.query(centres, distance_upper_bound=reach, workers=threads())
        out[batch] *= _ramp(np.degrees(2 * np.arcsin(np.minimum(chords, reach) / 2)), width)
    return out
