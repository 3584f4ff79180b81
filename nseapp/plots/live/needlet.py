"""The window functions, and the selected needlet's profile."""

from collections.abc import Sequence

import numpy as np
from bokeh.models import BoxAnnotation, ColumnDataSource, FixedTicker

from ...engine.needlets.windows import Window
from ..style import Look
from .axes import MultipoleAxis, line_figure, set_range


def _outline(window: Window) -> tuple[np.ndarray, np.ndarray]:
    """b_ℓ over its peak, against √ℓ, closed down to zero on both sides."""
    lmin, lmax = window.band
    ell = np.unique(np.linspace(lmin, lmax, 60).round().astype(int))
    values = window.values[ell] / window.values.max()
    x = np.sqrt(np.concatenate([[lmin - 0.5] * 2, ell, [lmax + 0.5] * 2]))
    return x.astype(np.float32), np.pad(np.pad(values, 1, "edge"), 1).astype(np.float32)


class WindowsPlot:
    def __init__(self, look: Look) -> None:
        self.axis = MultipoleAxis(look, ticks=3 if look.large else 4)
        self.figure = line_figure(look, "windows", "bℓ / peak", x_range=self.axis.range)
        self.axis.attach(self.figure)
        set_range(self.figure.y_range, 0, 1.06)
        self.figure.yaxis.ticker = self.figure.ygrid.ticker = FixedTicker(ticks=[0, 0.5, 1])
        self._all = ColumnDataSource({"xs": [], "ys": []}, name="all-windows")
        self._one = ColumnDataSource({"x": [], "y": []}, name="window")
        self.figure.multi_line("xs", "ys", source=self._all, color=look.muted, alpha=0.45)
        self.figure.patch(
            "x", "y", source=self._one, color=look.accent, fill_alpha=0.3, line_width=3 * look.scale
        )

    def show_all(self, windows: Sequence[Window]) -> None:
        outlines = [_outline(window) for window in windows]
        self._all.data = {"xs": [x for x, _ in outlines], "ys": [y for _, y in outlines]}

    def show(self, window: Window) -> None:
        self._one.data = dict(zip("xy", _outline(window), strict=True))


def profile_columns(window: Window, tophat: Window, reach: float) -> dict[str, np.ndarray]:
    """|ψ| over its peak for both windows, out to `reach` radians."""
    count = int(np.clip(5 * reach * window.band[1], 400, 2500))
    theta = np.linspace(0, reach, count)
    columns = {"theta": np.degrees(theta)}
    for name, profile in (("psi", window.profile(theta)), ("tophat", tophat.profile(theta))):
        columns[name] = np.maximum(np.abs(profile / profile[0]), 1e-9)
    # The top-hat is drawn by its crests: filling every ring is slow, and hides the needlet.
    values = columns["tophat"]
    crests = np.flatnonzero(np.diff(np.sign(np.diff(values, prepend=0, append=0))) < 0)
    columns["tophat"] = np.exp(np.interp(theta, theta[crests], np.log(values[crests])))
    return {name: values.astype(np.float32) for name, values in columns.items()}


class ProfilePlot:
    """On a logarithmic axis, where the tails that decide the leakage can be seen."""

    def __init__(self, look: Look) -> None:
        self.figure = line_figure(look, "profile", "|ψ| / peak", y_axis_type="log")
        set_range(self.figure.y_range, 2e-6, 1.5)
        self.figure.xaxis.axis_label = "angle θ (degrees)"
        self.figure.yaxis.ticker = self.figure.ygrid.ticker = FixedTicker(ticks=[1e-4, 1e-2, 1])
        self._source = ColumnDataSource({"theta": [], "psi": [], "tophat": []}, name="needlet")
        self._cap = BoxAnnotation(left=0, right=0, fill_color=look.accent, fill_alpha=0.12)
        self._cap.update(line_color=look.accent, line_dash="dashed", line_alpha=1, level="underlay")
        self.figure.add_layout(self._cap)
        self.figure.varea("theta", 1e-9, "tophat", source=self._source, color=look.muted, alpha=0.3)
        self.figure.line(
            "theta", "psi", source=self._source, color=look.accent, width=2 if look.large else 1
        )

    def show(self, columns: dict[str, np.ndarray], cap: float) -> None:
        self._source.data = columns
        self._cap.right = float(np.degrees(cap))
        set_range(self.figure.x_range, 0, columns["theta"][-1])
