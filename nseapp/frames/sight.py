"""What a visitor's maps show, and of which part of the sky."""

from dataclasses import dataclass

import numpy as np

from ..pipeline.analysis import Analysis
from ..plots import markup
from ..plots.layers import mapped, views
from ..plots.projection import Bounds, Line, Raster, View
from ..plots.style import Look, pens
from ..support.cache import RASTERS, key_of, stage

FULL_SKY = ""
_GLOBE_CENTRE = 300.0, -30.0

raster_of = stage(RASTERS)(Raster.of)


@dataclass(frozen=True, kw_only=True)
class Sight:
    """As it stands, it is how Explore opens."""

    each: str = "omega"  # What is mapped for each experiment.
    layer: str = "w"  # And for the aggregate, if anything.
    patch: str = FULL_SKY  # The experiment on which the maps are centred.
    globe: bool = False
    turned: tuple[float, float] | None = None  # The globe's centre, once it has been dragged.
    zoom: Bounds | None = None
    spot: tuple[float, float] | None = None  # Where a needlet has been dropped.

    @property
    def name(self) -> str:
        return repr(key_of(self))

    def view(self, analysis: Analysis) -> View:
        view = views(analysis).get(self.patch, View()) if self.patch else View()
        return View(self.turned or view.centre or _GLOBE_CENTRE, globe=True) if self.globe else view


@dataclass(frozen=True, eq=False, kw_only=True)
class Ground:
    """What all the maps of a sight have in common. Lines are (x and y, points), broken by NaN."""

    view: View
    bounds: Bounds  # Of the whole view.
    outline: np.ndarray
    graticule: np.ndarray
    labels: list[str]  # Of each experiment's map, as markup.


def as_array(line: Line) -> np.ndarray:
    return np.array(line, np.float32)


def ground(analysis: Analysis, sight: Sight) -> Ground:
    settings, view = analysis.settings, sight.view(analysis)
    pen = pens(settings, Look())
    names = [settings.experiments[e].name for e in mapped(settings)]
    return Ground(
        view=view,
        bounds=view.bounds,
        outline=as_array(view.outline),
        graticule=as_array(view.graticule(10 if view.radius < 40 else 30)),
        labels=[markup.named(name, pen[name]) for name in names],
    )
