"""The needlet estimator freed of the biases of masks and beams."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..cache import RESULTS, stage
from ..engine.decoupling import (
    Probe,
    Response,
    band_covariance,
    decoupling_matrix,
    response,
    stacked,
)
from ..engine.simulation import generator
from ..engine.windows import padded
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.method import Method, Phase
from ..pipeline.needlet_spectra import Linear, across_bands, needlet_spectra
from ..pipeline.result import Spectrum
from ..settings.registry import register


@stage(RESULTS)
def _response(choice: stages.BandChoice, prior: float, error: float, share: float) -> Response:
    fields, every = (
        stages.band_fields(choice.survey, choice.needlet),
        stages.instruments(choice.survey.experiments),
    )
    own = {e: every[e] for e in choice.members[0] if fields.present(e)}
    probe = Probe(fields, stages.weighting(choice), own, prior, stages.frame_of(choice.survey))
    random = generator((0, stages.PROBES, *choice.needlet.band), "signs")
    return response(probe, stages.spectrum(choice.theory), error, share, random)


def exact_response(analysis: Analysis, j: int, k: int) -> Response:
    """F_ℓ of estimate k in band j, which must not be empty."""
    band, choice = analysis.band(j), analysis.choice(j)
    choice = replace(choice, sky=None, members=choice.members[k : k + 1])
    return analysis.keep(_response, choice, band.prior[k], band.error[k], band.signal_share[k])


def decoupling(analysis: Analysis, k: int, full: list[int]) -> Linear:
    bands = [analysis.band(j) for j in full]
    responses = [exact_response(analysis, j, k) for j in full]
    error, share, unmasked = across_bands(bands, k, "error", "signal_share", "unmasked")
    windows = stacked([item.window for item in responses])
    targets = stacked([band.window.shares for band in bands], windows.shape[1])
    sky, prior = (
        padded(stages.spectrum(t), windows.shape[1]) for t in (analysis.theory, analysis.prior)
    )
    # The analytic error bar assumed a signal of f C; the exact windows know better.
    signal = share * (windows @ sky) / (unmasked * (targets @ sky))
    level = signal + 1 - share
    covariance = band_covariance(windows, targets, sky, signal / level, error * level)
    # All bands draw their leak from the same large scales at the same edges.
    leak = np.array([item.leak_scatter for item in responses])
    covariance += np.outer(leak, leak)
    prior *= np.median(targets @ sky / (targets @ prior))  # Only its shape matters.
    matrix = decoupling_matrix(windows, targets, prior, np.sqrt(np.diag(covariance)))
    return matrix, matrix @ covariance @ matrix.T, matrix @ windows


class Decoupled(Method):
    name, label, rank = "decoupled", "Decoupled NSE (unbiased)", 1

    def refinement(self, analysis: Analysis) -> Phase:
        full = [
            (j, k) for j in analysis.bands for k in np.flatnonzero(analysis.band(j).kept).tolist()
        ]
        return "Exact bandpower windows", [
            partial(exact_response, analysis, *cell) for cell in full
        ]

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        return needlet_spectra(analysis, decoupling)

    def rms_error(self, scatter: np.ndarray, bias: np.ndarray, gain: np.ndarray) -> np.ndarray:
        return scatter / gain


register(Decoupled())
