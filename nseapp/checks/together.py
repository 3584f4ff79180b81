"""The checks of two experiments against each other, in one kind of channel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..engine.diagnostics.evidence import Series, Size, Verdict, judge
from ..engine.diagnostics.places import unevenness
from ..engine.diagnostics.together import Compared, causes_together, evidence_together
from .outcome import UNKNOWN, Diagnosis, Inquiry, Outcome, multipoles, p_of, why_rough, with_error
from .places import VISIBLE, spread
from .remedies import ARCMIN, angle_mended, beam_mended, extra_beam, gain_mended, noise_mended

Diagnoses = dict[tuple[int, ...], Diagnosis]

_NOISES = {"first noise": slice(1), "second noise": slice(1, 2), "both noises": slice(2)}
_REFUTED = 4  # Standard errors.
_NONE_LEFT = 1e-3  # Of the stated variance.
_HIDDEN = "What the masks leak of the sky hides the noise."


@dataclass(frozen=True, eq=False, kw_only=True)
class _Couple:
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

    @property
    def nulls(self) -> list[Series]:
        return [series for series in self.evidence.values() if series.is_power]

    @property
    def where(self) -> str:
        return multipoles(self.evidence.values())

    def other(self, e: int) -> str:
        return self.inquiry.name(self.first + self.second - e)

    def either(self, diagnose: Callable[[int, int], Diagnosis]) -> Diagnoses:
        """For each as the culprit, the later first. `diagnose` also takes the mistake's sign."""
        return {(self.second,): diagnose(self.second, -1), (self.first,): diagnose(self.first, 1)}


def _gain(couple: _Couple, size: Size, scaled: int | None = None) -> Diagnoses:
    """`scaled` is the experiment whose noise is off by the same factor, if that is clear."""

    def diagnose(e: int, sign: int) -> Diagnosis:
        ratio = (1 + size.value) ** sign
        error = ratio * size.error / (1 + size.value)
        words, remedies = gain_mended(couple.inquiry, e, Size(ratio, error))
        cause = "so one of them is miscalibrated: if it is this one,"
        if e == scaled:
            _, more = noise_mended(couple.inquiry, e, Size(ratio**2 - 1, 2 * ratio * error))
            cause = "and its noise is off by as much, so the whole map is miscalibrated:"
            words = f"{words} and {more.words}"
            remedies += more.remedies
        return Diagnosis(
            words=f"it sees the sky {with_error(abs(100 * ratio - 100), 100 * error)} % "
            f"{'stronger' if ratio > 1 else 'weaker'} than {couple.other(e)} does, at "
            f"{couple.where}, {cause} {words}.",
            remedies=remedies,
        )

    either = couple.either(diagnose)
    return either if scaled is None else {(scaled,): either[scaled,]}


def _beam(couple: _Couple, size: Size) -> Diagnoses:
    def diagnose(e: int, sign: int) -> Diagnosis:
        how, square = extra_beam(Size(sign * size.value, size.error), couple.inquiry.scope.lmax)
        mending = beam_mended(couple.inquiry, e, square)
        return Diagnosis(
            words=f"against {couple.other(e)} it is {how} than their beams say, at {couple.where}, "
            f"so a beam or a 'pixel_window' is wrong: if it is this one's, {mending.words}.",
            remedies=mending.remedies,
        )

    return couple.either(diagnose)


def _angle(couple: _Couple, size: Size) -> Diagnoses:
    def diagnose(e: int, sign: int) -> Diagnosis:
        degrees = Size(sign * np.degrees(size.value), np.degrees(size.error))
        mending = angle_mended(couple.inquiry, e, degrees)
        return Diagnosis(
            words=f"its sticks are turned by {with_error(*degrees)}° from those of "
            f"{couple.other(e)}, at {couple.where}, so one of the two angles is wrong: if it is "
            f"this one's, {mending.words}.",
            remedies=mending.remedies,
        )

    return couple.either(diagnose)


def _ratio(couple: _Couple) -> str:
    """The power of their difference over their noise, in the band that is furthest off."""
    series = max(couple.nulls, key=lambda one: np.abs(one.pulls).max())
    j = np.abs(series.pulls).argmax()
    ratio = series.observed[j] / series.expected[j]
    error = max(ratio, 0.01) * series.error[j] / series.expected[j]
    where = "ℓ = {}–{}".format(*series.windows[j].band)
    if not any(couple.inquiry.instrument(e).variance for e in (couple.first, couple.second)):
        rms = np.sqrt(series.observed[j]) / ARCMIN
        return f"they differ by {rms:.3g} µK·arcmin at {where}, where no noise is stated"
    return f"their difference has {with_error(ratio, error)} times their noise's power at {where}"


def _shared(couple: _Couple, size: Size) -> Diagnoses:
    words = (
        f"{_ratio(couple)}, so they share noise, as the same map twice or a split and its coadd "
        "do, unless the 'noise' is overstated: set enabled = false on one of them."
    )
    return {(couple.first, couple.second): Diagnosis(words=words)}


def _disagreement(couple: _Couple) -> Diagnoses:
    words = (
        f"{_ratio(couple)}, and no one mistake explains that: it may be a foreground, a filter, "
        "another frame or sign, or noise that is not white, so check each 'mask', 'transfer', "
        "'frame' and 'noise'."
    )
    return {(couple.first, couple.second): Diagnosis(words=words)}


def _noise(couple: _Couple, explanations: list[dict[str, Size]]) -> Diagnoses:
    """One for each way in which the noise would account for the evidence."""
    inquiry = couple.inquiry
    diagnoses = {}
    # Where the maps cannot tell, half of it each is the least wrong.
    for explanation in sorted(explanations, key=lambda one: "both noises" not in one):
        sizes = couple.noises_in(explanation)
        if not sizes:
            continue
        levels, mendings = zip(
            *(noise_mended(inquiry, *item) for item in sizes.items()), strict=True
        )
        names = [inquiry.name(e) for e in sizes]
        is_low = min(size.value for size in sizes.values()) < 0
        caveat = (
            "they share noise, as a split and its coadd do,"
            if is_low
            else "a foreground differs between them"
        )
        if len(sizes) == 1:
            measured = f"{levels[0]} in its difference from {couple.other(*sizes)}"
            asked = mendings[0].words
        else:
            measured = " and ".join(f"in {n} {one}" for n, one in zip(names, levels, strict=True))
            measured = f"going by their difference, {measured}"
            asked = " and ".join(f"{m.words} in {n}" for n, m in zip(names, mendings, strict=True))
        unsure = ", though the maps cannot tell whose it is" * (len(explanations) > 1)
        diagnoses[tuple(sorted(sizes))] = Diagnosis(
            words=f"{measured}, at {multipoles(couple.nulls)}{unsure}, so unless {caveat} or a hit "
            f"map is wrong, {asked}.",
            remedies=tuple(remedy for mending in mendings for remedy in mending.remedies),
        )
    return diagnoses


def _plausible(couple: _Couple, explanations: list[dict[str, Size]]) -> list[dict[str, Size]]:
    """Noise that is overstated can look like noise that is shared, or like the other map's.

    But no map has none at all, and each alone may show that its own is not so far off. Sharing
    comes first only if nothing else is left.
    """

    def is_refuted(e: int, size: Size) -> bool:
        alone = couple.noises_alone.get(e, UNKNOWN)
        gap = abs(size.value - alone.value) / np.hypot(size.error, alone.error)
        return 1 + size.value < _NONE_LEFT or gap > _REFUTED

    def rank(explanation: dict[str, Size]) -> int:
        if any(is_refuted(*noise) for noise in couple.noises_in(explanation).items()):
            return 2
        return int("shared noise" in explanation)

    best = min(map(rank, explanations), default=0)
    return [explanation for explanation in explanations if rank(explanation) == best]


def _outcomes(couple: _Couple, verdict: Verdict) -> list[Outcome]:
    explanations = _plausible(couple, verdict.explanations)
    blamed = dict(explanations[0]) if explanations else {}
    scaled = None
    for name, e in (("first scaled", couple.first), ("second scaled", couple.second)):
        if name in blamed:
            blamed["gain"] = blamed.pop(name)
            scaled = e if len(explanations) == 1 else None

    def outcome(name: str, cause: str, diagnoses: Diagnoses, hidden: str) -> Outcome:
        size = verdict.sizes.get(cause)
        return Outcome(
            name=name,
            experiments=(couple.first, couple.second),
            fields=couple.inquiry.fields,
            size=blamed.get(cause) or size or UNKNOWN,
            p_value=p_of(size) if cause else verdict.p_value,
            untested=why_rough(size, hidden),
            diagnoses=diagnoses,
            is_fitted=bool(cause),
        )

    of_noise = _noise(couple, explanations) if blamed.keys() & _NOISES else {}
    outcomes = [outcome("noise", "both noises", of_noise, _HIDDEN)]
    gain = "efficiency" if couple.inquiry.is_polarised else "gain"
    for name, cause, diagnose, hidden in (
        ("shared noise", "shared noise", _shared, _HIDDEN),
        (gain, "gain", partial(_gain, scaled=scaled), "The noise hides the sky."),
        ("beam", "beam", _beam, ""),
        ("angle", "angle", _angle, "The noise hides E."),
    ):
        if cause in verdict.causes:
            diagnoses = diagnose(couple, blamed[cause]) if cause in blamed else {}
            outcomes.append(outcome(name, cause, diagnoses, hidden))
    is_unexplained = verdict.is_failed and not blamed
    return [
        *outcomes,
        outcome("agreement", "", _disagreement(couple) if is_unexplained else {}, ""),
    ]


def _pattern(couple: _Couple, compared: Mapping[str, list[Compared]]) -> Outcome:
    """Whether their difference follows the stated noise from tile to tile."""
    inquiry = couple.inquiry
    both = couple.first, couple.second
    outcome = Outcome(name="noise pattern", experiments=both, fields=inquiry.fields)
    if not all(inquiry.instrument(e).variance for e in both):
        return replace(outcome, untested="One of them states no noise.")
    squares = {2 * field: [band.null for band in bands] for field, bands in compared.items()}
    uneven = unevenness(squares, dict.fromkeys(squares, np.zeros(1)), of_noise=True)
    if uneven is None:
        return replace(outcome, untested="They share too few modes to be cut into tiles.")
    outcome = replace(outcome, size=uneven.rms, p_value=uneven.p_value)
    if uneven.p_value >= inquiry.least_p:
        return replace(outcome, untested="" if np.median(uneven.errors) < VISIBLE else _HIDDEN)

    def diagnose(e: int, sign: int) -> Diagnosis:
        return Diagnosis(
            words=f"its difference from {couple.other(e)} departs from the pattern of their noise "
            f"{spread(inquiry, uneven, *both)}, as with a wrong hit map in either, or a source or "
            "a foreground that differs between them: check each 'noise' and 'mask'."
        )

    return replace(outcome, diagnoses=couple.either(diagnose))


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
        reason = "The two maps do not overlap, or too little in any band that both reach."
        both = first, second
        return [Outcome(name="agreement", experiments=both, fields=inquiry.fields, untested=reason)]
    evidence = evidence_together(compared)
    causes = causes_together(compared, inquiry.spectra, inquiry.scope.lmax)
    noises = {one.experiments[0]: one.size for one in alone if one.name == "noise"}
    couple = _Couple(
        inquiry=inquiry, first=first, second=second, evidence=evidence, noises_alone=noises
    )
    verdict = judge(evidence, causes, inquiry.least_p)
    return [*_outcomes(couple, verdict), _pattern(couple, compared)]
