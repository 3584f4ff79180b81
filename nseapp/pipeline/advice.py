"""Warnings about the settings themselves: a bias to be expected, or sky thrown away."""

import numpy as np

from ..engine.needlets.coverage import band_beam
from ..engine.needlets.sums import Scaled, product
from ..engine.response.response import transmitted
from ..support.cache import RESULTS, stage
from . import band_sums, stages
from .analysis import Analysis
from .error_bars import left_in_doubt
from .leaks import edge_leak, masked_sky
from .stages import BandChoice, Needlet, Survey
from .theories import Theory, spectrum


@stage(RESULTS)
def _rough_leak(survey: Survey, theory: Theory, needlet: Needlet) -> np.ndarray:
    """Each experiment's mean of δ² over that of f (1 − f), in µK² sr."""
    window = stages.window(needlet)
    size = window.values.size
    instruments = stages.instruments(survey)
    levels = np.zeros(len(instruments))
    for e, instrument in enumerate(instruments):
        if beam := band_beam(window, instrument):
            masked = window.band_power(masked_sky(survey, e, theory))
            sky = window.band_power(spectrum(theory)[:size] * instrument.beam[:size] ** 2)
            levels[e] = edge_leak(survey, e, needlet, masked, sky) / beam**2
    return levels


@stage(RESULTS)
def _rough_bias(choice: BandChoice) -> float:
    if len(choice.surveys) == 2 or not (weights := band_sums.weights_of(choice)(0)):
        return 0.0
    (survey,) = choice.surveys
    coverage = stages.coverage(survey, choice.needlet)
    members = list(weights.factors[0])
    sky = spectrum(choice.theory)[: coverage.window.values.size]
    passed = {e: Scaled.of(coverage.unmasked(e)) for e in members}
    masks = coverage.layout["mask"]
    shares = {masks[e]: coverage.unmasked(e) for e in members}
    rms = {mask: np.sqrt(np.maximum(f * (1 - f), 0)) for mask, f in shares.items()}
    levels = _rough_leak(survey, choice.theory, choice.needlet)
    leaks = {e: Scaled.of(rms[masks[e]], levels[e] ** 0.5) for e in members}
    mean = transmitted(weights, [coverage], [passed]) @ sky + product(weights, leaks, leaks)
    return float(mean - coverage.window.band_power(sky))


def rough_bias(analysis: Analysis, j: int) -> float:
    """The aggregate's bias in band j, in µK² sr. It takes no transform, and is only a guide.

    It is the response's formula, with f for the transmission and f (1 − f) for where the leak
    lies. Pairs of two fields go without: they are biased where those fields' own pairs are.
    """
    return analysis.keep(_rough_bias, analysis.choice(j).without_maps)


def _listed(analysis: Analysis, bands: list[int]) -> str:
    """Runs of neighbours are joined, as in "bands 1–3 (ℓ = 2–40), 7 (ℓ = 61–100)"."""
    edges = analysis.settings.bands
    parts = []
    for run in np.split(np.array(bands), np.flatnonzero(np.diff(bands) > 1) + 1):
        numbers = f"{run[0] + 1}–{run[-1] + 1}" if run.size > 1 else f"{run[0] + 1}"
        parts.append(f"{numbers} (ℓ = {edges[run[0]][0]}–{edges[run[-1]][1]})")
    noun = "bands" if len(bands) > 1 else "band"
    pair = "" if analysis.settings.fields == "T" else f"{analysis.pair} "
    return f"{pair}{noun} {', '.join(parts)}"


def _is_wasteful(analysis: Analysis, j: int) -> bool:
    """Whether it keeps under half of the widest mask, or for a cross-spectrum of the second."""
    kept = analysis.band(j).kept[0]
    if analysis.settings.is_cross and not kept:
        return False  # They may not overlap at all, and the band's note says so.
    instruments = [analysis.instrument(e) for e in analysis.enabled]
    skies = [one.footprint.fsky for one in instruments if band_beam(analysis.window(j), one)]
    widest, second, *_ = sorted([*skies, 0, 0], reverse=True)
    return kept < (second if analysis.settings.is_cross else widest) / 2


def _advice(analysis: Analysis) -> list[str]:
    settings = analysis.settings
    sentences = []
    bands = () if settings.is_unbiased else analysis.bands
    bias = np.nan_to_num([rough_bias(analysis, j) / analysis.band(j).error[0] for j in bands])
    if biased := [j for j, value in enumerate(bias) if abs(value) > 1]:
        sentences.append(
            f'masks and beams are expected to bias "{settings.method}" by over one error bar in '
            f"{_listed(analysis, biased)}, and by roughly {max(bias, key=abs):+.1f} at worst. "
            f'Set method = "{settings.counterpart}" to remove the bias.'
        )
    if wasteful := [
        j for j in analysis.bands if settings.has_needlets and _is_wasteful(analysis, j)
    ]:
        keys = [] if settings.is_unbiased else [f'method = "{settings.counterpart}"']
        keys += [] if analysis.settings.edges == "weighted" else ['edges = "weighted"']
        other = f", with {' and '.join(keys)}" if keys else ""
        sentences.append(
            f"the threshold drops most of the unmasked sky in {_listed(analysis, wasteful)}. "
            f"Lower 'threshold' to keep more{other}."
        )
    if settings.is_decoupled and (doubtful := left_in_doubt(analysis)):
        sentences.append(
            f"the analytic error bars may be off by over a tenth in {_listed(analysis, doubtful)}. "
            'Set errors = "auto", which takes more time and memory.'
        )
    return sentences


def _unused_keys(analysis: Analysis) -> list[str]:
    settings = analysis.settings
    if analysis.settings.errors != "simulated" or (settings.is_decoupled):
        return []
    other = settings.counterpart if settings.has_needlets else "decoupled"
    return [
        f'errors = "simulated" has no effect on "{settings.method}". Set method = "{other}", or '
        "remove the key."
    ]


def advice(analysis: Analysis) -> list[str]:
    """What a saved result must say. The page draws the bias and the kept sky instead."""
    sentences = [sentence for field in analysis.each_field for sentence in _advice(field)]
    return [*_unused_keys(analysis), *sentences]
