"""A kind of noise from outside the package."""

from dataclasses import dataclass

from nseapp.settings import Noise
from nseapp.settings.checks import key, number


@dataclass(frozen=True, kw_only=True)
class Millikelvin(Noise, key="mk", label="mK per pixel"):
    mk: float = key(number(0, 1), label="Noise (mK)", hint="The rms of one pixel.")

    def pixel_variance(self, site):
        return (1000 * self.mk) ** 2, None
