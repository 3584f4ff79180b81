"""The mean of γ_e γ_e′ at every point of a band, as fields that no threshold or weight changes.

Let g be the coefficient that an experiment would read with no mask. Then γ = a g + δ, where the
gain a is one convolution of the mask, and the leak δ is uncorrelated with g. Over the whole sphere
the mean of δ² is known exactly, from the mask's spectrum. So a few noiseless skies only have to
say where it lies, and how much of it each sky happens to have drops out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .instrument import Instrument
from .leakage import RESPONSE_MARGIN, DipoleLoss, MaskCoupling
from .needlets import BandFields, Fold
from .pair_sums import Packed
from .transforms import energy, filtered, jit
from .windows import padded, squared_kernel

Mask = tuple[MaskCoupling, DipoleLoss]

_PRECISION = 0.04  # In error bars: five times this is the bias that no band should reach.
_TYPICAL_SPREAD = 0.055  # One sky's error on the presets' tapered patches, in error bars.
_ENOUGH = 8  # This many skies know their own spread to a quarter.
_FEW_MODES = 128  # Bands up to here scatter more, so they always get that many.
_CHEAP = 300  # Bands up to here cost so little that they are taken a quarter closer.
_NEAR = 1.0  # In widths Δℓ.
_GAIN_STEP = 2.0**-14  # Sixteen bits then reach to 2.
MOST_SKIES = 32  # What is left beyond this many is in the error bar.


@dataclass(frozen=True, eq=False)
class Calibration:
    """One band's. The fields are laid out as γ is; other arrays have a row for each experiment.

    The three parts of the response are shapes in ℓ, of which `band_response` takes a mix.
    """

    # a; the rms of δ; and δ of a uniform sky. Those two have a mean square of one over the sphere.
    packed: Packed
    white: np.ndarray  # The sphere's mean of δ² for C_ℓ = 1 and no beam, which is f − a².
    nearness: np.ndarray  # The part of that which comes from near the band.
    correlation: np.ndarray  # Between two experiments' δ.
    far: np.ndarray  # The sphere's mean of δ² is (far + near) @ C_ℓ. This part is from low ℓ.
    near: np.ndarray
    exchange: np.ndarray  # What moves power out of the band and leaves a white sky's mean alone.
    spectrum: np.ndarray  # The assumed C_ℓ.
    scatter: np.ndarray  # That of the sphere's mean of δ², where it rests on few modes.
    skies: np.ndarray  # How many each experiment took.
    power: np.ndarray  # The variance of g, in µK² sr.

    @property
    def total(self) -> np.ndarray:
        """The sphere's mean of δ² for the assumed sky, in µK² sr."""
        return (self.far + self.near) @ self.spectrum


@jit
def _add_sky(
    gamma: np.ndarray, ideal: np.ndarray, gain: np.ndarray, weights: np.ndarray, area: np.ndarray,
    squares: np.ndarray,
) -> tuple[float, float, float]:  # fmt: skip
    """Turn `ideal` into δ and add δ² to `squares`. Returns ∫ γ², ∫ δ² and ∫ weights δ²."""
    whole = leak = kept = 0.0
    for ring in range(area.size):
        x, g, a, w, out = gamma[ring], ideal[ring], gain[ring], weights[ring], squares[ring]
        ring_whole = ring_leak = ring_kept = 0.0
        for i in range(x.size):
            g[i] = x[i] - a[i] * g[i]
            out[i] += g[i] * g[i]
            ring_whole += np.float64(x[i]) * x[i]
            ring_leak += np.float64(g[i]) * g[i]
            ring_kept += np.float64(g[i]) * g[i] * w[i]
        whole += area[ring] * ring_whole
        leak += area[ring] * ring_leak
        kept += area[ring] * ring_kept
    return whole, leak, kept


@jit
def _integral(a: np.ndarray, b: np.ndarray, area: np.ndarray) -> float:
    total = 0.0
    for ring in range(area.size):
        x, y, part = a[ring], b[ring], 0.0
        for i in range(x.size):
            part += np.float64(x[i]) * y[i]
        total += area[ring] * part
    return total


def _overlap(fields: BandFields, values: np.ndarray, e: int, other: int) -> float:
    """∫ of the product of two experiments' parts of `values`, where both have one."""
    boxes = fields.box(e), fields.box(other)
    both = [slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(*boxes, strict=True)]
    if any(part.stop <= part.start for part in both):
        return 0.0
    a, b = (
        fields.gamma(values, i)[
            tuple(
                slice(p.start - own.start, p.stop - own.start)
                for p, own in zip(both, box, strict=True)
            )
        ]
        for i, box in zip((e, other), boxes, strict=True)
    )
    return _integral(a, b, fields.grid.area[both[0]])


class _Leak:
    """One experiment's part of a calibration, while the skies come in."""

    def __init__(
        self,
        fields: BandFields,
        e: int,
        own: Instrument,
        mask: Mask,
        spectrum: np.ndarray,
        gain: np.ndarray,
        signal: float | None,
    ) -> None:
        (coupling, loss), window, grid, box = mask, fields.window, fields.grid, fields.box(e)
        beam = padded(own.beam / fields.beams[e], spectrum.size) ** 2
        seen = (spectrum * beam)[: window.values.size]
        power = window.band_power(seen)
        seen, signal = seen / power if power else np.ones_like(seen), signal or power
        self.power, self.transfer = power, window.values * own.beam[: seen.size] / fields.beams[e]
        gain[:] = grid.smoothed(coupling.harmonics, squared_kernel(window, seen), box)
        if window.band_power(loss.share) > 1e-4:  # Low bands also lose to the dipole's removal.
            for removed, fitted in loss.templates:
                u = grid.synthesis(removed, window.values, box, Fold())
                gain -= u * grid.synthesis(fitted, window.values * seen, box, Fold())
        gain[:] = np.rint(gain / _GAIN_STEP) * _GAIN_STEP  # As it will be kept.
        self.fields, self.e, self.gain, self.area = fields, e, gain, grid.area[box[0]]

        row = coupling.response(window, spectrum.size - 1) * beam
        removed = row * padded(loss.share, row.size)
        lost = window.band_power(loss.power) / fields.beams[e] ** 2
        row += removed * lost / (removed @ spectrum or 1)
        unleaked = _integral(gain, gain, self.area) / (4 * np.pi)
        nominal, ell = padded(window.shares, row.size), np.arange(row.size)
        response = row - unleaked * nominal * beam
        self.total = response @ spectrum
        self.white = max(coupling.area - unleaked, 1e-4 * coupling.area)  # f is no finer.
        # Measured on holes and on discs: what comes from over a band's width away, on either side,
        # is kept in the same share as a uniform sky's leak.
        self.near = response / (1 + ((ell - nominal @ ell) / (_NEAR * window.width)) ** 2)
        self.far = response - self.near
        self.nearness = np.clip(np.sum(self.near / np.maximum(beam, 1e-30)) / self.white, 0.1, 1)
        outside = self.near * (nominal == 0)
        self.exchange = outside - np.sum(outside / np.maximum(beam, 1e-30)) * nominal * beam
        level = window.band_power(
            coupling.harmonics.energy / (2 * np.arange(coupling.harmonics.energy.size) + 1)
        )
        self.uniform = fields.grid.synthesis(
            coupling.harmonics.alm, window.values / np.sqrt(level or 1), box, fields.folds[e]
        )
        self.scatter = coupling.scatter((row * spectrum)[: max(2 * window.band[0] // 3, 2)])

        # The experiment alone at a threshold of ½ stands for every estimate that it will serve.
        variance = 1 + fields.noise(e) * float(fields.white[e] / signal)
        self.weights = (fields.unmasked(e) >= 0.5) / variance**2
        self.norm = float(self.area @ self.weights.sum(1, dtype=float)) or 1.0
        self.error = signal * np.sqrt(2 * (window.shares @ window.values**2) / self.norm)
        self.totals: list[float] = []  # Each sky's mean of δ² over the sphere.
        self.kept: list[float] = []  # The same under those weights, over that mean.

    def add(
        self, sky: np.ndarray, seen: np.ndarray, delta: np.ndarray, squares: np.ndarray
    ) -> float:
        """Put one sky's δ in `delta`, and add δ² to `squares`. Returns ∫ δ² over the box."""
        fields, e, window = self.fields, self.e, self.fields.window.values
        delta[:] = fields.grid.synthesis(sky, self.transfer, fields.box(e), Fold())
        gamma = fields.filtered(seen, e)
        whole, inside, kept = _add_sky(gamma, delta, self.gain, self.weights, self.area, squares)
        # Outside the box a is taken as zero, so there δ is all that is left of γ.
        outside = energy(filtered(seen, window / fields.beams[e])).sum() - whole
        self.totals.append((inside + max(outside, 0)) / (4 * np.pi))
        self.kept.append(kept / self.norm / (self.totals[-1] or 1))
        return inside

    def spread(self) -> float:
        """How much the kept share of the leak differs from one sky to the next, relatively."""
        return float(np.std(self.kept, ddof=1) / (np.mean(self.kept) or 1))

    def is_known(self) -> bool:
        """Whether the kept leak is known to `_PRECISION` of the error bar."""
        count, leak = len(self.kept), abs(self.total * np.mean(self.kept))
        if count < (_ENOUGH if self.fields.window.band[1] <= _FEW_MODES else 2):
            return False
        error = np.hypot(self.error, self.scatter * np.mean(self.kept))
        # A few skies may agree by luck. Until there are more, their spread is taken to be at least
        # a typical one, or else half that of the whole leak's large scales.
        least = max(_TYPICAL_SPREAD * error, self.scatter * np.mean(self.kept) / 2)
        variance = max(self.spread() * leak, least * (count < _ENOUGH)) ** 2
        wanted = _PRECISION * (0.75 if self.fields.window.band[1] <= _CHEAP else 1)
        return count >= MOST_SKIES or variance <= count * (wanted * error) ** 2


def calibrate(
    fields: BandFields,
    instruments: Sequence[Instrument],
    masks: dict[int, Mask],
    spectrum: np.ndarray,
    sky: Callable[[int, int], tuple[np.ndarray, np.ndarray]],
    signal: float | None = None,
) -> Calibration:
    """Calibrate a band for a sky with `spectrum`, and the experiments that have `masks`.

    `sky(i, e)` gives the a_ℓm of noiseless sky i, and of experiment e's masked map of it. Each
    experiment takes as many as it needs. If the skies stand for noise, `signal` is the real sky's
    band power, which sets the error bar.
    """
    size, lmax = len(instruments), fields.window.band[1]
    reach = min(lmax + RESPONSE_MARGIN, max(own.beam.size for own in instruments) - 1)
    spectrum = padded(spectrum, max(reach, lmax) + 1)
    gain, leak, delta = all_three = np.zeros((3, fields.sizes.sum()), fields.pool.dtype)
    parts = {
        e: _Leak(fields, e, instruments[e], mask, spectrum, fields.gamma(gain, e), signal)
        for e, mask in masks.items()
    }
    # Over the skies that two experiments share: ∫ δ δ′, and each one's ∫ δ².
    products, squares = np.zeros((2, size, size))
    waiting, index = list(parts), 0
    while waiting:
        for e in waiting:
            inside = parts[e].add(*sky(index, e), fields.gamma(delta, e), fields.gamma(leak, e))
            squares[e, waiting] += inside
        for pair in combinations(waiting, 2):
            products[pair] += _overlap(fields, delta, *pair)
        waiting, index = [e for e in waiting if not parts[e].is_known()], index + 1

    np.sqrt(leak, out=leak)
    far, near, exchange = np.zeros((3, size, spectrum.size))
    (scatter, power), (white, nearness) = np.zeros((2, size)), np.ones((2, size))
    skies = np.zeros(size, int)
    for e, part in parts.items():
        fields.gamma(leak, e)[:] /= np.sqrt(sum(part.totals) or 1)
        far[e], near[e], exchange[e], power[e] = part.far, part.near, part.exchange, part.power
        fields.gamma(delta, e)[:], white[e], skies[e] = part.uniform, part.white, len(part.kept)
        nearness[e] = part.nearness
        # The kept share scatters on the real sky as on these, and their mean has an error too.
        scatter[e] = np.hypot(part.scatter, part.total * part.spread() * np.sqrt(1 + 1 / skies[e]))
    correlation, own = np.eye(size), {e: _overlap(fields, leak, e, e) for e in parts}
    for e, o in combinations(parts, 2):
        if norm := np.sqrt(squares[e, o] * squares[o, e]) * _overlap(fields, leak, e, o):
            correlation[e, o] = correlation[o, e] = products[e, o] * np.sqrt(own[e] * own[o]) / norm
    steps = np.abs(all_three).max(1, initial=1e-30) / 32_000
    steps[0] = _GAIN_STEP
    all_three /= steps[:, None]
    packed = Packed(np.rint(all_three, out=all_three).astype(np.int16), steps)
    return Calibration(
        packed, white, nearness, correlation, far, near, exchange, spectrum, scatter, skies, power
    )
