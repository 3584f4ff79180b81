"""The pseudo-C_ℓ estimators of the paper's appendix A, binned with the bands' own T_ℓ."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..cache import FIELDS, MAPS, stage
from ..engine.bands import last_multipole
from ..engine.decoupling import stacked
from ..engine.instrument import Instrument
from ..engine.leakage import sky_reach
from ..engine.needlets import band_beam
from ..engine.pseudo_cl import Coupling, couple, noise_weighted
from ..engine.transforms import energy, power_spectrum
from ..files.spectra import SKY_PAIRS
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..pipeline.method import Method, Phase
from ..pipeline.needlet_spectra import why_empty
from ..pipeline.result import Spectrum, spectrum_of
from ..pipeline.stages import Observation
from ..pipeline.theories import Theory, envelope, other_field, spectrum
from ..settings.registry import register

_BOTH = {"EE": "EB", "BB": "BE"}  # These are solved for together.
_noise_weighted = stage(MAPS)(noise_weighted)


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
    sides: tuple[Instrument, ...], lmax: int, prior: Theory, sky: Theory, scale: float, frame: str
) -> Coupling:
    priors = [envelope(prior), *[other_field(prior)] * (sky.pair in _BOTH)]
    spectra = {pair: spectrum(sky.of(pair)) for pair in (["TT"] if sky.pair == "TT" else SKY_PAIRS)}
    return couple(sky.pair, sides, lmax, priors, spectra, scale, frame)


@stage(MAPS)
def _harmonics(seen: Observation, own: Instrument, lmax: int) -> np.ndarray:
    return own.harmonics(stages.map_values(seen), lmax, seen.frame)


def _instrument(side: Analysis, e: int, weighted: bool) -> Instrument:
    own = side.loaded(e).instrument
    own = _noise_weighted(own) if weighted else own
    return stages.purified(own, side.survey.experiments[e]) if side.survey.pure else own


def _takes_part(analysis: Analysis, e: int) -> bool:
    return all(survey.experiments[e].enabled for survey in analysis.surveys)


def deconvolved(analysis: Analysis, e: int, weighted: bool) -> tuple[Coupling, np.ndarray]:
    """An experiment's mode coupling, and the amplitudes that its maps give."""
    settings, pair = analysis.settings, analysis.pair
    sides = [analysis.of(2 * field) for field in _BOTH.get(pair, pair)]
    every = tuple(_instrument(side, e, weighted) for side in sides)
    top = last_multipole(settings.bands)
    lmax = min(min(sky_reach(own, top), own.beam.size - 1) for own in every)
    rest = analysis.prior, analysis.theory, settings.noise_scale, analysis.frame
    coupling = analysis.keep(_coupling, every, lmax, *rest)
    x, y = (
        side.keep(_harmonics, side.observation(e), own, coupling.shape.shape[1] - 1)[
            side.survey.row
        ]
        for side, own in zip(sides, every, strict=True)
    )
    pseudo = (
        np.append(power_spectrum(x), power_spectrum(y)) if pair in _BOTH else power_spectrum(x, y)
    )
    return coupling, coupling.solver @ (pseudo - coupling.noise)


def _single(analysis: Analysis, e: int, weighted: bool, size: int) -> _Single:
    coupling, amplitudes = deconvolved(analysis, e, weighted)
    windows = [analysis.window(j) for j in analysis.bands]
    every = [analysis.of(2 * field).instrument(e) for field in analysis.pair]
    rows = [w.shares * all(band_beam(w, own) for own in every) for w in windows]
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
    top = last_multipole(analysis.settings.bands)
    size = max(sky_reach(analysis.instrument(e), top) for e in analysis.experiments) + 1
    singles = {
        e: _single(analysis, e, weighted, size)
        for e in analysis.enabled
        if _takes_part(analysis, e)
    }
    both = np.array(
        [[w.band_power(c) for w in windows] for c in (analysis.spectrum, analysis.envelope)]
    )
    sky, spectra = np.sqrt(np.mean(both**2, axis=0)), {}
    for name, members in analysis.estimates.items():
        own = [e for e in members if e in singles]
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
            kept = np.maximum(kept, (w > 0) * analysis.instrument(e).footprint.fsky)
            for other, v in zip(own, weight, strict=True):
                shared = _shared_sky(singles[e], singles[other])
                covariance += np.outer(w, v) * (singles[e].covariance if e == other else shared)
                signal += np.outer(w, v) * shared
        modes = 2 * sky**2 / np.where(full, np.diag(signal), np.inf)
        notes = ["" if full[j] else why_empty(analysis, j, members) for j in analysis.bands]
        covariance = covariance[np.ix_(full, full)]
        spectra[name] = spectrum_of(windows, power, covariance, response[full], kept, modes, notes)
    return spectra


class PseudoCl(Method):
    """With the pixel weights W, or W/σ² if `weighted`."""

    needlets, unbiased, counterpart = False, True, "paper"

    def __init__(self, name: str, label: str, weighted: bool) -> None:
        self.name, self.label, self.weighted, self.rank = name, label, weighted, 10 + weighted

    def refinement(self, analysis: Analysis) -> Phase:
        steps = (
            partial(deconvolved, pair, e, self.weighted)
            for pair in analysis.needed
            for e in pair.enabled
            if _takes_part(pair, e)
        )
        return "Mode coupling", list(steps)

    def spectra(self, analysis: Analysis, pair: str) -> dict[str, Spectrum]:
        return pseudo_spectra(analysis.of(pair), self.weighted)


register(PseudoCl("pcl-uniform", "Pseudo-Cℓ, uniform", weighted=False))
register(PseudoCl("pcl-weighted", "Pseudo-Cℓ, noise-weighted", weighted=True))
