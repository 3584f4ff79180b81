"""The spectrum and its residuals as a matplotlib figure, for print. It needs no display."""

import numpy as np
from matplotlib.figure import Figure

from ..pipeline.result import Result
from .series import spectrum_series
from .style import Look


def spectrum_figure(result: Result) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    aggregate, look = result["aggregate"], Look()
    used = np.isfinite(aggregate.dl)
    handles = top.plot(aggregate.ell[used], result.theory[used], color=look.muted, lw=1)
    labels = ["theory, binned"]
    for name, pen, rows in spectrum_series(result):
        size = 4 if name == "aggregate" else 3.5
        handles.append(top.errorbar(*rows.T, fmt=pen.print_marker, color=pen.colour, ms=size, lw=1))
        labels.append(name.replace("$", r"\$"))
    top.legend(handles, labels, frameon=False, fontsize=11)
    top.set_ylabel(r"$D_\ell$ ($\mu$K$^2$)", fontsize=13)
    bottom.axhspan(-1, 1, color=look.faint)
    bottom.plot(
        aggregate.ell, (aggregate.dl - result.theory) / aggregate.dl_error, "o", c=look.ink, ms=3.5
    )
    bottom.set_xlabel(r"multipole $\ell$", fontsize=13)
    bottom.set_ylabel(r"residual ($\sigma$)", fontsize=13)
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=11)
    return figure
