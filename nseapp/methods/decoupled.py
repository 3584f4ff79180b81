"""The needlet estimator freed of the biases of masks and beams."""

import numpy as np

from ..engine.decoupling import band_covariance, calibrated_error, decoupling_matrix, stacked
from ..engine.windows import padded
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.calibration import calibrating, respond, response
from ..pipeline.method import Method, Phase
from ..pipeline.needlet_spectra import Linear, needlet_spectra
from ..pipeline.result import Spectrum
from ..settings.registry import register


def decoupling(analysis: Analysis, k: int, full: list[int]) -> Linear:
    """What takes estimate k's sums in the bands `full` to unbiased band powers."""
    responses = [response(analysis, j) for j in full]
    rows = stacked([item.rows[k] for item in responses])
    targets = stacked([analysis.window(j).shares for j in full], rows.shape[1])
    sky, prior = (
        padded(stages.spectrum(t), rows.shape[1]) for t in (analysis.theory, analysis.prior)
    )
    # Iterated weights have put the sums' own mean in their error bars already.
    means = (
        np.ones(len(full))
        if analysis.settings.weights == "iterated"
        else rows @ sky / (targets @ sky)
    )
    errors = (
        calibrated_error(analysis.band(j), mean, item)
        for j, mean, item in zip(full, means, responses, strict=True)
    )
    error, share = np.array(list(errors))[..., k].T
    covariance = band_covariance(rows, targets, sky, share, error)
    # All bands draw their leak from the same large scales at the same edges.
    masks = [analysis.instrument(e).footprint.digest for e in analysis.experiments]
    scatter = np.array([item.scatter[k] for item in responses])
    covariance += scatter @ np.array([[a == b for a in masks] for b in masks]) @ scatter.T
    scatter = np.array([item.noise_scatter[k] for item in responses])
    covariance += scatter @ scatter.T
    prior *= np.median(targets @ sky / (targets @ prior))  # Only its shape matters.
    matrix = decoupling_matrix(rows, targets, prior, np.sqrt(np.diag(covariance)))
    offset = np.array([item.offset[k] for item in responses])
    return Linear(matrix, matrix @ covariance @ matrix.T, matrix @ rows, offset)


class Decoupled(Method):
    name, label, rank = "decoupled", "Decoupled NSE (unbiased)", 1
    unbiased, counterpart = True, "paper"

    def refinement(self, analysis: Analysis) -> Phase:
        return calibrating(analysis)

    def finish(self, analysis: Analysis, j: int) -> None:
        respond(analysis, j)

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        return needlet_spectra(analysis, decoupling)


register(Decoupled())
