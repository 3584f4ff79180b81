"""All the checks of a run. One mistake sets off several, and only the likeliest is a warning."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..pipeline.analysis import Analysis
from ..pipeline.warnings import is_misread
from ..support.cache import RESULTS, stage
from .alone import outcomes_alone
from .check import Check
from .measuring import Scope, measured, scope_of
from .outcome import UNKNOWN, Finding, Inquiry, Outcome
from .same_sky import SAME_SKY
from .sentences import REASONS, sentence
from .splits import OF_STATED_NOISE, SHARED, SKY_LEFT, outcomes_of_splits
from .together import outcomes_together

FALSE_ALARMS = 0.004  # The chance that any test of a right run fails, shared out among them all.
_TESTS = 16  # Of one channel, or of two together, at most.
_SET_OFF = 1e-3  # Beside a failure, a p-value under this is not called a pass.
_SUSPECT = 0.01  # The p-value at which a map's own test says which of two is the culprit.

# A mistake sets off the checks that come after its own. Each entry is a name, and how many maps.
_UPSETTING = [
    ("unit", 1), (SKY_LEFT, 1), (SHARED, 1), ("convention", 1), ("sign", 1), ("foreground", 1),
    ("source", 1), ("Galaxy", 1), ("Galactic emission", 1), ("noise pattern", 1), ("depth", 1),
    ("evenness", 1),
]  # fmt: skip
_ORDER = [
    *_UPSETTING, ("angle", 1), ("T in Q", 1), ("T in U", 1), (SAME_SKY, 2), ("shared noise", 2),
    ("filter", 1), ("gain", 2), ("efficiency", 2), ("beam", 2), ("angle", 2),
    ("noise", 2), ("noise pattern", 2), ("noise", 1), ("beam", 1), ("gain", 1), ("efficiency", 1),
    ("spectrum", 1), ("agreement", 2),
]  # fmt: skip
# One of these may be in every map.
_OF_THE_SKY = "source", "foreground", "Galaxy", "Galactic emission", "spectrum"
_OF_BOTH = SAME_SKY, "filter"  # Q and U take these over from T.
_OF_ONE_CHANNEL = "convention", "sign", "angle"


def _kind(outcome: Outcome) -> tuple[str, int]:
    return outcome.name, len(outcome.experiments)


def _family(outcome: Outcome) -> str:
    """An experiment's gain is in its efficiency too."""
    return "gain" if outcome.name == "efficiency" else outcome.name


@dataclass(frozen=True, eq=False, kw_only=True)
class _Warning:
    outcomes: list[Outcome]  # The clearest first.
    culprits: tuple[int, ...]
    finding: Finding

    def explains(self, other: Outcome) -> bool:
        first = self.outcomes[0]
        for one in self.outcomes:
            is_same_fit = (one.experiments, one.fields) == (other.experiments, other.fields)
            if is_same_fit and one.is_fitted and other.is_fitted:
                return _kind(first) in _UPSETTING  # Both were needed.
        # Of two maps that disagree, either may be the one whose own test fails.
        suspects = self.culprits
        if len(other.experiments) == 1 and len(self.outcomes) == 1:
            suspects += first.experiments
        if not set(suspects) & set(other.experiments):
            return False
        if (
            first.fields == other.fields
            or first.name in _OF_BOTH
            or _family(first) == _family(other)
        ):
            return True
        return _kind(first) in _UPSETTING and first.name not in _OF_ONE_CHANNEL


def _is_same_place(first: Finding, second: Finding) -> bool:
    if not first.disc:
        return True
    return np.dot(first.disc[:3], second.disc[:3]) > np.cos(first.disc[3] + second.disc[3])


def _of_the_sky(outcome: Outcome, alike: list[Outcome]) -> _Warning:
    (finding,) = outcome.findings.values()
    same = [one for one in alike if _is_same_place(finding, *one.findings.values())]
    remedies = tuple(
        replace(finding.remedies[0], experiment=remedy.experiment)
        for one in same
        for remedy in one.findings[one.experiments].remedies
    )
    culprits = tuple(sorted(one.experiments[0] for one in same))
    return _Warning(outcomes=same, culprits=culprits, finding=replace(finding, remedies=remedies))


def _support(outcome: Outcome, e: int, predicted: tuple[float, float, float]) -> float:
    """The χ² that a mistake in experiment e would take off another check."""
    if e not in outcome.experiments:
        return 0.0
    alone, as_first, as_second = predicted
    size = (
        alone
        if outcome.experiments == (e,)
        else (as_first, as_second)[outcome.experiments.index(e)]
    )
    value, error = outcome.size
    return float(np.nan_to_num((value**2 - (value - size) ** 2) / error**2))


def _warning(outcome: Outcome, waiting: list[Outcome], every: list[Outcome]) -> _Warning:
    """Its culprit is whoever fails against the most others, or else best fits its other checks."""
    alike = [one for one in waiting if (_kind(one), one.fields) == (_kind(outcome), outcome.fields)]
    if outcome.name in _OF_THE_SKY:
        return _of_the_sky(outcome, alike)
    others = [one for one in every if (one.name, one.fields) == (outcome.name, outcome.fields)]

    def guilt(culprits: tuple[int, ...]) -> tuple[int, float]:
        votes = sum(culprits in one.findings for one in alike)
        if predicted := outcome.findings[culprits].predicted:
            return votes, sum(
                _support(one, culprits[0], predicted) for one in others if one is not outcome
            )
        alone = (one for one in others if len(culprits) == 1 and one.experiments == culprits)
        return votes, any(one.p_value < _SUSPECT for one in alone)

    culprits = max(outcome.findings, key=guilt)
    same = [one for one in alike if culprits in one.findings]
    return _Warning(outcomes=same, culprits=culprits, finding=outcome.findings[culprits])


def _warnings(outcomes: list[Outcome]) -> list[_Warning]:
    def precedence(one: Outcome) -> tuple[int, bool, float]:
        sigmas = np.nan_to_num(abs(one.size.value) / (one.size.error or np.nan))
        # Where two maps share few bands, a gain can pass for a filter, so the clearer goes first.
        kind = ("gain", 2) if _kind(one) == ("filter", 2) else _kind(one)
        return _ORDER.index(kind), one.fields != "T", -sigmas

    waiting = sorted((one for one in outcomes if one.findings), key=precedence)
    warnings = []
    while waiting:
        warning = _warning(waiting[0], waiting, outcomes)
        warnings.append(warning)
        waiting = [one for one in waiting if not (one in warning.outcomes or warning.explains(one))]
    return warnings


def _inquiries(scope: Scope) -> list[Inquiry]:
    bands = [measured(scope, band) for band in scope.bands]
    counts = np.array([len(scope.having(fields)) for fields in scope.channels])
    least_p = FALSE_ALARMS / max(_TESTS * np.sum(counts * (counts + 1) // 2), 1)
    return [
        Inquiry(scope=scope, fields=fields, bands=bands, least_p=least_p)
        for fields in scope.channels
    ]


def inquiries(analysis: Analysis) -> list[Inquiry]:
    """One for each kind of channel. It is quick once `checking` is done."""
    return analysis.keep(_inquiries, scope_of(analysis))


def _unless_measured(inquiry: Inquiry, outcome: Outcome) -> Outcome:
    """An experiment with splits cannot be blamed for the noise that it states."""
    if outcome.name not in OF_STATED_NOISE:
        return outcome
    measured = {e for e in outcome.experiments if inquiry.channel(e).splits}
    if len(measured) == len(outcome.experiments):
        return replace(outcome, p_value=np.nan, untested="measured noise", findings={})
    blamed = {key: one for key, one in outcome.findings.items() if not measured & set(key)}
    return replace(outcome, findings=blamed) if measured else outcome


def _unless_noiseless(inquiry: Inquiry, outcome: Outcome) -> Outcome:
    """Where no noise is stated, nothing can be measured as a share of it."""
    is_stated = any(inquiry.instrument(e).variance for e in outcome.experiments)
    is_share = outcome.name in ("noise", "depth", "shared noise")
    return replace(outcome, size=UNKNOWN) if is_share and not is_stated else outcome


@stage(RESULTS)
def _judged(scope: Scope, misread: tuple[tuple[str, int], ...]) -> list[Outcome]:
    """Of every map and every two. `misread` has the fields and the experiment of any such."""
    outcomes = []
    for inquiry in _inquiries(scope):
        fields = inquiry.fields
        readable = [e for e in scope.having(fields) if (fields, e) not in misread]
        alone = [outcome for e in readable for outcome in outcomes_alone(inquiry, e)]
        made = list(alone)
        for first, second in combinations(readable, 2):
            made += outcomes_together(inquiry, first, second, alone)
        outcomes += [_unless_measured(inquiry, _unless_noiseless(inquiry, one)) for one in made]
        outcomes += [outcome for e in readable for outcome in outcomes_of_splits(inquiry, e)]
    return outcomes


def _outcomes(analysis: Analysis) -> list[Outcome]:
    """Those of the experiments that are switched on."""
    scope = scope_of(analysis)
    misread = []
    untested = []
    for fields in scope.channels:
        field = analysis.of(2 * fields[0])
        misread += [(fields, e) for e in scope.having(fields) if is_misread(field, e)]
        readable = [e for e in scope.having(fields) if (fields, e) not in misread]
        if len(lone := [e for e in readable if e in analysis.enabled]) == 1:
            untested.append(
                Outcome(name="agreement", experiments=(*lone,), fields=fields, untested="alone")
            )
    untested += [
        Outcome(name="spectrum", experiments=(e,), fields=f, untested="misread") for f, e in misread
    ]
    every = *analysis.keep(_judged, scope, tuple(misread)), *untested
    return [outcome for outcome in every if set(outcome.experiments) <= set(analysis.enabled)]


def checks(analysis: Analysis) -> tuple[Check, ...]:
    """The failed ones come first, with the gravest at the head."""
    names = [experiment.name for experiment in analysis.settings.experiments]
    outcomes = _outcomes(analysis)

    def check(outcome: Outcome, passed: bool | None, message: str) -> Check:
        return Check(
            name=outcome.name,
            experiments=tuple(names[e] for e in outcome.experiments),
            fields=outcome.fields,
            passed=passed,
            p_value=float(outcome.p_value),
            measured=float(outcome.size.value),
            error=float(outcome.size.error),
            message=message,
        )

    failed = {}
    for warning in _warnings(outcomes):
        culprits = tuple(names[e] for e in warning.culprits)
        message = sentence(warning.finding, culprits, warning.outcomes[0].fields != "T")
        for outcome in warning.outcomes:
            one = check(outcome, False, message)
            failed[outcome] = replace(one, culprits=culprits, remedies=warning.finding.remedies)

    rest = []
    for outcome in (outcome for outcome in outcomes if outcome not in failed):
        is_set_off = failed and (outcome.findings or outcome.p_value < _SET_OFF)
        reason = "set off" if is_set_off else outcome.untested
        rest.append(check(outcome, None, REASONS[reason]) if reason else check(outcome, True, ""))
    return *failed.values(), *rest


def needs_checks(analysis: Analysis) -> bool:
    """A simulated map is as its settings say, unless it has a mistake or its noise is scaled."""
    experiments = [analysis.settings.experiments[e] for e in analysis.enabled]
    channels = [c for one in experiments for c in one.channels(analysis.settings.fields)]
    is_scaled = analysis.settings.noise_scale != 1
    return any(channel.map or channel.actual or is_scaled for channel in channels)


def failures(every: tuple[Check, ...]) -> tuple[str, ...]:
    """Their warnings, each once."""
    return tuple(dict.fromkeys(check.message for check in every if check.passed is False))
