"""A comparison as a matplotlib figure: a row for each pair of fields."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..engine.needlets.bands import last_measured
from ..studies.comparison import Comparison
from .chart import x_span
from .figure import printed_name
from .lettering import families_for
from .style import ELL_LABEL, Look, pen, round_ticks

_MOST_COUPLES = 8  # More could not be told apart. Those whose nulls are the least likely are drawn.


def _least_p(comparison: Comparison, two_maps: tuple[str, str]) -> float:
    p_values = [comparison.difference(*two_maps, pair).p_value for pair in comparison.pairs]
    return float(np.fmin.reduce(p_values, initial=2))


def _span(dl: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """One that bands which the noise has swamped do not set."""
    if not np.isfinite(dl).any():
        return -1, 1
    is_clear = (error <= 3 * np.nanmedian(error)) | (3 * error < np.abs(dl))
    low = min((dl - error)[is_clear].min(), 0)
    high = max((dl + error)[is_clear].max(), 0)
    return low - (high - low) / 20, high + (high - low) / 20


def comparison_figure(comparison: Comparison) -> Figure:
    settings = comparison.settings
    look = Look()
    ranked = sorted(comparison.couples, key=lambda two_maps: _least_p(comparison, two_maps))
    couples = [two_maps for two_maps in comparison.couples if two_maps in ranked[:_MOST_COUPLES]]
    figure = Figure(figsize=(11, 1 + 2.6 * len(comparison.pairs)), layout="constrained")
    rows = figure.subplots(len(comparison.pairs), 2, sharex=True, squeeze=False)
    spectra = product((comparison.cross, comparison.difference), couples, comparison.pairs)
    has_value = [np.isfinite(kind(*two_maps, pair).power) for kind, two_maps, pair in spectra]
    last = last_measured(settings.bands, np.any(has_value, axis=0))
    for (left, right), pair in zip(rows, comparison.pairs, strict=True):
        labels = []
        points = []
        for index, two_maps in enumerate(couples):
            cross = comparison.cross(*two_maps, pair)
            null = comparison.difference(*two_maps, pair)
            one = pen(index)
            marks: dict[str, Any] = {
                "marker": one.print_marker,
                "color": one.colour,
                "ms": 4,
                "ls": "",
            }
            x = np.sqrt(cross.ell) + 0.004 * np.sqrt(last) * (index - (len(couples) - 1) / 2)
            left.errorbar(x, cross.dl, cross.dl_error, elinewidth=1, **marks)
            points.append([cross.dl, cross.dl_error])
            verdict = f"p = {null.p_value:.2g}" if np.isfinite(null.p_value) else "not compared"
            labels.append(f"{' and '.join(printed_name(n, settings) for n in two_maps)}: {verdict}")
            right.plot(x, null.power / np.where(null.error > 0, null.error, np.nan), **marks)
        font = {"family": families_for("".join(labels)), "size": 8}
        right.legend(
            right.lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, prop=font
        )
        right.axhspan(-1, 1, color=look.faint, zorder=0)
        low, high = right.get_ylim()
        right.set(ylim=(min(low, -4), max(high, 4)), ylabel=f"{pair} null, in error bars")
        left.set(ylabel=f"{pair} Dℓ (µK²)", ylim=_span(*np.hstack(points)))
    rows[0, 0].set_title("The sky, from the product of two maps")
    rows[0, 1].set_title("Their difference, less its stated noise")
    for axes in rows[-1]:
        axes.set_xticks(np.sqrt(ticks := round_ticks(last + 1)), list(map(str, ticks)))
        axes.set(xlim=x_span(last), xlabel=ELL_LABEL)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    if len(couples) < len(comparison.couples):
        figure.suptitle(f"The {len(couples)} of {len(comparison.couples)} that agree the least")
    return figure
