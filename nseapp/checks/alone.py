"""The checks of one channel of one experiment."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..engine.diagnostics.alone import LEAKAGES, causes_alone, evidence_alone
from ..engine.diagnostics.evidence import Evidence, Series, Size, Verdict
from ..engine.diagnostics.products import Product
from ..engine.sphere.harmonics import power_spectrum
from ..pipeline import stages
from ..settings.polarisation import CONVENTIONS
from . import remedies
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
from .places import place_outcomes, source_outcome

_OTHER_UNIT = 10  # A factor in amplitude that no sky explains.
_MOSTLY = 0.8  # Of the polarised power.


def _powers(evidence: Evidence) -> list[Series]:
    return [series for series in evidence.values() if series.is_power]


def _noise(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    facts, values = remedies.of_noise(inquiry, e, size)
    return Finding("noise", facts | {"ell": multipoles(_powers(evidence))}, values)


def _depth(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    slope = Size(1 + size.value, size.error)
    return Finding("depth", {"slope": slope, "ell": multipoles(evidence.values())})


def _gain(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    amplitude = np.sqrt(max(1 + size.value, 1e-4))
    ratio = Size(amplitude, size.error / (2 * amplitude))
    facts = {"ratio": ratio, "ell": multipoles(_powers(evidence))}
    return Finding("gain", facts, remedies.of_gain(inquiry, e, ratio))


def _beam(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    facts, values = remedies.of_beam(inquiry, e, size)
    if kind := remedies.beam_unit(inquiry, e, values):
        facts["fwhm"] = Size(values[0].value, np.prod(facts["width"]) / values[0].value)
    return Finding(kind or "beam", facts | {"ell": multipoles(_powers(evidence))}, values)


def _filter(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    return Finding("filter", {"lost": size, "ell": clearest(evidence).band})


def _angle(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    degrees = Size((np.degrees(size.value) + 90) % 180 - 90, np.degrees(size.error))
    facts = {"degrees": degrees, "ell": multipoles(evidence.values())}
    return Finding("angle", facts, remedies.of_angle(inquiry, e, degrees))


def _sign(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    facts = {"ratio": Size(1 - 2 * size.value, 2 * size.error), "ell": multipoles([evidence["TE"]])}
    return Finding("sign", facts, remedies.of_angle(inquiry, e, Size(90, 1)))


def _leakage(pair: str, inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    """Its share is that in the map as it was given."""
    sign = -1 if pair == "TU" and inquiry.loaded(e).reading.convention == "iau" else 1
    facts = {"stokes": pair[1], "ell": multipoles([evidence[pair]])}
    return Finding("leakage", facts | {"share": Size(sign * size.value, size.error)})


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


def _mirror(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    facts = {"share": Size(size.value / 2, size.error / 2), "ell": multipoles([evidence["BB"]])}
    share = _mirrored_share_of_e(inquiry, e, evidence)
    other = next(name for name in CONVENTIONS if name != inquiry.loaded(e).reading.convention)
    flipping = remedies.setting(inquiry, e, "convention", other)
    if share > _MOSTLY:
        return Finding("convention", facts, flipping)
    if share < 1 - _MOSTLY:  # To swap Q and U is to change the sign of U, and turn by 45°.
        turn = Size(45 if other == "cosmo" else -45, 1)
        return Finding("swapped", facts, flipping + remedies.of_angle(inquiry, e, turn))
    return Finding("mirrored", facts)


def _worst_band(evidence: Evidence, kind: str = "power") -> Finding:
    pair, j = furthest_off(evidence)
    series = evidence[pair]
    facts = {"pair": pair, "ell": series.windows[j].band}
    if not series.is_power:
        error = series.error[j] * max(np.max(series.growth), 1)
        pull = Size((series.observed[j] - series.expected[j]) / error, 1)
        return Finding("misfit", facts | {"pull": pull})
    error = series.error[j] * np.asarray(series.growth)[j]
    ratio = Size(series.observed[j] / series.expected[j], error / series.expected[j])
    return Finding(kind, facts | {"ratio": ratio})


def _foreground(inquiry: Inquiry, e: int, evidence: Evidence, size: Size) -> Finding:
    return _worst_band({pair: one for pair, one in evidence.items() if one.is_power}, "foreground")


# For each cause: the name of its check, its finding, and why it may be out of reach.
_CAUSES: dict[str, tuple[str, Callable[[Inquiry, int, Evidence, Size], Finding], str]] = {
    "noise": ("noise", _noise, "sky hides noise"),
    "depth": ("depth", _depth, "even noise"),
    "gain": ("gain", _gain, "noise hides sky"),
    "beam": ("beam", _beam, ""),
    "filter": ("filter", _filter, ""),
    "angle": ("angle", _angle, "noise hides E"),
    "sign": ("sign", _sign, "no TE"),
    "mirror": ("convention", _mirror, "noise hides E"),
    "foreground": ("foreground", _foreground, ""),
    **{pair: (f"T in {pair[1]}", partial(_leakage, pair), "noise hides sky") for pair in LEAKAGES},
}


def _unit(inquiry: Inquiry, e: int, evidence: Evidence) -> Outcome:
    """Of the larger scales, which a wrong beam leaves alone."""
    power = _powers(evidence)[0]
    lower = slice(power.observed.size // 2, None)
    ratio = np.sqrt(np.median((power.observed / power.expected)[lower]))
    error = ratio * np.median((power.error / power.expected)[lower]) / 2
    finding = Finding("unit", {"ratio": Size(ratio, error), "ell": multipoles([power])})
    is_wrong = (
        np.median(np.asarray(power.growth)[lower]) > _OTHER_UNIT**2 or ratio < 1 / _OTHER_UNIT
    )
    return Outcome(
        name="unit",
        experiments=(e,),
        fields=inquiry.fields,
        size=Size(float(ratio), float(error)),
        findings={(e,): finding} if is_wrong else {},
    )


def _fitted(inquiry: Inquiry, e: int, evidence: Evidence, verdict: Verdict) -> list[Outcome]:
    blamed = verdict.explanations[0] if verdict.explanations else {}
    outcomes = []
    for cause in verdict.causes:
        name, explain, hidden = _CAUSES[cause]
        size = verdict.sizes.get(cause)
        outcomes.append(
            Outcome(
                name="efficiency" if name == "gain" and inquiry.is_polarised else name,
                experiments=(e,),
                fields=inquiry.fields,
                size=blamed.get(cause) or size or UNKNOWN,
                p_value=p_of(size),
                untested=why_rough(size, hidden),
                findings={(e,): explain(inquiry, e, evidence, blamed[cause])}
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
        findings={(e,): _worst_band(evidence)} if is_unexplained else {},
    )
    return [*outcomes, spectrum]


def products_of(inquiry: Inquiry, e: int) -> dict[str, list[Product]]:
    """By pair of fields, in the bands that have any."""
    every = {
        pair: [band.products[e, pair] for band in inquiry.bands if (e, pair) in band.products]
        for pair in (*inquiry.spectra, *LEAKAGES)
        if (pair == "TT") != inquiry.is_polarised
    }
    return {pair: products for pair, products in every.items() if products}


def evidence_of_one(inquiry: Inquiry, e: int) -> dict[str, Series]:
    states_noise = bool(inquiry.instrument(e).variance) and not inquiry.channel(e).splits
    return evidence_alone(products_of(inquiry, e), inquiry.spectra, states_noise)


def outcomes_alone(inquiry: Inquiry, e: int) -> list[Outcome]:
    products = products_of(inquiry, e)
    if not all(2 * field in products for field in inquiry.fields):
        return [
            Outcome(name="spectrum", experiments=(e,), fields=inquiry.fields, untested="masked")
        ]
    evidence = evidence_of_one(inquiry, e)
    if (unit := _unit(inquiry, e, evidence)).findings:
        source = source_outcome(inquiry, e)  # One wild pixel can outshine all the others.
        return [source if source.findings else unit]
    causes = causes_alone(evidence, inquiry.spectra, inquiry.scope.lmax)
    verdict = judged(inquiry, evidence, causes)
    squares = {2 * field: products[2 * field] for field in inquiry.fields}
    fitted = _fitted(inquiry, e, evidence, verdict)
    places = place_outcomes(inquiry, e, squares)
    has_noise = any(one.name == "noise" and one.findings for one in fitted)
    if has_noise and not inquiry.instrument(e).variance:  # Its pattern would be taken for sky's.
        places = [
            replace(one, findings={}, untested="set off") if one.name == "evenness" else one
            for one in places
        ]
    return [unit, *fitted, *places]
