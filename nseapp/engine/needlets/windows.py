"""Window functions b_ℓ, and the needlets ψ(θ) = Σ (2ℓ+1)/4π b_ℓ P_ℓ(cos θ) (method, eq. 1)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support.compiling import jit
from ...support.errors import InputError
from ...support.interruption import stop_if_stale
from ..sphere.legendre import gauss_nodes, legendre_moments, legendre_series
from ..sphere.multipoles import mode_counts, padded
from .bands import Band

# Rounding decides the shape of a prolate that would leak less than this.
LEAST_LEAKAGE = 1e-26


@dataclass(frozen=True, eq=False)
class Window:
    """A band's window function, and the needlet that it makes on the sky.

    Attributes
    ----------
    band : tuple of int
        The first and the last multipole.
    values : ndarray
        b_ℓ from ℓ = 0, scaled so that ψ² integrates to one over the sphere.
    cap : float
        The radius, in radians, of the cap on which `leakage` is measured.

    Examples
    --------
    >>> window = nseapp.prolate_window((21, 40))
    >>> round(float(window.weights.sum()), 6)
    1.0
    """

    band: Band
    values: np.ndarray
    cap: float

    @cached_property
    def weights(self) -> np.ndarray:
        """Each multipole's share T_ℓ of the band power (method, eq. 2), from ℓ = 0."""
        return (2 * self._ell + 1) * self.values**2 / (4 * np.pi)

    @cached_property
    def mode_area(self) -> float:
        """A = Σ T_ℓ b_ℓ², in sr: the sky that one independent γ stands for, if C_ℓ is flat."""
        return float(self.weights @ self.values**2)

    @cached_property
    def leakage(self) -> float:
        """The share of ψ² that lies outside the cap."""
        theta, area = _zone(self.cap, np.pi, self.values.size)
        return float(area @ self.profile(theta) ** 2)

    @cached_property
    def ell(self) -> float:
        """The effective multipole, at which D_ℓ is plotted."""
        return float(self._flat_weights @ self._ell / self._flat_weights.sum())

    @cached_property
    def width(self) -> float:
        """Spectral resolution Δℓ: the width of a top-hat with the same spread as T_ℓ."""
        spread = self.weights @ (self._ell - self.weights @ self._ell) ** 2
        return float(np.sqrt(12 * spread + 1))

    def profile(self, theta: np.ndarray) -> np.ndarray:
        """ψ in 1/√sr (method, eq. 1) at a 1-D array of angles θ from its centre, in radians."""
        return legendre_series(self.values, np.ascontiguousarray(theta, float))

    def band_power(self, spectrum: np.ndarray) -> float:
        """C = Σ T_ℓ C_ℓ (method, eq. 2), in the unit of `spectrum`, which starts at ℓ = 0."""
        return float(self.weights @ padded(spectrum, self.values.size))

    @cached_property
    def dl_factor(self) -> float:
        """What turns a band power into the plotted D_ℓ."""
        return float(1 / self._flat_weights.sum())

    @property
    def _ell(self) -> np.ndarray:
        return np.arange(self.values.size)

    @property
    def _flat_weights(self) -> np.ndarray:
        return 2 * np.pi * self.weights / np.maximum(self._ell * (self._ell + 1), 1)


def cap_radius(band: Band, opening: float) -> float:
    """`opening` times the paper's rule of thumb, 2/√(mid multipole), in radians."""
    if not (2 <= band[0] <= band[1] and opening > 0):
        raise InputError(
            f"band {band}, opening {opening}: give 2 ≤ lmin ≤ lmax and an opening > 0."
        )
    return float(min(opening * 2 / np.sqrt(sum(band) / 2), 0.99 * np.pi))


def _zone(first: float, last: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule between two colatitudes that is exact for polynomials of degree 2·count − 1."""
    theta, area = gauss_nodes(count)
    half = (np.cos(first) - np.cos(last)) / 2
    return np.arccos(np.cos(last) + (np.cos(theta) + 1) * half), area * half


def _window(band: Band, shape: np.ndarray, cap: float) -> Window:
    values = np.concatenate([np.zeros(band[0]), shape])
    norm = mode_counts(values.size) @ values**2 / (4 * np.pi)
    return Window(band=band, values=values * np.sign(values.sum()) / np.sqrt(norm), cap=cap)


def tophat_window(band: Band, opening: float = 1.0) -> Window:
    """The window that is flat over a band.

    Parameters
    ----------
    band : tuple of int
        The first and the last multipole, with 2 ≤ lmin ≤ lmax.
    opening : float
        The cap's radius over the paper's rule of thumb, 2/√ℓ radians at the middle of the band.
        Here it only sets the cap on which the leakage is measured.

    Returns
    -------
    Window

    Examples
    --------
    >>> round(nseapp.tophat_window((101, 150)).width)
    50
    """
    cap = cap_radius(band, opening)
    return _window(band, np.ones(band[1] - band[0] + 1), cap)


def needlet_window(band: Band, opening: float = 1.0) -> Window:
    """The B-adic needlet's window that vanishes just outside a band: B² = (lmax+1)/(lmin−1).

    Parameters
    ----------
    band : tuple of int
        The first and the last multipole, with 2 ≤ lmin ≤ lmax.
    opening : float
        The cap's radius over the paper's rule of thumb, 2/√ℓ radians at the middle of the band.
        Here it only sets the cap on which the leakage is measured.

    Returns
    -------
    Window

    Examples
    --------
    >>> int(nseapp.needlet_window((17, 63)).values.argmax())
    32
    """
    cap = cap_radius(band, opening)
    below = band[0] - 1
    above = band[1] + 1
    knots = [below, np.sqrt(below * above), above]
    rise = np.interp(np.arange(band[0], above), knots, [-1, 1, -1])
    # The integral of exp(−1/(1−u²)) rises from u = −1 to 1 with every derivative continuous.
    edges = np.linspace(-1, 1, 2001)
    middles = (edges[1:] + edges[:-1]) / 2
    step = np.concatenate([[0], np.cumsum(np.exp(-1 / (1 - middles**2)))])
    return _window(band, np.sqrt(np.interp(rise, edges, step)), cap)


def smooth_window(band: Band) -> Window:
    """sin² in ln ℓ. Its needlet's tails fall steeply, and it is quick to make at any width."""
    below = band[0] - 1
    above = band[1] + 1
    phase = np.log(np.arange(band[0], above) / below) / np.log(above / below)
    return _window(band, np.sin(np.pi * phase) ** 2, cap_radius(band, 1))


@jit
def _legendre_table(x: np.ndarray, lmin: int, lmax: int) -> np.ndarray:
    """P_ℓ(x), with a row for each ℓ from lmin ≥ 2."""
    table = np.empty((lmax + 1 - lmin, x.size))
    before = np.ones(x.size)
    now = x.copy()
    for ell in range(2, lmax + 1):
        row = table[max(ell - lmin, 0)]
        for i in range(x.size):
            row[i] = (now[i] * x[i] * (2 * ell - 1) - before[i] * (ell - 1)) / ell
            before[i] = now[i]
            now[i] = row[i]
    return table


def _zonal_modes(band: Band, first: float, last: float, count: int) -> Iterator[np.ndarray]:
    """Y_ℓ0 √area as (rings, ℓ of the band) between two colatitudes, a few rings at a time."""
    theta, area = _zone(first, last, count)
    norm = np.sqrt(mode_counts(band[1] + 1)[band[0] :])
    for part in np.array_split(np.arange(count), count // 256 + 1):
        table = _legendre_table(np.cos(theta[part]), *band).T
        yield table * norm * np.sqrt(area[part] / (4 * np.pi))[:, None]


def prolate_window(band: Band, opening: float = 1.0) -> Window:
    """The window on a band whose needlet has the least energy outside a cap (the paper's eq. 26).

    Where that energy would fall under 1e-26, rounding would decide the shape. The window is then
    that of a smaller cap which still leaks this much. It leaks even less from the cap asked for.

    Parameters
    ----------
    band : tuple of int
        The first and the last multipole, with 2 ≤ lmin ≤ lmax.
    opening : float
        The cap's radius over the paper's rule of thumb, 2/√ℓ radians at the middle of the band.

    Returns
    -------
    Window

    Examples
    --------
    >>> nseapp.prolate_window((101, 150)).leakage < nseapp.tophat_window((101, 150)).leakage / 30
    True
    """
    lmin, lmax = band
    cap = cap_radius(band, opening)
    # The leakage falls as exp(−Δℓ θ), which is under the limit from Δℓ θ = 64.
    radius = min(cap, 64 / (lmax + 1 - lmin))
    rings = min(lmax + 1, int(0.6 * lmax * radius) + 24)
    inside = np.vstack([*_zonal_modes(band, 0, radius, rings)])
    _, singular, basis = np.linalg.svd(inside, full_matrices=False)
    vector = basis[0]
    # Near one, the in-cap values cannot be told apart; the out-of-cap ones can. The answer lies
    # among the few windows that reach into the cap at all, however wide the band.
    while 1 - singular[0] ** 2 < 1e-8:
        stop_if_stale()
        beyond = np.vstack([part @ basis.T for part in _zonal_modes(band, radius, np.pi, lmax + 1)])
        _, outside, vectors = np.linalg.svd(np.linalg.qr(beyond, mode="r"))
        vector = vectors[-1] @ basis
        if outside[-1] ** 2 >= LEAST_LEAKAGE:
            break
        radius *= 0.95
    return _window(band, vector / np.sqrt(mode_counts(lmax + 1)[lmin:]), cap)


WINDOWS = {"prolate": prolate_window, "tophat": tophat_window, "needlet": needlet_window}


def product_kernel(first: np.ndarray, second: np.ndarray, spins: tuple[int, int]) -> np.ndarray:
    """The coefficients, to 2·ℓmax, of the product of the needlets that two windows make.

    A needlet of spin s has d^ℓ_s0 for P_ℓ, and the product has the difference of the two `spins`.
    """
    theta, area = gauss_nodes(2 * first.size)
    product = legendre_series(first, theta, spins[0]) * legendre_series(second, theta, spins[1])
    return legendre_moments(area * product, theta, 2 * first.size - 2, spins[0] - spins[1])


def squared_kernel(window: Window, spin: int = 0) -> np.ndarray:
    """The Legendre coefficients of ψ²."""
    return product_kernel(window.values, window.values, (spin, spin))


def enclosing_radius(coefficients: np.ndarray, share: float) -> float:
    """The radius that holds `share` of the energy of the profile with these coefficients."""
    theta, area = gauss_nodes(2 * coefficients.size)
    density = area * legendre_series(coefficients, theta) ** 2
    return float(np.interp(share * density.sum(), np.cumsum(density) - density / 2, theta))
