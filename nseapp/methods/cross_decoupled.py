"""The cross-spectrum freed of the biases of masks and beams. It needs no model of the noise."""

from ..pipeline.analysis import Analysis
from ..pipeline.method import Phase
from ..pipeline.noise_test import noise_test, testing_noise
from ..pipeline.result import NoiseTest
from ..settings.registry import register
from .decoupled import Decoupled


class CrossDecoupled(Decoupled):
    name, label, rank = "cross-decoupled", "Cross-spectrum, decoupled (unbiased)", 3
    cross, beside, counterpart = True, "decoupled", "cross"

    def refinement(self, analysis: Analysis) -> Phase:
        steps = super().refinement(analysis)[1] + testing_noise(analysis)
        return "Calibrating, and testing the noise", steps

    def noise_test(self, analysis: Analysis) -> NoiseTest | None:
        return noise_test(analysis)


register(CrossDecoupled())
