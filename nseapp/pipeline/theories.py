"""The sky's spectra, by pair of fields."""

from dataclasses import dataclass, replace

import numpy as np

from ..cache import RESULTS, stage
from ..errors import blame
from ..files.polarised_spectra import read_polarised
from ..files.reading import Reading
from ..files.spectra import SKY_PAIRS, read_spectrum, theory
from ..settings import Table

_PIVOT = 500  # The multipole at which a tilt leaves the prior as it is.
_LEAST_B = 1e-10  # Of EE. Weights and error bars are in units of the band power, so it cannot be 0.


@dataclass(frozen=True)
class Theory:
    """One `pair` of the spectra that a `key` of the settings names, times scale × (ℓ/500)^tilt."""

    key: str
    source: str | Table
    scale: float = 1.0
    tilt: float = 0.0
    r: float = 0.0
    pair: str = "TT"

    def of(self, pair: str) -> "Theory":
        return self if pair == self.pair else replace(self, pair=pair)


@stage(RESULTS)
def read_theory(
    key: str, source: str | Table, polarised: bool
) -> tuple[dict[str, np.ndarray], Reading]:
    """TT, or else the others, as their file has them; and how that was read."""
    reading = Reading()
    with blame(key):
        if not polarised:
            return {"TT": read_spectrum(source, reading)}, reading
        if isinstance(source, str):
            return {pair: theory(source, pair) for pair in SKY_PAIRS[1:]}, reading
        return read_polarised(source, reading), reading


@stage(RESULTS)
def spectrum(sky: Theory) -> np.ndarray:
    """C_ℓ from ℓ = 0, in µK² sr."""
    known = read_theory(sky.key, sky.source, sky.pair != "TT")[0]
    if sky.pair not in known:
        return 0 * known["EE"]
    base = known[sky.pair]
    if sky.r and isinstance(sky.source, str):
        base = base + sky.r * theory(sky.source, sky.pair, tensors=True)
    if sky.pair == "BB":
        base = np.maximum(base, _LEAST_B * known["EE"])
    return sky.scale * (np.maximum(np.arange(base.size), 1) / _PIVOT) ** sky.tilt * base


def envelope(sky: Theory) -> np.ndarray:
    """√(C_XX C_YY) of the pair XY, which is never negative and sets the scale of its errors."""
    x, y = (spectrum(sky.of(2 * field)) for field in sky.pair)
    return x if x is y else np.sqrt(x * y)


def other_field(sky: Theory) -> np.ndarray:
    """The spectrum that masks mix into this one: BB into EE, and EE into BB."""
    other = {"EE": "BB", "BB": "EE"}.get(sky.pair)
    return spectrum(sky.of(other)) if other else np.zeros(1)
