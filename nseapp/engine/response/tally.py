"""One experiment's leak in one band while the calibration's skies come in, and when to stop.

Where a needlet spans several rings, neighbours say much the same. So the skies take turns: one has
the even rings, and the next the odd ones.
"""

from typing import NamedTuple

import numpy as np

from ...compiling import jit
from ..needlets.coverage import LEAST_THRESHOLD, Coverage
from ..needlets.edges import TRANSMISSION_STEP
from ..needlets.grid import integral
from ..needlets.weighing import weights_alone
from ..sphere.harmonics import energy, filtered
from .exact_leak import ExactLeaks

_PRECISION = 0.04  # In error bars: five times this is the bias that no band should reach.
_THRESHOLD = 0.5  # Higher ones keep less of the leak.
_MOST_SKIES = 32
_ENOUGH = 8  # This many skies know their own spread to a quarter.
_FEW_MODES = 128  # Bands up to this multipole scatter more, so they always get that many.
# Until there are that many, one sky's error is taken to be at least this many error bars, or this
# share of the kept leak.
_TYPICAL_SPREAD = 0.055
_TYPICAL_SHARE = 0.03
# Bands up to this multipole cost little. They are taken a quarter closer, and B, whose leak may be
# most of its error bar, may take twice as many skies.
_CHEAP = 300
_WIDE = 4  # Rings in a correlation length, from which every other one will do for a sky.


class Sky(NamedTuple):
    """One noiseless sky's a_ℓm."""

    unmasked: np.ndarray
    masked: np.ndarray  # As one experiment sees it.


@jit
def _subtract_and_sum(
    gamma: np.ndarray,
    ideal: np.ndarray,
    rings: np.ndarray,
    transmission: np.ndarray,
    weights: np.ndarray,
    area: np.ndarray,
    leak: np.ndarray,
    squares: np.ndarray,
) -> tuple[float, float]:
    """With δ = γ − a g, put δ √weights on some `rings` of `leak`, and add δ² to `squares`.

    `gamma` and `ideal` have those rings alone. Returns ∫ δ² and ∫ weights δ² over them.
    """
    whole = kept = 0.0
    for index, ring in enumerate(rings):
        ring_whole = ring_kept = 0.0
        read = gamma[index]
        unmasked = ideal[index]
        passed = transmission[ring]
        weight = weights[ring]
        weighted = leak[ring]
        out = squares[ring]
        for i in range(read.size):
            delta = read[i] - np.float32(TRANSMISSION_STEP) * np.float32(passed[i]) * unmasked[i]
            out[i] += delta * delta
            weighted[i] = delta * np.sqrt(weight[i])
            ring_whole += np.float64(delta) * delta
            ring_kept += np.float64(delta) * delta * weight[i]
        whole += area[ring] * ring_whole
        kept += area[ring] * ring_kept
    return whole, kept


class LeakTally:
    """The experiment alone stands for every estimate that it will serve."""

    def __init__(
        self, coverage: Coverage, e: int, exact: ExactLeaks, signal: float, is_b: bool
    ) -> None:
        """`signal` is the sky's band power."""
        window = coverage.window
        self.exact = exact.each[e]
        self._transmission = coverage.in_box(exact.transmission.counts, e)
        self._coverage = coverage
        self._e = e
        self._area = coverage.grid.area[coverage.box(e)[0]]
        self._is_cheap = window.band[1] <= _CHEAP

        threshold = LEAST_THRESHOLD if coverage.edges else _THRESHOLD
        self.weights = weights_alone(coverage, e, threshold, signal)
        self._norm = float(self._area @ self.weights.sum(1, dtype=float)) or 1.0
        self._error = signal * np.sqrt(2 * window.mode_area / self._norm)
        kept_area = float(self._area @ np.count_nonzero(self.weights, axis=1))
        self._relative_error = np.sqrt(2 / max(kept_area / window.mode_area, 1))

        # A ring and its mirror image have the same turn, since they share their transform.
        self._turns = 2 if coverage.stride >= _WIDE else 1
        rings = np.arange(coverage.grid.theta.size)
        self._turn_of_ring = np.minimum(rings, rings[::-1])[coverage.box(e)[0]] % self._turns

        self._outside: list[float] = []  # Each sky's ∫ δ² outside the box.
        self._kept: list[float] = []  # Its mean of δ² under the weights, over that on the sphere.
        self._most = 2 * _MOST_SKIES if is_b and self._is_cheap else _MOST_SKIES

    def _gamma(self, sky: Sky, rings: np.ndarray) -> tuple[np.ndarray, float]:
        """γ on some `rings` of the box, and ∫ γ² outside the box."""
        coverage = self._coverage
        e = self._e
        grid = coverage.grid
        factor = coverage.window.values / coverage.beams[e]
        if coverage.sizes[e] == grid.theta.size * grid.columns:
            return grid.synthesis(sky.masked, factor, coverage.box(e), rings=rings), 0.0
        gamma = coverage.even_gamma(sky.masked, e)
        whole = energy(filtered(sky.masked, factor)).sum()
        return gamma[rings], max(whole - integral(gamma, gamma, self._area), 0)

    def add(self, sky: Sky, leak: np.ndarray, squares: np.ndarray) -> float:
        """Put one sky's δ √w in `leak`, on the rings whose turn it is, and add δ² to `squares`.

        Returns ∫ w δ² over those rings.
        """
        coverage = self._coverage
        window = coverage.window.values
        rings = np.flatnonzero(self._turn_of_ring == len(self._kept) % self._turns)
        beamed = window * self.exact.beam[: window.size]
        ideal = coverage.grid.synthesis(sky.unmasked, beamed, coverage.box(self._e), rings=rings)
        # Outside the box a is taken as zero, so there δ is all that is left of γ.
        gamma, outside = self._gamma(sky, rings)
        leak[:] = 0
        inside, kept = _subtract_and_sum(
            gamma, ideal, rings, self._transmission, self.weights, self._area, leak, squares
        )
        total = (self._turns * inside + outside) / (4 * np.pi)
        self._outside.append(outside)
        self._kept.append(self._turns * kept / self._norm / (total or 1))
        return kept

    def normalise(self, squares: np.ndarray) -> None:
        """Turn the sums of δ² into its rms, with a mean square of one over the sphere."""
        visits = np.bincount(np.arange(len(self._kept)) % self._turns)
        squares /= visits[self._turn_of_ring, None].astype(squares.dtype)
        total = self._area @ squares.sum(1, dtype=float) + np.mean(self._outside)
        squares *= 4 * np.pi / (total or 1)
        np.sqrt(squares, out=squares)

    @property
    def _spread(self) -> float:
        """How much the simulated leak differs from one sky to the next, for a given total."""
        relative = np.std(self._kept, ddof=1) / (np.mean(self._kept) or 1)
        return float(relative * abs(self.exact.simulated_total))

    @property
    def scatter(self) -> float:
        """Roughly that of the whole leak on a real sky."""
        return float(np.hypot(self.exact.scatter, self._spread))

    def is_done(self) -> bool:
        """Whether the kept leak is known to `_PRECISION` of the error bar."""
        count = len(self._kept)
        has_few_modes = self._coverage.window.band[1] <= _FEW_MODES
        if count < (_ENOUGH if has_few_modes else 2):
            return False
        share = np.mean(self._kept)
        # The leak scatters at least as it would if it lay evenly over the kept sky.
        even = abs(self.exact.total) * share * self._relative_error
        error = np.hypot(self._error + even, self.exact.scatter * share)
        spread = self._spread * share
        if count < _ENOUGH:  # A few skies may agree by luck.
            typical = _TYPICAL_SHARE * abs(self.exact.simulated_total)
            least = share * max(typical, self.exact.simulated_scatter / 2)
            spread = max(spread, least, _TYPICAL_SPREAD * error)
        precision = 0.75 * _PRECISION if self._is_cheap else _PRECISION
        return count >= self._most or spread**2 <= count * (precision * error) ** 2
