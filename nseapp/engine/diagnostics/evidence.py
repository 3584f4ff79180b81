"""The one test behind the checks: measurements in bands, against the causes that could move them.

Each cause is tested alone, and so is the misfit as a whole. If any of those fails, the fewest
causes that account for the measurements are blamed.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..constants import CAUSE_PRECISION, FITS, NEEDED_CHI2
from ..needlets.windows import Window
from ..sphere.multipoles import mode_counts, stacked

_LEAST_GROWTH = 0.01  # A power of zero would otherwise have no error at all.
_NUDGE = 1e-5  # A size at which every cause is linear.


def normal_p(sigmas: float) -> float:
    """The chance of a Gaussian number as far from zero, on either side."""
    return math.erfc(abs(sigmas) / math.sqrt(2))


def evened(excess: np.ndarray, level: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The `excess` of a power over its `level`, made Gaussian by Wilson and Hilferty's root."""
    return 3 * level * (np.cbrt(1 + excess / level) - 1) + error**2 / (3 * level)


def chi_squared_p(chi2: float, count: int) -> float:
    """The chance of so large a χ² with `count` degrees of freedom."""
    from scipy.special import chdtrc  # Slow to import, and a simulated run does not need it.

    return float(chdtrc(count, chi2)) if count > 0 else 1.0


def band_correlation(windows: Sequence[Window]) -> np.ndarray:
    """That of mean squares in bands which share multipoles."""
    squares = stacked([window.values**2 for window in windows])
    overlap = squares * mode_counts(squares.shape[1]) @ squares.T
    return overlap / np.sqrt(np.outer(np.diag(overlap), np.diag(overlap)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """One quantity in several bands."""

    windows: Sequence[Window]
    observed: np.ndarray
    expected: np.ndarray
    error: np.ndarray  # Its scatter between skies.
    systematic: np.ndarray  # How far masks may move it: in each band alone, or in all together.
    is_power: bool = False  # It is a mean of squares.
    noise: np.ndarray | float = 0.0  # Its part of `expected`, which may be lost there in rounding.
    growth: np.ndarray | float = 1.0  # By which its errors have grown, if the maps are wrong.
    leeway: np.ndarray | float = 0.0  # The covariance of `expected` itself.

    @property
    def covariance(self) -> np.ndarray:
        of_chance = band_correlation(self.windows) * np.outer(self.error, self.error)
        return (
            of_chance
            + np.diag(self.systematic**2)
            + np.outer(self.systematic, self.systematic)
            + self.leeway
        )

    @property
    def excess(self) -> np.ndarray:
        """Over what is expected. If the settings are right it is Gaussian."""
        excess = self.observed - self.expected
        return (
            evened(excess, self.expected + self.systematic, self.error) if self.is_power else excess
        )

    @property
    def pulls(self) -> np.ndarray:
        return self.excess / np.sqrt(np.diag(self.covariance))

    @property
    def covariance_if_wrong(self) -> np.ndarray:
        growth = np.maximum(self.growth, _LEAST_GROWTH) * np.ones(self.observed.size)
        roughness = CAUSE_PRECISION * np.abs(self.observed - self.expected) * np.minimum(growth, 1)
        return replace(self, error=self.error * growth).covariance + np.diag(roughness**2)


Evidence = Mapping[str, Series]
Effect = Callable[[float], Mapping[str, np.ndarray | float]]


@dataclass(frozen=True, kw_only=True)
class Cause:
    """A mistake of some size, which is zero if the settings are right."""

    effect: Effect  # What it adds to the series, by their names.
    low: float = -np.inf  # The sizes for which it can be blamed.
    high: float = np.inf
    starts: Iterable[float] = ()  # Sizes to try first, if the effect is not linear.
    # A letter for each thing that it changes, among those that other causes change too. Two that
    # have one in common could cancel, and are never blamed together.
    changes: str = ""


class Size(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True, kw_only=True)
class Verdict:
    causes: tuple[str, ...]
    sizes: dict[str, Size]  # Of each cause that could be seen, if it were the only one and small.
    p_value: float  # Of the misfit as a whole.
    is_failed: bool
    # The causes that account for a failure, and then any others that do about as well.
    explanations: list[dict[str, Size]]


class _Whitened:
    """Values by the names of their series, as one vector whose errors are independent and one."""

    def __init__(self, covariances: Mapping[str, np.ndarray]) -> None:
        self._matrices = {}
        for name, covariance in covariances.items():
            errors = np.sqrt(np.diag(covariance))
            root = np.linalg.cholesky(covariance / np.outer(errors, errors))
            self._matrices[name] = np.linalg.inv(root) / errors

    def __call__(self, values: Mapping[str, np.ndarray | float]) -> np.ndarray:
        return np.concatenate(
            [(matrix * values.get(name, 0)).sum(1) for name, matrix in self._matrices.items()]
        )


def _linear_size(cause: Cause, whitened: _Whitened, excess: np.ndarray) -> Size | None:
    template = whitened(cause.effect(_NUDGE)) / _NUDGE
    if not (information := template @ template):
        return None
    return Size(float(template @ excess / information), float(information**-0.5))


class _Fit(NamedTuple):
    chi2: float
    sizes: dict[str, Size]
    left: np.ndarray  # What its causes leave of the excess, whitened.

    @property
    def p_value(self) -> float:
        return chi_squared_p(self.chi2, self.left.size - len(self.sizes))


def _fitted(causes: Mapping[str, Cause], whitened: _Whitened, excess: np.ndarray) -> _Fit:
    from scipy.optimize import least_squares  # Slow to import, and a right run does not need it.

    def left(cause: Cause, size: float) -> float:
        return float(np.sum((excess - whitened(cause.effect(size))) ** 2))

    starts = []
    units = []
    for cause in causes.values():
        linear = _linear_size(cause, whitened, excess)
        assert linear
        tried = np.clip([linear.value, *cause.starts], cause.low, cause.high)
        starts.append(tried[np.argmin([left(cause, size) for size in tried])])
        units.append(linear.error)

    def residuals(scaled: np.ndarray) -> np.ndarray:
        sizes = zip(causes.values(), scaled * units, strict=True)
        return excess - sum(whitened(cause.effect(size)) for cause, size in sizes)

    bounds = np.array([(cause.low, cause.high) for cause in causes.values()]).T / units
    fit = least_squares(residuals, np.divide(starts, units), bounds=bounds, max_nfev=40)
    errors = np.sqrt(np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)))
    sizes = zip(causes, fit.x * units, errors * units, strict=True)
    named = {name: Size(float(value), float(error)) for name, value, error in sizes}
    return _Fit(2 * fit.cost, named, fit.fun)


def _are_apart(causes: Mapping[str, Cause]) -> bool:
    letters = "".join(cause.changes for cause in causes.values())
    return len(set(letters)) == len(letters)


def _explanations(evidence: Evidence, causes: Mapping[str, Cause]) -> list[dict[str, Size]]:
    """Each has one cause, or else each has two."""
    whitened = _Whitened({name: one.covariance_if_wrong for name, one in evidence.items()})
    excess = whitened({name: one.observed - one.expected for name, one in evidence.items()})

    def fits_of(count: int) -> list[_Fit]:
        every = ({name: causes[name] for name in names} for names in combinations(causes, count))
        choices = filter(_are_apart, every)
        return sorted((_fitted(one, whitened, excess) for one in choices), key=attrgetter("chi2"))

    fits = [_Fit(float(excess @ excess), {}, excess)]
    for count in range(1, min(len(causes), 2) + 1):
        others = [_linear_size(cause, whitened, fits[0].left) for cause in causes.values()]
        is_done = all(
            size and abs(size.value) < np.sqrt(NEEDED_CHI2) / 2 * size.error for size in others
        )
        if is_done and fits[0].p_value > FITS:
            break
        if (more := fits_of(count)) and more[0].chi2 < fits[0].chi2 - NEEDED_CHI2 * count:
            fits = more
    if not fits[0].sizes or fits[0].p_value < FITS:
        return []
    return [fit.sizes for fit in fits if fit.chi2 < fits[0].chi2 + NEEDED_CHI2]


def judge(evidence: Evidence, causes: Mapping[str, Cause], least_p: float) -> Verdict:
    """A test fails where its p-value is under `least_p`."""
    whitened = _Whitened({name: one.covariance for name, one in evidence.items()})
    excess = whitened({name: one.excess for name, one in evidence.items()})
    every = {name: _linear_size(cause, whitened, excess) for name, cause in causes.items()}
    sizes = {name: size for name, size in every.items() if size}
    p_value = chi_squared_p(excess @ excess, excess.size)
    p_values = [p_value, *(normal_p(size.value / size.error) for size in sizes.values())]
    is_failed = min(p_values) < least_p
    visible = {name: causes[name] for name in sizes}
    return Verdict(
        causes=tuple(causes),
        sizes=sizes,
        p_value=p_value,
        is_failed=is_failed,
        explanations=_explanations(evidence, visible) if is_failed else [],
    )
