"""What a mask does to a band's power over the whole sphere. That much is known in closed form."""

from dataclasses import dataclass, replace

import numpy as np

from .grid import MaskHarmonics
from .healpix import rotation
from .instrument import Footprint, Instrument
from .pixels import pixel_area
from .purity import curl_factor
from .transforms import (
    coupled,
    filtered,
    gauss_nodes,
    legendre_series,
    power_spectrum,
    rotated,
)
from .windows import padded

RESPONSE_MARGIN = 500  # The sky is followed this far above a band.
_POLARISED_REACH = 2000  # E is so blue that it leaks into low bands all the way to its damping.
_EDGE_LMAX = 800  # Edges are resolved this far, well beyond the first peak, which leaks most.


def sky_reach(instrument: Instrument, lmax: int) -> int:
    """The last multipole of the sky that is followed into a band which ends at `lmax`."""
    polarised = min(instrument.beam.size - 1, _POLARISED_REACH) if instrument.spin else 0
    return max(lmax + RESPONSE_MARGIN, polarised)


def coupled_fields(
    spectrum: np.ndarray,
    pairs: np.ndarray,
    lmax: int,
    sides: tuple[Instrument, Instrument],
    backwards: bool = False,
) -> np.ndarray:
    """`transforms.coupled` for the fields that two instruments see, as (2, ℓ).

    Pure B is a scalar, N_ℓ times larger. Going `backwards` takes a band's b_ℓ² to its response.
    """
    power = sum(bool(side.slopes) for side in sides) * (-1 if backwards else 1)
    first, second = (0 if side.slopes else side.spin for side in sides)
    found = coupled(spectrum * curl_factor(spectrum.size) ** power, pairs, lmax, (first, second))
    if backwards:
        found *= (2 * np.arange(lmax + 1) + 1) / (4 * np.pi)
    found[:, : max(side.spin for side in sides)] = 0
    return found / curl_factor(lmax + 1) ** power


def correlation_of(spectrum: np.ndarray, reach: int) -> np.ndarray:
    """A mask's correlation function, at nodes that suit multipoles which sum to `reach`."""
    return legendre_series(spectrum[: reach + 1], gauss_nodes(reach + 1)[0])


def _dipole_reach(footprint: Footprint) -> int:
    """The fitted monopole and dipole take next to nothing from multipoles above this."""
    return max(128, int(30 / footprint.fsky**0.5))


def _removed_share(footprint: Footprint, weights: np.ndarray, lmax: int) -> np.ndarray:
    """The share of each ℓ's variance that goes with the monopole and dipole, under `weights`.

    Along the edge of a patch it is not the patch's mean: the fit is at its largest there.
    """
    templates, own = list(footprint.dipoles()), footprint.frame
    weights = weights / (weights.sum(dtype=float) or 1)
    fitted = np.array([footprint.harmonics(footprint.throughput * t, lmax, own) for t in templates])
    share = np.zeros(lmax + 1)
    for template, alm in zip(templates, fitted, strict=True):
        weighted = weights * template
        overlaps = [np.sum(weighted * other, dtype=float) for other in templates]
        others = np.tensordot(overlaps, fitted, 1).astype(alm.dtype)
        share += power_spectrum(alm, 2 * footprint.harmonics(weighted, lmax, own) - others)
    return share * 4 * np.pi / pixel_area(footprint.nside) ** 2


@dataclass(frozen=True, eq=False)
class MaskCoupling:
    """The harmonics of W, its correlation function at Gauss nodes, and its edges' spectrum."""

    harmonics: MaskHarmonics
    pairs: np.ndarray
    edges: np.ndarray  # Of a map that is one in all, spread along the edges.
    edge_loss: np.ndarray  # The share of each ℓ that the dipole's removal takes along them.
    area: float  # The sphere's mean of W².

    @classmethod
    def of(cls, footprint: Footprint, lmax: int, sky: int, frame: str) -> "MaskCoupling":
        """For bands to `lmax` and a sky to `sky`. W goes past 3·nside: its pixels are seen."""
        reach = lmax + sky
        whole = MaskHarmonics.up_to(footprint.throughput, footprint, reach, frame)
        pairs = correlation_of(whole.energy / (2 * np.arange(reach + 1) + 1), reach)
        top = min(3 * footprint.nside - 1, _EDGE_LMAX)
        blur = np.exp(-((np.arange(top + 1) * 3 / top) ** 2))
        smooth = replace(footprint, depth=None).sample(filtered(whole.alm, blur), frame)
        rim = footprint.mask * (footprint.throughput - smooth) ** 2
        edges = power_spectrum(footprint.harmonics(rim, top, footprint.frame))
        needed = whole.trimmed(np.ones(2 * lmax + 1))
        needed = np.ones(max(needed.size, lmax + 1))
        kept = MaskHarmonics(filtered(whole.alm, needed), whole.energy[: needed.size], whole.folds)
        return cls(
            kept,
            pairs,
            edges / (4 * np.pi * edges[0] or 1),
            _removed_share(footprint, rim, min(_dipole_reach(footprint), top)),
            footprint.mean(footprint.throughput**2),
        )

    def seen_by(self, instrument: Instrument) -> "MaskCoupling":
        """Pure B sees the smooth mask that its slopes are of, and not the pixels."""
        if not instrument.slopes:
            return self
        spectrum = instrument.slopes.spectrum
        spectrum = (
            spectrum * 4 * np.pi * self.area / (spectrum @ (2 * np.arange(spectrum.size) + 1))
        )
        return replace(self, pairs=correlation_of(spectrum, self.pairs.size - 1))

    def scatter(self, leak: np.ndarray) -> float:
        """How much a leak scatters between skies, if its mean takes `leak` from each ℓ.

        It is the square of those large scales, averaged along the edges.
        """
        theta, area = gauss_nodes(leak.size + self.edges.size)
        spectrum = 4 * np.pi * np.maximum(leak, 0) / (2 * np.arange(leak.size) + 1)
        squared = area * legendre_series(spectrum, theta) ** 2
        return float(np.sqrt(max(8 * np.pi * squared @ legendre_series(self.edges, theta), 0)))


@dataclass(frozen=True, eq=False)
class DipoleLoss:
    """What removing the monopole and the dipole does to a masked map."""

    power: np.ndarray  # Its change to the mean pseudo-spectrum, in µK² sr.
    share: np.ndarray  # The share of each of the sky's multipoles that is removed.
    templates: np.ndarray  # For each t, the a_ℓm of W t: without any depth, and with it.

    @classmethod
    def of(
        cls, instrument: Instrument, mask: MaskCoupling, spectrum: np.ndarray, lmax: int, frame: str
    ) -> "DipoleLoss":
        """Σ_i (W t_i) × (W r_i), where r_i is the covariance of the fit with what the fit leaves.

        The templates t and r are smooth across the footprint. Well above its own scale, where
        the two differ by under a percent, that equals W × (W Σ t_i r_i), which is one transform.
        """
        footprint, own = instrument.footprint, instrument.footprint.frame
        low = min(_dipole_reach(footprint), lmax)
        sky = padded(spectrum, low + 1) * padded(instrument.beam, low + 1) ** 2
        area = pixel_area(footprint.nside)
        exact, share = np.zeros((2, low + 1))
        product, templates = np.zeros_like(footprint.mask), []
        for template in footprint.dipoles():
            alm = footprint.harmonics(footprint.mask * template, low, own)
            seen = (
                alm
                if footprint.depth is None
                else footprint.harmonics(footprint.throughput * template, low, own)
            )
            covariance = footprint.sample(filtered(seen, sky / area), own)
            left = -footprint.mask * covariance - footprint.masked(covariance)
            exact += power_spectrum(alm, footprint.harmonics(left, low, own))
            share += power_spectrum(seen) / area
            product += template * left
            both = np.array([alm, seen])
            templates.append(both if own == frame else rotated(both, rotation(own, frame)))
        plain = (
            mask.harmonics.alm
            if footprint.depth is None
            else footprint.harmonics(footprint.mask, lmax, frame)
        )
        power = power_spectrum(footprint.harmonics(product, lmax, frame), plain)
        power[: low + 1] = exact
        share /= footprint.mean(
            footprint.throughput * (1 if footprint.depth is None else footprint.depth)
        )
        return cls(power, share, np.array(templates) / area**0.5)
