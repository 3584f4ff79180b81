"""The stages that say what masks and beams do to a band: calibration → response → bias."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..cache import FIELDS, MAPS, RESULTS, is_ready, stage
from ..engine.calibration import Calibration, calibrate, mixed_leaks, simulated_share
from ..engine.instrument import Instrument
from ..engine.leak_shapes import Leaks
from ..engine.leak_sky import Mask
from ..engine.leakage import DipoleLoss, MaskCoupling, sky_reach
from ..engine.response import Response, band_response, mixed_response, with_coloured_noise
from ..engine.simulation import random_sky
from ..engine.transforms import filtered
from ..engine.windows import padded
from ..settings import limits
from . import stages
from .analysis import Analysis
from .method import Phase
from .stages import BandChoice, Needlet, Realisation, Survey
from .theories import Theory, other_field, spectrum
from .trials import trial_products

# Low bands take the most skies, so theirs are made only this far.
_TIERS = 128, 768
# By spin. The skies only place the leak, so they need not go as far as the response does.
_ABOVE = {0: 128, 2: 500}
_HIGH = 100  # Bands that start above this leave the largest scales out of their skies.

_mask_coupling = stage(MAPS)(MaskCoupling.of)


def _spectra(theory: Theory | None, spin: int) -> list[np.ndarray]:
    """A field's own, and the one that leaks into it. With no theory they are white, for noise."""
    if theory:
        return [spectrum(theory), other_field(theory)]
    return [np.ones(2 * limits.MULTIPOLE), np.full(2 * limits.MULTIPOLE, float(bool(spin)))]


@stage(MAPS)
def _mask(
    own: Instrument, theory: Theory | None, lmax: int, frame: str
) -> tuple[np.ndarray, DipoleLoss | None]:
    mask = _mask_coupling(own.footprint, lmax, sky_reach(own, lmax), frame)
    loss = None if own.spin else DipoleLoss.of(own, mask, _spectra(theory, 0)[0], lmax, frame)
    return mask.seen_by(own).pairs, loss


def mask_of(survey: Survey, theory: Theory | None, own: Instrument) -> Mask:
    """What an instrument's mask, and the removal of its dipole, do to a sky or else to noise."""
    lmax, frame = min(survey.lmax, own.lmax), stages.frame_of(survey)
    pairs, loss = _mask(own, None if own.spin else theory, lmax, frame)
    return replace(
        _mask_coupling(own.footprint, lmax, sky_reach(own, lmax), frame), pairs=pairs
    ), loss


def _sky(sky: Realisation, is_noise: bool, lmax: int, spin: int, high: bool) -> np.ndarray:
    """E and B need no correlation with T here."""
    spectra = _spectra(None if is_noise else sky.theory.of("EE" if spin else "TT"), spin)
    share, labels = simulated_share(lmax + 1, high), ["sky E", "sky B"] if spin else ["sky"]
    pairs = zip(spectra, labels, strict=False)
    return np.vstack(
        [random_sky(padded(c, lmax + 1) * share, lmax, sky.seed, label) for c, label in pairs]
    )


# A run holds these to its end, so they stop where its bands do.
_unmasked = stage(MAPS)(_sky)


@stage(MAPS)
def _noiseless(
    sky: Realisation, is_noise: bool, high: bool, own: Instrument, lmax: int, frame: str, dtype: str
) -> np.ndarray:
    top = min(lmax + _ABOVE[own.spin], own.beam.size - 1)
    alm = _sky(sky, is_noise, top, own.spin, high).astype(np.result_type(dtype, 1j), copy=False)
    return own.harmonics(
        own.footprint.sample(filtered(alm, own.beam[: top + 1]), frame), lmax, frame
    )


def _calibrated(
    survey: Survey,
    theory: Theory,
    needlet: Needlet,
    every: dict[int, Instrument],
    signal: float | None = None,
) -> Calibration:
    """For `every` one of some experiments. Given the sky's band power, `signal`, of noise."""
    fields, is_noise = stages.band_fields(survey, needlet), signal is not None
    tier = next(top for top in (*_TIERS, survey.lmax) if top >= needlet.band[1])
    spin = 2 * (survey.field != "T")
    high, assumed = (
        needlet.band[0] > _HIGH and tier > _TIERS[0] and not spin,
        None if is_noise else theory,
    )

    def sky(index: int, e: int) -> tuple[np.ndarray, np.ndarray]:
        made = Realisation(theory.of("TT"), (0, stages.CALIBRATION, index), 0.0, in_study=True)
        own = every[e]
        lmax = min(tier, survey.lmax, own.lmax)
        seen = _noiseless(made, is_noise, high, own, lmax, stages.frame_of(survey), survey.dtype)
        ideal = _unmasked(made, is_noise, min(tier, survey.lmax), spin, high)
        return ideal[survey.row], seen[survey.row]

    masks = {e: mask_of(survey, assumed, own) for e, own in every.items() if fields.present(e)}
    instruments = [every.get(e, own) for e, own in enumerate(stages.instruments(survey))]
    lumpy = survey.field == "B" and not is_noise
    return calibrate(fields, instruments, masks, _spectra(assumed, spin), sky, high, lumpy, signal)


@stage(FIELDS)
def _calibration(survey: Survey, theory: Theory, needlet: Needlet) -> Calibration:
    return _calibrated(survey, theory, needlet, dict(enumerate(stages.instruments(survey))))


def _assumed(survey: Survey, theory: Theory) -> Theory:
    """A response serves any spectrum, so r needs no new one."""
    return replace(theory, r=0.0, pair=2 * survey.field)


def calibration(survey: Survey, theory: Theory, needlet: Needlet) -> Calibration:
    """It owes nothing to the maps or the seed, so the same settings always give the same one."""
    return _calibration(survey, _assumed(survey, theory), needlet)


_excess_noise = stage(MAPS)(Instrument.excess_noise)


@stage(FIELDS)
def _noise_calibration(survey: Survey, theory: Theory, needlet: Needlet) -> Calibration:
    """The same for the part of the noise that is not white, which masks treat as they do a sky."""
    every = {
        e: _excess_noise(own) for e, own in enumerate(stages.instruments(survey)) if own.colour
    }
    # In polarisation B's error bar is the smaller, and E can share what is good enough for that.
    signal = stages.window(needlet).band_power(spectrum(theory))
    return _calibrated(survey, theory, needlet, every, signal)


@stage(FIELDS)
def _mixed_leaks(surveys: tuple[Survey, ...], theory: Theory, needlet: Needlet) -> Leaks:
    sides = []
    for survey in surveys:
        fields, every = stages.band_fields(survey, needlet), stages.instruments(survey)
        assumed = _assumed(survey, theory)
        masks = {
            e: mask_of(survey, assumed, own) for e, own in enumerate(every) if fields.present(e)
        }
        sides.append((fields, calibration(survey, theory, needlet), every, masks))
    return mixed_leaks(sides[0], sides[1], -1 if surveys[0].field == "E" else 0)


@stage(RESULTS)
def response_of(choice: BandChoice) -> Response:
    """Only iterated weights make it depend on the sky."""
    (survey, *other), theory, needlet = choice.surveys, choice.theory, choice.needlet
    fields, weighting = (
        [stages.band_fields(s, needlet) for s in choice.surveys],
        stages.weighting(choice),
    )
    known = [calibration(s, theory, needlet) for s in choice.surveys]
    if other:
        leaks = _mixed_leaks(choice.surveys, replace(theory, r=0.0), needlet)
        powers = [
            fields[0].window.band_power(spectrum(theory.of(2 * field))) for field in theory.pair
        ]
        return mixed_response(fields, known, leaks, weighting, powers)
    prior = np.full(len(choice.members), weighting.prior)
    if choice.iterate:
        prior = np.nan_to_num(stages.band_estimate(choice).prior, nan=weighting.prior)
    found = band_response(fields[0], known[0], weighting, prior, _spectra(theory, 0), survey.pure)
    colours = [own.colour for own in stages.instruments(survey)]
    if not any(colours):
        return found
    excess = np.array([c.share_above_floor(fields[0].window) if c else 0 for c in colours])
    faintest = replace(theory, r=0.0, pair="TT" if survey.field == "T" else "BB")
    noise = _noise_calibration(survey.shared, faintest, needlet)
    return with_coloured_noise(found, fields[0], noise, excess, weighting, prior)


def _choice(analysis: Analysis, j: int, cross: bool | None = None) -> BandChoice:
    choice = analysis.choice(j, cross)
    return choice if choice.iterate else replace(choice, sky=None)


def response(analysis: Analysis, j: int, cross: bool | None = None) -> Response:
    """F_ℓ of every estimate in band j."""
    return analysis.keep(response_of, _choice(analysis, j, cross))


def respond(analysis: Analysis, j: int) -> None:
    """All the responses that band j needs, while its calibrations are at hand."""
    for pair in analysis.needed:
        response(pair, j)
        if analysis.method.beside and analysis.method.unbiased and not analysis.sky.in_study:
            response(pair, j, cross=False)
        if analysis.method.unbiased and (pair.pair in analysis.pairs or pair.pair == "EE"):
            trial_products(pair, j)


def _is_known(analysis: Analysis, j: int) -> bool:
    return all(
        is_ready(response_of, _choice(pair, j))
        or all(
            is_ready(_calibration, s, _assumed(s, pair.theory), pair.needlet(j))
            for s in pair.surveys
        )
        for pair in analysis.needed
    )


def calibrating(analysis: Analysis) -> Phase:
    """The bands that are not calibrated yet, after what they all need of the masks."""
    steps = [partial(respond, analysis, j) for j in analysis.bands if not _is_known(analysis, j)]
    shared = (
        partial(_prepare, side, e) for side in analysis.sides if steps for e in analysis.experiments
    )
    return "Calibrating", [*shared, *steps]


def _prepare(side: Analysis, e: int) -> None:
    if side.survey.experiments[e].enabled:
        side.keep(mask_of, side.survey, _assumed(side.survey, side.theory), side.instrument(e))


def expected_bias(analysis: Analysis, j: int) -> np.ndarray:
    """The mean of each estimate's needlet sums less the band power, in µK² sr."""
    found = response(analysis, j)
    return found.mean(_spectra(analysis.theory, 0)) - analysis.window(j).band_power(
        analysis.spectrum
    )
