"""The needlet estimator freed of the biases of masks and beams."""

import numpy as np

from ..engine.decoupling import band_covariance, decoupling_matrix, stacked
from ..engine.response import calibrated_error, lumpiness
from ..engine.trials import variance
from ..engine.windows import padded
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.calibration import calibrating, respond, response
from ..pipeline.method import Method, Phase
from ..pipeline.needlet_spectra import Linear, across_bands, needlet_spectra
from ..pipeline.result import Spectrum
from ..pipeline.theories import envelope, other_field, spectrum
from ..pipeline.trials import trial_products
from ..settings import Settings
from ..settings.registry import register


def _covariance(
    analysis: Analysis, k: int, full: list[int], rows: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """That of estimate k's sums, and the part of it that is owed to noise alone."""
    bands, responses = [analysis.band(j) for j in full], [response(analysis, j) for j in full]
    errors = (
        calibrated_error(band, item, analysis.keep(stages.weighting, analysis.choice(j)))
        for j, band, item in zip(full, bands, responses, strict=True)
    )
    error, share = np.array(list(errors))[..., k].T
    covariance = band_covariance(
        rows, targets, padded(analysis.envelope, rows.shape[1]), share, error
    )
    noise = covariance * (1 - np.outer(share, share))
    # A band sees all that is coarser than itself along the edges, so near bands share the most.
    masks = [analysis.instrument(e).footprint.digest for e in analysis.experiments]
    alike = np.array([[a == b for a in masks] for b in masks])
    ell = np.array([band.window.ell for band in bands])
    shared = np.sqrt(np.minimum.outer(ell, ell) / np.maximum.outer(ell, ell))
    scatter = np.array([item.scatter[k] for item in responses])
    covariance += scatter @ alike @ scatter.T * shared
    # Of false B, half comes from the band's own scales.
    scatter = np.array([lumpiness(*both)[k] for both in zip(bands, responses, strict=True)])
    covariance += scatter @ alike @ scatter.T * (shared + np.eye(ell.size)) / 2
    scatter = np.array([item.noise_scatter[k] for item in responses])
    return covariance + scatter @ scatter.T, noise


def decoupling(analysis: Analysis, k: int, full: list[int]) -> Linear:
    """What takes estimate k's sums in the bands `full` to unbiased band powers.

    BB first loses what EE leaks into it, as that estimate's own EE says; and EE the other way.
    """
    sources = analysis.method.sources(analysis.settings, analysis.pair)
    return _solved(analysis, k, full, sources, shown=True)[0]


def _trials(analysis: Analysis, k: int, j: int) -> np.ndarray | None:
    """Scaled, where that is known, to the mean that the sums have on the real pixels."""
    if (found := trial_products(analysis, j)) is None:
        return None
    if len(analysis.surveys) == 2 or analysis.method.cross:
        return found[k]
    mean = response(analysis, j).mean([analysis.spectrum, other_field(analysis.theory)])[k]
    return found[k] * (mean + analysis.band(j).noise[k]) / (np.diag(found[k]).mean() or np.nan)


def _as_tried(
    analysis: Analysis, k: int, full: list[int], covariance: np.ndarray, leak: dict[int, np.ndarray]
) -> np.ndarray:
    """The covariance with the lowest bands' error bars from trials.

    BB loses `leak[j]` times band j's sums of EE, and with them some of its own scatter.
    """
    factors = np.ones(len(full))
    for i, j in enumerate(full):
        if (own := _trials(analysis, k, j)) is not None:
            for other, share in leak.items():
                if (theirs := _trials(analysis.source("EE"), k, other)) is not None:
                    own = own - share[i] * theirs
            factors[i] = np.nan_to_num(np.sqrt(variance(own) / covariance[i, i]), nan=1) or 1
    return covariance * np.outer(factors, factors)


def _solved(
    analysis: Analysis, k: int, full: list[int], sources: tuple[str, ...], shown: bool = False
) -> tuple[Linear, np.ndarray, np.ndarray]:
    """Also the matrix that fits a C_ℓ to the sums, and their noise's covariance."""
    responses = [response(analysis, j) for j in full]
    rows = stacked([item.rows[k] for item in responses])
    targets = stacked([analysis.window(j).shares for j in full], rows.shape[1])
    covariance, noise = _covariance(analysis, k, full, rows, targets)
    offset, from_e = np.array([item.offset[k] for item in responses]), {}
    if sources:
        other = analysis.source(sources[0])
        (sums,) = across_bands([other.band(j) for j in other.bands], k, "power")
        if known := np.flatnonzero(np.isfinite(sums)).tolist():
            linear, fit, unsure = _solved(other, k, known, sources[1:])
            leak = stacked([item.other[k] for item in responses], len(fit))
            # Above all that was fitted, the prior carries on from the fit's end.
            prior = padded(spectrum(other.prior), leak.shape[1])
            beyond = leak[:, len(fit) :] @ prior[len(fit) :] / (prior[len(fit) - 1] or np.inf)
            leak = leak[:, : len(fit)] @ fit + np.outer(beyond, fit[-1])
            offset = offset + leak @ (sums[known] - linear.offset)
            covariance = covariance + leak @ unsure @ leak.T
            from_e = dict(zip(known, leak.T, strict=True)) if other.pair == "EE" else {}
    if shown:
        covariance = _as_tried(analysis, k, full, covariance, from_e)
    sky, prior, signed = (
        padded(values, rows.shape[1])
        for values in (analysis.envelope, envelope(analysis.prior), spectrum(analysis.prior))
    )
    scale = np.median(targets @ sky / (targets @ prior))  # Only the prior's shape matters.
    matrix, fit = decoupling_matrix(
        rows,
        targets,
        scale * prior,
        np.sqrt(np.diag(covariance)),
        scale * signed if len(analysis.surveys) == 2 else None,
    )
    return Linear(matrix, matrix @ covariance @ matrix.T, matrix @ rows, offset), fit, noise


class Decoupled(Method):
    name, label, rank = "decoupled", "Decoupled NSE (unbiased)", 1
    unbiased, counterpart = True, "paper"

    def sources(self, settings: Settings, pair: str) -> tuple[str, ...]:
        into_b = () if settings.purify_b else ("EE",)
        return {"BB": into_b, "EE": ("BB", *into_b)}.get(pair, ())

    def refinement(self, analysis: Analysis) -> Phase:
        return calibrating(analysis)

    def finish(self, analysis: Analysis, j: int) -> None:
        respond(analysis, j)

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        return needlet_spectra(analysis.of(pair), decoupling)


register(Decoupled())
