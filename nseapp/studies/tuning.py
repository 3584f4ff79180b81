"""The opening and the threshold that give the aggregate its least expected error."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..cache import FIELDS, RESULTS, stage
from ..engine.estimator import estimate_band
from ..engine.response import calibrated_error, lumpiness
from ..engine.windows import padded
from ..errors import InputError, blame
from ..files.runs import located
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.calibration import response_of
from ..pipeline.method import Phase
from ..pipeline.run import Progress, checked, work
from ..pipeline.theories import envelope, other_field, spectrum
from ..settings import Settings
from ..settings.checks import number
from ..settings.run import for_band

# Steps of √2 about the paper's opening, and of roughly a half in the share that may be masked.
OPENINGS = (0.5, 0.7, 1.0, 1.4, 2.0)
THRESHOLDS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98)


@dataclass(frozen=True, eq=False)
class ErrorSurface:
    """One band's expected rms error, bias included, as a share of its power; NaN if empty.

    For a pair of two fields that power is √(C_XX C_YY).
    """

    openings: tuple[float, ...]
    thresholds: tuple[float, ...]
    width: np.ndarray  # The spectral resolution Δℓ at each opening.
    current: tuple[int, int]
    # Each (openings, thresholds).
    error: np.ndarray = field(default_factory=lambda: np.zeros(0))
    scatter: np.ndarray = field(default_factory=lambda: np.zeros(0))
    bias: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def allowed(self, blur: float) -> np.ndarray:
        """Which openings make a window at most `blur` percent wider than the current one."""
        return self.width <= self.width[self.current[0]] * (1 + blur / 100) + 1e-9

    def best(self, blur: float) -> tuple[int, int]:
        """The row and column of the least error that is allowed. A tie goes to the current one."""
        error = np.where(self.allowed(blur)[:, None] & np.isfinite(self.error), self.error, np.inf)
        if np.isinf(error.min()) or error.min() >= error[self.current]:
            return self.current
        row, column = np.unravel_index(error.argmin(), error.shape)
        return int(row), int(column)

    def edges(self, blur: float) -> list[str]:
        """The ends of the grid on which the best lies, so that a better one may lie beyond."""
        (row, column), found = self.best(blur), []
        for name, value, tried in (
            ("opening", self.openings[row], OPENINGS if len(self.openings) > 1 else ()),
            ("threshold", self.thresholds[column], THRESHOLDS),
        ):
            if tried and not tried[0] < value < tried[-1]:
                found.append(f"{'lowest' if value <= tried[0] else 'highest'} {name}")
        return found


@dataclass(frozen=True, eq=False)
class Tuning:
    """The tuned settings; and for each band, relative error and Δℓ before and after."""

    settings: Settings
    error_before: np.ndarray
    error_after: np.ndarray
    width_before: np.ndarray
    width_after: np.ndarray
    scatter: np.ndarray  # The two parts of `error_after`.
    bias: np.ndarray
    edges: tuple[str, ...]  # The ends of the grid that each band's choice lies on, if any.
    pair: str = "TT"


@stage(RESULTS)
def _expected(choice: stages.BandChoice, thresholds: tuple[tuple[float, ...], ...]) -> np.ndarray:
    """Rows of the needlet sums' scatter, bias and own response, over √(C_XX C_YY) in the band."""
    sides, window, theory = (
        stages.sides(choice, empty=True),
        stages.window(choice.needlet),
        choice.theory,
    )
    truth, unit = window.band_power(spectrum(theory)), window.band_power(envelope(theory))
    inside, found = padded(envelope(theory), window.values.size) * (window.shares > 0), []
    with FIELDS.holding({}):  # The calibrations may be too large for the cache.
        for own in (replace(choice, thresholds=values) for values in thresholds):
            weighting, response = stages.weighting(own), response_of(own)
            band = estimate_band(sides, weighting)
            parts = response.scatter, response.noise_scatter, lumpiness(band, response)
            error = calibrated_error(band, response, weighting)[0]
            scatter = np.linalg.norm(np.concatenate([error, *(part[0] for part in parts)]))
            bias = response.mean([spectrum(theory), other_field(theory)])[0] - truth
            found.append(np.array([scatter, bias, response.rows[0, : inside.size] @ inside]) / unit)
    return np.transpose(found)


class Tuner:
    """Error surfaces of one run. With `blur`, openings that it rules out are not computed."""

    def __init__(self, settings: Settings, blur: float = np.inf, pair: str | None = None) -> None:
        self.settings, self.blur, self._analysis = settings, blur, Analysis(settings, pair=pair)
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
        whole = ErrorSurface(tuple(openings), thresholds, width, (openings.index(opening), 0))
        use = whole.allowed(self.blur)
        kept = tuple(np.array(openings)[use].tolist())
        current = kept.index(opening), thresholds.index(threshold)
        return replace(whole, openings=kept, width=width[use], current=current)

    def _row(self, j: int, opening: float, thresholds: tuple[float, ...]) -> np.ndarray:
        """An experiment with its own threshold keeps it."""
        choice, experiments = self._analysis.choice(j), self.settings.experiments
        own = tuple(tuple(for_band(e.threshold or t, j) for e in experiments) for t in thresholds)
        needlet = replace(choice.needlet, opening=opening)
        choice = replace(
            choice,
            needlet=needlet,
            sky=None,
            members=choice.members[:1],
            thresholds=(),
            iterate=False,
        )
        return self._analysis.keep(_expected, choice, own)

    def phase(self, bands: list[int]) -> Phase:
        """The slow steps: one for each opening of each of these bands."""
        grids = {j: self._grid(j) for j in bands}
        steps = [(j, opening, g.thresholds) for j, g in grids.items() for opening in g.openings]
        return "Tuning", [partial(self._row, *step) for step in steps]

    def surface(self, j: int) -> ErrorSurface:
        """Band j's expected errors. It is quick once the band's `phase` is done."""
        grid, method = self._grid(j), self._analysis.method
        scatter, bias, gain = np.swapaxes(
            [self._row(j, o, grid.thresholds) for o in grid.openings], 0, 1
        )
        error = method.rms_error(scatter, bias, gain)
        scatter = method.rms_error(scatter, 0 * bias, gain)
        return replace(grid, error=error, scatter=scatter, bias=bias * (not method.unbiased))

    def tuning(self, bands: list[int]) -> Tuning:
        """The settings with these bands tuned, and the others as they are."""
        settings, every = self.settings, self._analysis.bands
        opening = [for_band(settings.opening, j) for j in every]
        threshold = [for_band(settings.threshold, j) for j in every]
        figures = np.full((6, len(every)), np.nan)
        edges = ["" for _ in every]
        for j in bands:
            surface = self.surface(j)
            now, best = surface.current, surface.best(self.blur)
            opening[j], threshold[j] = surface.openings[best[0]], surface.thresholds[best[1]]
            figures[:, j] = (
                surface.error[now],
                surface.error[best],
                *surface.width[[now[0], best[0]]],
                surface.scatter[best],
                surface.bias[best],
            )
            edges[j] = " and ".join(surface.edges(self.blur))
        before, after, width, new_width, scatter, bias = figures
        tuned = settings.replace(opening=opening, threshold=threshold)
        return Tuning(
            tuned, before, after, width, new_width, scatter, bias, tuple(edges), self._analysis.pair
        )


def tune(
    settings: Settings,
    *,
    blur: float = 0.0,
    pair: str | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Choose each band's opening and threshold. No window gets more than `blur` percent wider.

    They are chosen for one `pair` of fields: the run's first, unless another is named.
    """
    with blame("blur"):
        blur = number(0, 1000, "percent")(blur)
    tuner = Tuner(located(settings), blur, pair)
    checked(tuner.settings, pair, progress)
    bands = list(range(len(settings.bands)))
    work([tuner.phase(bands)], progress)
    return tuner.tuning(bands)
