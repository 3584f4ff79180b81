"""The cross-spectrum (eq. 29). It needs no model of the noise, and so can test one."""

from ..pipeline.analysis import Analysis
from ..pipeline.method import Method, Phase
from ..pipeline.needlet_spectra import needlet_spectra
from ..pipeline.noise_test import noise_test, testing_noise
from ..pipeline.result import NoiseTest, Spectrum
from ..settings.registry import register


class Cross(Method):
    name, label, rank = "cross", "Cross-spectrum NSE", 2
    cross = band_by_band = True
    beside, counterpart = "paper", "cross-decoupled"

    def refinement(self, analysis: Analysis) -> Phase:
        return "Testing the noise model", testing_noise(analysis)

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        return needlet_spectra(analysis.of(pair))

    def noise_test(self, analysis: Analysis) -> NoiseTest | None:
        return noise_test(analysis)


register(Cross())
