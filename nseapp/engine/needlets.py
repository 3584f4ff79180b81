"""One band's fields on a Gauss-Legendre grid: the unmasked share f, the noise n² and γ.

Each experiment keeps only the box of rings and columns in which it could pass a threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import gcd

import numpy as np

from .instrument import Footprint, Instrument
from .transforms import energy, fast_length, folded_synthesis, gauss_nodes
from .windows import Window, enclosing_radius, squared_kernel

LEAST_THRESHOLD = 0.05  # Any lower, and a patch's box would grow with the needlet's faint tails.
# Every needlet's tails touch some mask, and f is only good to 0.001. So any threshold above this
# one means the same: next to nothing of the needlet is masked.
HIGHEST_THRESHOLD = 0.997
DEAD_BEAM = 1e-10  # Dividing by less would overflow single precision in n²/B².
# The share of a needlet's energy that γ may take from copies of its patch, over `_tolerance`.
# A share s moves Ĉ by √(2s) error bars, so this is a hundredth of one.
_CROSSTALK = 0.25
_MOST_FOLDS = 16

Box = tuple[slice, slice]
# An experiment's box on the grid, and where its f and n² start in the pool and its γ in theirs.
_PLACES = "top", "bottom", "left", "right", "unmasked_at", "noise_at", "gamma_at"
LAYOUT = np.dtype([(name, np.int64) for name in _PLACES])


@dataclass(frozen=True)
class Fold:
    """A patch's field may be made together with `count` − 1 copies, around the sky from it.

    The field itself is the one within half a step of the longitude `middle`, in radians.
    """

    count: int = 1
    middle: float = 0.0
    gap: float = np.pi  # The least angle between the patch and a copy.


@dataclass(frozen=True, eq=False)
class Grid:
    """Rings of `columns` points at the colatitudes `theta`, and one point's solid angle on each."""

    theta: np.ndarray
    columns: int
    area: np.ndarray
    reach: float  # The radius that holds 99 % of the band's needlet.

    @classmethod
    def for_band(cls, window: Window) -> "Grid":
        """ℓmax+1 rings integrate γ² exactly; low bands get more, to follow a mask's edges."""
        lmax = window.band[1]
        count = max(lmax + 1, min(3 * lmax, 300), 48)
        theta, area = gauss_nodes(count)
        length = fast_length(2 * count - 1)
        return cls(theta, length, area / length, enclosing_radius(window.values, 0.99))

    def synthesis(self, alm: np.ndarray, gain: np.ndarray, box: Box, fold: Fold) -> np.ndarray:
        """The field of a_ℓm × gain_ℓ in `box`, as (rings, columns)."""
        common = gcd(self.columns, fold.count)
        length = self.columns // common
        values = folded_synthesis(alm, gain, self.theta[box[0]], length, fold.count)
        if fold.count == 1:
            return values[:, box[1]]
        columns = np.arange(self.columns)[box[1]]
        turns = (columns / self.columns - fold.middle / (2 * np.pi) + 0.5) % 1 - 0.5
        own = np.flatnonzero(np.abs(turns) < 0.5 / fold.count)
        out = np.zeros((len(values), columns.size), values.dtype)
        out[:, own] = values[:, columns[own] * (fold.count // common) % length]
        return out

    def smoothed(self, mask: "MaskHarmonics", kernel: np.ndarray, box: Box) -> np.ndarray:
        """A mask convolved with `kernel`, to the working precision, in `box`."""
        # Low bands keep so few points that one more or less shows, and they are cheap anyway.
        fold = (
            mask.fold(kernel, self.reach, _tolerance(mask.alm)) if self.theta.size > 300 else Fold()
        )
        return self.synthesis(mask.alm, mask.trimmed(kernel), box, fold)


def _tolerance(values: np.ndarray) -> float:
    """The rms share of f or n² that may be left out: a part in 5,000 in single precision."""
    return 1600 * float(np.finfo(values.dtype).eps)


@dataclass(frozen=True, eq=False)
class MaskHarmonics:
    """The harmonics of W² or of W²σ², with their energy at each ℓ."""

    alm: np.ndarray
    energy: np.ndarray
    folds: dict[Fold, np.ndarray]  # For each that has room, what its copies add to `energy`.

    @classmethod
    def of(cls, values: np.ndarray, footprint: Footprint, lmax: int, frame: str) -> "MaskHarmonics":
        """Those of `values`, on the footprint's rings, to `lmax` or as far as they matter."""
        if footprint.fsky == 1 and values.min() == values.max():
            lmax = 0
        elif lmax > 1000 and np.any((footprint.mask > 0) & (footprint.mask < 1)):
            # A taper may have left nothing in the upper half of the multipoles.
            half = cls.up_to(values, footprint, lmax // 2, frame)
            if (
                half.energy[3 * lmax // 8 :].sum()
                < (25 * _tolerance(values)) ** 2 * half.energy.sum()
            ):
                return half
        return cls.up_to(values, footprint, lmax, frame)

    @classmethod
    def up_to(
        cls, values: np.ndarray, footprint: Footprint, lmax: int, frame: str
    ) -> "MaskHarmonics":
        """The same, to exactly `lmax`."""
        alm = footprint.harmonics(values, lmax, frame)
        own, (middle, width) = energy(alm), footprint.longitudes
        most = min(int(2 * np.pi / width), _MOST_FOLDS) if footprint.frame == frame else 1
        narrowest = np.sin(footprint.rings.theta[[0, -1]]).min()
        gaps = {n: (2 * np.pi / n - width) * narrowest for n in range(2, most + 1)}
        folds = {Fold(n, middle, gap): n * energy(alm, step=n) - own for n, gap in gaps.items()}
        return cls(alm, own, folds)

    def fold(self, kernel: np.ndarray, reach: float, crosstalk: float) -> Fold:
        """The most copies that ψ², with the Legendre coefficients `kernel`, hardly reaches."""
        size, best = min(kernel.size, self.energy.size), Fold()
        for fold, extra in self.folds.items():
            # The mean can be small while the nearest points still feel each other.
            if (
                fold.gap < 2 * reach
                or abs(extra[:size] @ kernel[:size]) > crosstalk * self.energy.sum()
            ):
                break
            best = fold
        return best

    def trimmed(self, kernel: np.ndarray) -> np.ndarray:
        """`kernel`, less the tail in which its product with this is under the working precision.

        That shortens the transforms of tapered masks severalfold.
        """
        size = min(kernel.size, self.energy.size)
        tail = np.cumsum((self.energy[:size] * kernel[:size] ** 2)[::-1])[::-1]
        needed = np.count_nonzero(tail > _tolerance(self.alm) ** 2 * tail[0])
        return kernel[: max(needed, 1)]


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


def band_fields(
    window: Window,
    instruments: Sequence[Instrument],
    masks: Sequence[tuple[MaskHarmonics, MaskHarmonics]],
    frame: str,
) -> BandFields:
    """f = ψ² * W² (eq. 10) and n² = Ω ψ² * W²σ² (eq. 9) of every instrument, in `frame`.

    `masks` holds each one's harmonics of W² and of W²σ².
    """
    grid, kernel = Grid.for_band(window), squared_kernel(window)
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
        instrument, (mask, noise) = instruments[e], masks[e]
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
                grid.smoothed(noise, kernel, boxes[key]),
                share * (instrument.least_pattern / 2),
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
    folds = tuple(mask.fold(kernel, grid.reach, _tolerance(pool) * _CROSSTALK) for mask, _ in masks)
    return BandFields(window, grid, pool, layout, white, beams, shapes, colours, length, folds)


def coefficients(fields: BandFields, harmonics: Sequence[np.ndarray]) -> np.ndarray:
    """γ_e / B_e in µK √sr (eq. 5), as (fields, points), from each masked map's (fields, a_ℓm)."""
    out = np.empty((len(harmonics[0]), fields.sizes.sum()), fields.pool.dtype)
    for e in np.flatnonzero(fields.sizes).tolist():
        for field, alm in zip(out, harmonics[e], strict=True):
            fields.gamma(field, e)[:] = fields.filtered(alm, e)
    return out
