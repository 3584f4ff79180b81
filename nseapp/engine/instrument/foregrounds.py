"""Simulated sources and dust, for the mistakes that a simulated experiment can be given.

Each is (T or E and B, a_ℓm) in µK.
"""

import numpy as np

from ..sphere.rings import Rings
from ..sphere.transforms import adjoint_synthesis
from .simulation import Seed, random_sky

_POLARISED_SHARE = 0.1  # Of a source's flux.
DUST_SLOPE = -2.4  # Of its C_ℓ (Planck 2018 results XI).
DUST_POWERS = {"T": 80, "E": 2, "B": 1}  # Roughly, over that of B.
_DUST_PIVOT = 80


def point_source(lon: float, lat: float, flux: float, lmax: int, spin: int) -> np.ndarray:
    """At a place in degrees, with a `flux` in µK·deg²."""
    place = Rings(theta=np.radians([90.0 - lat]), nphi=np.array([1]), phi0=np.radians([1.0 * lon]))
    stokes = [[_POLARISED_SHARE], [0.0]] if spin else [[1.0]]
    return adjoint_synthesis(np.array(stokes) * flux * np.radians(1) ** 2, place, lmax)


def dust(level: float, lmax: int, spin: int, seed: Seed) -> np.ndarray:
    """Gaussian and even over the sky. `level` is its D_ℓ in B at ℓ = 80, in µK²."""
    ell = np.arange(lmax + 1)
    shape = (ell >= 2) * (np.maximum(ell, 1) / _DUST_PIVOT) ** DUST_SLOPE
    spectrum = level * shape * 2 * np.pi / (_DUST_PIVOT * (_DUST_PIVOT + 1))
    fields = "EB" if spin else "T"
    return np.vstack(
        [random_sky(DUST_POWERS[f] * spectrum, lmax, seed, f"dust {f}") for f in fields]
    )
