"""A method and a kind of noise from outside the package."""

from dataclasses import dataclass, replace

from nseapp.pipeline.method import Method
from nseapp.pipeline.needlet_spectra import needlet_spectra
from nseapp.settings import Noise
from nseapp.settings.checks import key, number
from nseapp.settings.registry import register


class Doubled(Method):
    name, label = "doubled", "Twice the published"

    def spectra(self, analysis, pair):
        spectra = needlet_spectra(analysis.of(pair))
        return {
            name: replace(s, power=2 * s.power, dl=2 * s.dl, error=2 * s.error)
            for name, s in spectra.items()
        }


@dataclass(frozen=True, kw_only=True)
class Millikelvin(Noise, key="mk", label="mK per pixel"):
    mk: float = key(number(0, 1), label="Noise (mK)", hint="The rms of one pixel.")

    def pixel_variance(self, site):
        return (1000 * self.mk) ** 2, None


register(Doubled())
