"""The opening and the threshold that give the aggregate its least expected error."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..cache import RESULTS, stage
from ..errors import InputError, blame
from ..files.runs import located
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.method import Phase
from ..pipeline.run import Progress, loading, work
from ..settings import Settings
from ..settings.checks import number
from ..settings.run import for_band
from .leakage import leaked_power

OPENINGS = (0.5, 0.7, 1.0, 1.4, 2.0)
THRESHOLDS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98)
_SKIES = 4


@dataclass(frozen=True, eq=False)
class ErrorSurface:
    """One band's expected rms error, bias included, as a share of its power; NaN if empty."""

    openings: tuple[float, ...]
    thresholds: tuple[float, ...]
    error: np.ndarray  # (openings, thresholds)
    width: np.ndarray  # The spectral resolution Δℓ at each opening.
    current: tuple[int, int]

    def allowed(self, blur: float) -> np.ndarray:
        """Which openings make a window at most `blur` percent wider than the current one."""
        return self.width <= self.width[self.current[0]] * (1 + blur / 100) + 1e-9

    def best(self, blur: float) -> tuple[int, int]:
        error = np.where(self.allowed(blur)[:, None] & np.isfinite(self.error), self.error, np.inf)
        if np.isinf(error.min()) or error.min() >= error[self.current]:
            return self.current
        row, column = np.unravel_index(error.argmin(), error.shape)
        return int(row), int(column)


@dataclass(frozen=True, eq=False)
class Tuning:
    """The tuned settings; and for each band, relative error and Δℓ before and after."""

    settings: Settings
    error_before: np.ndarray
    error_after: np.ndarray
    width_before: np.ndarray
    width_after: np.ndarray


@stage(RESULTS)
def _errors(settings: Settings, j: int, thresholds: tuple[float, ...]) -> np.ndarray:
    """The expected error at each threshold, for the one opening of `settings`.

    The variance is analytic, and the bias is measured on a few noiseless skies.
    """
    analysis = Analysis(settings)
    fields = analysis.fields(j)
    truth = fields.window.band_power(analysis.spectrum)
    if not fields.sizes.any():
        return np.full(len(thresholds), np.nan)
    weightings = [
        stages.weighting(replace(choice, members=choice.members[:1], iterate=False))
        for choice in (Analysis(settings.replace(threshold=t)).choice(j) for t in thresholds)
    ]
    seeds = ((settings.seed, stages.TUNING, i) for i in range(_SKIES))
    skies = [leaked_power(Analysis(settings, seed, noise=0), j, weightings) for seed in seeds]
    leak = np.array([[leaked[0] for _, leaked in sky] for sky in skies]) / truth
    error, unmasked, share = np.array(
        [(b.error[0], b.unmasked[0], b.signal_share[0]) for b, _ in skies[0]]
    ).T
    error = error / truth * (1 + share * leak.mean(0) / unmasked)
    squared_bias = (unmasked + leak.mean(0) - 1) ** 2 - leak.var(0, ddof=1) / _SKIES
    return analysis.method.rms_error(error, np.sqrt(np.maximum(squared_bias, 0)), unmasked)


class Tuner:
    """Error surfaces of one run. With `blur`, openings that it rules out are not computed."""

    def __init__(self, settings: Settings, blur: float = np.inf) -> None:
        self.settings, self.blur, self._analysis = settings, blur, Analysis(settings)
        if not self._analysis.method.needlets:
            raise InputError(
                f"method: {settings.method} has no threshold to tune. Choose a needlet method."
            )

    def _grid(self, j: int) -> ErrorSurface:
        settings = self.settings
        opening, threshold = for_band(settings.opening, j), for_band(settings.threshold, j)
        openings = sorted({opening, *(OPENINGS if settings.window == "prolate" else ())})
        thresholds = tuple(sorted({threshold, *THRESHOLDS}))
        needlets = (replace(self._analysis.needlet(j), opening=value) for value in openings)
        width = np.array([stages.window(needlet).width for needlet in needlets])
        whole = ErrorSurface(
            tuple(openings), thresholds, np.zeros(0), width, (openings.index(opening), 0)
        )
        use = whole.allowed(self.blur)
        kept = tuple(np.array(openings)[use].tolist())
        current = kept.index(opening), thresholds.index(threshold)
        return replace(whole, openings=kept, width=width[use], current=current)

    def _row(self, j: int, opening: float, thresholds: tuple[float, ...]) -> np.ndarray:
        settings = self.settings.replace(opening=opening, threshold=1)
        return self._analysis.keep(_errors, settings, j, thresholds)

    def phase(self, bands: list[int]) -> Phase:
        grids = {j: self._grid(j) for j in bands}
        steps = [(j, opening, g.thresholds) for j, g in grids.items() for opening in g.openings]
        return "Tuning", [partial(self._row, *step) for step in steps]

    def surface(self, j: int) -> ErrorSurface:
        grid = self._grid(j)
        return replace(
            grid, error=np.array([self._row(j, o, grid.thresholds) for o in grid.openings])
        )

    def tuning(self, bands: list[int]) -> Tuning:
        """The settings with these bands tuned, and the others as they are."""
        settings, every = self.settings, self._analysis.bands
        opening = [for_band(settings.opening, j) for j in every]
        threshold = [for_band(settings.threshold, j) for j in every]
        figures = np.full((4, len(every)), np.nan)
        for j in bands:
            surface = self.surface(j)
            now, best = surface.current, surface.best(self.blur)
            opening[j], threshold[j] = surface.openings[best[0]], surface.thresholds[best[1]]
            figures[:, j] = (
                surface.error[now],
                surface.error[best],
                *surface.width[[now[0], best[0]]],
            )
        return Tuning(settings.replace(opening=opening, threshold=threshold), *figures)


def tune(settings: Settings, *, blur: float = 0.0, progress: Progress | None = None) -> Tuning:
    """Choose each band's opening and threshold. No window gets more than `blur` percent wider."""
    with blame("blur"):
        blur = number(0, 1000, "percent")(blur)
    tuner = Tuner(located(settings), blur)
    work(loading(Analysis(tuner.settings)), progress)
    bands = list(range(len(settings.bands)))
    work([tuner.phase(bands)], progress)
    return tuner.tuning(bands)
