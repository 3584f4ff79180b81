"""The cross-spectrum (eq. 29), and its test of the noise model: auto minus cross.

Unequal beams and masks leave some sky in that difference even when the noise is right. So its
mean and scatter come from simulations of the stated noise, and the p-value from Student's t.
"""

from functools import partial

import numpy as np

from ..cache import RESULTS, stage
from ..engine.simulation import Seed
from ..pipeline.analysis import Analysis
from ..pipeline.method import Method, Phase, Step
from ..pipeline.needlet_spectra import needlet_spectra
from ..pipeline.result import NoiseTest, Spectrum
from ..pipeline.stages import NOISE_TEST
from ..settings import Settings
from ..settings.registry import register

SIMULATIONS = 16  # With fewer, Student's tails would cost the test much of its power.


def _excess(analysis: Analysis) -> np.ndarray:
    """Auto minus cross in each band, as a share of the noise that was subtracted."""
    bands = [analysis.band(j) for j in analysis.bands]
    return np.array([(band.auto[0] - band.power[0]) / band.noise[0] for band in bands])


@stage(RESULTS)
def _simulated_excess(settings: Settings, seed: Seed) -> np.ndarray:
    return _excess(Analysis(settings, seed, settings.noise_scale))


def null_excess(analysis: Analysis, index: int) -> np.ndarray:
    """The same on one simulation of the stated noise."""
    settings = analysis.settings
    # Each data set gets simulations of its own, or their luck would bias every test alike.
    # Signs of harmonics tell data sets apart, and do not change with unit or pixel order.
    first = min(analysis.experiments, key=lambda e: settings.experiments[e].name)
    signs = analysis.harmonics(first)[0, 2:32].real > 0
    seed = (*analysis.sky.seed, NOISE_TEST, int(signs @ 2 ** np.arange(signs.size)), index)
    return analysis.keep(_simulated_excess, settings, seed)


def testing_noise(analysis: Analysis) -> list[Step]:
    """The test's simulations. A study's skies, and maps that do not overlap, need none."""
    wanted = not analysis.sky.in_study and any(analysis.band(j).kept[0] for j in analysis.bands)
    return [partial(null_excess, analysis, i) for i in range(SIMULATIONS * wanted)]


def noise_test(analysis: Analysis) -> NoiseTest | None:
    """None where no two experiments overlap, or none of them states any noise."""
    from scipy.special import stdtr

    observed = _excess(analysis)
    used = np.isfinite(observed)
    if not used.any() or not any(analysis.instrument(e).variance for e in analysis.experiments):
        return None
    bands = [analysis.band(j) for j in np.flatnonzero(used).tolist()]
    # Noisy bands count most: there the test owes nothing to the assumed spectrum.
    weight = np.array([band.modes[0] / (1 + band.prior[0] / band.noise[0]) ** 2 for band in bands])
    table = np.array([observed, *(null_excess(analysis, i) for i in range(SIMULATIONS))])
    table = np.column_stack([table, table[:, used] @ weight / weight.sum()])
    excess = table[0] - table[1:].mean(0)
    error = table[1:].std(0, ddof=1) * np.sqrt(1 + 1 / SIMULATIONS)
    p = 2 * stdtr(SIMULATIONS - 1, -np.abs(excess / error))
    return NoiseTest(float(p[-1]), float(excess[-1]), float(error[-1]), p[:-1])


class Cross(Method):
    name, label, rank = "cross", "Cross-spectrum NSE", 2
    cross = band_by_band = True
    beside, counterpart = "paper", "cross-decoupled"

    def refinement(self, analysis: Analysis) -> Phase:
        return "Testing the noise model", testing_noise(analysis)

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        return needlet_spectra(analysis)

    def noise_test(self, analysis: Analysis) -> NoiseTest | None:
        return noise_test(analysis)


register(Cross())
