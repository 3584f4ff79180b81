"""All that Explore shows, as one `Frame`; and the `Order` that says what a frame is of."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine.needlets.bands import Band
from ..estimation import run
from ..estimation.result import Result
from ..pipeline.analysis import Analysis
from ..pipeline.sky_maps import why_unmapped
from ..pipeline.stages import Needlet
from ..plots.layers import mapped
from ..settings import Settings
from ..settings.experiment import PerBand
from ..settings.run import for_band
from ..support.cache import FRAMES, key_of, stage
from ..support.store import passing
from . import spectra
from .maps import Canvas, Maps, aggregate_map, experiment_maps, threshold_steps
from .needlets import NeedletPicture, needlet_picture
from .packing import packed
from .sight import Ground, Sight, ground
from .spot import Spot, spot

_WIDTH = 480  # Of a prepared map, in pixels. Several side by side are narrower.
# In bands above this multipole, the table has analytic error bars and only the first probes. More
# would take minutes and gigabytes, for positions of the sliders that no one has asked for.
_APPROXIMATE_ABOVE = 192


@dataclass(frozen=True)
class Subject:
    """What frames are of: a pair of fields, and all settings but the opening and the threshold."""

    settings: Settings
    pair: str

    @classmethod
    def of(cls, settings: Settings, pair: str) -> "Subject":
        return cls(settings.replace(opening=1, threshold=1), pair)

    @property
    def name(self) -> str:
        return repr(key_of(self))


@dataclass(frozen=True, kw_only=True)
class Order:
    """What a frame is to have. A strip leaves out all that its slider does not move."""

    subject: Subject | None = None
    opening: PerBand = 1.0
    threshold: PerBand = 0.5
    family: str = ""
    needlets: tuple[tuple[Band, float], ...] = ()  # Bands of that family, with their openings.
    axes: bool = False
    windows: bool = False
    points: bool = False
    bias: bool = False
    is_of_table: bool = False
    only: tuple[int, ...] = ()  # The bands that the points are for, if not all.
    sight: Sight | None = None
    ground: bool = False
    band: int | None = None  # That of the maps.
    widths: tuple[int, int] | None = None  # Of exact maps: each experiment's, and the aggregate's.
    is_sketch: bool = False  # It is the published estimator's, which needs no probes.

    def analysis(self) -> Analysis:
        assert self.subject
        settings = self.subject.settings.replace(opening=self.opening, threshold=self.threshold)
        if self.is_sketch:
            published = settings.counterpart
            settings = settings.replace(method=published, threshold=None)
        analysis = Analysis(settings, only_pair=self.subject.pair)
        return (
            replace(analysis, approximate_above=_APPROXIMATE_ABOVE)
            if self.is_of_table
            else analysis
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Film:
    """A band's maps at one opening."""

    band: int
    opening: float
    steps: np.ndarray  # The thresholds at which they may change.
    each: Maps
    aggregate: Maps | None
    spot: Spot | None
    # An exact one knows these for the `threshold` that it was made at.
    is_exact: bool
    threshold: float
    total_weight: float = np.nan
    note: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """The browser files its parts under the names of its subject and its sight."""

    subject: str
    sight: str
    is_sketch: bool
    needlets: list[NeedletPicture]
    axes: spectra.Axes | None = None
    windows: spectra.Windows | None = None
    cell: spectra.Cell | None = None
    ground: Ground | None = None
    film: Film | None = None


def _film(order: Order, analysis: Analysis, sight: Sight, j: int) -> Film:
    view, is_exact = sight.view(analysis), bool(order.widths)
    shared = min(int(1.25 * _WIDTH / len(mapped(analysis.settings)) ** 0.5) // 40 * 40, _WIDTH)
    each, whole = (
        Canvas(view, sight.zoom or view.bounds, width, is_exact)
        for width in order.widths or (max(shared, 120), _WIDTH)
    )
    film = Film(
        band=j,
        opening=analysis.needlet(j).opening,
        steps=threshold_steps(analysis, j),
        each=experiment_maps(analysis, j, each, sight.each),
        aggregate=aggregate_map(analysis, j, whole, sight.layer) if sight.layer else None,
        spot=spot(analysis, j, sight.spot, view) if sight.spot and analysis.enabled else None,
        is_exact=is_exact,
        threshold=for_band(analysis.settings.threshold, j),
    )
    if not (is_exact and sight.layer):
        return film
    reason = why_unmapped(analysis, j)
    note = reason and f"Band {j + 1} is empty. {reason}"
    return replace(film, total_weight=float(analysis.band(j).total_weight[0]), note=note)


def frame(order: Order, result: Result | None = None) -> Frame:
    """A caller who has the order's `result` may hand it in."""
    parts: dict[str, Any] = {}
    if order.subject:
        analysis = order.analysis()
        if order.axes:
            parts["axes"] = spectra.axes(analysis)
        if order.windows:
            parts["windows"] = spectra.windows(analysis)
        if order.points and order.is_sketch:
            parts["cell"] = spectra.sketch(analysis, order.only or analysis.bands)
        elif order.points:
            cell = spectra.cell(analysis, result or run.result(analysis), order.bias)
            parts["cell"] = replace(cell, bands=list(order.only)) if order.only else cell
        if order.sight and order.ground:
            parts["ground"] = ground(analysis, order.sight)
        if order.sight and order.band is not None:
            parts["film"] = _film(order, analysis, order.sight, order.band)
    return Frame(
        subject=order.subject.name if order.subject else "",
        sight=order.sight.name if order.sight else "",
        is_sketch=order.is_sketch,
        needlets=[
            needlet_picture(Needlet(family=order.family, band=band, opening=opening))
            for band, opening in order.needlets
        ],
        **parts,
    )


@stage(FRAMES, on_disk=True)
def prepared(order: Order) -> bytes:
    """The frame as the browser gets it. What it is made from is far larger, and goes to no disk."""
    return packed(passing(frame, order), effort=1 if order.widths else 6)
