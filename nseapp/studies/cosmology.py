"""Cosmological parameters from band powers: a χ², its minimum, and a forecast of its width."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib.resources import files

import numpy as np

from ..engine.covariance.between_bands import whitening
from ..engine.emulator import HIGHEST, LMAX, LOWEST, PAIRS, Emulator, Universe
from ..engine.sphere.multipoles import padded
from ..estimation.result import Result
from ..files.theory import theory, to_dl

TAU_ERROR = 0.0073  # Planck's of 2018. The prior where only T is measured, about the sky's own τ.
_FITTED = ("TT", "TE", "EE")  # BB adds little, and is the first to suffer from masks.
RANGES = np.subtract(HIGHEST, LOWEST)
ALL = tuple(range(RANGES.size))
HIDDEN = 0, 1, 3  # The parameters that the game moves: the two densities and the tilt.


@cache
def emulator() -> Emulator:
    with (files("nseapp") / "data" / "emulator.npz").open("rb") as stream, np.load(stream) as saved:
        return Emulator(**saved)


@lru_cache(64)
def spectra_of(universe: Universe, r: float = 0.0) -> dict[str, np.ndarray]:
    """C_ℓ in µK² sr. Above ℓ = 2500 they have the shape of Planck's, and so have tensors."""
    spectra = {}
    for pair, dl in emulator().spectra(universe).items():
        planck = theory("planck2018", pair)
        fitted = dl / np.maximum(to_dl(np.ones(dl.size)), 1e-30)
        tail = planck[dl.size :] * (1 if pair == "TE" else fitted[-1] / planck[LMAX])
        spectra[pair] = np.append(fitted, tail) + r * theory("planck2018", pair, tensors=True)
    return spectra


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Gaussian in one estimate's band powers, with their windows and their fixed covariance."""

    windows: dict[str, np.ndarray]  # (bands, ℓ) for each pair that is used.
    whiten: np.ndarray  # From those bands, end to end, to independent ones of unit variance.
    power: np.ndarray
    r: float
    tau: float | None = None  # The centre of a prior.

    @classmethod
    def of(cls, result: Result, name: str = "aggregate") -> "Likelihood":
        """It uses the bands of TT, TE and EE that end by ℓ = 2500."""
        within = np.array(result.settings.bands)[:, 1] <= LMAX
        spectra = {pair: result.of(pair)[name] for pair in result.pairs}
        use = {p: np.isfinite(s.power) & within & (p in _FITTED) for p, s in spectra.items()}
        every = np.concatenate(list(use.values()))
        windows = {pair: s.windows[use[pair]] for pair, s in spectra.items() if use[pair].any()}
        tau = 0.089 if result.settings.spectrum == "wmap5" else Universe().tau
        return cls(
            windows=windows,
            whiten=whitening(result.joint_covariance(name)[np.ix_(every, every)]),
            power=np.concatenate([s.power for s in spectra.values()])[every],
            r=result.settings.r,
            tau=None if "EE" in windows else tau,
        )

    def expected(self, spectra: dict[str, np.ndarray]) -> np.ndarray:
        """Σ F_ℓ C_ℓ of the bands that are used, end to end, in µK² sr."""
        means = [rows @ padded(spectra[pair], rows.shape[1]) for pair, rows in self.windows.items()]
        return np.concatenate([np.zeros(0), *means])

    def residuals(self, values: Universe | np.ndarray) -> np.ndarray:
        """In error bars: one for each independent band, and one for any prior."""
        universe = Universe(*map(float, values))
        pulls = self.whiten @ (self.expected(spectra_of(universe, self.r)) - self.power)
        if self.tau is None:
            return pulls
        return np.append(pulls, (universe.tau - self.tau) / TAU_ERROR)

    def _slopes(self, values: np.ndarray, free: tuple[int, ...]) -> np.ndarray:
        """(residuals, `free` parameters). Smaller steps would see the emulator's rounding."""
        steps = 2e-3 * np.diag(RANGES)[list(free)]
        changes = [self.residuals(values + step) - self.residuals(values - step) for step in steps]
        return np.transpose(changes) / (2 * steps.sum(1))

    def chi_squared(self, universe: Universe) -> float:
        """That of the bands alone. A fit makes the least of its sum with `of_prior`."""
        return float(np.sum(self.residuals(universe)[: len(self.whiten)] ** 2))

    def of_prior(self, universe: Universe) -> float:
        """What any prior on τ adds to χ²."""
        return float(np.sum(self.residuals(universe)[len(self.whiten) :] ** 2))

    @cached_property
    def best(self) -> Universe:
        """Within the range of the emulator."""
        return self.best_of(ALL)

    def best_of(self, free: tuple[int, ...]) -> Universe:
        """The same with only the `free` parameters fitted. The others are Planck's."""
        from scipy.optimize import least_squares  # Slow to import.

        def whole(moved: np.ndarray) -> np.ndarray:
            values = np.array(Universe())
            values[list(free)] = moved
            return values

        fit = least_squares(
            lambda moved: self.residuals(whole(moved)),
            np.take(Universe(), free),
            lambda moved: self._slopes(whole(moved), free),
            bounds=(np.take(LOWEST, free), np.take(HIGHEST, free)),
            x_scale=np.take(RANGES, free),
            ftol=1e-4,
        )
        return Universe(*map(float, whole(fit.x)))

    def covariance(self, universe: Universe, free: tuple[int, ...] = ALL) -> np.ndarray:
        """The inverse of Fisher's matrix. What the bands cannot tell has an error of ten ranges."""
        ranges = np.take(RANGES, free)
        slopes = self._slopes(np.array(universe), free) * ranges
        fisher = slopes.T @ slopes + np.eye(ranges.size) / 10**2
        return np.linalg.inv(fisher) * np.outer(ranges, ranges)


def hidden_universe(number: int) -> Universe:
    """One to be guessed: its two densities and its tilt are moved, and the rest are Planck's."""
    random = np.random.default_rng([number, 6])
    away = np.zeros(RANGES.size)
    away[list(HIDDEN)] = random.choice([-1, 1], 3) * random.uniform(0.12, 0.3, 3)
    return Universe(*np.where(away, np.round(Universe() + RANGES * away, 4), Universe()).tolist())


def as_table(universe: Universe) -> np.ndarray:
    """What `Settings` takes for a `spectrum`."""
    return np.array([spectra_of(universe)[pair] for pair in PAIRS])
