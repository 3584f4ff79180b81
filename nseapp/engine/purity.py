"""B modes that take nothing from E under a mask (Smith 2006, astro-ph/0511629).

Pure B is the plain one plus two terms in the mask's first and second derivatives. It equals the
scalar transform of W χ, over N_ℓ, where χ is the local field with the harmonics N_ℓ B_ℓm.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from .instrument import Footprint
from .transforms import energy, filtered, lmax_of, synthesis

# The share of a mask's curvature in the top third of its multipoles. A sharp edge has 0.8.
_SMOOTH, _ROUGHEST = 0.02, 0.55
# In 1/sr², the mean of |ððW|² on masked pixels. This much leaks a thousandth of the lensing B.
_RINGING = 300
_KAISER, _INSIDE = 13, 0.9998  # Measured on discs: softer blurs cost sky, and gain nothing.
NOISE_TERMS = (2, 1), (2, 0), (1, 1), (1, 0), (0, 0)  # Beside (2, 2), which plain B has too.
_MARGIN = 40  # Rings beside the footprint, on which the ringing is followed.


def curl_factor(size: int) -> np.ndarray:
    """N_ℓ = √((ℓ+2)!/(ℓ−2)!), and 1 below ℓ = 2."""
    ell = np.arange(float(size))
    return np.sqrt(np.maximum((ell + 2) * (ell + 1) * ell * (ell - 1), 1))


def term_factors(size: int) -> np.ndarray:
    """What multiplies the terms of spin 0, 1 and 2, as (3, ℓ)."""
    ell, factor = np.arange(size), curl_factor(size)
    return np.array([1 / factor, 2 * np.sqrt(ell * (ell + 1)) / factor, ell * 0 + 1]) * (ell >= 2)


def _complex(parts: np.ndarray) -> np.ndarray:
    return parts[0] + 1j * parts[1]


def _parts(values: np.ndarray) -> np.ndarray:
    return np.array([values.real, values.imag])


def _fitted(footprint: Footprint, values: np.ndarray, lmax: int) -> np.ndarray:
    """One pass over the pixels errs at the poles, which derivatives would magnify."""
    own = footprint.frame
    alm = footprint.harmonics(values, lmax, own)
    for _ in range(3):
        alm += footprint.harmonics(values - footprint.sample(alm, own), lmax, own)
    return alm


def _derivatives(footprint: Footprint, alm: np.ndarray) -> list[np.ndarray]:
    """ððW and ðW."""
    ell, both = np.arange(lmax_of(alm) + 1), np.array([alm, 0 * alm])
    gains = {2: curl_factor(ell.size), 1: -np.sqrt(ell * (ell + 1))}
    return [_complex(synthesis(filtered(both, g), footprint.rings, s)) for s, g in gains.items()]


@dataclass(frozen=True, eq=False)
class MaskSlopes:
    """The weights of the terms of spin 0, 1 and 2: ððW, ðW and W, as complex maps."""

    footprint: Footprint
    weights: tuple[np.ndarray, ...]
    spectrum: np.ndarray  # That of W, without the errors of a single pass over the pixels.

    @classmethod
    def of(cls, footprint: Footprint) -> "MaskSlopes":
        """Masked pixels must not matter, so the slopes are zero on them.

        That spoils the purity if the mask's harmonics ring across its edge. Such a mask is
        drawn in by four pixels, and blurred by as much.
        """
        wide, top = footprint.widened(_MARGIN), 3 * footprint.nside - 1
        for lmax in (*(n for n in (767, 1535, 3071) if n < top), top):
            alm = _fitted(wide, wide.mask, lmax)
            curvature = energy(alm) * curl_factor(lmax + 1) ** 2
            if (roughness := curvature[2 * lmax // 3 :].sum() / curvature[2:].sum()) < _SMOOTH:
                break
        if roughness > _ROUGHEST:
            raise InputError(
                "pure B needs the slopes of the mask, and this one has sharp edges. Set 'apodize' "
                f"to {np.ceil(2600 / footprint.nside) / 10:g} degrees or more, or purify_b = false."
            )
        weights, seen = [*_derivatives(wide, alm), wide.mask], wide.mask > 0
        ringing = np.sum(np.abs(weights[0][~seen]) ** 2) / np.sum(wide.mask**2)
        if ringing > _RINGING:
            blur, own = np.kaiser(2 * lmax + 1, _KAISER)[lmax:], wide.frame
            whole = filtered(_fitted(wide, seen.astype(np.float32), lmax), blur)
            alm = filtered(
                _fitted(wide, wide.mask * (wide.sample(whole, own) > _INSIDE), lmax), blur
            )
            weights = [*_derivatives(wide, alm), wide.sample(alm, own)]
        start = footprint.pixels.start - wide.pixels.start
        weights = [(weight * seen)[start:][: footprint.mask.size].copy() for weight in weights]
        if weights[2].max() < footprint.mask.max() / 2:
            raise InputError(
                "the mask is too small for pure B at this nside. Set purify_b = false."
            )
        spectrum = energy(alm) / (2 * np.arange(lmax + 1) + 1)
        return cls(replace(footprint, mask=np.abs(weights[2])), tuple(weights), spectrum)

    @property
    def digest(self) -> tuple[object, ...]:
        return "slopes", self.footprint.digest

    def harmonics(self, values: np.ndarray, lmax: int, frame: str) -> np.ndarray:
        """The pure B_ℓm in `frame`, of Q and U before their mask."""
        polarised, alm = _complex(values), []
        for spin, (weight, factor) in enumerate(
            zip(self.weights, term_factors(lmax + 1), strict=True)
        ):
            maps = _parts(polarised * weight.conj())[not spin :]
            alm.append(filtered(self.footprint.harmonics(maps, lmax, frame, spin)[-1], factor))
        return np.sum(alm, axis=0)

    def noise_terms(
        self, pattern: np.ndarray | float, lmax: int, frame: str
    ) -> tuple[np.ndarray, ...]:
        """For each of NOISE_TERMS, the harmonics of σ² times the product of two terms' weights."""
        found = []
        for a, b in NOISE_TERMS:
            product = self.weights[b] * self.weights[a].conj() * pattern * (1 + (a != b))
            maps = _parts(product)[: 1 + (a != b)]
            found.append(self.footprint.harmonics(maps, lmax, frame, a - b)[0].copy())
        return tuple(found)
