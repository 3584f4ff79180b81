"""The points that are on screen while a spectrum is being made.

Most methods correct the needlet sums, across all bands and after a calibration. Until that is done,
a band shows a guess of its final point, or else keeps the point that it had. Its bare sums would be
biased by several error bars.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..pipeline.analysis import Analysis
from ..pipeline.calibration import corrected_alone, has_response
from ..pipeline.sky_fractions import sky_in_bands
from ..plots.chart import AUTO, Points


class Guess(NamedTuple):
    """A band's final points by estimate, in units in which they hardly depend on its opening."""

    residual: np.ndarray  # D_ℓ less the theory's, over the sky's level.
    error: np.ndarray  # Over that level, and over the root of a mode's area.
    factor: np.ndarray  # The error bar again, over that of the sums.
    kept: np.ndarray


Guesses = dict[Hashable, Guess]


def signatures(analysis: Analysis) -> list[Hashable]:
    """What each band's point depends on: the arguments of its own sums, or else everything."""
    settings = analysis.settings
    if analysis.method.band_by_band:
        return [(settings.method, analysis.choice(j)) for j in analysis.bands]
    return [(settings, analysis.pair)] * len(settings.bands)


def _whatever_the_opening(analysis: Analysis, j: int) -> Hashable:
    """Bands that are equal in this have nearly the same `Guess`."""
    choice = analysis.choice(j)
    return analysis.method.name, replace(choice, needlet=replace(choice.needlet, opening=1.0))


def _sums(analysis: Analysis, j: int) -> np.ndarray:
    """Rows of D_ℓ, its error and the sky kept, with a column for each estimate."""
    band = analysis.band(j)
    factor = band.window.dl_factor
    kept = np.minimum(band.kept, sky_in_bands(analysis, [j])[:, 0])
    return np.array([band.power * factor, band.error * factor, kept])


def _units(analysis: Analysis, j: int) -> tuple[float, float, float]:
    """The theory's D_ℓ in band j, and the units of a `Guess`'s residual and error."""
    window = analysis.window(j)
    level = window.band_power(analysis.envelope) * window.dl_factor
    theory = window.band_power(analysis.spectrum) * window.dl_factor
    return theory, level, level * np.sqrt(window.mode_area)


def guesses(analysis: Analysis, final: Points) -> Guesses:
    """What the `final` points say of those for another opening."""
    if analysis.method.band_by_band or not analysis.method.needlets:
        return {}
    dl, error, kept = np.stack([final.values[name] for name in analysis.estimates], axis=-1)
    made = {}
    for j in analysis.bands:
        theory, level, error_unit = _units(analysis, j)
        made[_whatever_the_opening(analysis, j)] = Guess(
            residual=(dl[j] - theory) / level,
            error=error[j] / error_unit,
            factor=error[j] / _sums(analysis, j)[1],
            kept=kept[j],
        )
    return made


class _Band(NamedTuple):
    ell: float
    theory: float
    values: dict[str, np.ndarray]  # D_ℓ, its error and the sky kept, for the estimates it has.


@dataclass
class Draft:
    """The bands of some settings as they come in. Any thread may add one."""

    analysis: Analysis
    last: Guesses
    bands: dict[int, _Band] = field(default_factory=dict)
    changes: int = 0

    def _put(self, j: int, rows: np.ndarray) -> None:
        analysis = self.analysis
        window = analysis.window(j)
        values = dict(zip(analysis.estimates, rows.T, strict=True))
        if analysis.method.beside and analysis.method.band_by_band:
            auto = analysis.band(j, cross=False)
            factors = [window.dl_factor, window.dl_factor, 1]
            values[AUTO] = np.multiply([auto.power[0], auto.error[0], auto.kept[0]], factors)
        theory = window.band_power(analysis.spectrum) * window.dl_factor
        self.bands[j] = _Band(ell=window.ell, theory=theory, values=values)
        self.changes += 1

    def _guessed(self, j: int, sums: np.ndarray | None) -> None:
        if guess := self.last.get(_whatever_the_opening(self.analysis, j)):
            theory, level, error_unit = _units(self.analysis, j)
            error = guess.error * error_unit if sums is None else guess.factor * sums[1]
            self._put(j, np.array([theory + guess.residual * level, error, guess.kept]))

    def guess(self, j: int) -> None:
        """Give band j a point at once, if it had a final one at another opening."""
        if j not in self.bands:
            self._guessed(j, None)

    def add(self, j: int) -> None:
        """Make band j's sums. They give its point if they are final, or else a better guess."""
        sums = _sums(self.analysis, j)
        self.analysis.band(j, cross=False)
        if self.analysis.method.band_by_band:
            self._put(j, sums)
        else:
            self._guessed(j, sums)

    @property
    def has_every_guess(self) -> bool:
        """Whether all its error bars are guessed from final ones, which beats the analytic ones."""
        analysis = self.analysis
        return all(_whatever_the_opening(analysis, j) in self.last for j in analysis.bands)

    def add_calibrated(self) -> None:
        """A band that has no point yet gets one from its own response, if it has that by now."""
        analysis = self.analysis
        for j in set(analysis.bands) - set(self.bands):
            if analysis.method.needlets and has_response(analysis, j):
                rows = _sums(analysis, j)
                rows[0] = corrected_alone(analysis, j) * analysis.window(j).dl_factor
                self._put(j, rows)

    def among(self, old: Points | None, shown: list[Hashable]) -> tuple[Points, list[Hashable]]:
        """These bands among the `old` points, and what each point is now the final one of."""
        analysis = self.analysis
        count = len(analysis.bands)
        if not old or (old.ell.size, old.pair) != (count, analysis.pair):
            shown = [None] * count
            old = Points.blank(count)
        ell = old.ell.copy()
        theory = old.theory.copy()
        blank = np.full((3, count), np.nan)
        values = {name: old.values.get(name, blank).copy() for name in (*analysis.estimates, AUTO)}
        wanted = signatures(analysis)
        shown = list(shown)
        is_final = analysis.method.band_by_band
        for j, band in list(self.bands.items()):
            shown[j] = wanted[j] if is_final else None
            ell[j] = band.ell
            theory[j] = band.theory
            for name, column in band.values.items():
                values[name][:, j] = column
        points = Points(
            sky=analysis.spectrum,
            ell=ell,
            theory=theory,
            fresh=np.array([a == b for a, b in zip(shown, wanted, strict=True)]),
            values=values,
            bias=old.bias if is_final else None,
            pair=analysis.pair,
            envelope=analysis.envelope,
        )
        return points, shown
