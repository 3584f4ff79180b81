"""Simulated masks and hit counts, and tapers. Each is a whole map."""

import numpy as np

from ...support.interruption import stop_if_stale
from ..constants import HOLE_RADIUS
from ..sphere.healpy_calls import rotation
from ..sphere.pixelisation import Pixelisation
from ..sphere.rings import dipole_map
from ..sphere.threads import threads

Disc = tuple[float, float, float]  # Longitude, latitude and radius, in degrees.

_SOURCE_RADIUS = 0.6  # In degrees, as in WMAP's masks.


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
    left_by_holes = np.exp(-holes * np.sin(np.radians(_SOURCE_RADIUS) / 2) ** 2)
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
        pixels, _ = pixelisation.in_disc(np.degrees(phi), np.degrees(np.arcsin(z)), _SOURCE_RADIUS)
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


def _batches(mask: np.ndarray) -> list[np.ndarray]:
    observed = np.flatnonzero(mask)
    return np.array_split(observed, observed.size // 2**20 + 1)


def _border(mask: np.ndarray, pixelisation: Pixelisation) -> np.ndarray:
    """The masked pixels that touch an observed one."""
    around = (pixelisation.neighbours(batch).ravel() for batch in _batches(mask))
    return np.unique(np.concatenate([near[(near >= 0) & (mask[near] == 0)] for near in around]))


def _holes(border: np.ndarray, pixelisation: Pixelisation) -> np.ndarray:
    """The number of the hole that each `border` pixel lies on, or −1 on a longer outline."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Two are on one outline if they touch, or both touch a third pixel.
    around = np.column_stack([border, pixelisation.neighbours(border)])
    _, nodes = np.unique(np.where(around < 0, border[:, None], around), return_inverse=True)
    nodes = nodes.reshape(around.shape)
    ends = nodes[:, 0].repeat(around.shape[-1]), nodes.ravel()
    links = coo_array((np.ones(nodes.size, bool), ends), shape=(nodes.max() + 1, nodes.max() + 1))
    outlines = connected_components(links, directed=False)[1][nodes[:, 0]]
    centres = pixelisation.centres(border)
    middles = np.column_stack([np.bincount(outlines, axis) for axis in centres.T])[outlines]
    cosines = np.sum(centres * middles, axis=1) / np.linalg.norm(middles, axis=1).clip(1e-300)
    is_long = np.isin(outlines, outlines[cosines < np.cos(np.radians(HOLE_RADIUS))])
    return np.where(is_long, -1, outlines)


def hole_count(mask: np.ndarray, pixelisation: Pixelisation) -> int:
    """The number of patches of masked sky that each fit in a disc of `HOLE_RADIUS`."""
    border = _border(mask, pixelisation)
    return len(set(_holes(border, pixelisation).tolist()) - {-1}) if border.size else 0


def tapered(
    mask: np.ndarray, pixelisation: Pixelisation, width: float, hole_width: float | None = None
) -> np.ndarray:
    """`mask` brought smoothly to zero over the `width` degrees next to its masked pixels.

    The holes of `hole_count` take any `hole_width` instead.
    """
    from scipy.spatial import KDTree  # Slow to import, and few runs need it.

    batches, border = _batches(mask), _border(mask, pixelisation)
    edges = [(border, width)]
    if hole_width is not None and border.size:
        is_of_hole = _holes(border, pixelisation) >= 0
        edges = [(border[~is_of_hole], width), (border[is_of_hole], hole_width)]
    out = mask.copy()
    for pixels, degrees in edges:
        if not (pixels.size and degrees):
            continue
        tree = KDTree(pixelisation.centres(pixels))
        reach = 2 * np.sin(np.radians(degrees) / 2)  # As a chord.
        for batch in batches:
            centres = pixelisation.centres(batch)
            chords, _ = tree.query(centres, distance_upper_bound=reach, workers=threads())
            out[batch] *= _ramp(np.degrees(2 * np.arcsin(np.minimum(chords, reach) / 2)), degrees)
    return out
