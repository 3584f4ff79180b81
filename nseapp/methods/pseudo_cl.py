"""The pseudo-C_ℓ estimators of the paper's appendix A, binned with the bands' own T_ℓ."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..cache import FIELDS, MAPS, stage
from ..engine.bands import last_multipole
from ..engine.decoupling import stacked
from ..engine.instrument import Footprint, Instrument
from ..engine.leakage import RESPONSE_MARGIN
from ..engine.needlets import band_beam
from ..engine.pseudo_cl import Coupling, couple, pseudo_spectrum
from ..engine.transforms import energy
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.method import Method, Phase
from ..pipeline.needlet_spectra import why_empty
from ..pipeline.result import Spectrum, spectrum_of
from ..pipeline.stages import Observation, Theory
from ..settings.registry import register


@dataclass(frozen=True, eq=False)
class _Single:
    """One experiment's band powers, zero in the bands that it takes no part in."""

    power: np.ndarray
    covariance: np.ndarray
    signal_covariance: np.ndarray
    windows: np.ndarray
    coupling: Coupling


@stage(FIELDS)
def _coupling(
    own: Instrument, weighted: bool, lmax: int, prior: Theory, sky: Theory, scale: float, frame: str
) -> Coupling:
    return couple(own, weighted, lmax, stages.spectrum(prior), stages.spectrum(sky), scale, frame)


@stage(MAPS)
def _pseudo_spectrum(seen: Observation, footprint: Footprint, lmax: int) -> np.ndarray:
    return pseudo_spectrum(footprint, stages.map_values(seen), lmax)


def deconvolved(analysis: Analysis, e: int, weighted: bool) -> tuple[Coupling, np.ndarray]:
    """An experiment's mode coupling, and the amplitudes that its map gives."""
    settings, own = analysis.settings, analysis.instrument(e)
    lmax = min(last_multipole(settings.bands) + RESPONSE_MARGIN, own.beam.size - 1)
    rest = analysis.prior, analysis.theory, settings.noise_scale, analysis.frame
    coupling = analysis.keep(_coupling, own, weighted, lmax, *rest)
    lmax = coupling.shape.shape[1] - 1
    pseudo = analysis.keep(_pseudo_spectrum, analysis.observation(e), coupling.footprint, lmax)
    return coupling, coupling.solver @ (pseudo - coupling.noise)


def _single(analysis: Analysis, e: int, weighted: bool, size: int) -> _Single:
    coupling, amplitudes = deconvolved(analysis, e, weighted)
    windows = [analysis.window(j) for j in analysis.bands]
    rows = [w.shares * (band_beam(w, analysis.instrument(e)) > 0) for w in windows]
    binning = stacked(rows, size)[:, : coupling.shape.shape[1]] @ coupling.shape.T
    return _Single(
        binning @ amplitudes,
        binning @ coupling.covariance @ binning.T,
        binning @ coupling.signal_covariance @ binning.T,
        stacked(list(binning @ coupling.windows), size),
        coupling,
    )


def _shared_sky(a: _Single, b: _Single) -> np.ndarray:
    """The covariance of two experiments' band powers, from the sky that both see."""
    overlap = energy(a.coupling.squared, b.coupling.squared).sum()
    product = a.signal_covariance * b.signal_covariance
    scale_a, scale_b = (np.sqrt(np.diag(single.signal_covariance)) for single in (a, b))
    norm = np.sqrt(np.outer(scale_a * scale_b, scale_a * scale_b))
    correlation = np.sign(a.signal_covariance) * np.sqrt(np.maximum(product, 0))
    return overlap * correlation / np.where(norm > 0, norm, 1) * np.outer(scale_a, scale_b)


def pseudo_spectra(analysis: Analysis, weighted: bool) -> dict[str, Spectrum]:
    """The paper treats one map. Several are averaged band by band, by inverse variance."""
    windows = [analysis.window(j) for j in analysis.bands]
    size = last_multipole(analysis.settings.bands) + RESPONSE_MARGIN + 1
    singles = {e: _single(analysis, e, weighted, size) for e in analysis.enabled}
    sky = np.array([window.band_power(analysis.spectrum) for window in windows])
    spectra = {}
    for name, own in analysis.estimates.items():
        variance = np.array([np.diag(singles[e].covariance) for e in own]).reshape(-1, sky.size)
        weight = 1 / np.where(variance > 0, variance, np.inf)
        full = weight.sum(0) > 0
        weight /= np.where(full, weight.sum(0), 1)
        power, response = np.where(full, 0, np.nan), np.zeros((sky.size, size))
        covariance, signal = np.zeros((2, sky.size, sky.size))
        kept = np.zeros(sky.size)
        for e, w in zip(own, weight, strict=True):
            power += w * singles[e].power
            response += w[:, None] * singles[e].windows
            kept = np.maximum(kept, (w > 0) * singles[e].coupling.footprint.fsky)
            for other, v in zip(own, weight, strict=True):
                shared = _shared_sky(singles[e], singles[other])
                covariance += np.outer(w, v) * (singles[e].covariance if e == other else shared)
                signal += np.outer(w, v) * shared
        modes = 2 * sky**2 / np.where(full, np.diag(signal), np.inf)
        notes = ["" if full[j] else why_empty(analysis, j, own) for j in analysis.bands]
        covariance = covariance[np.ix_(full, full)]
        spectra[name] = spectrum_of(windows, power, covariance, response[full], kept, modes, notes)
    return spectra


class PseudoCl(Method):
    """With the pixel weights W, or W/σ² if `weighted`."""

    needlets, unbiased, counterpart = False, True, "paper"

    def __init__(self, name: str, label: str, weighted: bool) -> None:
        self.name, self.label, self.weighted, self.rank = name, label, weighted, 10 + weighted

    def refinement(self, analysis: Analysis) -> Phase:
        steps = (partial(deconvolved, analysis, e, self.weighted) for e in analysis.enabled)
        return "Mode coupling", list(steps)

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        return pseudo_spectra(analysis, self.weighted)


register(PseudoCl("pcl-uniform", "Pseudo-Cℓ, uniform", weighted=False))
register(PseudoCl("pcl-weighted", "Pseudo-Cℓ, noise-weighted", weighted=True))
