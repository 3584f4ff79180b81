"""The lensed spectra of a flat ΛCDM universe, from a Gaussian process through CAMB's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

PAIRS = ("TT", "EE", "BB", "TE")
LMAX = 2500  # The last multipole that is fitted.
# Where the spectra are held, once their peaks have been moved to those of Planck's universe.
NODES = np.unique(np.r_[2:60, 60:200:4, 200:3200:8]).astype(float)
LOW = 58  # So many of them feel reionisation.


class Universe(NamedTuple):
    """The defaults are Planck's best fit of 2018."""

    baryons: float = 0.022383  # Ω_b h².
    dark_matter: float = 0.12011  # Ω_c h².
    hubble: float = 67.32  # km/s/Mpc.
    tilt: float = 0.96605  # n_s.
    amplitude: float = 2.1005  # 10⁹ A_s.
    tau: float = 0.0543


# The box in which the emulator is trained.
LOWEST = Universe(0.012, 0.06, 55, 0.85, 1.4, 0.03)
HIGHEST = Universe(0.034, 0.20, 85, 1.10, 3.0, 0.12)


def coordinates(universe: Universe) -> np.ndarray:
    """The parameters' logarithms, and that of the multipole at which reionisation lifts EE."""
    h = universe.hubble / 100
    matter = (universe.baryons + universe.dark_matter + 0.00064) / h**2
    # H/H₀ at a sudden reionisation with this τ, and the root of the scale factor then.
    rate = 1 + universe.tau * h * matter / (0.0385 * universe.baryons)
    then = ((rate**2 - 1 + matter) / matter) ** (-1 / 6)
    # Conformal time since recombination, against the root of the scale factor.
    root = np.linspace(1090**-0.5, 1, 400)
    radiation = 4.18e-5 / h**2
    steps = root / np.sqrt(radiation + matter * root**2 + (1 - matter) * root**8)
    time = np.cumsum(steps) - (steps + steps[0]) / 2
    return np.log([*universe, time[-1] / np.interp(then, root, time) - 1])


def kernel(points: np.ndarray, at: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Matérn's of order 5/2, between two sets of `coordinates`."""
    r = np.sqrt(5 * np.sum(((at[..., None, :] - points) / lengths) ** 2, axis=-1))
    return (1 + r + r**2 / 3) * np.exp(-r)


def moved(ell: np.ndarray, log_stretch: float) -> np.ndarray:
    """Where ℓ lies among the `NODES`. The largest scales do not follow the sound horizon."""
    return ell * np.exp(log_stretch * ell**2 / (ell**2 + 60**2))


@dataclass(frozen=True, eq=False)
class Emulator:
    """Its curves are the logarithms of TT, EE and BB, and TE over √(TT EE), at the `NODES`."""

    points: np.ndarray  # (models, coordinates).
    lengths: np.ndarray  # (2, coordinates): for polarisation's large scales, and for all the rest.
    stretch: np.ndarray  # (models,): for ln of the sound horizon's angle over Planck's.
    low: np.ndarray  # (models, 3 × LOW): for EE, BB and TE.
    weights: np.ndarray  # (models, components).
    components: np.ndarray  # (components, 4 × nodes).

    def spectra(self, universe: Universe) -> dict[str, np.ndarray]:
        """D_ℓ in µK² from ℓ = 0 to `LMAX`."""
        from scipy.interpolate import CubicSpline  # Slow to import.

        for_low, for_rest = (kernel(self.points, coordinates(universe), x) for x in self.lengths)
        curves = (for_rest @ self.weights @ self.components).reshape(4, -1)
        curves[1:, :LOW] = (for_low @ self.low).reshape(3, -1)
        ell = moved(np.arange(2.0, LMAX + 1), for_rest @ self.stretch)
        dl = CubicSpline(NODES, curves, 1)(ell)
        dl[:3] = np.exp(dl[:3])
        dl[3] *= np.sqrt(dl[0] * dl[1])
        return dict(zip(PAIRS, np.pad(dl, ((0, 0), (2, 0))), strict=True))
