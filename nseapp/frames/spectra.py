"""The spectrum's part of a frame: its axes, its bands' windows, and its points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.needlets.bands import last_multipole
from ..estimation.quality import chi_squared
from ..estimation.result import Result
from ..files.theory import to_dl
from ..pipeline.analysis import Analysis
from ..pipeline.responses import expected_bias
from ..plots import chart, markup
from ..plots.style import Look, Pen
from ..settings import Settings
from ..settings.run import AGGREGATE, for_band
from ..support.words import counted
from .needlets import outline


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """The estimates on the plot, with the aggregate last, and their legend as markup."""

    names: list[str]
    pens: list[Pen]
    has_rivals: bool
    legend: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Axes:
    """What no slider of a band moves."""

    pair: str
    kind: str
    label: str
    ratio_label: str
    worst_shown: dict[str, float]
    ell: np.ndarray
    theory: np.ndarray  # Its D_ℓ in µK².
    parts: dict[str, np.ndarray]  # Of BB: lensing and tensors.
    experiments: Comparison
    groups: Comparison


@dataclass(frozen=True, eq=False, kw_only=True)
class Windows:
    """Every band's window, and what it makes of the theory. Powers are D_ℓ in µK²."""

    openings: np.ndarray
    outlines: np.ndarray
    ell: np.ndarray
    theory: np.ndarray
    size: np.ndarray  # What an error bar is large or small beside.
    level: np.ndarray  # The band power of √(C_XX C_YY).
    error_unit: np.ndarray  # In this unit an error bar hardly depends on the opening.


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell:
    """The points at one opening and threshold in each band. Powers are D_ℓ in µK²."""

    windows: Windows
    thresholds: np.ndarray
    bands: list[int]  # Those that it speaks for.
    is_exact: bool  # Or else it is a sketch, or its higher bands lack some probes.
    names: list[str]
    dl: np.ndarray  # (names, bands).
    error: np.ndarray
    bias: np.ndarray | None = None  # What the aggregate is expected to be off by.
    total_weight: np.ndarray | None = None  # What a map's `density` is divided by, to give w.
    chi2: str = ""
    readings: Sequence[str] = ()  # A sentence on each band.
    notes: Sequence[str] = ()  # Why a band is empty.


def _comparison(settings: Settings, groups: bool, extras: list[str]) -> Comparison:
    shown = chart.drawn(settings, Look(), groups)
    shown[AGGREGATE] = replace(shown[AGGREGATE], colour="currentColor")
    return Comparison(
        names=list(shown),
        pens=list(shown.values()),
        has_rivals=len(shown) > 1 and chart.AUTO not in shown,
        legend=markup.legend({AGGREGATE: shown[AGGREGATE]} | shown, "— theory", *extras),
    )


def axes(analysis: Analysis) -> Axes:
    settings, pair = analysis.settings, analysis.pair
    top = last_multipole(settings.bands)
    ell, theory, parts = chart.theory_curves(settings, pair, analysis.spectrum, top)
    extras = ["╌ lensing", "┈ tensors"] * bool(parts) + ["↓ upper limit"] * (pair == "BB")
    return Axes(
        pair=pair,
        kind=chart.kind_of(pair),
        label=chart.axis_label(settings, pair),
        ratio_label=chart.axis_label(settings, pair, "Dℓ / theory"),
        worst_shown=chart.WORST_SHOWN,
        ell=ell.astype(float),
        theory=theory,
        parts=parts,
        experiments=_comparison(settings, False, extras),
        groups=_comparison(settings, True, extras),
    )


def _in_each_band(analysis: Analysis, key: str) -> np.ndarray:
    return np.array([for_band(getattr(analysis.settings, key), j) for j in analysis.bands], float)


def windows(analysis: Analysis) -> Windows:
    every = list(map(analysis.window, analysis.bands))
    theory, level = (
        np.array([one.band_power(power) * one.dl_factor for one in every])
        for power in (analysis.spectrum, analysis.envelope)
    )
    ell, envelope = np.array([one.ell for one in every]), to_dl(analysis.envelope)
    mixed_size = np.interp(ell, np.arange(envelope.size), envelope)
    return Windows(
        openings=_in_each_band(analysis, "opening"),
        outlines=np.array(list(map(outline, every))),
        ell=ell,
        theory=theory,
        size=mixed_size if analysis.is_mixed else np.abs(theory),
        level=level,
        error_unit=np.where(level > 0, level, 1) * np.sqrt([one.mode_area for one in every]),
    )


def _reading(j: int, values: np.ndarray, bias: float | None) -> str:
    dl, error, kept = values
    if np.isnan(dl):
        return f"Band {j + 1}: empty"
    words = f"Dℓ = {markup.measurement(dl, error)} µK², on {markup.percent(kept)} of sky."
    if bias is not None:
        words += f" Bias {bias / error:+.1f}\u00a0σ.".replace("-", "−")
    return f"Band {j + 1}: {words}"


def _is_exact(analysis: Analysis) -> bool:
    return not (
        analysis.settings.is_decoupled and any(map(analysis.is_approximate, analysis.bands))
    )


def cell(analysis: Analysis, result: Result, has_bias: bool) -> Cell:
    """The `result` of an analysis. Its bias takes the response."""
    values = chart.Points.of(result).values
    dl, error, _ = np.stack(list(values.values()), axis=1)
    bias = total_weight = None
    if has_bias:
        biases = [expected_bias(analysis, j)[0] for j in analysis.bands]
        bias = np.multiply(biases, [window.dl_factor for window in result.bands])
    if analysis.settings.has_needlets:
        total_weight = np.array([analysis.band(j).total_weight[0] for j in analysis.bands])
    chi2, count = chi_squared(result)
    return Cell(
        windows=windows(analysis),
        thresholds=_in_each_band(analysis, "threshold"),
        bands=list(analysis.bands),
        is_exact=_is_exact(analysis),
        names=list(values),
        dl=dl,
        error=error,
        bias=bias,
        total_weight=total_weight,
        chi2=f"χ² = {chi2:,.0f} for {counted(count, 'band')}" if count else "",
        readings=[
            _reading(j, values[AGGREGATE][:, j], None if bias is None else bias[j])
            for j in analysis.bands
        ],
        notes=list(result[AGGREGATE].notes),
    )


def sketch(analysis: Analysis, bands: Sequence[int]) -> Cell:
    """The needlet sums of some bands as they stand, which needs no other band."""
    values = np.full((2, len(analysis.estimates), len(analysis.bands)), np.nan)
    for j in bands:
        band = analysis.band(j)
        values[..., j] = np.multiply([band.power, band.error], band.window.dl_factor)
    return Cell(
        windows=windows(analysis),
        thresholds=_in_each_band(analysis, "threshold"),
        bands=list(bands),
        is_exact=False,
        names=list(analysis.estimates),
        dl=values[0],
        error=values[1],
    )
