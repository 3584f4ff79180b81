"""The stages that say what masks and beams do to a band: calibration → response → bias."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..cache import FIELDS, MAPS, RESULTS, is_ready, stage
from ..engine.instrument.band_limited import BandLimitedMask, is_quicker
from ..engine.instrument.instrument import Instrument
from ..engine.instrument.simulation import random_sky, signs
from ..engine.response.calibration import Calibration, LeakPlaces, Skies, mixed_leaks, place_leaks
from ..engine.response.exact_leak import Subject, exact_leaks, simulated_share
from ..engine.response.leak_shapes import LeakShapes
from ..engine.response.response import Response, band_response, mixed_response, with_coloured_noise
from ..engine.response.tally import Sky
from ..engine.sphere.harmonics import filtered
from ..engine.sphere.multipoles import padded
from . import band_sums, edges, stages
from .analysis import Analysis
from .edges import assumed, lacks_largest_scales, leaking_spectra, mask_effects
from .lowest_modes import with_lowest_modes
from .method import Phase, Step
from .stages import BandChoice, Needlet, Survey
from .theories import Theory, spectrum, with_other_field

# Low bands take the most skies, so theirs are made only this far.
_TIERS = 128, 300, 768
# By spin: how far above a tier its skies go. They only place the leak, so they need not go as far
# as the response does.
_ABOVE = {0: 128, 2: 500}

_excess_noise = stage(MAPS)(Instrument.excess_noise)
_band_limited = stage(MAPS)(BandLimitedMask.of)


# The noiseless skies


@dataclass(frozen=True, kw_only=True)
class _NoiselessSky:
    theory: Theory | None  # Of TT, or of EE for both E and B.
    spin: int
    index: int
    lacks_largest_scales: bool
    in_study = True  # So it is kept apart from the run's own maps.

    def harmonics(self, lmax: int) -> np.ndarray:
        """E and B need no correlation with T here."""
        share = simulated_share(lmax + 1, self.lacks_largest_scales)
        labels = ["sky E", "sky B"] if self.spin else ["sky"]
        seed = 0, stages.CALIBRATION, self.index
        each = zip(leaking_spectra(self.theory, self.spin), labels, strict=False)
        return np.vstack(
            [
                random_sky(padded(power, lmax + 1) * share, lmax, seed, label, signs)
                for power, label in each
            ]
        )


# A run holds these to its end, so they stop where its bands do.
_unmasked = stage(MAPS)(_NoiselessSky.harmonics)


@stage(MAPS, on_disk=True)
def _masked(
    sky: _NoiselessSky, instrument: Instrument, lmax: int, frame: str, dtype: str
) -> np.ndarray:
    top = min(lmax + _ABOVE[instrument.spin], instrument.beam.size - 1)
    alm = sky.harmonics(top).astype(np.result_type(dtype, 1j), copy=False)
    beamed = filtered(alm, instrument.beam[: top + 1])
    footprint = instrument.footprint
    if not instrument.spin and is_quicker(footprint, top + lmax):
        return _band_limited(footprint, top + lmax).harmonics(beamed, lmax, frame)
    return instrument.harmonics(footprint.sample(beamed, frame), lmax, frame)


def _skies(survey: Survey, theory: Theory | None, needlet: Needlet, subject: Subject) -> Skies:
    """Of the survey's field under a `theory`, or else white."""
    tier = next(top for top in (*_TIERS, survey.lmax) if top >= needlet.band[1])
    lmax = min(tier, survey.lmax)

    def make(index: int, e: int) -> Sky:
        sky = _NoiselessSky(
            theory=theory and theory.of("EE" if survey.spin else "TT"),
            spin=survey.spin,
            index=index,
            lacks_largest_scales=lacks_largest_scales(survey, needlet),
        )
        instrument = subject.instruments[e]
        frame = stages.frame_of(survey)
        masked = _masked(sky, instrument, min(lmax, instrument.lmax), frame, survey.dtype)
        return Sky(unmasked=_unmasked(sky, lmax)[survey.row], masked=masked[survey.row])

    return Skies(make=make, are_b=bool(theory) and survey.field == "B")


# One band's calibrations


@stage(FIELDS, on_disk=True)
def _leak_places(survey: Survey, theory: Theory, needlet: Needlet, weighted: bool) -> LeakPlaces:
    """Weighted edges keep less of the leak, so they need fewer skies."""
    subject = edges.subject(survey, theory, needlet)
    exact = edges.exact_leaks(survey, theory, needlet)
    if weighted:
        coverage = replace(subject.coverage, edges=edges.weighted_edges(survey, theory, needlet))
        subject = replace(subject, coverage=coverage)
    return place_leaks(subject, exact, _skies(survey, theory, needlet, subject))


def calibration(
    survey: Survey, theory: Theory, needlet: Needlet, weighted_edges: bool = False
) -> Calibration:
    """It owes nothing to the maps or the seed, so the same settings always give the same one."""
    places = _leak_places(survey, assumed(survey, theory), needlet, weighted_edges)
    return Calibration(exact=edges.exact_leaks(survey, theory, needlet), places=places)


@stage(FIELDS, on_disk=True)
def _noise_calibration(
    survey: Survey, theory: Theory, needlet: Needlet, coloured: tuple[int, ...]
) -> Calibration:
    """The same for the noise that is not white, of the experiments that are `coloured`.

    Masks treat it as they do a sky. The `theory` only says how small the error bar is.
    """
    coverage = stages.coverage(survey, needlet)
    instruments = stages.instruments(survey)
    for e in coloured:
        instruments[e] = _excess_noise(instruments[e])
    effects = {e: mask_effects(survey, None, instruments[e]) for e in coloured if coverage.sizes[e]}
    subject = Subject(coverage=coverage, instruments=instruments, effects=effects)
    signal = coverage.window.band_power(spectrum(theory))
    skies = replace(_skies(survey, None, needlet, subject), signal=signal)
    white = leaking_spectra(None, survey.spin)
    exact = exact_leaks(subject, white, lacks_largest_scales(survey, needlet))
    return Calibration(exact=exact, places=place_leaks(subject, exact, skies))


@stage(FIELDS, on_disk=True)
def _mixed_leaks(
    surveys: tuple[Survey, ...], theory: Theory, needlet: Needlet, weighted: bool
) -> LeakShapes:
    subjects = [edges.subject(survey, theory, needlet) for survey in surveys]
    return mixed_leaks(
        subjects, [calibration(survey, theory, needlet, weighted) for survey in surveys]
    )


# Responses


def _with_noise(response: Response, choice: BandChoice, priors: np.ndarray) -> Response:
    (survey,) = choice.surveys
    # What splits measure has been through the mask already.
    measured = () if choice.cross else choice.with_splits
    each = enumerate(stages.instruments(survey))
    colours = [None if e in measured else instrument.colour for e, instrument in each]
    if not any(colours):
        return response
    (coverage,) = band_sums.coverages(choice)
    excess = np.zeros(len(colours))
    for e, colour in enumerate(colours):
        if colour:
            power = coverage.window.band_power(colour.excess)
            excess[e] = power / (colour.floor + power)
    # B's error bar is the smaller, and E can share what is good enough for that.
    faintest = replace(choice.theory, r=0.0, pair="BB" if survey.spin else "TT")
    coloured = tuple(e for e, colour in enumerate(colours) if colour)
    noise = _noise_calibration(survey.shared, faintest, choice.needlet, coloured)
    return with_coloured_noise(
        response, coverage, noise, band_sums.weighting(choice), priors, excess
    )


@stage(RESULTS)
def _response(choice: BandChoice) -> Response:
    theory = choice.theory
    coverages = band_sums.coverages(choice)
    weighting = band_sums.weighting(choice)
    calibrations = [
        calibration(survey, theory, choice.needlet, choice.weighted_edges)
        for survey in choice.surveys
    ]
    if len(coverages) == 2:
        leaks = _mixed_leaks(
            choice.surveys, replace(theory, r=0.0), choice.needlet, choice.weighted_edges
        )
        band_power = coverages[0].window.band_power
        powers = [band_power(spectrum(theory.of(2 * field))) for field in theory.pair]
        response = mixed_response(coverages, calibrations, leaks, weighting, powers)
        return with_lowest_modes(response, choice)
    priors = np.full((1, len(choice.members)), weighting.priors[0])
    if choice.iterate:
        priors[0] = band_sums.band_estimate(choice).prior
    response = band_response(
        coverages[0], calibrations[0], weighting, priors, with_other_field(theory)
    )
    return _with_noise(response, choice, priors)


def response(analysis: Analysis, j: int, cross: bool | None = None) -> Response:
    """F_ℓ of every estimate in band j."""
    return analysis.keep(_response, analysis.choice(j, cross).without_maps)


def respond(analysis: Analysis, j: int) -> None:
    """All the responses that band j needs, while its calibrations are at hand."""
    method = analysis.method
    for needed in analysis.needed:
        response(needed, j)
        if method.beside and method.unbiased and not analysis.sky.in_study:
            response(needed, j, cross=False)


def _is_calibrated(analysis: Analysis, j: int) -> bool:
    choice = analysis.choice(j)
    rest = choice.needlet, choice.weighted_edges
    return is_ready(_response, choice.without_maps) or all(
        is_ready(_leak_places, survey, assumed(survey, choice.theory), *rest)
        for survey in analysis.surveys
    )


def _prepare(field: Analysis, e: int) -> None:
    if field.survey.channels[e].present:
        theory = assumed(field.survey, field.theory)
        field.keep(mask_effects, field.survey, theory, field.instrument(e))


def preparing_masks(analysis: Analysis) -> list[Step]:
    """What the calibration of every band, and its weighted edges, need of the masks."""
    fields = analysis.each_field
    return [partial(_prepare, field, e) for field in fields for e in analysis.experiments]


def calibrating(analysis: Analysis) -> Phase:
    """The bands that are not calibrated yet, after what they all need of the masks."""
    needed = analysis.needed
    waiting = [j for j in analysis.bands if not all(_is_calibrated(one, j) for one in needed)]
    shared = preparing_masks(analysis) if waiting else []
    return "Calibrating", [*shared, *(partial(respond, analysis, j) for j in waiting)]


def expected_bias(analysis: Analysis, j: int) -> np.ndarray:
    """The mean of each estimate's needlet sums less the band power, in µK² sr."""
    mean = response(analysis, j).mean(with_other_field(analysis.theory))
    return mean - analysis.window(j).band_power(analysis.spectrum)
