"""What the removal of a masked map's monopole and dipole takes from its other multipoles."""

from dataclasses import dataclass

import numpy as np

from ..constants import COARSE_LMAX, DIPOLE_REACH
from ..instrument.footprint import Footprint
from ..instrument.instrument import Instrument
from ..sphere.harmonics import filtered, power_spectrum
from ..sphere.healpy_calls import rotation
from ..sphere.multipoles import padded
from ..sphere.transforms import rotated


def dipole_reach(footprint: Footprint) -> int:
    return max(COARSE_LMAX, int(DIPOLE_REACH / footprint.fsky**0.5))


def removed_share(footprint: Footprint, weights: np.ndarray, lmax: int) -> np.ndarray:
    """The share of each ℓ's variance that goes with the monopole and dipole, under `weights`.

    Along the edge of a patch it is not the patch's mean: the fit is at its largest there.
    """

    def harmonics(values: np.ndarray) -> np.ndarray:
        return footprint.harmonics(values, lmax, footprint.frame)

    templates = footprint.dipoles()
    weights = weights / float(footprint.by_area(weights).sum(dtype=float) or 1)
    fits = np.array([harmonics(footprint.mask_and_depth * template) for template in templates])
    share = np.zeros(lmax + 1)
    for template, fit in zip(templates, fits, strict=True):
        weighted = weights * template
        removed = np.tensordot(templates @ footprint.by_area(weighted), fits, 1)
        share += power_spectrum(fit, 2 * harmonics(weighted) - removed)
    return share * 4 * np.pi / footprint.pixelisation.mean_area**2


@dataclass(frozen=True, eq=False, kw_only=True)
class DipoleLoss:
    """What removing the monopole and the dipole does to a masked map."""

    power: np.ndarray  # Its change to the mean pseudo-spectrum, in µK² sr.
    share: np.ndarray  # The share of each of the sky's multipoles that is removed.
    templates: np.ndarray  # For each template t, the a_ℓm of W t: without any depth, and with it.

    @classmethod
    def of(
        cls,
        instrument: Instrument,
        mask_alm: np.ndarray,
        spectrum: np.ndarray,
        lmax: int,
        frame: str,
    ) -> "DipoleLoss":
        """Σ_i (W t_i) × (W r_i), where r_i is the covariance of the fit with what the fit leaves.

        The templates t and r are smooth across the footprint. Well above its own scale, where
        the two differ by under a percent, that equals W × (W Σ t_i r_i), which is one transform.
        `mask_alm` are those of W, times any depth.
        """
        footprint = instrument.footprint
        depth = footprint.depth
        area = footprint.pixelisation.mean_area
        reach = min(dipole_reach(footprint), lmax)
        sky = padded(spectrum, reach + 1) * padded(instrument.beam, reach + 1) ** 2

        def harmonics(values: np.ndarray) -> np.ndarray:
            return footprint.harmonics(values, reach, footprint.frame)

        exact = np.zeros(reach + 1)
        share = np.zeros(reach + 1)
        product = np.zeros_like(footprint.mask)
        templates = []
        for template in footprint.dipoles():
            removed = harmonics(footprint.mask * template)
            fitted = removed if depth is None else harmonics(footprint.mask_and_depth * template)
            covariance = footprint.sample(filtered(fitted, sky / area), footprint.frame)
            remainder = -footprint.mask * covariance - footprint.masked(covariance)
            exact += power_spectrum(removed, harmonics(remainder))
            share += power_spectrum(fitted) / area
            product += template * remainder
            both = np.array([removed, fitted])
            is_turned = footprint.frame != frame
            templates.append(rotated(both, rotation(footprint.frame, frame)) if is_turned else both)

        if depth is not None:
            mask_alm = footprint.harmonics(footprint.mask, lmax, frame)
        power = power_spectrum(footprint.harmonics(product, lmax, frame), mask_alm)
        power[: reach + 1] = exact
        share /= footprint.mean(footprint.mask_and_depth * (1 if depth is None else depth))
        return cls(power=power, share=share, templates=np.array(templates) / area**0.5)
