"""What a simulated experiment is really like, where that is not what its keys state."""

from dataclasses import dataclass
from typing import Any

from .checks import Checked, boolean, choice, is_list, key, number, refuse, text
from .noise import Noise, check_noise
from .polarisation import CONVENTIONS, check_noises

PointSource = tuple[float, float, float]  # Longitude and latitude in degrees, and µK·deg².


def _source(value: Any) -> PointSource:
    if not is_list(value) or len(value) != 3:
        raise refuse(value, "a source as [longitude, latitude, flux], in degrees and µK·deg²")
    lon, lat, flux = value
    return (
        number(-360, 360, "for a longitude")(lon),
        number(-90, 90, "for a latitude")(lat),
        number(-1e12, 1e12, "for a flux")(flux),
    )


@dataclass(frozen=True, kw_only=True)
class Actual(Checked):
    """Its map is simulated with these, and then read with the experiment's own keys."""

    gain: float | None = key(number(1e-9, 1e9), None)
    efficiency: float | None = key(number(0.01, 2), None)
    angle: float | None = key(number(-180, 180, "degrees", "deg"), None)
    beam: float | None = key(number(0, 3600, "arcmin", "arcmin"), None)
    noise: Noise | None = key(check_noise, None)
    polarised_beam: float | None = key(number(0, 3600, "arcmin", "arcmin"), None)
    polarised_noise: Noise | tuple[Noise, ...] | None = key(check_noises, None)
    noise_of: str | None = key(text, None)  # The experiment whose random numbers it has.
    convention: str | None = key(choice(CONVENTIONS), None)
    swapped: bool = key(boolean, False)
    source: PointSource | None = key(_source, None)
    dust: float = key(number(0, 1e9, "µK²"), 0.0)


def check_actual(value: Any) -> Actual | None:
    actual = Actual.from_table(value)
    return actual if actual.given() else None
