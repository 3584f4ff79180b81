"""B modes that take nothing from E under a mask (Smith 2006, astro-ph/0511629).

Pure B is the plain one plus two terms in the mask's first and second derivatives. It equals the
scalar transform of W χ, over `curl_factor`, where χ is the local field whose harmonics are that
factor times B_ℓm.
"""

from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from ...support.errors import InputError
from ..constants import BLUR, INSIDE, MARGIN, RINGING, ROUGHNESS, TAPER_PIXELS
from ..sphere.harmonics import energy, filtered, lmax_of, power_spectrum
from ..sphere.multipoles import curl_factor
from ..sphere.transforms import synthesis
from .footprint import Footprint
from .instrument import Instrument, SlopeNoise

Tapers = tuple[float, float | None]  # In degrees: that of the edges, and any other of the holes.

# The products of two of the three terms, by their spins, but for (2, 2), which plain B has too.
_NOISE_SPINS = (2, 1), (2, 0), (1, 1), (1, 0), (0, 0)


def term_factors(size: int) -> np.ndarray:
    """What multiplies the terms of spin 0, 1 and 2, as (3, ℓ)."""
    ell = np.arange(size)
    curl = curl_factor(size)
    return np.array([1 / curl, 2 * np.sqrt(ell * (ell + 1)) / curl, np.ones(size)]) * (ell >= 2)


def _as_complex(maps: np.ndarray) -> np.ndarray:
    return maps[0] + 1j * maps[1]


def _as_maps(values: np.ndarray) -> np.ndarray:
    return np.array([values.real, values.imag])


def _fitted(footprint: Footprint, values: np.ndarray, lmax: int) -> np.ndarray:
    """One pass over the pixels errs at the poles, which derivatives would magnify."""
    frame = footprint.frame
    alm = footprint.harmonics(values, lmax, frame)
    for _ in range(3):
        alm += footprint.harmonics(values - footprint.sample(alm, frame), lmax, frame)
    return alm


def _derivatives(footprint: Footprint, alm: np.ndarray) -> list[np.ndarray]:
    """ððW and ðW."""
    ell = np.arange(lmax_of(alm) + 1)
    gradient = np.array([alm, np.zeros_like(alm)])
    factors = {2: curl_factor(ell.size), 1: -np.sqrt(ell * (ell + 1))}
    return [
        _as_complex(synthesis(filtered(gradient, factor), footprint.rings, spin))
        for spin, factor in factors.items()
    ]


def _too_rough(footprint: Footprint, tapers: Tapers) -> InputError:
    pixel = np.degrees(np.sqrt(footprint.pixelisation.mean_area))
    enough = np.ceil(10 * TAPER_PIXELS * pixel) / 10
    key, taper = "apodize", tapers[0]
    if taper >= enough and tapers[1] is not None and footprint.holes:
        key, taper = "apodize_holes", tapers[1]
    if taper >= enough:
        return InputError(
            "pure B needs the slopes of the mask, and this one is rough inside its edges, as a map "
            "of hits is. Smooth it, or give a plain mask and the hits as the 'noise'; or set "
            "purify_b = false."
        )
    verb = f"Raise '{key}' from {taper:g}" if taper else f"Set '{key}'"
    return InputError(
        f"pure B needs the slopes of the mask, and this one has sharp edges. {verb} to {enough:g} "
        "degrees or more, or set purify_b = false."
    )


def _smooth_harmonics(footprint: Footprint, tapers: Tapers) -> np.ndarray:
    """Those of the mask, as far as its curvature goes."""
    top = footprint.pixelisation.lmax
    for lmax in (*(trial for trial in (767, 1535, 3071) if trial < top), top):
        alm = _fitted(footprint, footprint.mask, lmax)
        curvature = energy(alm) * curl_factor(lmax + 1) ** 2
        roughness = curvature[2 * lmax // 3 :].sum() / curvature[2:].sum()
        if roughness < ROUGHNESS[0]:
            break
    if roughness > ROUGHNESS[1]:
        raise _too_rough(footprint, tapers)
    return alm


def _drawn_in(footprint: Footprint, lmax: int) -> np.ndarray:
    """The harmonics of the mask, cut back by some four pixels and then blurred by as much."""
    blur = np.kaiser(2 * lmax + 1, BLUR)[lmax:]
    observed = filtered(_fitted(footprint, (footprint.mask > 0).astype(np.float32), lmax), blur)
    is_inside = footprint.sample(observed, footprint.frame) > INSIDE
    return filtered(_fitted(footprint, footprint.mask * is_inside, lmax), blur)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaskSlopes:
    """A smooth mask, with its derivatives."""

    footprint: Footprint
    terms: tuple[np.ndarray, ...]  # ððW, ðW and W: the masks of the terms of spin 0, 1 and 2.
    spectrum: np.ndarray  # That of W, without the errors of a single pass over the pixels.

    @classmethod
    def of(cls, footprint: Footprint, tapers: Tapers = (0.0, None)) -> "MaskSlopes":
        """Masked pixels must not matter, so the slopes are zero on them.

        That spoils the purity if the mask's harmonics ring across its edge, so such a mask is drawn
        in first. Its `tapers` are only for the advice in a refusal.
        """
        wide = footprint.widened(MARGIN)
        is_observed = wide.mask > 0
        alm = _smooth_harmonics(wide, tapers)
        terms = [*_derivatives(wide, alm), wide.mask]
        ringing = np.sum(np.abs(terms[0][~is_observed]) ** 2) / np.sum(wide.mask**2)
        if ringing > RINGING:
            alm = _drawn_in(wide, lmax_of(alm))
            terms = [*_derivatives(wide, alm), wide.sample(alm, wide.frame)]
        start = footprint.pixels.start - wide.pixels.start
        terms = [(term * is_observed)[start:][: footprint.mask.size].copy() for term in terms]
        if terms[2].max() < footprint.mask.max() / 2:
            raise InputError(
                "the mask is too small for pure B at this nside. Set purify_b = false."
            )
        return cls(
            footprint=replace(footprint, mask=np.abs(terms[2])),
            terms=tuple(terms),
            spectrum=power_spectrum(alm),
        )

    def harmonics(self, values: np.ndarray, lmax: int, frame: str) -> np.ndarray:
        """The pure B_ℓm in `frame`, of Q and U before their mask."""
        stokes = _as_complex(values)
        parts = []
        for spin, factor in enumerate(term_factors(lmax + 1)):
            maps = _as_maps(stokes * self.terms[spin].conj())
            alm = self.footprint.harmonics(maps if spin else maps[1:], lmax, frame, spin)
            parts.append(filtered(alm[-1], factor))
        return np.sum(parts, axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class PureB(Instrument):
    """An instrument whose Q and U are analysed for their pure B alone."""

    slopes: MaskSlopes
    curl_power: ClassVar[int] = 1

    @classmethod
    def of(cls, plain: Instrument, slopes: MaskSlopes) -> "PureB":
        parts = {item.name: getattr(plain, item.name) for item in fields(Instrument)}
        parts["footprint"] = slopes.footprint
        return cls(**parts, slopes=slopes)

    def harmonics(self, values: np.ndarray, lmax: int, frame: str) -> np.ndarray:
        return self.slopes.harmonics(values, lmax, frame)[None]

    @property
    def masked_spin(self) -> int:
        return 0

    @property
    def smooth_mask_spectrum(self) -> np.ndarray:
        return self.slopes.spectrum

    def slope_noises(self, lmax: int, frame: str) -> tuple[SlopeNoise, ...]:
        """The harmonics of the noise's pattern times each product of two terms' masks."""
        terms = self.slopes.terms
        noises = []
        for first, second in _NOISE_SPINS:
            product = terms[second] * terms[first].conj() * self.relative_level
            maps = product.real[None].copy() if first == second else 2 * _as_maps(product)
            alm = self.footprint.harmonics(maps, lmax, frame, first - second)[0].copy()
            noises.append(SlopeNoise(alm=alm, spins=(first, second)))
        return tuple(noises)

    def white_noise_terms(self, size: int) -> list[tuple[np.ndarray, np.ndarray]]:
        factors = term_factors(size)
        return super().white_noise_terms(size) + [
            (np.abs(self.slopes.terms[spin]) ** 2 * self.relative_level, factors[spin] ** 2)
            for spin in (0, 1)
        ]

    def without_unseen(self, sky: np.ndarray) -> np.ndarray:
        return np.array([np.zeros_like(sky[0]), sky[1]])

    def coarsened(self, lmax: int) -> Self:
        if (coarse := super().coarsened(lmax)) is self:
            return self
        terms = tuple(
            self.footprint.resampled(term, coarse.footprint) for term in self.slopes.terms
        )
        return replace(coarse, slopes=replace(self.slopes, footprint=coarse.footprint, terms=terms))
