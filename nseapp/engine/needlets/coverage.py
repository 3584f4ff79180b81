"""How the experiments cover one band: each one's unmasked share f and noise n², on its grid.

An experiment keeps only the box of rings and columns in which it could pass a threshold.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..constants import CROSSTALK, DEAD_BEAM, LEAST_NOISE, LEAST_THRESHOLD, LEAST_TRANSFER
from ..instrument.instrument import Instrument, SlopeNoise
from ..instrument.purity import term_factors
from ..sphere.harmonics import filtered, lmax_of
from ..sphere.healpy_calls import rotation
from .edges import Edges
from .grid import Box, Grid, intersection, relative
from .smoothing import Fold, InstrumentHarmonics, MaskHarmonics, tolerance
from .windows import Window, enclosing_radius, product_kernel, squared_kernel

# For a Gaussian, the mean range of the squared correlation over the radius that holds half of it.
_RANGE_PER_MEDIAN = 1.18

# An experiment's box on the grid; where its f and n² start in the pool, and its γ in theirs; and a
# number that those with the same mask have in common.
_PLACES = "top", "bottom", "left", "right", "unmasked_at", "noise_at", "gamma_at", "mask"
LAYOUT = np.dtype([(name, np.int64) for name in _PLACES])
_NOWHERE = slice(0, 0), slice(0, 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Coverage:
    """Everything about a band, in one field, that does not depend on the sky.

    The maps of f and n² lie end to end in `pool`, so that one compiled loop can read any number of
    them and experiments can share one. An experiment that takes no part has an empty box.
    """

    window: Window
    grid: Grid
    pool: np.ndarray
    layout: np.ndarray  # A LAYOUT record for each experiment.
    noise_levels: np.ndarray  # What turns each one's map of noise into n²/B², in µK² sr.
    beams: np.ndarray  # B of each experiment.
    beam_shapes: np.ndarray  # (experiments, ℓ): B_ℓ / B.
    noise_shapes: np.ndarray  # (experiments, ℓ): N_ℓ over its mean in the band.
    correlation_length: float  # Of γ², in radians.
    folds: tuple[Fold, ...]  # For each experiment's γ.
    # By experiment, where its pixel window changes with latitude: what evens that out in its box.
    levelling: dict[int, np.ndarray]
    edges: Edges | None = None  # With them, the weights count the leak as noise.

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of points in each experiment's box."""
        boxes = self.layout
        return (boxes["bottom"] - boxes["top"]) * (boxes["right"] - boxes["left"])

    @property
    def experiments(self) -> list[int]:
        """The experiments that take part in the band."""
        return np.flatnonzero(self.sizes).tolist()

    def box(self, e: int) -> Box:
        """The rings and columns on which experiment e could pass a threshold."""
        return self._boxes[e]

    @cached_property
    def _boxes(self) -> list[Box]:
        corners = self.layout[["top", "bottom", "left", "right"]].tolist()
        return [(slice(top, bottom), slice(left, right)) for top, bottom, left, right in corners]

    def unmasked(self, e: int) -> np.ndarray:
        """f in the experiment's box (method, eq. 4)."""
        return self._view(self.pool, e, "unmasked_at")

    def noise(self, e: int) -> np.ndarray:
        """n²/B² over its `noise_levels`, in the experiment's box (method, eq. 5)."""
        return self._view(self.pool, e, "noise_at")

    def in_box(self, values: np.ndarray, e: int) -> np.ndarray:
        """The experiment's box of anything that is laid out as γ is."""
        return self._view(values, e, "gamma_at")

    def _view(self, pool: np.ndarray, e: int, place: str) -> np.ndarray:
        start = self.layout[place][e]
        rows, columns = self.box(e)
        shape = *pool.shape[:-1], rows.stop - rows.start, columns.stop - columns.start
        return pool[..., start : start + self.sizes[e]].reshape(shape)

    def common_box(self, e: int, other: "Coverage", other_e: int) -> Box:
        """Where two experiments' boxes overlap. The second may be of another field."""
        return intersection(self.box(e), other.box(other_e))

    def within(self, values: np.ndarray, e: int, part: Box) -> np.ndarray:
        """Of `values` in the experiment's box, those in a `part` of the grid."""
        return values[relative(part, self.box(e))]

    def levelled(self, values: np.ndarray, e: int) -> np.ndarray:
        """Coefficients in the experiment's box, as if its pixels were the same everywhere."""
        return values * self.levelling[e] if e in self.levelling else values

    def even_gamma(self, alm: np.ndarray, e: int, part: Box | None = None) -> np.ndarray:
        """`gamma` in the box or a `part` of it, for a sky that has the mean pixel window."""
        factor = self.window.values / self.beams[e]
        return self.grid.synthesis(alm, factor, part or self.box(e), self.folds[e])

    def gamma(self, alm: np.ndarray, e: int) -> np.ndarray:
        """γ/B in the experiment's box, from one field of its masked map (method, eq. 5)."""
        return self.levelled(self.even_gamma(alm, e), e)

    def coefficients(self, harmonics: Mapping[int, np.ndarray]) -> np.ndarray:
        """Every experiment's `gamma` end to end, in µK √sr."""
        out = np.empty(self.sizes.sum(), self.pool.dtype)
        for e in self.experiments:
            self.in_box(out, e)[:] = self.gamma(harmonics[e], e)
        return out


def is_filtered_out(window: Window, instrument: Instrument) -> bool:
    """Whether an instrument's filter leaves next to nothing of a band."""
    transfer = instrument.transfer
    return transfer is not None and window.band_power(transfer) < LEAST_TRANSFER


def band_beam(window: Window, instrument: Instrument) -> float:
    """B = √(Σ T_ℓ B_ℓ²) (method, eq. 5), or zero where the instrument takes no part in the band."""
    beam = np.sqrt(window.band_power(instrument.beam**2))
    is_reached = window.band[1] <= instrument.lmax and not is_filtered_out(window, instrument)
    return float(beam) if is_reached and beam > DEAD_BEAM else 0.0


def _unmasked_share(
    grid: Grid, mask: MaskHarmonics, kernel: np.ndarray, colatitudes: np.ndarray
) -> tuple[Box, np.ndarray]:
    """The box in which f could pass a threshold, between two `colatitudes`, and f in it."""
    first, last = np.searchsorted(grid.theta, colatitudes).tolist()
    zone = slice(first, last), slice(None)
    share = grid.smoothed(mask, kernel, zone) if last > first else np.zeros(0)
    if not share.size or share.max() < LEAST_THRESHOLD:
        return _NOWHERE, np.zeros((0, 0))
    rows, columns = (np.flatnonzero(share.max(axis) >= LEAST_THRESHOLD) for axis in (1, 0))
    # A point of margin lets plots interpolate up to the lowest threshold.
    top = max(rows[0] - 1, 0)
    bottom = min(rows[-1] + 2, len(share))
    across = slice(max(columns[0] - 1, 0), min(columns[-1] + 2, grid.columns))
    return (slice(first + top, first + bottom), across), share[top:bottom, across]


def _slope_noise(grid: Grid, window: Window, slopes: Sequence[SlopeNoise], box: Box) -> np.ndarray:
    """Each term of pure B has a needlet of its own."""
    windows = window.values * term_factors(window.values.size)
    size = min(2 * window.values.size - 1, lmax_of(slopes[0].alm) + 1)
    terms = [
        filtered(alm, product_kernel(windows[spins[0]], windows[spins[1]], spins)[:size])
        for alm, spins in slopes
    ]
    return grid.synthesis(np.sum(terms, axis=0), np.ones(size), box)


def _levelling(
    grid: Grid, window: Window, instrument: Instrument, box: Box, frame: str
) -> np.ndarray:
    """One over the band's pixel window at each point of a box, in units of its mean."""
    windows = instrument.ring_windows
    assert windows
    theta = grid.theta[box[0], None]
    if instrument.footprint.frame != frame:
        x, y, z = rotation(instrument.footprint.frame, frame)[:, 2]  # The pole of its own rings.
        phi = np.arange(grid.columns)[box[1]] * 2 * np.pi / grid.columns
        cosine = z * np.cos(theta) + np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi))
        theta = np.arccos(np.clip(cosine, -1, 1))
    power = windows.values[:, : window.weights.size] ** 2 @ window.weights
    return (np.interp(theta, windows.theta, power) ** -0.5).astype(np.float32)


class _Pool:
    """Maps under their digests, to be laid end to end."""

    def __init__(self) -> None:
        self.maps: dict[object, np.ndarray] = {}
        self.starts: dict[object, int] = {}
        self._size = 0

    def add(self, digest: object, values: np.ndarray) -> None:
        self.maps[digest] = values
        self.starts[digest] = self._size
        self._size += values.size

    def joined(self, dtype: np.dtype) -> np.ndarray:
        pool = np.empty(self._size, dtype)
        for digest, values in self.maps.items():
            pool[self.starts[digest] :][: values.size].reshape(values.shape)[:] = values
        return pool


def cover(
    window: Window,
    instruments: Sequence[Instrument],
    harmonics: Sequence[InstrumentHarmonics],
    frame: str,
    follows_edges: bool = True,
) -> Coverage:
    """f = ψ² * W² and n² = Ω ψ² * W²σ² of every instrument (method, eq. 4 and 5), in `frame`.

    In polarisation n² takes the needlet of spin 2. f does not, so that a mask keeps the same sky
    in every field. Sums that keep away from the edges need no grid that `follows_edges`.
    """
    grid = Grid.for_band(window, follows_edges)
    spin = max(instrument.spin for instrument in instruments)
    kernel = squared_kernel(window)
    noise_kernel = squared_kernel(window, spin) if spin else kernel
    # Further than this from a footprint's rings, at most half of what is left of ψ² falls on it.
    margin = enclosing_radius(window.values, 1 - 1.8 * LEAST_THRESHOLD) + grid.spacing

    beams = np.array([band_beam(window, instrument) for instrument in instruments])
    layout = np.zeros(beams.size, LAYOUT)
    noise_levels = np.zeros(beams.size)
    beam_shapes = np.zeros((beams.size, window.values.size))
    noise_shapes = np.ones_like(beam_shapes)
    pool = _Pool()
    boxes: dict[object, Box] = {}
    levelling = {}
    points = 0
    for e in np.flatnonzero(beams).tolist():
        instrument = instruments[e]
        footprint = instrument.footprint
        if footprint.digest not in pool.maps:
            span = footprint.rings.theta[[0, -1]] if footprint.frame == frame else (0, np.pi)
            colatitudes = np.add(span, [-margin, margin])
            box, unmasked = _unmasked_share(grid, harmonics[e].mask, kernel, colatitudes)
            boxes[footprint.digest] = box
            pool.add(footprint.digest, unmasked)
        rows, columns = box = boxes[footprint.digest]
        unmasked = pool.maps[footprint.digest]
        if not unmasked.size:
            continue

        if instrument.ring_windows:
            levelling[e] = _levelling(grid, window, instrument, box, frame)
        if instrument.noise_digest not in pool.maps:
            noise = grid.smoothed(harmonics[e].noise, noise_kernel, box)
            if harmonics[e].slopes:
                noise = noise + _slope_noise(grid, window, harmonics[e].slopes, box)
            least = unmasked * (instrument.least_pattern * LEAST_NOISE[spin])
            pool.add(instrument.noise_digest, np.maximum(noise, least) * levelling.get(e, 1) ** 2)
        starts = pool.starts[footprint.digest], pool.starts[instrument.noise_digest], points
        mask = 1 + list(boxes).index(footprint.digest)
        layout[e] = rows.start, rows.stop, columns.start, columns.stop, *starts, mask
        points += unmasked.size

        colour = instrument.noise_colour(window.values.size)
        mean_colour = window.band_power(colour) if instrument.colour else 1.0
        noise_levels[e] = instrument.white_level * mean_colour / beams[e] ** 2
        noise_shapes[e] = colour / mean_colour
        beam_shapes[e] = instrument.beam[: window.values.size] / beams[e]

    joined = pool.joined(harmonics[0].mask.alm.real.dtype)
    crosstalk = tolerance(joined) * CROSSTALK
    return Coverage(
        window=window,
        grid=grid,
        pool=joined,
        layout=layout,
        noise_levels=noise_levels,
        beams=beams,
        beam_shapes=beam_shapes,
        noise_shapes=noise_shapes,
        correlation_length=_RANGE_PER_MEDIAN * enclosing_radius(window.values**2, 0.5),
        folds=tuple(one.mask.fold(noise_kernel, grid.reach, crosstalk) for one in harmonics),
        levelling=levelling,
    )
