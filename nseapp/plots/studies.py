"""HoloViews plots of Monte Carlo studies."""

from collections.abc import Callable, Sequence
from typing import Any

import holoviews as hv
import numpy as np

from ..studies.statistics import MonteCarlo
from .elements import ELL, styled
from .style import DIVERGING, Look, Pen, pens

Compared = Sequence[tuple[Pen, MonteCarlo]]
_DECADES = [(10.0**n, f"{10.0**n:g}") for n in range(-3, 13)]
_HALF_DECADES = sorted(_DECADES + [(3 * tick, f"{3 * tick:g}") for tick, _ in _DECADES])


def _lines(
    series: Sequence[tuple[Pen, np.ndarray, np.ndarray]],
    label: str,
    look: Look,
    band: tuple[float, float],
    span: tuple[float, float],
    log: bool = False,
) -> Any:
    """Marked lines over a shaded `band`, on an axis that covers at least `span`."""
    value = hv.Dimension("value", label=label)
    shade = {"color": look.muted, "alpha": 0.18, "line_alpha": 0, "level": "underlay"}
    layers = []
    for pen, ell, y in series:
        ell = np.where(np.isfinite(y), ell, np.nan)  # An empty band does not stretch the axis.
        curve, points = hv.Curve((ell, y), ELL, value), hv.Scatter((ell, y), ELL, value)
        layers += [
            curve.opts(color=pen.colour, line_width=1.8 * look.scale, backend="bokeh"),
            points.opts(color=pen.colour, marker=pen.marker, size=7 * look.scale, backend="bokeh"),
        ]
    values = np.concatenate([span, *(y[np.isfinite(y)] for _, _, y in series)])
    low, high = float(values.min()), float(values.max())
    margin = 0.06 * (high - low)
    limits = (max(low, 1e-3) / 1.2, high * 1.2) if log else (low - margin, high + margin)
    overlay = hv.Overlay([*layers, hv.HSpan(*band).opts(backend="bokeh", **shade)])
    axis = {"logy": True, "yticks": _DECADES if high > 300 else _HALF_DECADES} if log else {}
    return styled(overlay, look, ylim=limits, padding=0.03, xticks=3, show_legend=False, **axis)


def _each(studies: Compared, name: str, statistic: Callable[[MonteCarlo], np.ndarray]) -> list[Any]:
    return [
        (pen, s.ell, statistic(s)[s.names.index(name)] if name in s.names else s.ell * np.nan)
        for pen, s in studies
    ]


def bias(studies: Compared, name: str, look: Look) -> Any:
    """The shading is what twice the simulations' own error allows."""
    chance = 2 / np.sqrt(len(studies[0][1].powers))
    series = _each(studies, name, lambda s: (s.mean - s.truth) / s.error)
    return _lines(series, "bias / error bar", look, (-chance, chance), (-1, 1))


def scatter(studies: Compared, name: str, look: Look) -> Any:
    chance = 2 / np.sqrt(2 * (len(studies[0][1].powers) - 1))
    series = _each(studies, name, lambda s: s.sd / s.error)
    return _lines(series, "scatter / error bar", look, (1 - chance, 1 + chance), (0.6, 1.4))


def mean_square_error(studies: Compared, name: str, look: Look) -> Any:
    series = _each(studies, name, lambda s: s.normalised_mse)
    return _lines(series, "normalised MSE", look, (0.97, 1.03), (0.5, 10), log=True)


def with_aggregate(studies: Compared, name: str, look: Look) -> Any:
    study = studies[-1][1]
    pen, rows = pens(study.settings, look), study.aggregate_correlation()
    singles = [e.name for e in study.settings.experiments if e.enabled]
    series = [(pen[single], study.ell, rows[study.names.index(single)]) for single in singles]
    chance = min(2 / np.sqrt(len(study.powers)), 1)
    return _lines(series, "correlation", look, (-chance, chance), (-0.2, 1))


def band_correlation(studies: Compared, name: str, look: Look) -> Any:
    study = studies[-1][1]
    matrix = study.band_correlation(name if name in study.names else "aggregate")
    edge = len(matrix) + 0.5
    axes = [hv.Dimension("i", label="band"), hv.Dimension("j", label="other band")]
    image = hv.Image(matrix[::-1], axes, "correlation", bounds=(0.5, 0.5, edge, edge))
    colours = {"cmap": list(DIVERGING), "clim": (-1, 1), "colorbar": True, "clabel": "correlation"}
    return styled(image, look, show_grid=False, tools=["hover"], xticks=4, yticks=4, **colours)
