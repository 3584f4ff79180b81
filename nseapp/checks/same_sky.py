"""The check that two maps show one sky, and the search for a frame in which they would."""

from dataclasses import replace

import numpy as np

from ..engine.diagnostics.evidence import Size, normal_p
from ..engine.diagnostics.same_sky import chance_of_match, correlation
from ..engine.diagnostics.together import Compared
from ..engine.instrument.split_noise import bin_edges
from ..engine.sphere.harmonics import filtered, lmax_of
from ..engine.sphere.healpy_calls import FRAMES, rotation
from ..engine.sphere.transforms import rotated
from ..pipeline import stages
from . import remedies
from .outcome import Finding, Inquiry, Outcome, why_rough

SAME_SKY = "same sky"

_MODES = 10_000  # That the smaller map is to have, in the search for a frame.
_BIN_MODES = 30
_MATCH = 1e-3  # The chance under which two maps match.
_ONE_SKY = 0.8  # The least share that two maps of one sky have in common, behind dense holes.
_CLEAR = 4  # Standard errors.


def _matching_frames(inquiry: Inquiry, first: int, second: int) -> dict[int, str]:
    """The frame in which either map would match the other. One that states none comes first."""
    scope = inquiry.scope
    survey = scope.survey(inquiry.fields[0])
    alms = {e: stages.map_harmonics(survey, scope.sky, e) for e in (second, first)}
    smaller = min((inquiry.instrument(e).footprint for e in alms), key=lambda one: one.fsky)
    lmax = min(int(np.sqrt(_MODES / smaller.fsky)), *map(lmax_of, alms.values()))
    alms = {e: filtered(alm, np.ones(lmax + 1)) for e, alm in alms.items()}
    edges = bin_edges(smaller, lmax, _BIN_MODES)

    matches = {}
    for e in sorted(alms, key=lambda e: inquiry.loaded(e).frame_stated):
        stated = inquiry.instrument(e).footprint.frame
        for frame in (frame for frame in FRAMES if frame != stated):
            turn = rotation(frame, inquiry.frame) @ rotation(inquiry.frame, stated)
            (turned,) = rotated(alms[e][None], turn)
            if chance_of_match(turned, alms[first + second - e], edges) < _MATCH:
                matches[e] = frame
    return matches


def same_sky(inquiry: Inquiry, first: int, second: int, bands: list[Compared]) -> Outcome:
    """It fails if their cross-spectrum is under half of the sky's, by more than chance allows.

    A band in which they do agree shows that the mistake is another, such as a wrong beam.
    """
    outcome = Outcome(name=SAME_SKY, experiments=(first, second), fields=inquiry.fields)
    if not (measured := correlation(bands)):
        return replace(outcome, untested="noise hides sky")
    share = measured.share
    outcome = replace(
        outcome,
        size=Size(share.value - 1, share.error),
        p_value=normal_p((_ONE_SKY - share.value) / share.error) if share.value < 0.5 else 1.0,
        untested=why_rough(Size(share.value, _CLEAR * share.error), "noise hides sky"),
    )
    if outcome.p_value >= inquiry.least_p or measured.in_any_band > _CLEAR:
        return outcome

    ends = [ell for band in bands for ell in band.null.window.band]
    facts = {"share": share, "ell": (min(ends), max(ends))}

    def against(e: int, kind: str, values: remedies.Remedies) -> Finding:
        return Finding(kind, facts | {"other": inquiry.name(first + second - e)}, values)

    findings: dict[tuple[int, ...], Finding] = {}
    if share.value < -0.5 and -share.value > _CLEAR * share.error:
        for e in second, first:
            values = remedies.of_angle(inquiry, e, Size(90, 1)) if inquiry.is_polarised else ()
            findings[e,] = against(e, "opposite sign", values)
    else:
        for e, frame in _matching_frames(inquiry, first, second).items():
            findings[e,] = against(e, "another frame", remedies.of_frame(inquiry, e, frame))
    return replace(outcome, findings=findings or {(first, second): Finding("another sky", facts)})
