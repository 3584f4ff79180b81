"""All that the checks say. A sentence follows the names of the maps that it is about.

A field in braces is one of a finding's facts. With `:ell` it is a range of multipoles, with `:%` a
share, and with `:more|less` one of two phrases, the second for a fact that is negative or false.
"""

from collections.abc import Sequence
from string import Formatter
from typing import Any

import numpy as np

from ..engine.diagnostics.evidence import Size
from ..files.runs import inline
from ..settings.noise import NoiseMap
from .check import Check, Remedy
from .outcome import Finding

_NOISE = "stated as {stated:.3g} {per_pixel:µK a pixel|µK·arcmin} but measures {measured}"
_UNLESS_SHARED = "so unless {sign:a foreground differs|they share noise}, {remedy}."
_SMOOTHER = "{sign:smoother|sharper}"
_BEAM = "it is as smooth as a beam of {fwhm}′ would make it, at {ell:ell}, as if 'beam' had been"
_NO_ONE_MISTAKE = "and no one mistake explains that: look for a foreground, and check"
_MIRRORED = "B is as strong as E, with {share:%} of the power at {ell:ell},"
_AROUND = "{place.frame} longitude {place.lon:.0f}°, latitude {place.lat:.0f}°"
_UNEVEN = f"by {{rms:%}} rms, with {{sign:most|least}} around {_AROUND}"
_FILTER = "at {ell:ell}, and more on larger scales, as behind a filter: give its 'transfer'."
_TWO_SKIES = "is {share} of the sky's at {ell:ell},"

SENTENCES = {
    # Of one map.
    "unit": "the map's fluctuations are {ratio} times what the spectrum and the noise predict at "
    "{ell:ell}, so a unit or a column is probably wrong: check 'unit', 'column' and 'noise'.",
    "noise": f"its noise is {_NOISE} at {{ell:ell}}, so unless the 'spectrum' or the 'beam' is "
    "wrong, {remedy}.",
    "depth": "across the sky its power rises {slope} times as fast as the stated noise, at "
    "{ell:ell}, as with another survey's hit map: check the map in 'noise'.",
    "gain": "the sky in it is {ratio} times as strong as assumed, at {ell:ell}, so unless the "
    "'spectrum' is wrong, {remedy}.",
    "beam": f"it is {_SMOOTHER} than its beam says, by {{width}}′ in quadrature at {{ell:ell}}, so "
    "unless the 'spectrum' is wrong, {remedy}.",
    "beam in degrees": f"{_BEAM} given in degrees: {{remedy}}.",
    "beam in radians": f"{_BEAM} given in radians: {{remedy}}.",
    "beam as sigma": f"{_BEAM} given as a σ: {{remedy}}.",
    "filter": f"it lacks {{lost:%}} of the assumed power {_FILTER}",
    "angle": "E mixes with B as if the polarisation angle were off by {degrees}°, at {ell:ell}, so "
    "unless the sky does that, {remedy}.",
    "sign": "TE is {ratio} times the assumed one at {ell:ell}, so Q and U both have the wrong "
    "sign, unless T has: {remedy}.",
    "convention": f"{_MIRRORED} which the other sign of U undoes: {{remedy}}.",
    "swapped": f"{_MIRRORED} which swapping Q and U undoes: exchange 'q' and 'u', or {{remedy}}.",
    "mirrored": f"{_MIRRORED} as from the wrong sign of U, Q and U swapped, or a foreground: check "
    "'convention', 'q' and 'u'.",
    "leakage": "{stokes} holds {share:%} of T at {ell:ell}, which is probably leakage from "
    "temperature, or else dust: subtract that share of T from the map of {stokes}.",
    "foreground": "{pair} is {ratio} times the expected at {ell:ell}, with more on large scales, "
    "as from dust, synchrotron, gravitational waves or red noise: check 'mask', 'r' and 'knee'.",
    "power": f"{{pair}} is {{ratio}} times the expected at {{ell:ell}}, {_NO_ONE_MISTAKE} 'mask', "
    "'transfer', 'spectrum' and 'noise'.",
    "misfit": f"{{pair}} is off by {{pull}} error bars at {{ell:ell}}, {_NO_ONE_MISTAKE} 'mask', "
    "'transfer', 'spectrum' and 'noise'.",
    "source": "there is a spot of {sigmas} standard deviations at {place.frame} longitude "
    "{place.lon:.2f}°, latitude {place.lat:.2f}°, probably a source or a glitch: {remedy}.",
    "Galaxy": "its power rises towards the Galaxy, by {rise:%} at latitude {latitude:.0f}°, which "
    "is probably a foreground such as dust or synchrotron: widen the 'mask', or clean the map.",
    "Galactic emission": "it brightens towards the Galaxy, by {rise} µK at latitude 15°, so a "
    "foreground such as dust or synchrotron is in it: widen the 'mask', or clean the map.",
    "noise pattern": f"its noise departs from the stated pattern {_UNEVEN}, as with another "
    "survey's hit map: check the map in 'noise'.",
    "evenness": f"its power varies {_UNEVEN}, as from a foreground, a wrong hit map or a second "
    "taper: check 'mask', 'noise' and 'premasked'.",
    # Of one experiment's splits.
    "splits' sky": "the sky in {file} is {share:%} {sign:stronger|weaker} than in the other "
    "splits, and that difference counts as noise: calibrate the splits against each other.",
    "splits' noise": "differences of its splits are correlated by {share:%}, most with {file} and "
    "{other}, so some share noise, which biases the spectrum: give splits with no data in common.",
    # Of two maps.
    "another frame": f"its cross-spectrum with {{other}} {_TWO_SKIES} so they show different "
    "skies, which another frame would match: {remedy}.",
    "another sky": f"their cross-spectrum {_TWO_SKIES} so they show different skies, and no change "
    "of frame matches them: check each 'map' and 'column'.",
    "opposite sign": f"its cross-spectrum with {{other}} {_TWO_SKIES} so one of them has the wrong "
    "sign: if it is this one, {remedy}.",
    "gain against": "it sees the sky {share:%} {sign:stronger|weaker} than {other} does, at "
    "{ell:ell}, so one of them is miscalibrated: if it is this one, {remedy}.",
    "gain of all": "it sees the sky {share:%} {sign:stronger|weaker} than {other} does, and its "
    "noise is off by as much: {remedy}.",
    "beam against": f"against {{other}} it is {_SMOOTHER} than their beams say, by {{width}}′ in "
    "quadrature at {ell:ell}: if its own beam is the wrong one, {remedy}.",
    "filter against": f"it lacks {{lost:%}} of the sky's power in {{other}} {_FILTER}",
    "angle against": "its polarisation angle is off by {degrees}° from that of {other}, at "
    "{ell:ell}: if its own is the wrong one, {remedy}.",
    "noise against": f"its noise is {_NOISE} in its difference from {{other}}, {_UNLESS_SHARED}",
    "both noises": f"in {{first}} the noise is {_NOISE}, likewise in {{other}}, {_UNLESS_SHARED}",
    "shared noise": "their difference has {ratio} times their noise's power at {ell:ell}, so they "
    "share noise, as a split and its coadd do: {remedy}.",
    "difference": f"their difference has {{ratio}} times their noise's power at {{ell:ell}}, "
    f"{_NO_ONE_MISTAKE} each 'mask', 'transfer' and 'noise'.",
    "noiseless difference": "they differ by {depth} µK·arcmin at {ell:ell}, where no noise is "
    f"stated, {_NO_ONE_MISTAKE} each 'mask', 'transfer' and 'noise'.",
    "pattern against": f"its difference from {{other}} varies {_UNEVEN}, as from a wrong hit map "
    "or a foreground in either: check each 'noise' and 'mask'.",
}

# In place of {remedy} where no value would do, by the first word of a finding's kind.
_ADVICE = {
    "noise": "lower its 'noise'",
    "both": "lower each 'noise'",
    "gain": "check its 'unit'",
    "beam": "check its 'beam', its 'pixel_window', and a table's 'column' and 'squared'",
    "opposite": "negate its map",
}

# Why a check could not be made.
REASONS = {
    "sky hides noise": "The sky, or what the masks leak of it, hides the noise.",
    "noise hides sky": "The noise hides the sky.",
    "noise hides E": "The noise hides E.",
    "no TE": "The map has no T, or the noise hides TE.",
    "even noise": "The stated noise is even, or the sky hides it.",
    "no noise": "A map states no noise.",
    "measured noise": "The noise is measured from the splits.",
    "masked": "Too little of its sky is clear of the mask, in every band.",
    "few modes": "There are too few modes to cut the sky into tiles.",
    "few latitudes": "The patch spans few Galactic latitudes, or the noise hides the sky.",
    "few splits": "This takes four splits, and a few hundred modes.",
    "no overlap": "The two maps do not overlap, or too little in any band that both reach.",
    "alone": "There is no second map to compare it with.",
    "misread": "An input was probably misread: see the warnings.",
    "set off": "A check that failed would set this one off too.",
}


def decimals(error: float) -> int:
    """As many as reach the second digit of an error."""
    return int(np.clip(1 - np.floor(np.log10(max(error, 1e-12))), -9, 9))


class _Facts(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if "|" in format_spec:
            return format_spec.split("|")[not value > 0]
        if format_spec == "ell":
            return "ℓ = {}–{}".format(*value)
        if format_spec == "%":
            return f"{self.format_field(Size(*np.multiply(100, value)), '')} %"
        if isinstance(value, Size):
            digits = max(decimals(value.error), 0)
            return f"{value.value:.{digits}f} ± {value.error:.{digits}f}".replace("-", "−")
        text = format(value, format_spec)
        return text if isinstance(value, str) else text.replace("-", "−")


def _assignment(remedy: Remedy) -> str:
    first = remedy.value[0] if isinstance(remedy.value, tuple) else remedy.value
    if isinstance(first, NoiseMap) and first.scale != 1:
        return f"'{remedy.key}' to its map with scale = {first.scale:g}"
    return f"'{remedy.key}' to {inline(remedy.value)}"


def _asked(remedies: Sequence[Remedy], culprits: Sequence[str]) -> str:
    """Some remedies as a command."""
    first, *rest = dict.fromkeys(remedies)
    if first.key == "mask":
        return f"add {inline(first.value)} to the 'mask'"

    def words(one: Remedy) -> str:
        return _assignment(one) + f" in {one.experiment}" * bool(one.experiment and culprits[1:])

    others = [words(one).removeprefix(f"'{first.key}' to ") for one in rest]
    if first.key == "frame" and rest:
        others = ['any unstated one to "galactic"']
    whose = "the polarisation's " * first.polarised
    return f"set {whose}{' and '.join([words(first), *others])}"


def sentence(finding: Finding, culprits: Sequence[str], is_polarised: bool) -> str:
    """The warning about some maps."""
    remedies = finding.remedies
    remedy = _asked(remedies, culprits) if remedies else _ADVICE.get(finding.kind.split()[0])
    words = _Facts().format(SENTENCES[finding.kind], remedy=remedy, **finding.facts)
    return f"{' and '.join(culprits)}{', polarisation' * is_polarised}: {words}"


def tally(checks: Sequence[Check]) -> str:
    """How many there are of each kind."""
    states = [check.passed for check in checks]
    passed, failed, untested = map(states.count, (True, False, None))
    return (
        f"Of the maps' checks, {passed} passed, {failed} failed and {untested} could not be made."
    )
