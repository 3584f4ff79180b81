"""The static site's last page: the whole estimator, on a grid of bands, openings and thresholds."""

from functools import cache
from typing import Any

import numpy as np

from ..estimation.result import Result
from ..files.runs import preset
from ..lessons.runs import blend, estimated
from ..lessons.scene import Panel, Scene, key, spectrum_plot
from ..pipeline.analysis import Analysis
from ..pipeline.sky_maps import BandMaps
from ..plots import markup, svg
from ..plots.layers import aggregate_layer
from ..plots.pictures import coloured, picture
from ..plots.projection import Raster, View
from ..plots.style import Look, Pen, pens
from ..settings import Settings

NAME = "estimator"
PANELS = 5

_CENTRE = 263, -42  # Between the preset's patches.
_HALF_HEIGHT = 0.5  # Of the maps, in radians.
_WORST_SHOWN = 0.25  # Single points with a larger relative error would only hide the others.


def lesson(run: str) -> dict[str, Any]:
    """Its table, as data/lessons.toml has them. The dearest dial comes first, and so moves last."""
    count = len(preset(run).bands)
    return {
        "title": "The whole estimator",
        "question": "Which of six experiments would you trust for which ripples?",
        "text": (
            "These are simulated look-alikes of the six maps in the paper: three from a satellite, "
            "two from a balloon and one from a telescope. For every setting, live, and for your "
            "own maps, get the source of nseapp and run “make serve” in it."
        ),
        "task": "Drag Band to the right, and watch the weight pass to the small patches.",
        "numbers": (
            "At ℓ = {range} the aggregate has {power} µK². The best experiment alone, {best}, has "
            "{ratio} times its error."
        ),
        "dials": {
            "opening": {"label": "Opening", "range": [0.5, 2.5, 0.5], "start": 1},
            "threshold": {"label": "Threshold", "range": [0.05, 0.85, 0.4], "start": 0.05},
            "band": {"label": "Band", "range": [1, count, 2], "start": 2 * (count // 3) - 1},
        },
    }


def settings_of(run: str, opening: float = 1, threshold: float | None = None) -> Settings:
    return preset(run).replace(opening=opening, threshold=threshold)


@cache
def _raster() -> Raster:
    half = _HALF_HEIGHT
    return Raster.of(View(_CENTRE), (-half / 0.75, half / 0.75, -half, half), 560)


def _spectra(result: Result, j: int, shown: dict[str, Pen]) -> Panel:
    plot = spectrum_plot(result.settings.bands[-1][1], 7000)
    plot.shade(*result.settings.bands[j])
    plot.curve(result.skies["TT"])
    for i, (name, pen) in enumerate(shown.items()):
        one = result[name]
        ell = (np.sqrt(one.ell) + 0.07 * (i - len(shown) / 2)) ** 2
        dl = np.where(one.dl_error < _WORST_SHOWN * result.theory, one.dl, np.nan)
        plot.points(ell, dl, one.dl_error, pen.colour, symbol=pen.symbol)
    aggregate = result["aggregate"]
    plot.points(aggregate.ell, aggregate.dl, aggregate.dl_error)
    legend = markup.legend(shown, "● the aggregate")
    return Panel("The aggregate, and each experiment alone", plot.markup(), legend)


def _window_and_needlet(analysis: Analysis, j: int) -> tuple[Panel, Panel]:
    window = analysis.window(j)
    first, last = window.band
    ell = np.arange(first - 1, last + 2)
    margin = (last - first) / 4
    in_ell = svg.Plot(
        svg.Axis.linear("ℓ", max(first - margin, 0), last + margin, count=3),
        svg.Axis.linear("bℓ / peak", 0, 1.05, count=2),
    )
    in_ell.line(ell, np.append(window.values, 0)[ell] / window.values.max(), svg.WARM, "bold")

    theta = np.linspace(0, min(8 / np.sqrt(window.ell), np.pi), 400)
    profile = np.abs(window.profile(theta))
    on_sky = svg.Plot(
        svg.Axis.linear("distance from its centre", 0, np.degrees(theta[-1]), "°", count=3),
        svg.Axis.log("|ψ| / peak", 1e-4, 1.5),
    )
    on_sky.shade(0, np.degrees(window.cap))
    on_sky.line(np.degrees(theta), profile / profile[0], svg.WARM)
    return (
        Panel("The window", in_ell.markup(), f"Its width is Δℓ = {window.width:.0f}."),
        Panel("Its needlet", on_sky.markup(), f"{markup.leakage(window)} lies outside the cap."),
    )


def _maps(analysis: Analysis, j: int, shown: dict[str, Pen]) -> tuple[Panel, Panel]:
    raster = _raster()
    maps = BandMaps(analysis, j, *raster.angles)
    degrees = np.degrees(2 * _HALF_HEIGHT / 0.75)
    omega = np.array([raster.image(row) for row in maps.omega])
    shares = blend(omega, [pen.colour for pen in shown.values()])
    scale = aggregate_layer(analysis, j, raster, "w").scale
    weights = coloured(raster.image(maps.w), scale)
    legend = "Each experiment's colour, by its share. " + key(not_kept=Look().masked)
    return (
        Panel("ω: who has the say", picture(shares, degrees), legend),
        Panel("w: what each place counts", picture(weights, degrees), markup.colour_bar(scale)),
    )


def scene(run: str, opening: float, threshold: float, band: int) -> Scene:
    settings = settings_of(run, opening, threshold)
    result = estimated(settings)
    analysis = Analysis(settings)
    j = band - 1
    pen = pens(settings, Look())
    shown = {experiment.name: pen[experiment.name] for experiment in settings.experiments}
    aggregate = result["aggregate"]
    best = min(shown, key=lambda name: np.nan_to_num(result[name].error[j], nan=np.inf))
    numbers = {
        "range": "{}–{}".format(*settings.bands[j]),
        "power": markup.measurement(aggregate.dl[j], aggregate.dl_error[j]),
        "best": best,
        "ratio": f"{result[best].error[j] / aggregate.error[j]:.2f}",
    }
    panels = (
        _spectra(result, j, shown),
        *_window_and_needlet(analysis, j),
        *_maps(analysis, j, shown),
    )
    return Scene(panels, numbers)
