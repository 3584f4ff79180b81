"""One band's fields on a Gauss-Legendre grid: the unmasked share f, the noise n² and γ.

Each experiment keeps only the box of rings and columns in which it could pass a threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .grid import Box, Fold, Grid, MaskHarmonics, MaskSet, tolerance
from .instrument import Instrument
from .purity import NOISE_TERMS, term_factors
from .transforms import filtered, lmax_of
from .windows import Window, enclosing_radius, product_kernel, squared_kernel

LEAST_THRESHOLD = 0.05  # Any lower, and a patch's box would grow with the needlet's faint tails.
# Every needlet's tails touch some mask, and f is only good to 0.001. So any threshold above this
# one means the same: next to nothing of the needlet is masked.
HIGHEST_THRESHOLD = 0.997
DEAD_BEAM = 1e-10  # Dividing by less would overflow single precision in n²/B².
# The share of a needlet's energy that γ may take from copies of its patch, over `tolerance`.
# A share s moves Ĉ by √(2s) error bars, so this is a hundredth of one.
_CROSSTALK = 0.25
# An experiment's box on the grid, and where its f and n² start in the pool and its γ in theirs.
_PLACES = "top", "bottom", "left", "right", "unmasked_at", "noise_at", "gamma_at"
LAYOUT = np.dtype([(name, np.int64) for name in _PLACES])


@dataclass(frozen=True, eq=False)
class BandFields:
    """Everything about a band that does not depend on the sky, for all the experiments.

    The fields lie end to end in `pool`, so that one compiled loop can read any number of them
    and experiments can share one. An experiment that takes no part has an empty box.
    """

    window: Window
    grid: Grid
    pool: np.ndarray
    layout: np.ndarray  # A LAYOUT record for each experiment.
    white: np.ndarray  # What turns each noise field into n²/B², in µK² sr.
    beams: np.ndarray  # B of each experiment.
    beam_shapes: np.ndarray  # (experiments, ℓ): B_ℓ / B.
    noise_shapes: np.ndarray  # (experiments, ℓ): N_ℓ over its mean in the band.
    correlation_length: float  # Of γ², in radians.
    folds: tuple[Fold, ...]  # For each experiment's γ.

    def box(self, e: int) -> Box:
        """The rings and columns on which experiment e could pass a threshold."""
        place = self.layout[e]
        return slice(place["top"], place["bottom"]), slice(place["left"], place["right"])

    def present(self, e: int) -> bool:
        """Whether experiment e takes part in the band."""
        return bool(self.sizes[e])

    def unmasked(self, e: int) -> np.ndarray:
        """f in the experiment's box (eq. 10)."""
        return self._view(self.pool, e, "unmasked_at")

    def noise(self, e: int) -> np.ndarray:
        """n²/B² over `white`, in the experiment's box (eq. 9)."""
        return self._view(self.pool, e, "noise_at")

    def gamma(self, coefficients: np.ndarray, e: int) -> np.ndarray:
        """The experiment's box of anything that is laid out as γ is."""
        return self._view(coefficients, e, "gamma_at")

    def filtered(self, alm: np.ndarray, e: int) -> np.ndarray:
        """γ/B in the experiment's box, from the a_ℓm of one field of its masked map."""
        return self.grid.synthesis(
            alm, self.window.values / self.beams[e], self.box(e), self.folds[e]
        )

    @property
    def sizes(self) -> np.ndarray:
        """The number of points in each experiment's box."""
        boxes = self.layout
        return (boxes["bottom"] - boxes["top"]) * (boxes["right"] - boxes["left"])

    @property
    def stride(self) -> int:
        """Rings in a correlation length. One in so many still crosses every edge many times."""
        return max(int(self.correlation_length * self.grid.area.size / np.pi), 1)

    def _view(self, pool: np.ndarray, e: int, name: str) -> np.ndarray:
        start, (rows, columns) = self.layout[name][e], self.box(e)
        shape = *pool.shape[:-1], rows.stop - rows.start, columns.stop - columns.start
        return pool[..., start : start + self.sizes[e]].reshape(shape)


def band_beam(window: Window, instrument: Instrument) -> float:
    """B = √(Σ T_ℓ B_ℓ²) (eq. 11), or zero where the instrument takes no part in the band."""
    beam = np.sqrt(window.band_power(instrument.beam**2))
    return float(beam) if window.band[1] <= instrument.lmax and beam > DEAD_BEAM else 0.0


def _unmasked_share(
    grid: Grid, mask: MaskHarmonics, kernel: np.ndarray, span: tuple[float, float]
) -> tuple[Box, np.ndarray]:
    first, last = np.searchsorted(grid.theta, span).tolist()
    zone = slice(first, last), slice(None)
    share = grid.smoothed(mask, kernel, zone) if last > first else np.zeros(0)
    if not share.size or share.max() < LEAST_THRESHOLD:
        return (slice(0, 0), slice(0, 0)), np.zeros((0, 0))
    rows, columns = (np.flatnonzero(share.max(axis) >= LEAST_THRESHOLD) for axis in (1, 0))
    # A point of margin lets plots interpolate up to the lowest threshold.
    top, bottom = max(rows[0] - 1, 0), min(rows[-1] + 2, len(share))
    across = slice(max(columns[0] - 1, 0), min(columns[-1] + 2, grid.columns))
    return (slice(first + top, first + bottom), across), share[top:bottom, across]


def _noise(grid: Grid, window: Window, kernel: np.ndarray, masks: MaskSet, box: Box) -> np.ndarray:
    values = grid.smoothed(masks.noise, kernel, box)
    if masks.slopes:
        needlets, size = (
            window.values * term_factors(window.values.size),
            min(kernel.size, lmax_of(masks.slopes[0]) + 1),
        )
        alm = sum(
            filtered(term, product_kernel(needlets[a], needlets[b], (a, b))[:size])
            for term, (a, b) in zip(masks.slopes, NOISE_TERMS, strict=True)
        )
        values = values + grid.synthesis(np.asarray(alm), np.ones(size), box, Fold())
    return values


def band_fields(
    window: Window,
    instruments: Sequence[Instrument],
    masks: Sequence[MaskSet],
    frame: str,
) -> BandFields:
    """f = ψ² * W² (eq. 10) and n² = Ω ψ² * W²σ² (eq. 9) of every instrument, in `frame`.

    In polarisation n² takes the needlet of spin 2. f does not, so that a mask keeps the same sky
    in every field.
    """
    grid, kernel = Grid.for_band(window), squared_kernel(window)
    spin = max(instrument.spin for instrument in instruments)
    noise_kernel = squared_kernel(window, spin) if spin else kernel
    # Further than this from a footprint's rings, at most half of what is left of ψ² falls on it.
    margin = enclosing_radius(window.values, 1 - 1.8 * LEAST_THRESHOLD) + np.pi / grid.area.size
    beams = np.array([band_beam(window, instrument) for instrument in instruments])
    layout = np.zeros(len(instruments), LAYOUT)
    white, shapes = np.zeros(len(instruments)), np.zeros((len(instruments), window.values.size))
    colours = np.ones_like(shapes)
    fields: dict[object, np.ndarray] = {}
    boxes: dict[object, Box] = {}
    starts: dict[object, int] = {}
    points = 0
    for e in np.flatnonzero(beams).tolist():
        instrument, mask = instruments[e], masks[e].mask
        footprint, key = instrument.footprint, instrument.footprint.digest
        if key not in fields:
            first, last = footprint.rings.theta[[0, -1]] if footprint.frame == frame else (0, np.pi)
            starts[key] = sum(field.size for field in fields.values())
            span = first - margin, last + margin
            boxes[key], fields[key] = _unmasked_share(grid, mask, kernel, span)
        (rows, columns), share = boxes[key], fields[key]
        if not share.size:
            continue
        if instrument.noise_key not in fields:
            starts[instrument.noise_key] = sum(field.size for field in fields.values())
            # Rounding must not make a point look quieter than any pixel could.
            fields[instrument.noise_key] = np.maximum(
                _noise(grid, window, noise_kernel, masks[e], boxes[key]),
                share * (instrument.least_pattern / (50 if spin else 2)),
            )
        edges = rows.start, rows.stop, columns.start, columns.stop
        layout[e] = *edges, starts[key], starts[instrument.noise_key], points
        points += share.size
        colours[e] = instrument.noise_colour(window.values.size)
        level = window.band_power(colours[e]) if instrument.colour else 1.0
        white[e], colours[e] = instrument.white_level * level / beams[e] ** 2, colours[e] / level
        shapes[e] = instrument.beam[: window.values.size] / beams[e]

    pool = np.empty(sum(field.size for field in fields.values()), masks[0][0].alm.real.dtype)
    for name, field in fields.items():
        pool[starts[name] : starts[name] + field.size].reshape(field.shape)[:] = field
    # The mean range of the squared correlation of γ, taken from its median as for a Gaussian.
    length = 1.18 * enclosing_radius(window.values**2, 0.5)
    folds = tuple(
        m.mask.fold(noise_kernel, grid.reach, tolerance(pool) * _CROSSTALK) for m in masks
    )
    return BandFields(window, grid, pool, layout, white, beams, shapes, colours, length, folds)


def coefficients(fields: BandFields, harmonics: Sequence[np.ndarray]) -> np.ndarray:
    """γ_e / B_e in µK √sr (eq. 5), from the a_ℓm of one field of each masked map."""
    out = np.empty(fields.sizes.sum(), fields.pool.dtype)
    for e in np.flatnonzero(fields.sizes).tolist():
        fields.gamma(out, e)[:] = fields.filtered(harmonics[e], e)
    return out
