"""The colour scale of a map."""

from dataclasses import dataclass

import numpy as np

from .style import DIVERGING, SEQUENTIAL


@dataclass(frozen=True)
class Scale:
    """A colour scale, and the symbol and unit of what it shows."""

    label: str
    low: float
    high: float
    log: bool = False
    count: int = 0  # For a map of whole numbers from 1 to this.

    @property
    def palette(self) -> tuple[str, ...]:
        if self.count:
            return tuple(SEQUENTIAL[i] for i in np.linspace(215, 30, self.count, dtype=int)[::-1])
        return DIVERGING if self.low < 0 else SEQUENTIAL

    @classmethod
    def counting(cls, label: str, count: int) -> "Scale":
        return cls(label, 0.5, count + 0.5, count=count)

    @classmethod
    def fitted(cls, label: str, values: np.ndarray, kind: str) -> "Scale":
        """`kind` is "signed", "linear" (from zero) or "log"."""
        size = np.abs(values[np.isfinite(values) & (values != 0)])
        if not size.size:
            return cls(label, 0.1, 1, log=True) if kind == "log" else cls(label, 0, 1)
        high = float(np.percentile(size, 99) if kind == "signed" else size.max())
        if kind == "log":  # Never under a factor of ten, so that a flat map looks flat.
            return cls(label, float(np.clip(size.min(), high * 1e-5, high / 10)), high, log=True)
        return cls(label, -high if kind == "signed" else 0, high)

    def coded(self, values: np.ndarray) -> np.ndarray:
        """What runs evenly along the scale."""
        return np.log10(np.maximum(values, 1e-30)) if self.log else np.asarray(values)

    def shade(self, values: np.ndarray) -> np.ndarray:
        """From 0 to 1."""
        low, high = self.coded(np.array([self.low, self.high]))
        return np.clip((self.coded(values) - low) / ((high - low) or 1), 0, 1)
