"""A mask for smooth skies, on far fewer points than its pixels.

If a sky ends at ℓ = S, its masked harmonics up to L take W only up to S + L. A Gauss-Legendre grid
for that multipole gives them exactly.
"""

from dataclasses import dataclass

import numpy as np

from ..sphere import transforms
from ..sphere.healpy_calls import rotation
from ..sphere.legendre import gauss_nodes
from ..sphere.rings import Rings, dipole_map, dipole_moments
from .footprint import Footprint


def is_quicker(footprint: Footprint, reach: int) -> bool:
    """Whether the grid for a `reach` has under half as many points as the footprint."""
    return 4 * reach**2 < footprint.mask.size


@dataclass(frozen=True, eq=False, kw_only=True)
class BandLimitedMask:
    """W up to some multipole, at the points of `rings`, times their areas."""

    rings: Rings
    frame: str
    mask: np.ndarray
    mask_and_depth: np.ndarray
    dipole_fit: np.ndarray  # From the integrals of a masked map to its monopole and dipole.

    @classmethod
    def of(cls, footprint: Footprint, reach: int) -> "BandLimitedMask":
        theta, ring_areas = gauss_nodes(reach + 1)
        columns = transforms.fast_length(2 * reach + 1)
        rings = Rings(theta=theta, nphi=np.full(theta.size, columns), phi0=np.zeros(theta.size))
        areas = np.repeat(ring_areas / columns, columns).astype(np.float32)

        def on_grid(values: np.ndarray) -> np.ndarray:
            alm = footprint.harmonics(values, reach, footprint.frame)
            return transforms.synthesis(alm, rings) * areas

        mask = on_grid(footprint.mask)
        return cls(
            rings=rings,
            frame=footprint.frame,
            mask=mask,
            mask_and_depth=mask if footprint.depth is None else on_grid(footprint.mask_and_depth),
            dipole_fit=footprint.dipole_fit / footprint.pixelisation.mean_area,
        )

    def harmonics(self, sky: np.ndarray, lmax: int, frame: str) -> np.ndarray:
        """Those of a temperature sky's masked map, without its dipole. Both are in `frame`."""
        if frame != self.frame:
            sky = transforms.rotated(sky, rotation(frame, self.frame))
        values = transforms.synthesis(sky, self.rings)
        fit = self.dipole_fit @ dipole_moments(self.rings, self.mask_and_depth, values[0])
        values *= self.mask_and_depth
        values -= self.mask * dipole_map(self.rings, fit, values.dtype)
        alm = transforms.adjoint_synthesis(values, self.rings, lmax)
        return alm if frame == self.frame else transforms.rotated(alm, rotation(self.frame, frame))
