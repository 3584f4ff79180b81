"""Exact bandpower windows, E Ĉ = Σ F_ℓ C_ℓ, and the estimator that undoes them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .estimator import Weighting
from .instrument import Instrument
from .needlets import BandFields
from .transforms import energy, filtered
from .weights import weights_on_grid
from .windows import padded

WINDOW_MARGIN = 500  # Windows are followed this far above their band.
_ROUGHNESS = 0.1  # How far the truth may drift from the prior between one band and the next.
_TILT = 1.0  # How far it may drift in each e-fold of ℓ, all the way along.
_PRECISION = 0.045  # The error of a window's mean that is aimed for, in error bars.
_TYPICAL_SCATTER = 0.1  # Of one draw of a leak, as a share of its mean.


@dataclass(frozen=True, eq=False)
class Response:
    """F_ℓ, and the scatter in Ĉ of the power that leaks in from much larger scales."""

    window: np.ndarray
    leak_scatter: float


class Probe:
    """Ĉ is ‖A T‖² for a linear A, so F_ℓ is the mean energy at ℓ of Aᵀξ, for random signs ξ.

    `instruments` are those that the estimate combines, keyed by their place in `fields`.
    """

    def __init__(
        self,
        fields: BandFields,
        weighting: Weighting,
        instruments: dict[int, Instrument],
        prior: float,
        frame: str,
    ) -> None:
        self.fields, self.instruments, self.frame = fields, instruments, frame
        (rows, columns), weights = weights_on_grid(fields, weighting, list(instruments), prior)
        w = weights.density * fields.grid.area[rows, None]
        w = (w / w.sum()).astype(fields.pool.dtype)
        self._shape = w.shape
        self._unmasked = float(np.sum(w * (weights.omega * weights.unmasked).sum(0)))
        shares = np.array([np.sum(w * omega) for omega in weights.omega])
        self._gain = (self._unmasked * shares @ fields.beam_shapes[list(instruments)]) ** 2
        self._amplitudes = {}
        for e, omega in zip(instruments, weights.omega, strict=True):
            box = tuple(
                slice(own.start - whole.start, own.stop - whole.start)
                for own, whole in zip(fields.box(e), (rows, columns), strict=True)
            )
            self._amplitudes[e] = box, np.sqrt(w[box]) * omega[box]

    def _needlets(self, random: np.random.Generator) -> dict[int, np.ndarray]:
        """The a_ℓm of ψ * √w ω_e ξ for each experiment."""
        fields, signs = self.fields, 2 * random.integers(0, 2, self._shape, np.int8) - 1
        window = fields.window
        return {
            e: filtered(
                fields.grid.adjoint(a * signs[box], fields.box(e), window.band[1]),
                window.values,
            )
            for e, (box, a) in self._amplitudes.items()
        }

    def _to_sky(self, e: int, values: np.ndarray, reach: int) -> np.ndarray:
        instrument = self.instruments[e]
        footprint, top = instrument.footprint, min(reach, instrument.beam.size - 1)
        alm = footprint.harmonics(footprint.masked(values), top, self.frame)
        return filtered(alm, padded(instrument.beam, reach + 1) / self.fields.beams[e])

    def leak(self, random: np.random.Generator, reach: int) -> np.ndarray:
        """One draw of F_ℓ up to `reach`, which lies below the band."""
        parts = [
            self._to_sky(e, self.instruments[e].footprint.sample(alm, self.frame), reach)
            for e, alm in self._needlets(random).items()
        ]
        return energy(np.sum(parts, axis=0))

    def whole(self, random: np.random.Generator) -> np.ndarray:
        """One draw of all of F_ℓ.

        Two quantities with known means take out most of its scatter: the energy on the masks,
        Σ w ω f, and the spectrum before masking, T_ℓ.
        """
        window, needlets = self.fields.window, self._needlets(random)
        longest = max(instrument.beam.size for instrument in self.instruments.values())
        reach = min(window.band[1] + WINDOW_MARGIN, longest - 1)
        total = np.sum(list(needlets.values()), axis=0)
        sky, on_masks = np.zeros((reach + 1) * (reach + 2) // 2, total.dtype), 0.0
        masked_totals: dict[object, np.ndarray] = {}
        for e, alm in needlets.items():
            footprint = self.instruments[e].footprint
            values = footprint.sample(alm, self.frame)
            if footprint.digest not in masked_totals:
                summed = values if len(needlets) == 1 else footprint.sample(total, self.frame)
                masked_totals[footprint.digest] = summed * footprint.mask**2
            on_masks += 4 * np.pi * footprint.mean(values * masked_totals[footprint.digest])
            sky += self._to_sky(e, values, reach)
        before = energy(total)
        control_variate = self._gain * (before / before.sum() - window.shares)
        return energy(sky) * self._unmasked / on_masks - padded(control_variate, reach + 1)


def response(
    probe: Probe,
    spectrum: np.ndarray,
    error: float,
    signal_share: float,
    random: np.random.Generator,
) -> Response:
    """Average draws until Σ F_ℓ C_ℓ is known well within the band's `error` bar.

    Within the band a few draws do. The leak from far below it rests on few modes, and gets as
    many of the cheaper draws as it needs.
    """
    draws = np.array([probe.whole(random) for _ in range(4 if signal_share > 0.3 else 2)])
    window, low = draws.mean(0), max(2 * probe.fields.window.band[0] // 3, 2)
    leaks, sky = list(draws[:, :low]), padded(spectrum, low)
    while True:
        powers = np.array(leaks) @ sky
        # Two made-up draws of a typical scatter keep a lucky start from ending the loop.
        made_up = 2 * (_TYPICAL_SCATTER * powers.mean()) ** 2
        variance = (np.var(powers) * powers.size + made_up) / (powers.size + 1)
        # The leak's scatter is part of the error bar, so 1 / _PRECISION² draws always suffice.
        if not variance / powers.size > _PRECISION**2 * (error**2 + variance):
            break
        leaks.append(probe.leak(random, low - 1))
    window[:low] = np.mean(leaks, axis=0)
    return Response(window, float(np.sqrt(variance)))


def stacked(rows: Sequence[np.ndarray], size: int = 0) -> np.ndarray:
    """Functions of ℓ as the rows of one matrix, at least `size` wide."""
    size = max(size, *(row.size for row in rows))
    return np.array([padded(row, size) for row in rows])


def band_covariance(
    windows: np.ndarray,
    targets: np.ndarray,
    spectrum: np.ndarray,
    signal_share: np.ndarray,
    error: np.ndarray,
) -> np.ndarray:
    """The covariance of band powers: their error bars, correlated by the multipoles they share.

    The sky enters a band through its row of `windows`, and the noise through that of `targets`.
    """
    signal = windows * spectrum
    signal *= (signal_share / signal.sum(1))[:, None]
    modes = signal + (1 - signal_share[:, None]) * targets
    modes /= np.sqrt(2 * np.arange(spectrum.size) + 1)
    modes *= (error / np.linalg.norm(modes, axis=1))[:, None]
    return modes @ modes.T


def decoupling_matrix(
    windows: np.ndarray, targets: np.ndarray, prior: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """R such that R Ĉ estimates Σ T_ℓ C_ℓ, from the rows F of `windows` and T of `targets`.

    Each band is divided by its own response, after the power that it takes from elsewhere is
    removed. That power comes from the estimates themselves: the prior, times a tilt plus a
    factor that is linear between band centres, is fitted to them.
    """
    ell = np.arange(prior.size)
    centres = np.unique(np.round(targets @ ell))
    tilt = np.log(np.maximum(ell, 1) / np.median(centres))
    basis = (
        np.array([*(np.interp(ell, centres, row) for row in np.eye(centres.size)), tilt]) * prior
    )
    design = windows @ basis.T / error[:, None]
    unit = np.eye(centres.size + 1)
    restraints = [*np.diff(unit[:-1], axis=0) / _ROUGHNESS, unit[-1] / _TILT]
    fit = np.linalg.pinv(np.vstack([design, *restraints]), rcond=1e-12)[:, : error.size] / error
    own = np.sum(windows * prior * (targets > 0), axis=1) / (targets @ prior)
    leak = (windows - own[:, None] * targets) @ basis.T @ fit
    return (np.eye(error.size) - leak) / own[:, None]
