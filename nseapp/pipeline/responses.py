"""The stages that say what masks and beams do to a band: probes → response → bias."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..engine.constants import FIRST_TIER, PROBES_PER_MAP
from ..engine.instrument.instrument import Instrument
from ..engine.needlets.coverage import Coverage
from ..engine.response.kept_leak import Probed
from ..engine.response.mixed_leak import MixedLeak, mixed_leak
from ..engine.response.probe_leak import ProbeHarmonics, ProbeLeak, probe_leak
from ..engine.response.response import MaskedPair, RedNoise, Response, estimate_response
from ..engine.response.sphere_leak import MaskedField, SphereLeak, sphere_leak
from ..support.cache import BRIEF, FIELDS, MAPS, RESULTS, is_ready, stage
from . import band_sums, edges, probes, stages
from .analysis import Analysis
from .edges import assumed, leaking_spectra, mask_effects
from .stages import BandChoice, Needlet, Survey
from .steps import Step
from .theories import Theory, other_field, spectrum, with_other_field

_excess_noise = stage(MAPS)(Instrument.excess_noise)


@dataclass(frozen=True, kw_only=True)
class _Leaking:
    """What leaks into one field of a band: a sky with a `theory`, or else red noise."""

    survey: Survey
    needlet: Needlet
    theory: Theory | None = None
    coloured: tuple[int, ...] = ()  # The experiments that have such noise.

    def instrument(self, e: int) -> Instrument:
        if e in self.coloured:
            return _excess_noise(stages.instrument(self.survey, e))
        return stages.instrument_of(self.survey.channels[e]).noiseless

    def closed_forms(self) -> SphereLeak:
        if self.theory:
            return edges.closed_forms(self.survey, self.theory, self.needlet)
        return _noise_closed_forms(self)

    def probe(self, index: int, source: int) -> probes.Probe:
        survey, (first, last) = self.survey, self.needlet.band
        is_high = first > FIRST_TIER
        # All high bands take the first map of probes, and most need no other. So it is made once.
        is_shared = is_high and index < PROBES_PER_MAP
        lmax = survey.lmax if is_shared else min(probes.tier(last), survey.lmax)
        return probes.Probe(
            index=index,
            lmax=lmax,
            theory=self.theory and self.theory.of("TT"),
            source={"T": "TT", "E": "EB", "B": "BE"}[survey.field][source],
            lacks_largest_scales=is_high and not survey.spin,
        )

    def probed(self, coverage: Coverage, most_probes: int) -> Probed:
        sphere = self.closed_forms()
        return Probed(
            coverage=coverage,
            sphere=sphere,
            leak=partial(_probe_leak, self),
            held=self.probe(0, 0).held(sphere.spectra.shape[1]),
            is_pure=self.survey.is_pure,
            most_probes=most_probes,
        )


@stage(FIELDS, on_disk=True)
def _noise_closed_forms(noise: _Leaking) -> SphereLeak:
    survey = noise.survey
    instruments = [noise.instrument(e) for e in range(len(survey.channels))]
    coverage = stages.coverage(survey, noise.needlet)
    members = [e for e in noise.coloured if coverage.sizes[e]]
    effects = {e: mask_effects(survey, None, instruments[e]) for e in members}
    field = MaskedField(coverage=coverage, instruments=instruments, effects=effects)
    return sphere_leak(field, leaking_spectra(None, survey.spin))


@stage(FIELDS, on_disk=True)
def _probe_leak(leaking: _Leaking, number: int, source: int, e: int) -> ProbeLeak:
    """Experiment e's δ on one map of probes. No slider but the opening changes it."""
    survey, instrument = leaking.survey, leaking.instrument(e)
    coverage = stages.coverage(survey, leaking.needlet)

    def probe(index: int) -> ProbeHarmonics:
        one = leaking.probe(PROBES_PER_MAP * number + index, source)
        masked = probes.masked(one, instrument, stages.frame_of(survey), survey.dtype)
        unmasked = None if source else probes.unmasked(one, leaking.needlet.band[1])
        return ProbeHarmonics(unmasked, masked[survey.row])

    beam = instrument.beam[: coverage.window.values.size] / coverage.beams[e]
    return probe_leak(coverage, e, leaking.closed_forms().transmission, beam, probe)


@stage(FIELDS, on_disk=True)
def _mixed_leak(surveys: tuple[Survey, ...], theory: Theory, needlet: Needlet) -> MixedLeak:
    fields = [edges.masked_field(survey, theory, needlet) for survey in surveys]
    return mixed_leak(fields, [edges.closed_forms(one, theory, needlet) for one in surveys])


def _red_noise(choice: BandChoice, coverage: Coverage) -> RedNoise | None:
    (survey,) = choice.surveys
    # What splits measure has been through the mask already.
    measured = () if choice.cross else choice.with_splits
    excess = np.zeros(coverage.sizes.size)
    for e, instrument in enumerate(stages.instruments(survey)):
        if (colour := instrument.colour) and e not in measured:
            power = coverage.window.band_power(colour.excess)
            excess[e] = power / (colour.floor + power)
    if not (choice.noise_scale and (coloured := tuple(np.flatnonzero(excess).tolist()))):
        return None
    noise = _Leaking(survey=survey.shared, needlet=choice.needlet, coloured=coloured)
    return RedNoise(noise.probed(coverage, choice.most_probes), excess, choice.noise_scale)


def _skies(choice: BandChoice) -> list[_Leaking]:
    return [
        _Leaking(survey=survey, needlet=choice.needlet, theory=assumed(survey, choice.theory))
        for survey in choice.surveys
    ]


@stage(RESULTS, on_disk=True)
def _responses(choice: BandChoice) -> tuple[Response, ...]:
    theory = choice.theory
    with FIELDS.holding({}), BRIEF.holding({}):  # The caches may have no room for the probes.
        coverages = band_sums.coverages(choice)
        each = zip(_skies(choice), coverages, strict=True)
        fields = [sky.probed(coverage, choice.most_probes) for sky, coverage in each]
        shapes, noise = fields[0].sphere.shapes, None
        if len(fields) == 2:
            mixed = _mixed_leak(choice.surveys, replace(theory, r=0.0), choice.needlet)
            shapes, both = mixed.shapes, zip(fields, mixed.covariances, strict=True)
            fields = [replace(field, with_partner=covariance) for field, covariance in both]
        else:
            noise = _red_noise(choice, coverages[0])
        pair = MaskedPair(
            fields=fields,
            shapes=shapes,
            spectra=[spectrum(theory.of(2 * survey.field)) for survey in choice.surveys],
            mixed_in=other_field(theory),
            noise=noise,
        )
        every = map(band_sums.weights_of(choice), range(len(choice.members)))
        return tuple(estimate_response(pair, weights) for weights in every)


def band_responses(analysis: Analysis, j: int, cross: bool | None = None) -> tuple[Response, ...]:
    """F_ℓ of each estimate in band j."""
    return analysis.keep(_responses, analysis.choice(j, cross).without_maps)


def _is_probed(analysis: Analysis, j: int) -> bool:
    choice = analysis.choice(j)
    return is_ready(_responses, choice.without_maps) or all(
        any(is_ready(_probe_leak, sky, 0, 0, e) for e in analysis.enabled) for sky in _skies(choice)
    )


def is_probed(analysis: Analysis) -> bool:
    """Whether every band has its first probes, so that its response is only a matter of sums."""
    return all(_is_probed(needed, j) for needed in analysis.needed for j in analysis.bands)


def _prepare(field: Analysis, e: int) -> None:
    if field.survey.channels[e].present:
        theory = assumed(field.survey, field.theory)
        field.keep(mask_effects, field.survey, theory, field.instrument(e))


def preparing_masks(analysis: Analysis) -> list[Step]:
    """What the response of every band, and its weighted edges, need of the masks."""
    fields = analysis.each_field
    return [partial(_prepare, field, e) for field in fields for e in analysis.experiments]


def expected_bias(analysis: Analysis, j: int) -> np.ndarray:
    """The mean of each estimate's needlet sums less the band power, in µK² sr."""
    spectra = with_other_field(analysis.theory)
    means = np.array([response.mean(spectra) for response in band_responses(analysis, j)])
    return means - analysis.window(j).band_power(analysis.spectrum)
