"""A universe's spectrum beside measured bands, and the ellipses of a forecast."""

import numpy as np

from ..engine.emulator import LMAX, Universe
from ..engine.needlets.bands import last_measured
from ..estimation.result import Result
from ..files.theory import theory, to_dl
from . import svg
from .style import DL_LABEL, Pen

SYMBOLS = ("Ωb h²", "Ωc h²", "H₀", "nₛ", "10⁹ Aₛ", "τ")
_TWO_IN_THREE = 1.515  # The radius, in σ, that holds 68 % of a Gaussian in two dimensions.


def frame_of_bands(pair: str, result: Result | None) -> svg.Plot:
    """The axes follow Planck's universe, so that they hold still."""
    last = 1500
    if result:
        last = last_measured(result.settings.bands, np.isfinite(result["aggregate"].power))
        last = int(np.clip(last, 30, LMAX))
    reach = 1.45 * np.abs(to_dl(theory("planck2018", pair))[:last]).max()
    upwards = svg.Axis.linear(f"{pair} {DL_LABEL}", -reach * (pair == "TE"), reach)
    return svg.Plot(svg.Axis.multipoles(2, last), upwards)


def theory_and_bands(
    spectrum: np.ndarray, pair: str, result: Result | None, true: np.ndarray | None = None
) -> str:
    """A universe's spectrum is the last curve, over any `true` one."""
    plot = frame_of_bands(pair, result)
    reach = plot.y.high
    if true is not None:
        plot.curve(true, svg.ACCENT, "bold dashed")
    plot.curve(spectrum, svg.WARM, "bold")
    if result:
        bands = result["aggregate"]
        plot.points(bands.ell, np.where(bands.dl_error < reach, bands.dl, np.nan), bands.dl_error)
    return plot.markup()


def stays_positive(centre: Universe, covariance: np.ndarray, axes: tuple[int, int]) -> bool:
    """No parameter can be negative. Fisher's matrix does not hold for an ellipse that says so."""
    return all(_TWO_IN_THREE * np.sqrt(covariance[i, i]) < centre[i] for i in axes)


def ellipses(
    centre: Universe, covariances: dict[str, np.ndarray], pens: dict[str, Pen], x: int, y: int
) -> str:
    """The 68 % region of two parameters for each estimate. The aggregate's is filled."""
    errors = np.sqrt([np.diag(own) for own in covariances.values()])
    reach = 1.8 * np.minimum(errors.max(0), 4 * errors.min(0))
    axes = (
        svg.Axis.linear(SYMBOLS[i], max(centre[i] - reach[i], 0), centre[i] + reach[i], count=4)
        for i in (x, y)
    )
    plot, turn = svg.Plot(next(axes), next(axes)), np.linspace(0, 2 * np.pi, 241)
    for (name, own), error in reversed(list(zip(covariances.items(), errors, strict=True))):
        lag = np.arccos(np.clip(own[x, y] / error[x] / error[y], -1, 1))
        plot.line(
            centre[x] + _TWO_IN_THREE * error[x] * np.cos(turn),
            centre[y] + _TWO_IN_THREE * error[y] * np.cos(turn + lag),
            pens[name].colour,
            "filled" * (name == "aggregate"),
        )
    return plot.markup()
