"""One experiment's gain and leak in one band, while the calibration's skies come in."""

import numpy as np

from .grid import Fold
from .instrument import Instrument
from .leak_shapes import FAR, NEAR, OTHER, leak_shape
from .leakage import DipoleLoss, MaskCoupling, coupled_fields
from .lumps import Lumps
from .needlets import BandFields
from .purity import curl_factor
from .transforms import energy, filtered, jit
from .windows import padded, product_kernel

Mask = tuple[MaskCoupling, DipoleLoss | None]

GAIN_STEP = 2.0**-14  # Sixteen bits then reach to 2.
_PRECISION = 0.04  # In error bars: five times this is the bias that no band should reach.
_TYPICAL_SPREAD = 0.055  # One sky's error on the presets' tapered patches, in error bars.
_TYPICAL_SHARE = 0.03  # The same as a share of the kept leak, on WMAP's holes and on sharp patches.
_ENOUGH = 8  # This many skies know their own spread to a quarter.
_FEW_MODES = 128  # Bands up to here scatter more, so they always get that many.
_CHEAP = 300  # Bands up to here cost so little that they are taken a quarter closer.
_PAIRED = 24  # Their pairs give the scatter of false B to some 7 %. Cheap bands take twice as many.
_MOST_SKIES = 32  # Thrice as many for B in the cheap bands. What is left is in the error bar.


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
def integral(a: np.ndarray, b: np.ndarray, area: np.ndarray) -> float:
    """∫ a b over (rings, columns), whose points have each ring's `area` in sr."""
    total = 0.0
    for ring in range(area.size):
        x, y, part = a[ring], b[ring], 0.0
        for i in range(x.size):
            part += np.float64(x[i]) * y[i]
        total += area[ring] * part
    return total


def _gain(fields: BandFields, e: int, own: Instrument, mask: Mask, seen: np.ndarray) -> np.ndarray:
    """a = (ψ ψ_C) * W, where ψ_C has the window b_ℓ times the `seen` spectrum over its mean."""
    (coupling, loss), window, grid, box = mask, fields.window, fields.grid, fields.box(e)
    factor, spin = (curl_factor(seen.size), 0) if own.slopes else (1.0, own.spin)
    kernel = product_kernel(window.values / factor, window.values * seen * factor, (spin, spin))
    gain = grid.smoothed(coupling.harmonics, kernel, box)
    # Low bands also lose to the dipole's removal.
    if loss and window.band_power(loss.share) > 1e-4:
        for removed, fitted in loss.templates:
            u = grid.synthesis(removed, window.values, box, Fold())
            gain -= u * grid.synthesis(fitted, window.values * seen, box, Fold())
    return np.rint(np.clip(gain, -1.99, 1.99) / GAIN_STEP) * GAIN_STEP  # As it will be kept.


class Leak:
    """`spectra` are the field's own C_ℓ and the other's. The skies hold `simulated` of each.

    `gain` is filled in. The leak of a `lumpy` field, B, may be most of its error bar.
    """

    def __init__(
        self, fields: BandFields, e: int, own: Instrument, mask: Mask, spectra: np.ndarray,
        simulated: np.ndarray, gain: np.ndarray, signal: float | None, lumpy: bool,
    ) -> None:  # fmt: skip
        (coupling, loss), window, grid, box = mask, fields.window, fields.grid, fields.box(e)
        self.beam = padded(own.beam / fields.beams[e], simulated.size)
        beamed = spectra * self.beam**2
        seen = beamed[0, : window.values.size]
        self.power = window.band_power(seen)
        gain[:] = _gain(
            fields, e, own, mask, seen / self.power if self.power else np.ones_like(seen)
        )
        self.fields, self.e, self.gain, self.area = fields, e, gain, grid.area[box[0]]
        self.transfer, signal = window.values * self.beam[: seen.size], signal or self.power

        rows = coupled_fields(
            window.values**2, coupling.pairs, simulated.size - 1, (own, own), True
        )
        if loss:
            # Scales far larger than the band's come into it by the edges alone.
            share, far = (
                padded(loss.share, simulated.size),
                np.arange(simulated.size) < window.band[0] / 2,
            )
            removed = rows[0] * np.where(far, padded(coupling.edge_loss, far.size), share)
            # The total is known. What it lacks is put where the fit takes neither all nor nothing.
            unsure = np.abs(rows[0] * share * (1 - share))
            rest = window.band_power(loss.power) / fields.beams[e] ** 2 + removed @ beamed[0]
            rows[0] += unsure * rest / (unsure @ beamed[0] or 1) - removed
        unleaked = integral(gain, gain, self.area) / (4 * np.pi)
        self.shape = leak_shape(window, rows, unleaked, 2 * bool(own.slopes))
        each = (self.shape[FAR] + self.shape[NEAR]) * beamed[0] + self.shape[OTHER] * beamed[1]
        self.total, self._simulated = each.sum(), each @ simulated
        self.white = max(coupling.area - unleaked, 1e-4 * coupling.area)  # f is no finer.
        harmonics = coupling.harmonics
        level = window.band_power(harmonics.energy / (2 * np.arange(harmonics.energy.size) + 1))
        self.uniform = grid.synthesis(
            harmonics.alm, window.values / np.sqrt(level or 1), box, fields.folds[e]
        )
        low = (rows[0] * beamed[0])[: max(2 * window.band[0] // 3, 2)]
        self.scatter = coupling.scatter(low)
        self._sky_scatter = coupling.scatter(low * simulated[: low.size])

        # The experiment alone at a threshold of ½ stands for every estimate that it will serve.
        variance = 1 + fields.noise(e) * float(fields.white[e] / signal)
        self.weights = (fields.unmasked(e) >= 0.5) / variance**2
        self.norm = float(self.area @ self.weights.sum(1, dtype=float)) or 1.0
        self.error = signal * np.sqrt(2 * (window.shares @ window.values**2) / self.norm)
        self.lumps = None
        if lumpy:
            most = _PAIRED * (2 if window.band[1] <= _CHEAP else 1)
            self.lumps = Lumps(fields.unmasked(e), self.weights * self.area[:, None], most)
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
        if self.lumps:
            self.lumps.add(delta, self.totals[-1])
        return inside

    def spread(self) -> float:
        """How much the simulated leak differs from one sky to the next, for a given total."""
        return float(np.std(self.kept, ddof=1) / (np.mean(self.kept) or 1) * abs(self._simulated))

    def is_known(self) -> bool:
        """Whether the kept leak is known to `_PRECISION` of the error bar."""
        count, share, lmax = len(self.kept), np.mean(self.kept), self.fields.window.band[1]
        if count < (_ENOUGH if lmax <= _FEW_MODES else 2):
            return False
        wanted = _PRECISION * (0.75 if lmax <= _CHEAP else 1)
        if lumps := self.lumps:
            leak, even = abs(self.total) * lumps.share[:2], np.sqrt(8 / self._modes)
            scatter = leak * np.maximum(lumps.scatter[:2], even * (count < _ENOUGH))
            error = np.hypot(self.error + leak * even / 2, scatter)
            unsure = np.maximum(
                leak * lumps.uncertainty[:2], scatter / 2 / count**0.5 * (count < _ENOUGH)
            )
            # The more of the error bar is this scatter, the more pairs it needs.
            known = (
                np.all(unsure <= wanted * error) and (scatter / error).max() ** 4 <= lumps.paired
            )
            return bool(known) or count >= _MOST_SKIES * (3 if lmax <= _CHEAP else 1)
        error = np.hypot(self.error, self.scatter * share)
        # A few skies may agree by luck. Until there are more, their spread is taken to be at least
        # a typical one, or else half that of the whole leak's large scales.
        least = max(
            _TYPICAL_SPREAD * error,
            share * max(_TYPICAL_SHARE * abs(self._simulated), self._sky_scatter / 2),
        )
        variance = max(self.spread() * share, least * (count < _ENOUGH)) ** 2
        return count >= _MOST_SKIES or variance <= count * (wanted * error) ** 2

    @property
    def _modes(self) -> float:
        window = self.fields.window
        area = self.area @ np.count_nonzero(self.weights, axis=1)
        return max(float(area / (window.shares @ window.values**2)), 1)
