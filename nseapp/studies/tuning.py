"""The opening and the threshold that give the aggregate its least expected error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import methods
from ..engine.constants import LEAST_THRESHOLD
from ..estimation.run import Progress, band_step, checked, work
from ..files.runs import located
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.responses import expected_bias
from ..pipeline.steps import Phase, Step
from ..pipeline.warnings import warnings
from ..settings import Settings
from ..settings.checks import number
from ..settings.run import AGGREGATE, for_band, pair_named
from ..support.cache import FIELDS
from ..support.errors import InputError, blame, warn

# Steps of √2 about the paper's opening, and of roughly a half in the share that may be masked.
OPENINGS = (0.5, 0.7, 1.0, 1.4, 2.0)
OPENING_RANGE = 0.25, 4  # That of the slider.
THRESHOLDS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98)


def _is_allowed(width: float, current: float, blur: float) -> bool:
    """Whether a window is at most `blur` percent wider than the current one."""
    return width <= current * (1 + blur / 100) + 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """The openings and the thresholds that are tried in one band."""

    openings: tuple[float, ...]
    thresholds: tuple[float, ...]
    width: np.ndarray  # The spectral resolution Δℓ at each opening.
    current: tuple[int, int]  # The place of the settings' own.

    def allowed(self, blur: float) -> np.ndarray:
        """Which openings a `blur` allows."""
        return np.array([_is_allowed(one, self.width[self.current[0]], blur) for one in self.width])


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorSurface(Grid):
    """The band's errors as (openings, thresholds), while the other bands stay as they are.

    They are shares of √(C_XX C_YY), and NaN where the band is empty.
    """

    scatter: np.ndarray  # The error bar that a result would have.
    bias: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.hypot(self.scatter, self.bias)

    def best(self, blur: float) -> tuple[int, int]:
        """The row and column of the least error that is allowed. A tie goes to the current one."""
        error = np.where(self.allowed(blur)[:, None] & np.isfinite(self.error), self.error, np.inf)
        if np.isinf(error.min()) or error.min() >= error[self.current]:
            return self.current
        row, column = np.unravel_index(error.argmin(), error.shape)
        return int(row), int(column)

    def edges(self, blur: float) -> list[str]:
        """The ends of the grid on which the best lies, unless the sliders end there too."""
        row, column = self.best(blur)
        axes = {"threshold": (self.thresholds[column], self.thresholds, (LEAST_THRESHOLD, 1))}
        if len(self.openings) > 1:  # Those that the blur rules out count as tried.
            axes = {"opening": (self.openings[row], self.openings + OPENINGS, OPENING_RANGE)} | axes
        return [
            f"{'lowest' if value == min(tried) else 'highest'} {name}"
            for name, (value, tried, (least, most)) in axes.items()
            if value in (min(tried), max(tried)) and least < value < most
        ]


@dataclass(frozen=True, eq=False)
class Tuning:
    """What `tune` chose. Its arrays have a value for each band.

    Errors are the aggregate's, as shares of the band power, or for two fields of √(C_XX C_YY).

    Attributes
    ----------
    settings : Settings
        The run, with the chosen openings and thresholds.
    error_before, error_after : ndarray
        The expected rms error.
    scatter, bias : ndarray
        The two parts of `error_after`. The first is the error bar of the tuned run's result.
    width_before, width_after : ndarray
        The spectral resolution Δℓ.
    edges : tuple of str
        The ends of the grid on which each choice lies, if any.
    warnings : tuple of str
        Doubts about the run's inputs.

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, mask={"galaxy": 0.8}, noise=20)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)])
    >>> tuning = nseapp.tune(settings)
    >>> bool(tuning.error_after.sum() <= tuning.error_before.sum())
    True
    """

    settings: Settings
    error_before: np.ndarray
    error_after: np.ndarray
    width_before: np.ndarray
    width_after: np.ndarray
    scatter: np.ndarray
    bias: np.ndarray
    edges: tuple[str, ...]
    pair: str = "TT"
    warnings: tuple[str, ...] = ()


class _Errors(NamedTuple):
    """The aggregate's, in some bands, as shares of √(C_XX C_YY)."""

    scatter: np.ndarray
    bias: np.ndarray


def _errors(analysis: Analysis, bands: list[int]) -> _Errors:
    settings = analysis.settings
    error = methods.spectra(analysis, analysis.pair)[AGGREGATE].error[bands]
    bias = [0.0 if settings.is_unbiased else expected_bias(analysis, j)[0] for j in bands]
    powers = np.array([analysis.window(j).band_power(analysis.envelope) for j in bands])
    return _Errors(scatter=error / powers, bias=bias / powers)


class Tuner:
    """Error surfaces of one run. With `blur`, openings that it rules out are not computed.

    `look_up` takes the arguments of `_row`, and may give a row that is known already.
    """

    def __init__(
        self,
        settings: Settings,
        blur: float = np.inf,
        pair: str | None = None,
        look_up: Callable[[int, float, tuple[float, ...]], np.ndarray | None] = lambda *_: None,
    ) -> None:
        self._look_up = look_up
        self.settings = settings
        self.blur = blur
        self._analysis = Analysis(settings, only_pair=pair_named(settings, pair), errors_only=True)
        self._rows: dict[tuple[int, float], np.ndarray] = {}
        if not self._analysis.settings.has_needlets:
            raise InputError(
                f"method: {settings.method} has no threshold to tune. Choose a needlet method."
            )

    def _grid(self, j: int) -> Grid:
        settings = self.settings
        opening = for_band(settings.opening, j)
        threshold = for_band(settings.threshold, j)
        openings = sorted({opening, *(OPENINGS if settings.window == "prolate" else ())})
        thresholds = sorted({threshold, *THRESHOLDS})
        needlet = self._analysis.needlet(j)
        widths = {one: stages.window(replace(needlet, opening=one)).width for one in openings}
        openings = [one for one in openings if _is_allowed(widths[one], widths[opening], self.blur)]
        return Grid(
            openings=tuple(openings),
            thresholds=tuple(thresholds),
            width=np.array([widths[one] for one in openings]),
            current=(openings.index(opening), thresholds.index(threshold)),
        )

    def _with(self, chosen: dict[int, tuple[float, float]]) -> Analysis:
        """With an opening and a threshold in some bands. An experiment's own threshold stays."""
        settings = self.settings
        every = self._analysis.bands
        current = {
            j: (for_band(settings.opening, j), for_band(settings.threshold, j)) for j in every
        }
        openings, thresholds = zip(*(current | chosen).values(), strict=True)
        retuned = settings.replace(opening=list(openings), threshold=list(thresholds))
        return replace(self._analysis, settings=retuned)

    def _row(self, j: int, opening: float, thresholds: tuple[float, ...]) -> np.ndarray:
        """(scatter and bias, thresholds)."""
        if (j, opening) in self._rows:
            return self._rows[j, opening]
        if (row := self._look_up(j, opening, thresholds)) is None:
            variants = [self._with({j: (opening, threshold)}) for threshold in thresholds]
            with FIELDS.holding({}):
                for variant in variants:
                    band_step(variant, j, with_bias=True)
            row = np.hstack([_errors(variant, [j]) for variant in variants])
        return self._rows.setdefault((j, opening), row)

    def phases(self, bands: list[int]) -> list[Phase]:
        """The slow steps: every band as it stands, then each opening of each of these `bands`."""
        step = partial(band_step, self._analysis, with_bias=True)
        standing: list[Step] = [partial(step, j) for j in self._analysis.bands]
        tried: list[Step] = []
        for j in bands:
            grid = self._grid(j)
            tried += [partial(self._row, j, opening, grid.thresholds) for opening in grid.openings]
        return [("Probing the masks", standing), ("Tuning", tried)]

    def surface(self, j: int) -> ErrorSurface:
        """Band j's expected errors. It is quick once the band's `phases` are done."""
        grid = self._grid(j)
        rows = np.array([self._row(j, opening, grid.thresholds) for opening in grid.openings])
        return ErrorSurface(**vars(grid), scatter=rows[:, 0], bias=rows[:, 1])

    def tuning(self, bands: list[int]) -> Tuning:
        """The settings with these bands tuned, and the others as they are."""
        every = self._analysis.bands
        surfaces = {j: self.surface(j) for j in bands}
        chosen = {}
        for j, surface in surfaces.items():
            row, column = surface.best(self.blur)
            chosen[j] = surface.openings[row], surface.thresholds[column]
        tuned = self._with(chosen)
        before = _errors(self._analysis, bands)
        after = _errors(tuned, bands)

        def in_all_bands(values: ArrayLike) -> np.ndarray:
            out = np.full(len(every), np.nan)
            out[bands] = values
            return out

        return Tuning(
            settings=tuned.settings,
            error_before=in_all_bands(np.hypot(*before)),
            error_after=in_all_bands(np.hypot(*after)),
            width_before=in_all_bands([self._analysis.window(j).width for j in bands]),
            width_after=in_all_bands([tuned.window(j).width for j in bands]),
            scatter=in_all_bands(after.scatter),
            bias=in_all_bands(after.bias),
            edges=tuple(
                " and ".join(surfaces[j].edges(self.blur)) if j in bands else "" for j in every
            ),
            pair=tuned.pair,
            warnings=warnings(tuned),
        )


def tune(
    settings: Settings,
    *,
    blur: float = 0.0,
    pair: str | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Choose the opening and the threshold that give each band its least expected error.

    Parameters
    ----------
    settings : Settings
        The run. Its method must be one with needlets.
    blur : float
        By how many percent a window may get wider.
    pair : str, optional
        A pair of fields, such as "BB". The default is the run's first.
    progress : callable, optional
        It is called after every step, as `progress(label, done, total)`.

    Returns
    -------
    Tuning

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, mask={"galaxy": 0.8}, noise=20)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)])
    >>> len(nseapp.tune(settings, blur=10).settings.threshold)
    2
    """
    with blame("blur"):
        blur = number(0, 1000, "percent")(blur)
    tuner = Tuner(located(settings), blur, pair)
    checked(tuner.settings, pair, progress)
    bands = list(range(len(settings.bands)))
    work(tuner.phases(bands), progress)
    tuning = tuner.tuning(bands)
    warn(tuning.warnings)
    return tuning
