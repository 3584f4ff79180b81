"""What weights need to know of a mask's edges, if they are to count its leak as noise.

An experiment reads γ = a g + δ + noise, where g is the unmasked coefficient. So γ/a measures g with
the variance R/a², where R = n² + E δ². Only exact fields go into R: weights from simulated skies
would favour the points at which those skies happened to leak little.
"""

from dataclasses import dataclass

import numpy as np

TRANSMISSION_STEP = 2.0**-14  # It is kept in sixteen bits, which then reach to 2.


@dataclass(frozen=True, eq=False, kw_only=True)
class Packed:
    """A map of every experiment, laid out as γ is, in sixteen bits: `counts` times `step`."""

    counts: np.ndarray
    step: float

    @classmethod
    def of(cls, values: np.ndarray, step: float = 0.0) -> "Packed":
        """It overwrites `values`. With no `step`, it takes the least that holds them."""
        step = step or float(np.abs(values).max(initial=1e-30)) / 32_000
        values /= step
        return cls(counts=np.rint(values, out=values).astype(np.int16), step=step)


NO_MAP = Packed(counts=np.zeros(0, np.int16), step=1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Edges:
    """One band's, in one field."""

    transmission: Packed  # a.
    leak: Packed  # The root of what counts as E δ², over each experiment's largest.
    largest: np.ndarray  # Of each experiment, in µK² sr.
