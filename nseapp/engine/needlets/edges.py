"""What weights need to know of a mask's edges, if they are to count its leak as noise.

An experiment reads γ = a g + δ + noise, where g is the unmasked coefficient. So γ/a measures g with
the variance (n² + d²)/a², where d² models E δ². Only closed forms go into d: weights from probes
would favour the points at which those happened to leak little.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

LARGEST_COUNT = np.iinfo(np.int16).max - 1
TRANSMISSION_STEP = 2.0**-14  # It is kept in sixteen bits, which then reach to 2.


@dataclass(frozen=True, eq=False, kw_only=True)
class Packed:
    """Maps in sixteen bits: `counts` times `step`."""

    counts: np.ndarray
    step: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Packed":
        """With the least step that holds the `values`, which it overwrites."""
        step = float(max(values.max(initial=1e-30), -values.min(initial=0))) / LARGEST_COUNT
        values /= step
        return cls(counts=np.rint(values, out=values).astype(np.int16), step=step)

    def values(self, dtype: DTypeLike = np.float32) -> np.ndarray:
        """The maps themselves."""
        return np.multiply(self.counts, self.step, dtype=dtype)


@dataclass(frozen=True, eq=False, kw_only=True)
class Edges:
    """Every experiment's a and d in one band and field, laid out as γ is."""

    transmission: Packed  # a.
    leak: Packed  # d, over the root of each experiment's `largest` d².
    largest: np.ndarray  # Of each experiment, in µK² sr.
