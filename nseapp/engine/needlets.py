"""One band's fields on a Gauss-Legendre grid: the unmasked share f, the noise n² and γ.

Each experiment keeps only the box of rings and columns in which it could pass a threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .instrument import Footprint, Instrument
from .transforms import (
    Rings,
    adjoint_synthesis,
    energy,
    fast_length,
    filtered,
    gauss_nodes,
    synthesis,
)
from .windows import Window, enclosing_radius, squared_kernel

LEAST_THRESHOLD = 0.05
DEAD_BEAM = 1e-10  # An experiment leaves the bands in which its beam is under this.

Box = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Grid:
    """Rings of equal length, and the solid angle of one point on each."""

    rings: Rings
    area: np.ndarray

    @classmethod
    def for_band(cls, lmax: int) -> "Grid":
        """ℓmax+1 rings integrate γ² exactly; low bands get more, to follow a mask's edges."""
        count = max(lmax + 1, min(3 * lmax, 300), 48)
        theta, area = gauss_nodes(count)
        length = fast_length(2 * count - 1)
        return cls(Rings(theta, np.full(count, length), np.zeros(count)), area / length)

    @property
    def columns(self) -> int:
        return int(self.rings.nphi[0])

    def synthesis(self, alm: np.ndarray, box: Box, out: np.ndarray | None = None) -> np.ndarray:
        direct = out.reshape(-1) if out is not None and out.shape[1] == self.columns else None
        values = synthesis(alm, self.rings[box[0]], direct).reshape(-1, self.columns)[:, box[1]]
        if out is not None and direct is None:
            out[:] = values
        return values

    def adjoint(self, values: np.ndarray, box: Box, lmax: int) -> np.ndarray:
        whole = np.zeros((len(values), self.columns), values.dtype)
        whole[:, box[1]] = values
        return adjoint_synthesis(whole, self.rings[box[0]], lmax)


def _tolerance(values: np.ndarray) -> float:
    """The rms share of f or n² that may be left out: a part in 5,000 in single precision."""
    return 1600 * float(np.finfo(values.dtype).eps)


@dataclass(frozen=True, eq=False)
class Level:
    """The harmonics of W² or of W²σ², with their energy at each ℓ."""

    alm: np.ndarray
    energy: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, footprint: Footprint, lmax: int, frame: str) -> "Level":
        if footprint.fsky == 1 and values.min() == values.max():
            lmax = 0
        elif lmax > 1000 and np.any((footprint.weight > 0) & (footprint.weight < 1)):
            # A taper may have left nothing in the upper half of the multipoles.
            half = cls.up_to(values, footprint, lmax // 2, frame)
            if (
                half.energy[3 * lmax // 8 :].sum()
                < (25 * _tolerance(values)) ** 2 * half.energy.sum()
            ):
                return half
        return cls.up_to(values, footprint, lmax, frame)

    @classmethod
    def up_to(cls, values: np.ndarray, footprint: Footprint, lmax: int, frame: str) -> "Level":
        alm = footprint.harmonics(values, lmax, frame)
        return cls(alm, energy(alm))

    def smoothed(self, kernel: np.ndarray) -> np.ndarray:
        """The a_ℓm of ψ² * this, less the tail that lies below the working precision.

        That shortens the transforms of tapered masks severalfold.
        """
        size = min(kernel.size, self.energy.size)
        tail = np.cumsum((self.energy[:size] * kernel[:size] ** 2)[::-1])[::-1]
        needed = np.count_nonzero(tail > _tolerance(self.alm) ** 2 * tail[0])
        return filtered(self.alm, kernel[: max(needed, 1)])


@dataclass(frozen=True, eq=False)
class Coverage:
    """Everything about a band that does not depend on the sky, for all the experiments.

    The fields lie end to end in `pool`, so that one compiled loop can read any number of them
    and experiments can share one. A row of `layout` is an experiment's first and last ring, its
    first and last column, and where its f, its noise and its γ start. An experiment that takes
    no part has an empty box. `white` times the noise field is n²/B².
    """

    window: Window
    grid: Grid
    pool: np.ndarray
    layout: np.ndarray
    white: np.ndarray
    beams: np.ndarray
    beam_shapes: np.ndarray
    correlation_length: float

    def box(self, e: int) -> Box:
        top, bottom, left, right = self.layout[e, :4].tolist()
        return slice(top, bottom), slice(left, right)

    def present(self, e: int) -> bool:
        return bool(self.layout[e, 1])

    def unmasked(self, e: int) -> np.ndarray:
        return self._view(self.pool, e, 4)

    def noise(self, e: int) -> np.ndarray:
        return self._view(self.pool, e, 5)

    def gamma(self, coefficients: np.ndarray, e: int) -> np.ndarray:
        return self._view(coefficients, e, 6)

    @property
    def points(self) -> int:
        return int(np.sum(np.diff(self.layout[:, :2]) * np.diff(self.layout[:, 2:4])))

    def _view(self, pool: np.ndarray, e: int, field: int) -> np.ndarray:
        top, bottom, left, right = self.layout[e, :4]
        start, shape = self.layout[e, field], (bottom - top, right - left)
        return pool[start : start + shape[0] * shape[1]].reshape(shape)


def band_beam(window: Window, instrument: Instrument) -> float:
    """B = √(Σ T_ℓ B_ℓ²), or zero where the instrument takes no part in the band."""
    beam = np.sqrt(window.band_power(instrument.beam**2))
    return float(beam) if window.band[1] <= instrument.lmax and beam > DEAD_BEAM else 0.0


def _unmasked_share(
    grid: Grid, alm: np.ndarray, span: tuple[float, float]
) -> tuple[Box, np.ndarray]:
    first, last = np.searchsorted(grid.rings.theta, span).tolist()
    share = grid.synthesis(alm, (slice(first, last), slice(None))) if last > first else np.zeros(0)
    if not share.size or share.max() < LEAST_THRESHOLD:
        return (slice(0, 0), slice(0, 0)), np.zeros((0, 0), alm.real.dtype)
    rows, columns = (np.flatnonzero(share.max(axis) >= LEAST_THRESHOLD) for axis in (1, 0))
    # A point of margin lets plots interpolate up to the lowest threshold.
    top, bottom = max(rows[0] - 1, 0), min(rows[-1] + 2, len(share))
    across = slice(max(columns[0] - 1, 0), min(columns[-1] + 2, grid.columns))
    return (slice(first + top, first + bottom), across), share[top:bottom, across]


def cover(
    window: Window,
    instruments: Sequence[Instrument],
    levels: Sequence[tuple[Level, Level]],
    frame: str,
) -> Coverage:
    """f = ψ² * W² and n² = Ω ψ² * W²σ², from each instrument's mask and noise `levels`."""
    grid, kernel = Grid.for_band(window.band[1]), squared_kernel(window)
    # Further than this from a footprint's rings, at most half of what is left of ψ² falls on it.
    margin = enclosing_radius(window.values, 1 - 1.8 * LEAST_THRESHOLD) + np.pi / grid.area.size
    beams = np.array([band_beam(window, instrument) for instrument in instruments])
    layout = np.zeros((len(instruments), 7), np.int64)
    white, shapes = np.zeros(len(instruments)), np.zeros((len(instruments), window.values.size))
    fields: dict[object, np.ndarray] = {}
    boxes: dict[object, Box] = {}
    starts: dict[object, int] = {}
    points = 0
    for e in np.flatnonzero(beams).tolist():
        instrument, (mask, noise) = instruments[e], levels[e]
        footprint, key = instrument.footprint, instrument.footprint.key
        if key not in fields:
            first, last = footprint.rings.theta[[0, -1]] if footprint.frame == frame else (0, np.pi)
            starts[key] = sum(field.size for field in fields.values())
            span = first - margin, last + margin
            boxes[key], fields[key] = _unmasked_share(grid, mask.smoothed(kernel), span)
        (rows, columns), share = boxes[key], fields[key]
        if not share.size:
            continue
        if instrument.noise_key not in fields:
            starts[instrument.noise_key] = sum(field.size for field in fields.values())
            # Rounding must not make a point look quieter than any pixel could.
            fields[instrument.noise_key] = np.maximum(
                grid.synthesis(noise.smoothed(kernel), boxes[key]),
                share * (instrument.least_pattern / 2),
            )
        edges = rows.start, rows.stop, columns.start, columns.stop
        layout[e] = *edges, starts[key], starts[instrument.noise_key], points
        points += share.size
        white[e] = instrument.white_level / beams[e] ** 2
        shapes[e] = instrument.beam[: window.values.size] / beams[e]

    pool = np.empty(sum(field.size for field in fields.values()), levels[0][0].alm.real.dtype)
    for name, field in fields.items():
        pool[starts[name] : starts[name] + field.size].reshape(field.shape)[:] = field
    # The mean range of the squared correlation of γ, taken from its median as for a Gaussian.
    length = 1.18 * enclosing_radius(window.values**2, 0.5)
    return Coverage(window, grid, pool, layout, white, beams, shapes, length)


def coefficients(coverage: Coverage, harmonics: Sequence[np.ndarray]) -> np.ndarray:
    """γ_e / B_e from the a_ℓm of each masked map, end to end as `coverage` lays them out."""
    out = np.empty(coverage.points, coverage.pool.dtype)
    for e, alm in enumerate(harmonics):
        if coverage.present(e):
            band = filtered(alm, coverage.window.values / coverage.beams[e])
            coverage.grid.synthesis(band, coverage.box(e), coverage.gamma(out, e))
    return out
