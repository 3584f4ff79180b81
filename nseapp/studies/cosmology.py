"""Cosmological parameters from band powers: a χ², its minimum, and a forecast of its width."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from importlib.resources import files

import numpy as np

from ..engine.emulator import HIGHEST, LMAX, LOWEST, PAIRS, Emulator, Universe
from ..engine.windows import padded
from ..files.spectra import theory, to_dl
from ..pipeline.quality import whitening
from ..pipeline.result import Result

TAU_ERROR = 0.0073  # Planck's of 2018. The prior where only T is measured, about the sky's own τ.
_FITTED = ("TT", "TE", "EE")  # BB adds little, and is the first to suffer from masks.
RANGES = np.subtract(HIGHEST, LOWEST)


@cache
def _emulator() -> Emulator:
    with (files("nseapp") / "data" / "emulator.npz").open("rb") as stream, np.load(stream) as saved:
        return Emulator(**saved)


@lru_cache(64)
def spectra_of(universe: Universe, r: float = 0.0) -> dict[str, np.ndarray]:
    """C_ℓ in µK² sr. Above ℓ = 2500 they have the shape of Planck's, and so have tensors."""
    found = {}
    for pair, dl in _emulator().spectra(universe).items():
        planck = theory("planck2018", pair)
        own = dl / np.maximum(to_dl(np.ones(dl.size)), 1e-30)
        tail = planck[dl.size :] * (1 if pair == "TE" else own[-1] / planck[LMAX])
        found[pair] = np.append(own, tail) + r * theory("planck2018", pair, tensors=True)
    return found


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
        found = cls(
            {pair: s.windows[use[pair]] for pair, s in spectra.items() if use[pair].any()},
            whitening(result.joint_covariance(name)[np.ix_(every, every)]),
            np.concatenate([s.power for s in spectra.values()])[every],
            result.settings.r,
        )
        tau = 0.089 if result.settings.spectrum == "wmap5" else Universe().tau
        return found if "EE" in found.windows else replace(found, tau=tau)

    def expected(self, spectra: dict[str, np.ndarray]) -> np.ndarray:
        """Σ F_ℓ C_ℓ of the bands that are used, end to end, in µK² sr."""
        rows = [own @ padded(spectra[pair], own.shape[1]) for pair, own in self.windows.items()]
        return np.concatenate([np.zeros(0), *rows])

    def residuals(self, values: Universe | np.ndarray) -> np.ndarray:
        """In error bars: one for each independent band, and one for any prior."""
        universe = Universe(*map(float, values))
        found = self.whiten @ (self.expected(spectra_of(universe, self.r)) - self.power)
        return (
            found if self.tau is None else np.append(found, (universe.tau - self.tau) / TAU_ERROR)
        )

    def _slopes(self, values: np.ndarray) -> np.ndarray:
        """(residuals, parameters). Smaller steps would see the emulator's rounding."""
        steps = 2e-3 * np.diag(RANGES)
        changes = [self.residuals(values + step) - self.residuals(values - step) for step in steps]
        return np.transpose(changes) / (2 * np.diag(steps))

    def chi_squared(self, universe: Universe) -> float:
        """The sum of the squared `residuals`."""
        return float(np.sum(self.residuals(universe) ** 2))

    @cached_property
    def best(self) -> Universe:
        """Within the range of the emulator."""
        from scipy.optimize import least_squares  # Slow to import.

        found = least_squares(
            self.residuals,
            Universe(),
            self._slopes,
            bounds=(LOWEST, HIGHEST),
            x_scale=RANGES,
            ftol=1e-4,
        )
        return Universe(*map(float, found.x))

    def covariance(self, universe: Universe) -> np.ndarray:
        """The inverse of Fisher's matrix. What the bands cannot tell has an error of ten ranges."""
        slopes = self._slopes(np.array(universe)) * RANGES
        fisher = slopes.T @ slopes + np.eye(RANGES.size) / 10**2
        return np.linalg.inv(fisher) * np.outer(RANGES, RANGES)


def forecast(result: Result) -> tuple[Universe, dict[str, np.ndarray]]:
    """The universe nearest to the settings' sky, and each estimate's covariance about it."""
    every = {name: Likelihood.of(result, name) for name in result}
    centre = replace(every["aggregate"], power=every["aggregate"].expected(result.skies)).best
    return centre, {name: own.covariance(centre) for name, own in every.items() if own.windows}


def hidden_universe(number: int) -> Universe:
    """One to be guessed: its two densities and its tilt are moved, and the rest are Planck's."""
    random = np.random.default_rng([number, 6])
    away = random.choice([-1, 1], 3) * random.uniform(0.12, 0.3, 3)
    return Universe(*np.round(Universe() + RANGES * np.insert([*away, 0, 0], 2, 0), 4).tolist())


def as_table(universe: Universe) -> np.ndarray:
    """What `Settings` takes for a `spectrum`."""
    return np.array([spectra_of(universe)[pair] for pair in PAIRS])
