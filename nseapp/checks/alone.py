"""The checks of one channel of one experiment."""

from collections.abc import Callable, Mapping

import numpy as np

from ..engine.diagnostics.alone import causes_alone, evidence_alone
from ..engine.diagnostics.evidence import Series, Size, Verdict, judge
from ..engine.diagnostics.products import Product
from ..engine.sphere.harmonics import power_spectrum
from ..pipeline import stages
from ..settings.polarisation import CONVENTIONS
from .outcome import UNKNOWN, Diagnosis, Inquiry, Outcome, multipoles, p_of, why_rough, with_error
from .places import place_outcomes, source_outcome
from .remedies import angle_mended, beam_mended, extra_beam, gain_mended, noise_mended, setting

Evidence = Mapping[str, Series]

_OTHER_UNIT = 10  # A factor in amplitude that no sky explains.
_MOSTLY = 0.8  # Of the polarised power.
_HIDDEN = "The sky, or what the mask leaks of it, hides the noise."


def _powers(evidence: Evidence) -> list[Series]:
    return [series for series in evidence.values() if series.is_power]


def _noise(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Diagnosis:
    words, mending = noise_mended(inquiry, e, size)
    return Diagnosis(
        words=f"{words} at {multipoles(_powers(evidence))}, so unless the 'spectrum' or the 'beam' "
        f"is wrong, {mending.words}.",
        remedies=mending.remedies,
    )


def _depth(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Diagnosis:
    return Diagnosis(
        words=f"from place to place the power rises {with_error(1 + size.value, size.error)} times "
        f"as fast as the stated noise does, at {multipoles(evidence.values())}, as with another "
        f"survey's hit map or one of the wrong kind: check the map in {inquiry.key('noise')}."
    )


def _gain(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Diagnosis:
    amplitude = np.sqrt(max(1 + size.value, 1e-4))
    ratio = Size(amplitude, size.error / (2 * amplitude))
    mending = gain_mended(inquiry, e, ratio)
    return Diagnosis(
        words=f"the sky in it is {with_error(*ratio)} times as strong as assumed at "
        f"{multipoles(_powers(evidence))}, so unless the 'spectrum' is wrong, {mending.words}.",
        remedies=mending.remedies,
    )


def _beam(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Diagnosis:
    how, square = extra_beam(size, inquiry.scope.lmax)
    mending = beam_mended(inquiry, e, square)
    return Diagnosis(
        words=f"the map is {how} than its beam says, at {multipoles(_powers(evidence))}, so unless "
        f"it was filtered or the 'spectrum' is wrong, {mending.words}.",
        remedies=mending.remedies,
    )


def _angle(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Diagnosis:
    degrees = Size((np.degrees(size.value) + 90) % 180 - 90, np.degrees(size.error))
    mending = angle_mended(inquiry, e, degrees)
    return Diagnosis(
        words=f"E mixes with B as if every stick were turned by {with_error(*degrees)}°, at "
        f"{multipoles(evidence.values())}, so unless the sky itself does that, {mending.words}.",
        remedies=mending.remedies,
    )


def _sign(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Diagnosis:
    mending = angle_mended(inquiry, e, Size(90, 1))
    return Diagnosis(
        words=f"TE is {with_error(1 - 2 * size.value, 2 * size.error)} times the assumed one at "
        f"{multipoles([evidence['TE']])}, so Q and U both have the wrong sign, unless T has: "
        f"{mending.words}.",
        remedies=mending.remedies,
    )


def _mirrored_share_of_e(inquiry: Inquiry, e: int, evidence: Evidence) -> float:
    """That of the power, with the sign of U changed, in the band where B is most off."""
    b_modes = evidence["BB"]
    clearest = b_modes.windows[int(b_modes.pulls.argmax())]
    observed = stages.observation(inquiry.scope.survey("E"), inquiry.scope.sky, e)
    instrument = inquiry.instrument(e)
    mirrored = stages.map_values(observed) * np.array([[1], [-1]], np.float32)
    harmonics = instrument.harmonics(mirrored, clearest.band[1], instrument.footprint.frame)
    noise = instrument.noise_level * instrument.footprint.mean(instrument.footprint.mask**2)
    powers = [max(clearest.band_power(power_spectrum(alm)) - noise, 0) for alm in harmonics]
    return powers[0] / sum(powers) if any(powers) else 0.5


def _mirror(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Diagnosis:
    words = (
        f"B is about as strong as E, and has {with_error(50 * size.value, 50 * size.error)} % of "
        f"the power at {multipoles([evidence['BB']])}"
    )
    share = _mirrored_share_of_e(inquiry, e, evidence)
    if share > _MOSTLY:
        other = next(name for name in CONVENTIONS if name != inquiry.loaded(e).reading.convention)
        mending = setting(inquiry, e, "convention", other)
        words += f", which the other sign of U undoes, whatever the header says: {mending.words}."
        return Diagnosis(words=words, remedies=mending.remedies)
    if share < 1 - _MOSTLY:
        return Diagnosis(words=f"{words}, which swapping Q and U undoes: exchange 'q' and 'u'.")
    return Diagnosis(
        words=f"{words}, as from the wrong sign of U, Q and U swapped, or a foreground: check "
        "'convention', 'q' and 'u'."
    )


def _worst_band(evidence: Evidence) -> str:
    pair, series = max(evidence.items(), key=lambda item: np.abs(item[1].pulls).max())
    j = np.abs(series.pulls).argmax()
    where = "ℓ = {}–{}".format(*series.windows[j].band)
    error = series.error[j] * max(np.max(series.growth), 1)
    if len(pair) == 1:
        slope = with_error(series.observed[j], error)
        return f"the power in {pair} rises {slope} times as fast as the stated noise at {where}"
    if not series.is_power:
        gap = series.observed[j] - series.expected[j]
        return f"{pair} is off by {with_error(gap / error, 1)} error bars at {where}"
    error = series.error[j] * np.asarray(series.growth)[j]
    ratio = with_error(series.observed[j] / series.expected[j], error / series.expected[j])
    return f"{pair} is {ratio} times what the sky and the noise predict at {where}"


def _foreground(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Diagnosis:
    powers = {pair: series for pair, series in evidence.items() if series.is_power}
    return Diagnosis(
        words=f"{_worst_band(powers)}, with more at large scales, which may be dust or "
        "synchrotron, gravitational waves, or noise that is not white: check the 'mask', 'r', and "
        "the noise's 'knee'."
    )


def _spectrum(evidence: Evidence) -> Diagnosis:
    return Diagnosis(
        words=f"{_worst_band(evidence)}, and no one mistake explains that: it may be a foreground, "
        "a filter, another sky, or noise that is not as stated, so check the 'mask', 'transfer', "
        "'spectrum' and 'noise'."
    )


# For each cause: the name of its check, its sentence, and why it may be out of reach.
_CAUSES: dict[str, tuple[str, Callable[[Inquiry, int, Evidence, Size], Diagnosis], str]] = {
    "noise": ("noise", _noise, _HIDDEN),
    "depth": ("depth", _depth, "The stated noise is even, or the sky hides it."),
    "gain": ("gain", _gain, "The noise hides the sky."),
    "beam": ("beam", _beam, ""),
    "angle": ("angle", _angle, "The noise hides E."),
    "sign": ("sign", _sign, "The map has no T, or the noise hides TE."),
    "mirror": ("convention", _mirror, "The noise hides E."),
    "foreground": ("foreground", _foreground, ""),
}


def _unit(inquiry: Inquiry, e: int, evidence: Evidence) -> Outcome:
    """Of the larger scales, which a wrong beam leaves alone."""
    power = _powers(evidence)[0]
    lower = slice(power.observed.size // 2, None)
    ratio = np.sqrt(np.median((power.observed / power.expected)[lower]))
    error = ratio * np.median((power.error / power.expected)[lower]) / 2
    words = (
        f"the map's fluctuations are {ratio:.2g} ± {error:.1g} times what the spectrum and the "
        f"noise predict at {multipoles([power])}, so a unit or a column is probably wrong: check "
        "its 'unit' and 'column', and the 'noise'."
    )
    is_wrong = (
        np.median(np.asarray(power.growth)[lower]) > _OTHER_UNIT**2 or ratio < 1 / _OTHER_UNIT
    )
    return Outcome(
        name="unit",
        experiments=(e,),
        fields=inquiry.fields,
        size=Size(float(ratio), float(error)),
        diagnoses={(e,): Diagnosis(words=words)} if is_wrong else {},
    )


def _fitted(inquiry: Inquiry, e: int, evidence: Evidence, verdict: Verdict) -> list[Outcome]:
    blamed = verdict.explanations[0] if verdict.explanations else {}
    outcomes = []
    for cause in verdict.causes:
        name, diagnose, hidden = _CAUSES[cause]
        size = verdict.sizes.get(cause)
        outcomes.append(
            Outcome(
                name="efficiency" if name == "gain" and inquiry.is_polarised else name,
                experiments=(e,),
                fields=inquiry.fields,
                size=blamed.get(cause) or size or UNKNOWN,
                p_value=p_of(size),
                untested=why_rough(size, hidden),
                diagnoses={(e,): diagnose(inquiry, e, evidence, blamed[cause])}
                if cause in blamed
                else {},
                is_fitted=True,
            )
        )
    is_unexplained = verdict.is_failed and not blamed
    spectrum = Outcome(
        name="spectrum",
        experiments=(e,),
        fields=inquiry.fields,
        p_value=verdict.p_value,
        diagnoses={(e,): _spectrum(evidence)} if is_unexplained else {},
    )
    return [*outcomes, spectrum]


def products_of(inquiry: Inquiry, e: int) -> dict[str, list[Product]]:
    """By pair of fields, in the bands that have any."""
    every = {
        pair: [band.products[e, pair] for band in inquiry.bands if (e, pair) in band.products]
        for pair in inquiry.spectra
        if pair[1] in inquiry.fields
    }
    return {pair: products for pair, products in every.items() if products}


def outcomes_alone(inquiry: Inquiry, e: int) -> list[Outcome]:
    products = products_of(inquiry, e)
    if not all(2 * field in products for field in inquiry.fields):
        reason = "Too little of its sky is clear of the mask, in every band."
        return [Outcome(name="spectrum", experiments=(e,), fields=inquiry.fields, untested=reason)]
    evidence = evidence_alone(products, inquiry.spectra)
    if (unit := _unit(inquiry, e, evidence)).diagnoses:
        source = source_outcome(inquiry, e)  # One wild pixel can outshine all the others.
        return [source if source.diagnoses else unit]
    causes = causes_alone(evidence, inquiry.spectra, inquiry.scope.lmax)
    verdict = judge(evidence, causes, inquiry.least_p)
    squares = {2 * field: products[2 * field] for field in inquiry.fields}
    return [unit, *_fitted(inquiry, e, evidence, verdict), *place_outcomes(inquiry, e, squares)]
