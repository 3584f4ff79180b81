"""The stages that say what masks and beams do to a band: calibration → response → bias."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..cache import FIELDS, MAPS, RESULTS, is_ready, stage
from ..engine.calibration import Calibration, Mask, calibrate
from ..engine.decoupling import Response, band_response, with_coloured_noise
from ..engine.instrument import Instrument
from ..engine.leakage import DipoleLoss, MaskCoupling
from ..engine.transforms import filtered
from ..engine.windows import padded
from ..settings import Table, limits
from ..settings.sources import source
from . import stages
from .analysis import Analysis
from .method import Phase
from .stages import BandChoice, Needlet, Realisation, Survey, Theory

# Low bands take the most skies, so theirs are made only this far.
_TIERS = 128, 768
_ABOVE = 128  # The skies only place the leak, so they need not go as far as the response does.

WHITE = Theory("noise", Table(source(np.ones(2 * limits.MULTIPOLE))))
_mask_coupling = stage(MAPS)(MaskCoupling.of)


@stage(MAPS)
def _dipole_loss(own: Instrument, theory: Theory, lmax: int, frame: str) -> DipoleLoss:
    mask = _mask_coupling(own.footprint, lmax, frame)
    return DipoleLoss.of(own, mask, stages.spectrum(theory), lmax, frame)


def mask_of(survey: Survey, theory: Theory, own: Instrument) -> Mask:
    lmax, frame = min(survey.lmax, own.lmax), stages.frame_of(survey)
    return _mask_coupling(own.footprint, lmax, frame), _dipole_loss(own, theory, lmax, frame)


@stage(MAPS)
def _noiseless(sky: Realisation, own: Instrument, lmax: int, frame: str, dtype: str) -> np.ndarray:
    (alm,) = stages.sky_harmonics(sky, lmax + _ABOVE).astype(np.result_type(dtype, 1j), copy=False)
    values = own.footprint.sample(filtered(alm, own.beam[: lmax + _ABOVE + 1]), frame)
    return own.footprint.harmonics(own.footprint.masked(values), lmax, frame)


def _calibrated(
    survey: Survey,
    theory: Theory,
    needlet: Needlet,
    every: list[Instrument],
    wanted: list[int],
    signal: float | None = None,
) -> Calibration:
    fields = stages.band_fields(survey, needlet)
    tier = next(top for top in (*_TIERS, survey.lmax) if top >= needlet.band[1])

    def sky(index: int, e: int) -> tuple[np.ndarray, np.ndarray]:
        made = Realisation(theory, (0, stages.CALIBRATION, index), 0.0, in_study=True)
        lmax = min(tier, survey.lmax, every[e].lmax)
        seen = _noiseless(made, every[e], lmax, stages.frame_of(survey), survey.dtype)
        return stages.sky_harmonics(made, lmax + _ABOVE)[0], seen

    masks = {e: mask_of(survey, theory, every[e]) for e in wanted if fields.present(e)}
    return calibrate(fields, every, masks, stages.spectrum(theory), sky, signal)


@stage(FIELDS)
def calibration(survey: Survey, theory: Theory, needlet: Needlet) -> Calibration:
    """It owes nothing to the maps or the seed, so the same settings always give the same one."""
    every = stages.instruments(survey.experiments)
    return _calibrated(survey, theory, needlet, every, list(range(len(every))))


_excess_noise = stage(MAPS)(Instrument.excess_noise)


@stage(FIELDS)
def _noise_calibration(survey: Survey, theory: Theory, needlet: Needlet) -> Calibration:
    """The same for the part of the noise that is not white, which masks treat as they do a sky."""
    every = stages.instruments(survey.experiments)
    coloured = [e for e, own in enumerate(every) if own.colour]
    every = [_excess_noise(own) if own.colour else own for own in every]
    signal = stages.window(needlet).band_power(stages.spectrum(theory))
    return _calibrated(survey, WHITE, needlet, every, coloured, signal)


@stage(RESULTS)
def response_of(choice: BandChoice) -> Response:
    """Only iterated weights make it depend on the sky."""
    fields, weighting = stages.band_fields(choice.survey, choice.needlet), stages.weighting(choice)
    prior, band = (
        np.full(len(choice.members), weighting.prior),
        (choice.survey, choice.theory, choice.needlet),
    )
    if choice.iterate:
        prior = np.nan_to_num(stages.band_estimate(choice).prior, nan=weighting.prior)
    found = band_response(fields, calibration(*band), weighting, prior)
    colours = [own.colour for own in stages.instruments(choice.survey.experiments)]
    if not any(colours):
        return found
    excess = np.array([c.share_above_floor(fields.window) if c else 0 for c in colours])
    return with_coloured_noise(found, fields, _noise_calibration(*band), excess, weighting, prior)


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
    analysis.keep(mask_of, analysis.survey, analysis.theory, analysis.instrument(e))


def expected_bias(analysis: Analysis, j: int) -> np.ndarray:
    """The mean of each estimate's needlet sums less the band power, in µK² sr."""
    found = response(analysis, j)
    mean = found.rows @ padded(analysis.spectrum, found.rows.shape[1]) + found.offset
    return mean - analysis.window(j).band_power(analysis.spectrum)
