"""How a map's noise varies over the sky, and with ℓ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..constants import STEEP_DEPTH
from .footprint import digest


@dataclass(frozen=True, eq=False)
class NoisePattern:
    """The relative noise level Ω σ² on a footprint's rings; zero where it is masked."""

    values: np.ndarray

    @cached_property
    def digest(self) -> str:
        return digest(self.values)

    @cached_property
    def least(self) -> float:
        """That of the quietest observed pixel."""
        return float(self.values.min(where=self.values > 0, initial=np.inf))

    @cached_property
    def is_steep(self) -> bool:
        return bool(self.values.max() > STEEP_DEPTH * self.least)

    def ratio_to(self, other: "NoisePattern") -> float | None:
        """The factor between two patterns on one footprint, if only rounding sets them apart."""
        ratio = self.least / other.least
        for step in (1009, 1):  # The sparse look spares most unlike patterns the full one.
            if not np.allclose(self.values[::step], ratio * other.values[::step], 2e-6, 0):
                return None
        return ratio


@dataclass(frozen=True, eq=False)
class NoiseColour:
    """N_ℓ over Ω σ², as a `floor` that is white down to the pixels, and an `excess` at each ℓ."""

    floor: float
    excess: np.ndarray

    @classmethod
    def of(cls, shape: np.ndarray) -> "NoiseColour":
        """From N_ℓ over Ω σ² for every ℓ that the map holds."""
        floor = float(shape[2:].min())
        return cls(floor=floor, excess=np.where(np.arange(shape.size) >= 2, shape - floor, 0))

    @property
    def digest(self) -> tuple[object, ...]:
        return self.floor, digest(self.excess)
