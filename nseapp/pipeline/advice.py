"""Warnings about the settings themselves: a bias to be expected, or sky thrown away."""

from dataclasses import replace

import numpy as np

from ..cache import RESULTS, stage
from ..engine.needlets import band_beam
from ..engine.pair_sums import pair_sums
from ..engine.windows import squared_kernel
from . import stages
from .analysis import Analysis
from .stages import BandChoice, Needlet, Survey
from .theories import Theory, spectrum
from .warnings import masked_spectrum


@stage(RESULTS)
def _rough_leak(survey: Survey, theory: Theory, needlet: Needlet) -> np.ndarray:
    """For each pair of experiments, the mean of δ δ′ over f (1 − f), if the two were in step."""
    window, every = stages.window(needlet), stages.instruments(survey)
    kernel, levels = squared_kernel(window), np.zeros(len(every))
    for e, own in enumerate(every):
        if beam := band_beam(window, own):
            energy = stages.mask_harmonics(survey, own).mask.energy[: kernel.size] / (4 * np.pi)
            f, f2 = np.sqrt(energy[0]), energy @ kernel[: energy.size] ** 2
            sky = spectrum(theory)[: window.values.size] * own.beam[: window.values.size] ** 2
            leak = window.band_power(masked_spectrum(survey, e, theory)) - f2 * window.band_power(
                sky
            )
            levels[e] = max(leak / beam**2 / (f - f2), 0) if f - f2 > 1e-4 * f else 0
    alike = [[a.footprint.digest == b.footprint.digest for a in every] for b in every]
    return np.sqrt(np.outer(levels, levels)) * alike


@stage(RESULTS)
def _rough_bias(choice: BandChoice) -> float:
    (survey,) = choice.surveys
    fields, weighting = stages.band_fields(survey, choice.needlet), stages.weighting(choice)
    weighting = replace(weighting, members=weighting.members[:1])
    sums = pair_sums(fields, weighting, np.array([weighting.prior]), stride=fields.stride)
    sky = fields.window.shares * spectrum(choice.theory)[: fields.window.values.size]
    beamed = fields.beam_shapes * sky @ fields.beam_shapes.T
    leak = _rough_leak(survey, choice.theory, choice.needlet)
    return float(np.sum(sums.gain * beamed + sums.white * leak) - sky.sum())


def rough_bias(analysis: Analysis, j: int) -> float:
    """The aggregate's bias in band j, in error bars. It takes no transform, and is only a guide.

    It is the calibration's formula, with f for the gain and f (1 − f) for where the leak lies.
    Pairs of two fields go without: they are biased where those fields' own pairs are.
    """
    band = analysis.band(j)
    if not band.kept[0] or len(analysis.surveys) == 2:
        return 0.0
    return analysis.keep(_rough_bias, analysis.choice(j)) / band.error[0]


def _listed(analysis: Analysis, bands: list[int]) -> str:
    """Runs of neighbours are joined, as in "bands 1–3 (ℓ = 2–40), 7 (ℓ = 61–100)"."""
    runs = np.split(bands, np.flatnonzero(np.diff(bands) > 1) + 1)
    edges = analysis.settings.bands
    words = (
        f"{a + 1}{f'–{b + 1}' * (b > a)} (ℓ = {edges[a][0]}–{edges[b][1]})"
        for a, b in ((int(run[0]), int(run[-1])) for run in runs)
    )
    return f"band{'s' * (len(bands) > 1)} {', '.join(words)}"


def _is_wasteful(analysis: Analysis, j: int) -> bool:
    own = [analysis.instrument(e) for e in analysis.enabled]
    seen = sorted((i.footprint.fsky for i in own if band_beam(analysis.window(j), i)), reverse=True)
    if analysis.method.cross and not analysis.band(j).kept[0]:
        return False  # They may not overlap at all, and the band's note says so.
    return analysis.band(j).kept[0] < [*seen, 0, 0][analysis.method.cross] / 2


def advice(analysis: Analysis) -> list[str]:
    """What a command or a script should hear. The page draws both things instead."""
    return [sentence for side in analysis.sides for sentence in _advice(side)]


def _advice(analysis: Analysis) -> list[str]:
    method, found = analysis.method, []
    of = f"{analysis.pair} " * (analysis.settings.fields != "T")
    bias = [rough_bias(analysis, j) for j in analysis.bands] if method.band_by_band else []
    if biased := [j for j, value in enumerate(bias) if abs(value) > 1]:
        found.append(
            f'masks and beams are expected to bias "{method.name}" by over one error bar in '
            f"{of}{_listed(analysis, biased)}, and by roughly {max(bias, key=abs):+.1f} at worst. "
            f'Set method = "{method.counterpart}" to remove the bias.'
        )
    if wasteful := [j for j in analysis.bands if method.needlets and _is_wasteful(analysis, j)]:
        other = "" if method.unbiased else f', with method = "{method.counterpart}"'
        found.append(
            f"the threshold drops most of the unmasked sky in {of}{_listed(analysis, wasteful)}. "
            f"Lower 'threshold' to keep more{other}."
        )
    return found
