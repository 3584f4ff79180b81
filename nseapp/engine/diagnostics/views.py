"""What the checks look at: a masked map's needlet coefficients, and what they should be.

A view has the beam and the mask's f divided out. So at each point its variance is the sky's band
power, plus the noise, plus whatever the mask leaks. That leak is known only roughly. Its likely
size is the point's *systematic error*, which lowers its weight and adds to every sum's error.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...support.compiling import inlined, jit
from ..constants import (
    CAUTION,
    COARSE_LMAX,
    LEAST_UNMASKED,
    NEGLIGIBLE,
    NOISE_AT_EDGES,
    NOISE_PRECISION,
    STEEPEST_BEAM,
)
from ..instrument.instrument import Instrument
from ..instrument.split_noise import SplitScatter
from ..needlets.bands import Band
from ..needlets.coverage import Coverage
from ..needlets.grid import Grid
from ..needlets.windows import Window
from ..sphere.multipoles import mode_counts, padded

UNSTATED_NOISE = 1e-16  # What stands in for a white level of zero, in µK² sr.
_LOWEST_TOP = 12  # A band that ends lower has too few modes to test anything.
_STEP = np.sqrt(2)  # Between the tops of two bands. Each is two steps wide.


def check_bands(reaches: Collection[int]) -> tuple[Band, ...]:
    """Octaves that overlap by half, from the top down. One ends at each of the `reaches`.

    A reach within half a step of a higher one gets no band of its own. Coarse maps have most of
    their few modes where the top octave's window falls away, so they get half an octave there too.
    """
    bands = [
        (round(r / _STEP), r) for r in sorted(reaches)[-1:] if _LOWEST_TOP * 2 <= r <= COARSE_LMAX
    ]
    top = max(reaches, default=0)
    while top >= _LOWEST_TOP:
        bands.append((top // 2 + 1, top))
        top = max(round(top / _STEP), *(r * (r < top / np.sqrt(_STEP)) for r in reaches))
    return tuple(bands)


class Points(NamedTuple):
    """A view as the compiled loops take it. Its maps are (rings, columns) of a box on the grid."""

    values: np.ndarray
    noise: np.ndarray  # Its variance in µK² sr, or zero where the point is not kept.
    edge: np.ndarray  # The systematic error over `leak`.
    top: int
    left: int
    power: float  # The sky's, in µK² sr.
    leak: float


class Bounds(NamedTuple):
    """The first ring and column of a box, and those after its last."""

    top: int
    bottom: int
    left: int
    right: int


class Leaks(NamedTuple):
    """The variance that a mask adds to γ, over f (1 − f), in µK² sr."""

    of_sky: float
    of_noise: float


@dataclass(frozen=True, eq=False, kw_only=True)
class View:
    points: Points
    window: Window
    grid: Grid
    sky: np.ndarray  # Its C_ℓ, as far as the window goes.
    noise_shape: np.ndarray  # N_ℓ over its band power.
    leaks: Leaks
    noise_precision: float  # The share by which the mean of its noise may be off.


def noise_precision(window: Window, instrument: Instrument, scatter: SplitScatter | None) -> float:
    """Splits measure a band's noise from its own modes, and its depth only roughly."""
    if scatter is None:
        return NOISE_PRECISION
    counts = mode_counts(window.values.size) * window.values**2
    modes = instrument.footprint.fsky * counts.sum() ** 2 / (counts @ window.values**2)
    return float(np.hypot(scatter.depth_error, np.sqrt(2 / modes / (scatter.shares.size - 1))))


def can_view(window: Window, instrument: Instrument) -> bool:
    """Whether the instrument's beam and filter can be divided out at every ℓ of a band."""
    beam = np.abs(instrument.beam[window.band[0] : window.band[1] + 1])
    return bool(beam.min() * STEEPEST_BEAM > beam.max())


def _edge(unmasked: np.ndarray) -> np.ndarray:
    """1 − f. Near a sharp edge f rings through one, so each point takes its neighbours' most."""
    edge = np.abs(1 - unmasked)
    edge += NEGLIGIBLE
    down = edge.copy()
    np.maximum(down[1:], edge[:-1], out=down[1:])
    np.maximum(down[:-1], edge[1:], out=down[:-1])
    np.maximum(down[:, 1:], down[:, :-1], out=edge[:, 1:])
    np.maximum(edge[:, :-1], down[:, 1:], out=edge[:, :-1])
    return edge


def views_of(
    coverage: Coverage,
    e: int,
    fields: list[tuple[np.ndarray, np.ndarray, Leaks]],
    noise_scale: float,
    precision: float,
) -> list[View]:
    """Experiment e's views of T, or of E and B. Each of the `fields` is its a_ℓm, C_ℓ and leaks."""
    window = coverage.window
    beam = np.where(window.values > 0, coverage.beam_shapes[e], np.inf)
    colour = coverage.noise_shapes[e] / beam**2
    level = coverage.noise_levels[e] * noise_scale**2 or UNSTATED_NOISE / coverage.beams[e] ** 2
    level *= window.band_power(colour)

    unmasked = coverage.unmasked(e).astype(np.float32, copy=False)
    inverse = (unmasked > LEAST_UNMASKED) / np.maximum(unmasked, LEAST_UNMASKED)
    noise = (coverage.noise(e) * inverse).astype(np.float32, copy=False)
    noise *= level
    edge = _edge(unmasked)
    typical_noise = noise[::3, ::3].sum() / max(np.count_nonzero(noise[::3, ::3]), 1)
    np.sqrt(inverse, out=inverse)

    views = []
    rows, columns = box = coverage.box(e)
    for alm, spectrum, leaks in fields:
        factor = window.values / (beam * coverage.beams[e])
        gamma = coverage.levelled(coverage.grid.synthesis(alm, factor, box, coverage.folds[e]), e)
        leaks = leaks._replace(of_noise=leaks.of_noise + NOISE_AT_EDGES * typical_noise)
        points = Points(
            values=(gamma * inverse).astype(np.float32, copy=False),
            noise=noise,
            edge=edge,
            top=int(rows.start),
            left=int(columns.start),
            power=window.band_power(spectrum),
            leak=float(sum(leaks)),
        )
        views.append(
            View(
                points=points,
                window=window,
                grid=coverage.grid,
                sky=padded(spectrum, window.values.size),
                noise_shape=colour / window.band_power(colour),
                leaks=leaks,
                noise_precision=precision,
            )
        )
    return views


def common_bounds(x: Points, y: Points) -> Bounds:
    """Where two boxes overlap. It is empty if they do not."""
    top = max(x.top, y.top)
    left = max(x.left, y.left)
    bottom = min(one.top + one.values.shape[0] for one in (x, y))
    right = min(one.left + one.values.shape[1] for one in (x, y))
    if bottom <= top or right <= left:
        return Bounds(top, top, left, left)
    return Bounds(top, bottom, left, right)


@inlined
def along(points: Points, ring: int, left: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, the noise and the edge on a ring of the grid, from its column `left`."""
    row = ring - points.top
    start = left - points.left
    return points.values[row, start:], points.noise[row, start:], points.edge[row, start:]


@jit
def _fill_parts(x: Points, y: Points, difference: Points, mean: Points) -> float:
    """Fill the last two, and return the share of the difference's noise that is x's."""
    of_x = of_both = 0.0
    for row in range(len(mean.values)):
        value_x, noise_x, edge_x = along(x, mean.top + row, mean.left)
        value_y, noise_y, edge_y = along(y, mean.top + row, mean.left)
        gaps, noises, systematics = along(difference, mean.top + row, mean.left)
        means, mean_noises, mean_edges = along(mean, mean.top + row, mean.left)
        for i in range(gaps.size):
            is_kept = min(noise_x[i], noise_y[i]) > 0
            noise = noise_x[i] + noise_y[i]
            share = noise_x[i] / noise if is_kept else np.float32(0)
            gaps[i] = value_x[i] - value_y[i]
            noises[i] = noise if is_kept else np.float32(0)
            systematics[i] = x.leak * edge_x[i] + y.leak * edge_y[i]
            means[i] = value_x[i] - share * gaps[i]
            mean_noises[i] = share * noise_y[i]
            mean_edges[i] = max(edge_x[i], edge_y[i])
        for i in range(0, gaps.size, 7):
            weight = 1 / (noises[i] + CAUTION * systematics[i]) ** 2 if noises[i] > 0 else 0.0
            of_x += weight * noise_x[i]
            of_both += weight * noises[i]
    return of_x / of_both if of_both else 0.5


class Parts(NamedTuple):
    """Two views of one sky, as two whose noises are independent."""

    difference: View  # The first less the second. It holds no sky.
    mean: View  # With the weights ω.
    share: float  # Of the first view, in the difference's noise.


def mismatch(window: Window, x: Instrument, y: Instrument) -> float:
    """The rms of the difference of two instruments' leaks, over that of one: from 0 to 1."""
    if x.footprint.digest != y.footprint.digest:
        return 1.0
    size = min(x.beam.size, y.beam.size)
    first, second = (one.beam[:size] / one.beam[round(window.ell)] for one in (x, y))
    return float(np.abs(first - second).max() / max(first.max(), second.max()))


def parts(x: View, y: View, unlike: float) -> Parts:
    """`unlike` is the `mismatch` of their instruments."""
    bounds = common_bounds(x.points, y.points)
    shape = 3, bounds.bottom - bounds.top, bounds.right - bounds.left

    def empty(power: float, leak: float) -> Points:
        values, noise, edge = np.empty(shape, np.float32)
        return Points(values, noise, edge, bounds.top, bounds.left, power=power, leak=leak)

    def uncancelled(view: View) -> Points:
        return view.points._replace(leak=float(unlike**2 * view.leaks.of_sky + view.leaks.of_noise))

    difference = empty(0.0, 1.0)
    mean = empty(x.points.power, max(x.points.leak, y.points.leak))
    share = _fill_parts(uncancelled(x), uncancelled(y), difference, mean)

    def view(points: Points, sky: np.ndarray, share_of_x: float, precision: float) -> View:
        shape = share_of_x * x.noise_shape + (1 - share_of_x) * y.noise_shape
        return View(
            points=points,
            window=x.window,
            grid=x.grid,
            sky=sky,
            noise_shape=shape,
            leaks=x.leaks,
            noise_precision=precision,
        )

    precisions = x.noise_precision, y.noise_precision
    return Parts(
        difference=view(difference, 0 * x.sky, share, np.dot([share, 1 - share], precisions)),
        mean=view(mean, x.sky, 1 - share, max(precisions)),
        share=share,
    )
