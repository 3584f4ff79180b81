"""The sky's spectra, by pair of fields."""

from dataclasses import dataclass, replace

import numpy as np

from ..files.polarised_spectra import read_polarised
from ..files.reading import Reading
from ..files.spectra import read_spectrum
from ..files.theory import SKY_PAIRS, planck_at, theory
from ..settings import Table
from ..support.cache import RESULTS, stage
from ..support.errors import blame

_PIVOT = 500  # The multipole at which a tilt leaves the prior as it is.
# Weights and error bars are in units of the band power, so that cannot be 0. In its place, TT and
# EE have this share of Planck's, and BB at least this share of EE.
_FAINTEST = 1e-10


@dataclass(frozen=True)
class Theory:
    """One `pair` of the spectra that a `key` of the settings names, times scale × (ℓ/500)^tilt."""

    key: str
    source: str | Table
    scale: float = 1.0
    tilt: float = 0.0
    r: float = 0.0
    pair: str = "TT"
    lensing: float = 1.0  # It multiplies BB, before any tensors are added.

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
            spectra = {"TT": read_spectrum(source, reading)}
        elif isinstance(source, str):
            spectra = {pair: theory(source, pair) for pair in SKY_PAIRS[1:]}
        else:
            spectra = read_polarised(source, reading)
        reading.refuse_faults()
    return spectra, reading


def _never_zero(values: np.ndarray, pair: str) -> np.ndarray:
    ell = np.arange(values.size)
    return np.where((values == 0) & (ell >= 2), _FAINTEST * planck_at(pair, ell), values)


def is_zero(sky: Theory, ell: np.ndarray) -> np.ndarray:
    """Whether the spectrum was given as zero at each of some multipoles."""
    return read_theory(sky.key, sky.source, sky.pair != "TT")[0][sky.pair][ell] == 0


@stage(RESULTS)
def spectrum(sky: Theory) -> np.ndarray:
    """C_ℓ from ℓ = 0, in µK² sr."""
    given = read_theory(sky.key, sky.source, sky.pair != "TT")[0]
    if sky.pair not in given:
        return np.zeros_like(given["EE"])
    values = given[sky.pair]
    if sky.pair in ("TT", "EE"):
        values = _never_zero(values, sky.pair)
    if sky.pair == "BB":
        values = sky.lensing * values
    if sky.r and isinstance(sky.source, str):
        values = values + sky.r * theory(sky.source, sky.pair, tensors=True)
    if sky.pair == "BB":
        values = np.maximum(values, _FAINTEST * _never_zero(given["EE"], "EE"))
    ell = np.maximum(np.arange(values.size), 1)
    return sky.scale * (ell / _PIVOT) ** sky.tilt * values


def envelope(sky: Theory) -> np.ndarray:
    """√(C_XX C_YY) of the pair XY, which is never negative and sets the scale of its errors."""
    x, y = (spectrum(sky.of(2 * field)) for field in sky.pair)
    return x if x is y else np.sqrt(x * y)


def other_field(sky: Theory) -> np.ndarray:
    """The spectrum that masks mix into this one: BB into EE, and EE into BB."""
    other = {"EE": "BB", "BB": "EE"}.get(sky.pair)
    return spectrum(sky.of(other)) if other else np.zeros(1)


def with_other_field(sky: Theory) -> list[np.ndarray]:
    """The two spectra that a band responds to: the pair's own, and the `other_field`."""
    return [spectrum(sky), other_field(sky)]
