"""How a mask couples multipoles over the whole sphere. That much is known in closed form."""

from dataclasses import dataclass, replace

import numpy as np

from ..constants import EDGE_LMAX, POLARISED_REACH, RESPONSE_MARGIN, ROUGH
from ..instrument.footprint import Footprint
from ..instrument.instrument import Instrument
from ..needlets.smoothing import MaskHarmonics
from ..sphere.harmonics import filtered, power_spectrum
from ..sphere.legendre import correlation_function, coupled, gauss_nodes, legendre_series
from ..sphere.multipoles import curl_factor, mode_counts
from .dipole import dipole_reach, removed_share


def sky_reach(instrument: Instrument, lmax: int) -> int:
    """The last multipole of the sky that is followed into a band which ends at `lmax`."""
    polarised = min(instrument.beam.size - 1, POLARISED_REACH) if instrument.spin else 0
    return max(lmax + RESPONSE_MARGIN, polarised)


def _coupled(
    values: np.ndarray,
    correlation: np.ndarray,
    lmax: int,
    instruments: tuple[Instrument, Instrument],
    curl_power: int,
) -> np.ndarray:
    x, y = instruments
    scaled = values * curl_factor(values.size) ** curl_power
    rows = coupled(scaled, correlation, lmax, (x.masked_spin, y.masked_spin))
    rows[:, : max(x.spin, y.spin)] = 0
    return rows / curl_factor(lmax + 1) ** curl_power


def masked_spectra(
    spectrum: np.ndarray, correlation: np.ndarray, lmax: int, instrument: Instrument
) -> np.ndarray:
    """What a mask with this `correlation` makes of a C_ℓ: in its own field, and in the other."""
    return _coupled(spectrum, correlation, lmax, (instrument,) * 2, 2 * instrument.curl_power)


def sphere_response(
    window: np.ndarray, correlation: np.ndarray, lmax: int, x: Instrument, y: Instrument
) -> np.ndarray:
    """Σ T_ℓ′ M_ℓ′ℓ (method, eq. 12), as (2, ℓ): the sphere's mean of γ_X γ_Y for a unit C_ℓ.

    The first row is for the C_ℓ of their own pair, and the second for the other of EE and BB.
    """
    rows = _coupled(window**2, correlation, lmax, (x, y), -x.curl_power - y.curl_power)
    return rows * mode_counts(lmax + 1) / (4 * np.pi)


def _rim(footprint: Footprint, alm: np.ndarray, lmax: int, frame: str) -> np.ndarray:
    """A map that lies along the mask's edges: the square of what a blur at `lmax` takes from it."""
    blur = np.exp(-((np.arange(lmax + 1) * 3 / lmax) ** 2))
    smooth = replace(footprint, depth=None).sample(filtered(alm, blur), frame)
    return footprint.mask * (footprint.mask_and_depth - smooth) ** 2


@dataclass(frozen=True, eq=False, kw_only=True)
class MaskCoupling:
    """What a mask does in every band."""

    harmonics: MaskHarmonics  # Of W.
    correlation: np.ndarray  # Its correlation function, at Gauss nodes.
    mean_square: float  # Of W, over the sphere.
    edge_spectrum: np.ndarray  # That of a map along its edges, whose integral is one.
    edge_loss: np.ndarray  # The share of each ℓ that the dipole's removal takes there.

    @classmethod
    def of(cls, footprint: Footprint, lmax: int, sky_lmax: int, frame: str) -> "MaskCoupling":
        """For bands to `lmax`. W goes past what its pixels hold, since their corners are seen."""
        reach = lmax + sky_lmax
        whole = MaskHarmonics.up_to(footprint.mask_and_depth, footprint, reach, frame)
        edge_lmax = min(footprint.pixelisation.lmax, EDGE_LMAX)
        rim = _rim(footprint, whole.alm, edge_lmax, frame)
        edges = power_spectrum(footprint.harmonics(rim, edge_lmax, footprint.frame))
        size = max(whole.trimmed(np.ones(2 * lmax + 1), ROUGH).size, lmax + 1)
        return cls(
            harmonics=replace(
                whole, alm=filtered(whole.alm, np.ones(size)), energy=whole.energy[:size]
            ),
            correlation=correlation_function(whole.energy / mode_counts(reach + 1), reach),
            mean_square=footprint.mean(footprint.mask_and_depth**2),
            edge_spectrum=edges / (4 * np.pi * edges[0] or 1),
            edge_loss=removed_share(footprint, rim, min(dipole_reach(footprint), edge_lmax)),
        )

    def correlation_for(self, instrument: Instrument) -> np.ndarray:
        """The correlation function of the mask, as an instrument's analysis sees it."""
        spectrum = instrument.smooth_mask_spectrum
        if spectrum is None:
            return self.correlation
        scale = 4 * np.pi * self.mean_square / (spectrum @ mode_counts(spectrum.size))
        return correlation_function(scale * spectrum, self.correlation.size - 1)

    def scatter(self, leak: np.ndarray) -> float:
        """How much a leak scatters between skies, if its mean takes `leak` from each ℓ.

        It is the square of those large scales, averaged along the edges.
        """
        theta, area = gauss_nodes(leak.size + self.edge_spectrum.size)
        spectrum = 4 * np.pi * np.maximum(leak, 0) / mode_counts(leak.size)
        squared = area * legendre_series(spectrum, theta) ** 2
        variance = 8 * np.pi * squared @ legendre_series(self.edge_spectrum, theta)
        return float(np.sqrt(max(variance, 0)))
