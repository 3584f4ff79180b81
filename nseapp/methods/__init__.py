"""The two kinds of estimator: the needlets' of Faÿ et al. (2008), and the pseudo-C_ℓ."""

from ..pipeline.analysis import Analysis
from ..pipeline.decoupling import decoupled
from ..pipeline.error_bars import simulating
from ..pipeline.needlet_spectra import needlet_spectra, published
from ..pipeline.spectrum import Spectrum
from ..pipeline.steps import Phase
from . import pseudo_cl


def after_bands(analysis: Analysis) -> list[Phase]:
    """What an unbiased method has left to do once any needlet sums are made."""
    if not analysis.settings.has_needlets:
        return [pseudo_cl.coupling(analysis)]
    return [simulating(analysis)] if analysis.settings.is_decoupled else []


def spectra(analysis: Analysis, pair: str) -> dict[str, Spectrum]:
    """Each estimate's spectrum of a pair of fields, such as "TT"."""
    if not analysis.settings.has_needlets:
        return pseudo_cl.spectra(analysis.of(pair))
    linear = decoupled if analysis.settings.is_decoupled else published
    return needlet_spectra(analysis.of(pair), linear)
