"""The stages behind the error bars of polarisation's lowest bands. See `engine/trials.py`."""

from dataclasses import replace

import numpy as np

from ..cache import FIELDS, MAPS, RESULTS, stage
from ..engine import trials
from ..engine.instrument import Instrument
from ..engine.simulation import generator, observe, random_polarisation, random_sky
from ..engine.windows import padded
from ..files.spectra import SKY_PAIRS
from ..interruption import stop_if_stale
from . import stages
from .analysis import Analysis
from .stages import BandChoice, Needlet, Survey
from .theories import Theory, spectrum


@stage(MAPS)
def _harmonics(own: Instrument, name: str, theory: Theory | None, frame: str) -> np.ndarray:
    """(trials, fields, a_ℓm) of masked maps: of noise, or a theory's scalars, or if r its tensors.

    Apart, they serve any r and any scale of the noise.
    """
    own, found = trials.coarse(own), []
    lmax, pairs = own.beam.size - 1, SKY_PAIRS if own.spin else ["TT"]
    spectra = {p: spectrum(theory.of(p)) if theory else np.zeros(1) for p in pairs}
    if theory and theory.r:
        spectra = {p: c - spectrum(replace(theory, r=0.0, pair=p)) for p, c in spectra.items()}
    for index in range(trials.TRIALS):
        stop_if_stale()
        seed = 0, stages.TRIAL, index, int(bool(theory and theory.r))
        sky = (
            random_polarisation(spectra, lmax, seed)
            if own.spin
            else random_sky(padded(spectra["TT"], lmax + 1), lmax, seed)
        )
        if own.slopes:
            sky[0] = 0  # Large pixels would let through the E that the real ones do not.
        random = generator(seed, f"{own.spin} {name}")
        found.append(
            own.harmonics(observe(sky, frame, own, not theory, random), trials.LAST, frame)
        )
    return np.array(found, np.complex64)


@stage(FIELDS)
def _coefficients(survey: Survey, theory: Theory, noise: float, needlet: Needlet) -> np.ndarray:
    fields, frame = stages.band_fields(survey, needlet), stages.frame_of(survey)
    parts = {None: noise, replace(theory, r=0.0): 1.0, replace(theory, r=1.0): theory.r**0.5}
    harmonics = {
        e: np.sum(
            [
                size * _harmonics(own, survey.experiments[e].name, part, frame)[:, survey.row]
                for part, size in parts.items()
                if size
            ],
            axis=0,
        )
        for e, own in enumerate(stages.instruments(survey))
        if fields.present(e)
    }
    return trials.on_grid(fields, harmonics)


@stage(RESULTS)
def _products(choice: BandChoice) -> np.ndarray:
    theory, needlet = choice.theory.of("TT"), choice.needlet
    fields = [stages.band_fields(survey, needlet) for survey in choice.surveys]
    gammas = [_coefficients(s, theory, choice.noise_scale, needlet) for s in choice.surveys]
    return trials.products(fields, gammas, stages.weighting(choice))


def trial_products(analysis: Analysis, j: int) -> np.ndarray | None:
    """(estimates, trials, trials) of band j's sums, if its error bar is to come from them."""
    choice = analysis.choice(j)
    if analysis.pair == "TT" or choice.iterate or choice.needlet.band[1] > trials.LAST:
        return None
    return analysis.keep(_products, replace(choice, sky=None))
