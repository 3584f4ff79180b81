"""The cross-spectrum (eq. 29). It needs no model of the noise, and so can test one."""

from ..pipeline.analysis import Analysis
from ..pipeline.method import Phase
from ..pipeline.noise_test import noise_test, testing_noise
from ..pipeline.result import NoiseTest
from ..settings.registry import register
from .paper import Published


class Cross(Published):
    name, label, rank = "cross", "Cross-spectrum NSE", 2
    cross, single_pass = True, False
    beside, counterpart = "paper", "cross-decoupled"

    def refinement(self, analysis: Analysis) -> Phase:
        return "Testing the noise model", testing_noise(analysis)

    def noise_test(self, analysis: Analysis) -> NoiseTest | None:
        return noise_test(analysis)


register(Cross())
