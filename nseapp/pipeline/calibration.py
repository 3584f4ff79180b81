"""The stages that say what masks and beams do to a band: calibration → response → bias."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..cache import FIELDS, MAPS, RESULTS, is_ready, stage
from ..engine.calibration import Calibration, Mask, calibrate
from ..engine.decoupling import Response, band_response
from ..engine.instrument import Instrument
from ..engine.leakage import DipoleLoss, MaskCoupling
from ..engine.transforms import filtered
from ..engine.windows import padded
from . import stages
from .analysis import Analysis
from .method import Phase
from .stages import BandChoice, Needlet, Realisation, Survey, Theory

# Low bands take the most skies, so theirs are made only this far.
_TIERS = 128, 768
_ABOVE = 128  # The skies only place the leak, so they need not go as far as the response does.

_mask_coupling = stage(MAPS)(MaskCoupling.of)


@stage(MAPS)
def _dipole_loss(own: Instrument, theory: Theory, lmax: int, frame: str) -> DipoleLoss:
    mask = _mask_coupling(own.footprint, lmax, frame)
    return DipoleLoss.of(own, mask, stages.spectrum(theory), lmax, frame)


def _mask(survey: Survey, theory: Theory, own: Instrument) -> Mask:
    lmax, frame = min(survey.lmax, own.lmax), stages.frame_of(survey)
    return _mask_coupling(own.footprint, lmax, frame), _dipole_loss(own, theory, lmax, frame)


@stage(MAPS)
def _noiseless(sky: Realisation, own: Instrument, lmax: int, frame: str, dtype: str) -> np.ndarray:
    (alm,) = stages.sky_harmonics(sky, lmax + _ABOVE).astype(np.result_type(dtype, 1j), copy=False)
    values = own.footprint.sample(filtered(alm, own.beam[: lmax + _ABOVE + 1]), frame)
    return own.footprint.harmonics(own.footprint.masked(values), lmax, frame)


@stage(FIELDS)
def calibration(survey: Survey, theory: Theory, needlet: Needlet) -> Calibration:
    """It owes nothing to the maps or the seed, so the same settings always give the same one."""
    fields, every = stages.band_fields(survey, needlet), stages.instruments(survey.experiments)
    tier = next(top for top in (*_TIERS, survey.lmax) if top >= needlet.band[1])

    def sky(index: int, e: int) -> tuple[np.ndarray, np.ndarray]:
        made = Realisation(theory, (0, stages.CALIBRATION, index), 0.0, in_study=True)
        lmax = min(tier, survey.lmax, every[e].lmax)
        seen = _noiseless(made, every[e], lmax, stages.frame_of(survey), survey.dtype)
        return stages.sky_harmonics(made, lmax + _ABOVE)[0], seen

    masks = {e: _mask(survey, theory, own) for e, own in enumerate(every) if fields.present(e)}
    return calibrate(fields, every, masks, stages.spectrum(theory), sky)


@stage(RESULTS)
def response_of(choice: BandChoice) -> Response:
    """Only iterated weights make it depend on the sky."""
    fields, weighting = stages.band_fields(choice.survey, choice.needlet), stages.weighting(choice)
    prior = np.full(len(choice.members), weighting.prior)
    if choice.iterate:
        prior = np.nan_to_num(stages.band_estimate(choice).prior, nan=weighting.prior)
    known = calibration(choice.survey, choice.theory, choice.needlet)
    return band_response(fields, known, weighting, prior)


def _choice(analysis: Analysis, j: int, cross: bool | None = None) -> BandChoice:
    choice = analysis.choice(j, cross)
    return choice if choice.iterate else replace(choice, sky=None)


def response(analysis: Analysis, j: int, cross: bool | None = None) -> Response:
    """F_ℓ of every estimate in band j."""
    return analysis.keep(response_of, _choice(analysis, j, cross))


def respond(analysis: Analysis, j: int) -> None:
    """All the responses that band j needs, while its calibration is at hand."""
    response(analysis, j)
    if analysis.method.beside and analysis.method.unbiased and not analysis.sky.in_study:
        response(analysis, j, cross=False)


def _is_known(analysis: Analysis, j: int) -> bool:
    return is_ready(response_of, _choice(analysis, j)) or is_ready(
        calibration, analysis.survey, analysis.theory, analysis.needlet(j)
    )


def calibrating(analysis: Analysis) -> Phase:
    """The bands that are not calibrated yet, after what they all need of the masks."""
    steps = [partial(respond, analysis, j) for j in analysis.bands if not _is_known(analysis, j)]
    shared = (partial(_prepare, analysis, e) for e in analysis.experiments if steps)
    return "Calibrating", [*shared, *steps]


def _prepare(analysis: Analysis, e: int) -> None:
    analysis.keep(_mask, analysis.survey, analysis.theory, analysis.instrument(e))


def expected_bias(analysis: Analysis, j: int) -> np.ndarray:
    """The mean of each estimate's needlet sums less the band power, in µK² sr."""
    rows = response(analysis, j).rows
    mean = rows @ padded(analysis.spectrum, rows.shape[1])
    return mean - analysis.window(j).band_power(analysis.spectrum)
