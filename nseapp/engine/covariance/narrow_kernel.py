"""The covariance of pseudo-spectra, in the narrow-kernel approximation.

A masked field is taken as a sum of independent parts, each with its own place and spectrum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from ..constants import COARSE_LMAX
from ..instrument.footprint import Footprint
from ..sphere.harmonics import energy, filtered, lmax_of, power_spectrum
from ..sphere.legendre import coupling_kernel
from ..sphere.transforms import synthesis


def mask_harmonics(footprint: Footprint, values: np.ndarray, lmax: int, frame: str) -> np.ndarray:
    """The harmonics of a map that couples multipoles up to `lmax`."""
    return footprint.harmonics(values, min(2 * lmax, footprint.pixelisation.lmax), frame)


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    place: np.ndarray  # The harmonics of where its variance lies, which has a mean of one.
    pseudo: np.ndarray  # Its mean pseudo-spectrum.

    @classmethod
    def of(
        cls, footprint: Footprint, variance: np.ndarray, pseudo: np.ndarray, frame: str
    ) -> "Part":
        relative = variance / (footprint.mean(variance) or 1)
        place = mask_harmonics(footprint, relative, pseudo.size - 1, frame)
        return cls(place=place, pseudo=np.maximum(pseudo, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldParts:
    sky: list[Part]
    noise: list[Part]


def sky_parts(footprint: Footprint, pseudo: np.ndarray, leak: np.ndarray, frame: str) -> list[Part]:
    """The sky under the mask, and any `leak` between E and B along its edges."""
    parts = [Part.of(footprint, footprint.mask**2, pseudo, frame)]
    if leak.any() and not footprint.is_even:
        alm = mask_harmonics(footprint, footprint.mask, pseudo.size - 1, footprint.frame)
        gradient = filtered(np.array([alm, np.zeros_like(alm)]), np.arange(lmax_of(alm) + 1.0))
        rim = np.sum(synthesis(gradient, footprint.rings, 1) ** 2, axis=0)
        parts.append(Part.of(footprint, rim, leak, frame))
    return parts


def _kernel(x: Part, y: Part) -> np.ndarray:
    root = np.sqrt(x.pseudo * y.pseudo)
    return np.outer(root, root) * coupling_kernel(power_spectrum(x.place, y.place), root.size - 1)


def pseudo_covariance(x: FieldParts, y: FieldParts) -> tuple[np.ndarray, np.ndarray]:
    """The (ℓ, ℓ′) covariance of a pseudo-spectrum in (µK² sr)²: the sky's part, and the rest.

    It is that of one field, or of two independent ones.
    """
    size = x.sky[0].pseudo.size
    of_sky, rest = np.zeros((2, size, size))
    every: Sequence[Part] = x.sky + x.noise
    products = (
        combinations_with_replacement(every, 2) if x is y else product(every, y.sky + y.noise)
    )
    for first, second in products:
        count = 1 if x is not y else 2 if first is second else 4
        total = of_sky if first in x.sky and second in y.sky else rest
        total += count * _kernel(first, second)
    return of_sky, rest


def correlated_term(
    footprint: Footprint, masks: np.ndarray, pseudo: np.ndarray, frame: str
) -> np.ndarray:
    """What the correlation of T and E adds, where `masks` is the product of theirs."""
    place = Part.of(footprint, masks, pseudo, frame).place
    return np.outer(pseudo, pseudo) * coupling_kernel(power_spectrum(place), pseudo.size - 1)


def exchanged_term(e_modes: Part) -> np.ndarray:
    """What EB loses, since what one mode gives to another's B it takes from its own."""
    kernel = coupling_kernel(power_spectrum(e_modes.place), e_modes.pseudo.size - 1, "--")
    return -np.outer(e_modes.pseudo, e_modes.pseudo) * kernel / 4


def outline(footprint: Footprint, masks: np.ndarray, frame: str) -> np.ndarray:
    """The large scales of the product of two `masks`, with a norm of one."""
    alm = footprint.harmonics(masks, COARSE_LMAX, frame)
    return alm / np.sqrt(energy(alm).sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class BandErrors:
    """The covariance of one experiment's band powers."""

    total: np.ndarray
    of_sky: np.ndarray  # The part of it that is owed to the sky.
    outline: np.ndarray


def _shared_sky(x: BandErrors, y: BandErrors) -> np.ndarray:
    """The covariance between two experiments' band powers."""
    x_error = np.sqrt(np.diag(x.of_sky).clip(0))
    y_error = np.sqrt(np.diag(y.of_sky).clip(0))
    norm = np.sqrt(np.outer(x_error * y_error, x_error * y_error))
    mean = np.sign(x.of_sky) * np.sqrt(np.maximum(x.of_sky * y.of_sky, 0))
    correlation = mean / np.where(norm > 0, norm, 1)
    overlap = energy(x.outline, y.outline).sum()
    return overlap * correlation * np.outer(x_error, y_error)


def combined_covariance(
    errors: Sequence[BandErrors], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of a mean with (experiments, bands) `weights`, and the sky's part of it."""
    total, of_sky = np.zeros((2, weights.shape[1], weights.shape[1]))
    for (x, x_weights), (y, y_weights) in product(zip(errors, weights, strict=True), repeat=2):
        shared = _shared_sky(x, y)
        total += np.outer(x_weights, y_weights) * (x.total if x is y else shared)
        of_sky += np.outer(x_weights, y_weights) * shared
    return total, of_sky
