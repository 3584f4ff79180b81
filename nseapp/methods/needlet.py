"""The needlet spectral estimator of Faÿ et al. (2008), with its two options."""

from ..pipeline.analysis import Analysis
from ..pipeline.decoupling import decoupled
from ..pipeline.error_bars import simulating
from ..pipeline.method import Method, Phase
from ..pipeline.needlet_spectra import needlet_spectra, published
from ..pipeline.responses import probing, respond
from ..pipeline.spectrum import Spectrum
from ..settings.registry import register

# The name and the label, by whether it is a cross-spectrum and whether it is decoupled.
_NAMES = {
    (False, False): ("paper", "Published NSE"),
    (False, True): ("decoupled", "Decoupled NSE (unbiased)"),
    (True, False): ("cross", "Cross-spectrum NSE"),
    (True, True): ("cross-decoupled", "Cross-spectrum, decoupled (unbiased)"),
}


class NeedletEstimator(Method):
    """With neither option it is the published estimator (eq. 25).

    A `cross` spectrum (eq. 29) multiplies only different maps. It needs no model of the noise.
    A `decoupled` one is freed of the biases of masks and beams.
    """

    def __init__(self, *, cross: bool, decoupled: bool) -> None:
        self.name, self.label = _NAMES[cross, decoupled]
        self.rank = list(_NAMES).index((cross, decoupled))
        self.cross = cross
        self.unbiased = decoupled
        self.band_by_band = not decoupled
        self.single_pass = not (cross or decoupled)
        self.counterpart = _NAMES[cross, not decoupled][0]
        self.beside = _NAMES[False, decoupled][0] if cross else ""

    def sources(self, analysis: Analysis) -> tuple[str, ...]:
        if not self.unbiased or analysis.pair not in ("EE", "BB"):
            return ()
        into_b = () if analysis.of("BB").survey.is_pure else ("EE",)
        return into_b if analysis.pair == "BB" else ("BB", *into_b)

    def refinement(self, analysis: Analysis) -> Phase:
        return probing(analysis) if self.unbiased else ("", [])

    def finish(self, analysis: Analysis, j: int) -> None:
        if self.unbiased:
            respond(analysis, j)

    def simulating(self, analysis: Analysis) -> Phase:
        return simulating(analysis) if self.unbiased else ("", [])

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        return needlet_spectra(analysis.of(pair), decoupled if self.unbiased else published)


for _cross, _decoupled in _NAMES:
    register(NeedletEstimator(cross=_cross, decoupled=_decoupled))
