"""The estimator as Faÿ et al. (2008) published it (eq. 25)."""

from ..pipeline.analysis import Analysis
from ..pipeline.method import Method
from ..pipeline.needlet_spectra import needlet_spectra
from ..pipeline.result import Spectrum
from ..settings.registry import register


class Published(Method):
    name, label, rank = "paper", "Published NSE", 0
    band_by_band = single_pass = True

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        return needlet_spectra(analysis.of(pair))


register(Published())
