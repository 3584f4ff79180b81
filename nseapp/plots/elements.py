"""HoloViews plots of a run, for notebooks and the Data tab."""

from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np

from ..engine.needlets.bands import last_multipole
from ..estimation.result import Result
from ..estimation.run import checked
from ..files.theory import to_dl
from ..pipeline.analysis import Analysis
from ..pipeline.sky_maps import BandMaps, require_band
from ..settings import Settings
from ..settings.run import band_index
from ..support.internals import load_notebook_extension
from .chart import Points, chart
from .projection import Raster, View
from .style import DASHES, DL_LABEL, ELL_LABEL, SEQUENTIAL, Look, pens, plain_text, restyle

ELL, DL = hv.Dimension("ell", label=ELL_LABEL), hv.Dimension("dl", label=DL_LABEL)


def styled(element: Any, look: Look, **options: Any) -> Any:
    """With the shared look, at the size of its container unless a width is given."""

    def hook(plot: Any, _: Any) -> None:
        restyle(plot.state, look).toolbar.autohide = True
        plot.state.output_backend = "canvas"  # WebGL can leave plots blank without a graphics card.
        plot.state.grid.visible = options.get("show_grid", True)
        if "ylim" in options:  # A refreshed plot would keep the limits of its first frame.
            plot.state.y_range.start, plot.state.y_range.end = options["ylim"]

    sizing = {} if "width" in options else {"responsive": True, "toolbar": None}
    common = {"hooks": [hook], "shared_axes": False, "show_grid": True, "active_tools": []}
    return element.opts(backend="bokeh", **(common | sizing | options))


def plot_spectrum(result: Result) -> Any:
    """Plot a result's D_ℓ in µK², on a plain ℓ axis that other plots can share.

    Parameters
    ----------
    result : Result
        What `estimate` gave, or another pair `of` it.

    Returns
    -------
    holoviews.Overlay

    Examples
    --------
    >>> settings = nseapp.load_run("quick").replace(bands=[(11, 30), (31, 60)])
    >>> type(nseapp.plot_spectrum(nseapp.estimate(settings))).__name__
    'Overlay'
    """
    load_notebook_extension()
    look = Look()
    plot = chart(result.settings, Points.of(result), look)
    dl = DL.clone(label=plot.label)
    layers = [
        hv.Curve((plot.curve[0] ** 2, values), ELL, dl, label=name).opts(
            color=look.muted, line_width=1, line_dash=DASHES.get(name, "solid"), backend="bokeh"
        )
        for name, values in ({"theory": plot.curve[1]} | plot.parts).items()
    ]
    for s in plot.series:
        rows = np.column_stack([s.x**2, s.y, s.error])
        limits, rows = rows[s.is_limit], rows[np.isfinite(s.y) & ~s.is_limit]
        bars = hv.ErrorBars(rows, ELL, [dl, "error"])
        points = hv.Scatter(rows, ELL, [dl, "error"], label=plain_text(s.name))
        if limits.size:
            arrows = hv.Labels([(x, y, "↓") for x, y, _ in limits], [ELL, dl], "limit")
            layers.append(arrows.opts(text_color=s.pen.colour, backend="bokeh"))
        layers += [
            bars.opts(line_color=s.pen.colour, lower_head=None, upper_head=None, backend="bokeh"),
            points.opts(color=s.pen.colour, marker=s.pen.marker, size=s.size, backend="bokeh"),
        ]
    axes = {"ylim": plot.y_span, "logy": plot.log, "padding": 0.02}
    return styled(hv.Overlay(layers), look, width=760, height=420, **axes)


def plot_windows(settings: Settings) -> Any:
    """Plot every band's window function b_ℓ, in √sr.

    Parameters
    ----------
    settings : Settings
        The run.

    Returns
    -------
    holoviews.Path

    Examples
    --------
    >>> len(nseapp.plot_windows(nseapp.load_run("quick")).split())
    20
    """
    load_notebook_extension()
    windows = list(map(Analysis(settings).window, range(len(settings.bands))))
    curves = [np.append(w.values, 0)[w.band[0] - 1 :] for w in windows]
    paths = [(np.arange(c.size) + w.band[0] - 1, c) for w, c in zip(windows, curves, strict=True)]
    path = hv.Path(paths, [ELL, hv.Dimension("b", label="window bℓ")])
    return styled(path, Look(), width=760, height=280, color=Look().accent)


def plot_weights(settings: Settings, band: int, pair: str | None = None) -> Any:
    """Plot full-sky maps of each experiment's ω, and then of w in 1/sr.

    Parameters
    ----------
    settings : Settings
        The run.
    band : int
        Counted from 1.
    pair : str, optional
        A pair of fields, such as "BB". The default is the run's first.

    Returns
    -------
    holoviews.Layout

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, mask={"galaxy": 0.8}, noise=20)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)])
    >>> len(nseapp.plot_weights(settings, 2))
    2
    """
    load_notebook_extension()
    j, analysis, view = band_index(settings, band), checked(settings, pair), View()
    require_band(analysis, j)
    raster = Raster.of(view, view.bounds, 500)
    maps = BandMaps(analysis, j, *raster.angles)
    titles = [f"ω: {plain_text(settings.experiments[e].name)}" for e in maps.experiments]
    left, right, bottom, top = view.bounds
    panels = []
    for title, values in zip([*titles, "w (1/sr)"], [*maps.omega, maps.w], strict=True):
        image = hv.Image(raster.image(values)[::-1], bounds=(left, bottom, right, top))
        limit = 1 if title in titles else np.nanmax(values, initial=1e-9)
        image.opts(
            cmap=list(SEQUENTIAL), clim=(0, limit), colorbar=True, clabel="", backend="bokeh"
        )
        sky = hv.Polygons([view.outline]).opts(color=Look().masked, line_alpha=0, backend="bokeh")
        bare = {"xaxis": None, "yaxis": None, "show_grid": False, "title": title}
        panels.append(styled(sky * image, Look(), width=380, height=190, **bare))
    return hv.Layout(panels).cols(2)


def beams_and_noise(analysis: Analysis, look: Look) -> Any:
    """The sky as each beam leaves it (solid), against that experiment's noise (dashed)."""
    pen = pens(analysis.settings, look)
    top = min(last_multipole(analysis.settings.bands), max(analysis.reach(analysis.experiments), 3))
    sky = to_dl(analysis.of(2 * analysis.pair[-1]).spectrum)[: top + 1]
    ell = np.arange(sky.size)
    layers = [
        hv.Curve((ell[2:], sky[2:]), ELL, DL, label="sky").opts(color=look.ink, backend="bokeh")
    ]
    for e, experiment in enumerate(analysis.settings.experiments):
        instrument, own = analysis.instrument(e), pen[experiment.name]
        if (size := min(instrument.lmax + 1, sky.size)) < 3:
            continue
        beamed = np.maximum(sky[:size] * instrument.beam[:size] ** 2, 1e-30)
        noise = np.maximum(to_dl(instrument.noise_level * instrument.noise_colour(size)), 1e-30)
        label, marks = plain_text(experiment.name), slice(2 + e * size // 40, None, size // 5 + 1)
        for values, dash in ((beamed, "solid"), (noise, "dashed")):
            curve = hv.Curve((ell[2:size], values[2:]), ELL, DL)
            points = hv.Scatter((ell[:size][marks], values[marks]), ELL, DL, label=label)
            layers += [
                curve.opts(color=own.colour, line_dash=dash, backend="bokeh"),
                points.opts(color=own.colour, marker=own.marker, size=8, backend="bokeh"),
            ]
    limits = sky.max() * 1e-4, sky.max() * 20
    return styled(hv.Overlay(layers), look, logy=True, ylim=limits, xticks=4, show_legend=False)
