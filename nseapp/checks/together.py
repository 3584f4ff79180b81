"""The checks of two experiments against each other, in one kind of channel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..engine.diagnostics.evidence import Series, Size, Verdict
from ..engine.diagnostics.places import unevenness
from ..engine.diagnostics.together import Compared, causes_together, evidence_together
from . import remedies
from .check import Remedy
from .outcome import (
    UNKNOWN,
    Finding,
    Inquiry,
    Outcome,
    clearest,
    furthest_off,
    judged,
    multipoles,
    p_of,
    why_rough,
)
from .places import VISIBLE, spread
from .same_sky import same_sky

Findings = dict[tuple[int, ...], Finding]

_NOISES = {"first noise": slice(1), "second noise": slice(1, 2), "both noises": slice(2)}
_REFUTED = 4  # Standard errors.
_NONE_LEFT = 1e-3  # Of the stated variance.
_MOST_UNEVEN = 3  # In rms. No hit map is so wrong, and the difference must then hold sky.
_HIDDEN = "sky hides noise"


@dataclass(frozen=True, eq=False, kw_only=True)
class _TwoMaps:
    inquiry: Inquiry
    first: int
    second: int
    evidence: Mapping[str, Series]
    noises_alone: Mapping[int, Size]  # What each map's own check says of its noise.

    def noises_in(self, explanation: dict[str, Size]) -> dict[int, Size]:
        """By experiment."""
        both: tuple[int, ...] = self.first, self.second
        named = (name for name in explanation if name in _NOISES)
        return {e: explanation[name] for name in named for e in both[_NOISES[name]]}

    def finding(self, kind: str, e: int, facts: Mapping[str, object], **rest: Any) -> Finding:
        """Against experiment e."""
        other = self.inquiry.name(self.first + self.second - e)
        ell = multipoles(self.evidence.values())
        return Finding(kind, {"other": other, "ell": ell, **facts}, **rest)

    def either(self, explain: Callable[[int, int], Finding]) -> Findings:
        """For each as the culprit, the later first. `explain` also takes the mistake's sign."""
        return {(self.second,): explain(self.second, -1), (self.first,): explain(self.first, 1)}


def _in_each_check(size: float) -> tuple[float, float, float]:
    """A finding's `predicted`, for a mistake that two maps measure as the first less the second."""
    return size, size, -size


def _gain(maps: _TwoMaps, size: Size, scaled: int | None = None) -> Findings:
    """`scaled` is the experiment whose noise is off by the same factor, if that is clear."""

    def explain(e: int, sign: int) -> Finding:
        ratio = (1 + size.value) ** sign
        error = ratio * size.error / (1 + size.value)
        values = remedies.of_gain(maps.inquiry, e, Size(ratio, error))
        if e == scaled:
            values += remedies.of_noise(maps.inquiry, e, Size(ratio**2 - 1, 2 * ratio * error))[1]
        facts = {"share": Size(abs(ratio - 1), error), "sign": ratio - 1}
        kind = "gain of all" if e == scaled else "gain against"
        predicted = ratio**2 - 1, ratio - 1, 1 / ratio - 1
        return maps.finding(kind, e, facts, remedies=values, predicted=predicted)

    either = maps.either(explain)
    return either if scaled is None else {(scaled,): either[scaled,]}


def _beam(maps: _TwoMaps, size: Size) -> Findings:
    def explain(e: int, sign: int) -> Finding:
        facts, values = remedies.of_beam(maps.inquiry, e, Size(sign * size.value, size.error))
        return maps.finding(
            "beam against", e, facts, remedies=values, predicted=_in_each_check(sign * size.value)
        )

    return maps.either(explain)


def _filter(maps: _TwoMaps, size: Size) -> Findings:
    e = maps.first if size.value > 0 else maps.second
    facts = {"lost": Size(abs(size.value), size.error), "ell": clearest(maps.evidence).band}
    return {(e,): maps.finding("filter against", e, facts)}


def _angle(maps: _TwoMaps, size: Size) -> Findings:
    def explain(e: int, sign: int) -> Finding:
        degrees = Size(sign * np.degrees(size.value), np.degrees(size.error))
        values = remedies.of_angle(maps.inquiry, e, degrees)
        facts = {"degrees": degrees}
        return maps.finding(
            "angle against", e, facts, remedies=values, predicted=_in_each_check(sign * size.value)
        )

    return maps.either(explain)


def _difference(maps: _TwoMaps, kind: str = "difference", *values: Remedy) -> Findings:
    """Its power, in the band that is furthest off."""
    pair, j = furthest_off({pair: one for pair, one in maps.evidence.items() if one.is_power})
    series = maps.evidence[pair]
    ratio = series.observed[j] / series.expected[j]
    precision = series.error[j] / series.expected[j]
    depth = np.sqrt(series.observed[j]) / remedies.ARCMIN
    facts = {
        "ratio": Size(ratio, max(ratio, 0.01) * precision),
        "depth": Size(
            depth, depth * series.error[j] / (series.expected + series.systematic)[j] / 2
        ),
        "ell": series.windows[j].band,
    }
    both = maps.first, maps.second
    has_noise = any(maps.inquiry.instrument(e).variance for e in both)
    return {both: Finding(kind if has_noise else "noiseless difference", facts, values)}


def _shared(maps: _TwoMaps, size: Size) -> Findings:
    """The noisier map adds nothing to the other."""
    inquiry = maps.inquiry
    e = max(maps.second, maps.first, key=lambda e: inquiry.instrument(e).noise_level)
    off = Remedy(experiment=inquiry.name(e), key="enabled", value=False)
    return _difference(maps, "shared noise", off)


def _noise(maps: _TwoMaps, explanations: list[dict[str, Size]]) -> Findings:
    """One for each way in which the noise would account for the evidence."""
    findings = {}
    # Where the maps cannot tell, half of it each is the least wrong.
    for explanation in sorted(explanations, key=lambda one: "both noises" not in one):
        if sizes := maps.noises_in(explanation):
            e = min(sizes)
            each = {e: remedies.of_noise(maps.inquiry, e, size) for e, size in sizes.items()}
            findings[tuple(sorted(sizes))] = maps.finding(
                "noise against" if len(sizes) == 1 else "both noises",
                e,
                each[e][0] | {"first": maps.inquiry.name(e), "sign": sizes[e].value},
                remedies=tuple(remedy for _, values in each.values() for remedy in values),
            )
    return findings


def _plausible(maps: _TwoMaps, explanations: list[dict[str, Size]]) -> list[dict[str, Size]]:
    """Noise that is overstated can look like noise that is shared, or like the other map's.

    But no map has none at all, and each alone may show that its own is not so far off. Sharing
    comes first only if nothing else is left.
    """

    def is_refuted(e: int, size: Size) -> bool:
        alone = maps.noises_alone.get(e, UNKNOWN)
        gap = abs(size.value - alone.value) / np.hypot(size.error, alone.error)
        return 1 + size.value < _NONE_LEFT or gap > _REFUTED

    def rank(explanation: dict[str, Size]) -> int:
        if any(is_refuted(*noise) for noise in maps.noises_in(explanation).items()):
            return 2
        return int("shared noise" in explanation)

    best = min(map(rank, explanations), default=0)
    return [explanation for explanation in explanations if rank(explanation) == best]


def _outcomes(maps: _TwoMaps, verdict: Verdict) -> list[Outcome]:
    explanations = _plausible(maps, verdict.explanations)
    blamed = dict(explanations[0]) if explanations else {}
    scaled = None
    for name, e in (("first scaled", maps.first), ("second scaled", maps.second)):
        if name in blamed:
            blamed["gain"] = blamed.pop(name)
            scaled = e if len(explanations) == 1 else None

    def outcome(name: str, cause: str, findings: Findings, hidden: str) -> Outcome:
        size = verdict.sizes.get(cause)
        return Outcome(
            name=name,
            experiments=(maps.first, maps.second),
            fields=maps.inquiry.fields,
            size=blamed.get(cause) or size or UNKNOWN,
            p_value=p_of(size) if cause else verdict.p_value,
            untested=why_rough(size, hidden),
            findings=findings,
            is_fitted=bool(cause),
        )

    of_noise = _noise(maps, explanations) if blamed.keys() & _NOISES else {}
    outcomes = [outcome("noise", "both noises", of_noise, _HIDDEN)]
    gain = "efficiency" if maps.inquiry.is_polarised else "gain"
    for name, cause, explain, hidden in (
        ("shared noise", "shared noise", _shared, _HIDDEN),
        (gain, "gain", partial(_gain, scaled=scaled), "noise hides sky"),
        ("beam", "beam", _beam, ""),
        ("filter", "filter", _filter, ""),
        ("angle", "angle", _angle, "noise hides E"),
    ):
        if cause in verdict.causes:
            findings = explain(maps, blamed[cause]) if cause in blamed else {}
            outcomes.append(outcome(name, cause, findings, hidden))
    is_unexplained = verdict.is_failed and not blamed
    return [
        *outcomes,
        outcome("agreement", "", _difference(maps) if is_unexplained else {}, ""),
    ]


def _pattern(maps: _TwoMaps, compared: Mapping[str, list[Compared]]) -> Outcome:
    """Whether their difference follows the stated noise from tile to tile."""
    inquiry = maps.inquiry
    both = maps.first, maps.second
    outcome = Outcome(name="noise pattern", experiments=both, fields=inquiry.fields)
    if not all(inquiry.instrument(e).variance for e in both):
        return replace(outcome, untested="no noise")
    if any(inquiry.channel(e).splits for e in both):
        return replace(outcome, untested="measured noise")
    squares = {2 * field: [band.null for band in bands] for field, bands in compared.items()}
    uneven = unevenness(squares, dict.fromkeys(squares, np.zeros(1)), of_noise=True)
    if uneven is None:
        return replace(outcome, untested="few modes")
    outcome = replace(outcome, size=uneven.rms, p_value=uneven.p_value)
    if uneven.p_value >= inquiry.least_p:
        return replace(outcome, untested="" if np.median(uneven.errors) < VISIBLE else _HIDDEN)

    if uneven.rms.value > _MOST_UNEVEN:
        return replace(outcome, untested="set off")
    facts = spread(inquiry, uneven, *both)
    return replace(
        outcome, findings=maps.either(lambda e, _: maps.finding("pattern against", e, facts))
    )


def compared_of(inquiry: Inquiry, first: int, second: int) -> dict[str, list[Compared]]:
    """By field, in the bands that have any."""
    every = {
        field: [
            b.compared[first, second, field]
            for b in inquiry.bands
            if (first, second, field) in b.compared
        ]
        for field in inquiry.fields
    }
    return {field: bands for field, bands in every.items() if bands}


def outcomes_together(
    inquiry: Inquiry, first: int, second: int, alone: list[Outcome]
) -> list[Outcome]:
    """`alone` are those of single maps."""
    if not (compared := compared_of(inquiry, first, second)):
        both = first, second
        return [
            Outcome(
                name="agreement", experiments=both, fields=inquiry.fields, untested="no overlap"
            )
        ]
    evidence = evidence_together(compared)
    causes = causes_together(compared, inquiry.spectra, inquiry.scope.lmax)
    noises = {one.experiments[0]: one.size for one in alone if one.name == "noise"}
    maps = _TwoMaps(
        inquiry=inquiry, first=first, second=second, evidence=evidence, noises_alone=noises
    )
    verdict = judged(inquiry, evidence, causes)
    sky = same_sky(inquiry, first, second, compared.get(inquiry.fields[0], []))
    return [sky, *_outcomes(maps, verdict), _pattern(maps, compared)]
