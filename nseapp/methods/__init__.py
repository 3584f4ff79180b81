"""The two kinds of estimator: the needlets' of Faÿ et al. (2008), and the pseudo-C_ℓ."""

from collections.abc import Iterator

from ..pipeline.analysis import Analysis
from ..pipeline.decoupling import decoupled
from ..pipeline.error_bars import simulating
from ..pipeline.needlet_spectra import needlet_spectra, published
from ..pipeline.responses import finishing, probing
from ..pipeline.spectrum import Spectrum
from ..pipeline.steps import Phase
from . import pseudo_cl


def undoing_masks(analysis: Analysis) -> Iterator[Phase]:
    """What an unbiased method does after any needlet sums."""
    if not analysis.settings.has_needlets:
        yield pseudo_cl.coupling(analysis)
    elif analysis.settings.is_decoupled:
        yield probing(analysis)
        yield finishing(analysis)
        yield simulating(analysis)


def spectra(analysis: Analysis, pair: str) -> dict[str, Spectrum]:
    """Each estimate's spectrum of a pair of fields, such as "TT"."""
    if not analysis.settings.has_needlets:
        return pseudo_cl.spectra(analysis.of(pair))
    linear = decoupled if analysis.settings.is_decoupled else published
    return needlet_spectra(analysis.of(pair), linear)
