"""Each experiment's map, mask or noise: its values on a raster, and its colour scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.instrument.footprint import Footprint
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..settings import Settings
from ..settings.run import AGGREGATE
from ..support.cache import MAPS, stage
from . import polarised
from .projection import Line, Raster, View
from .scale import Scale


@dataclass(frozen=True, eq=False)
class Layer:
    """A row for each map."""

    rows: Sequence[np.ndarray]
    scale: Scale
    sticks: Sequence[Line] = ()


POLARISED = {"q": "Stokes Q", "u": "Stokes U", "e": "E, with sticks", "b": "B, with sticks"}
_enclosing_disc = stage(MAPS)(Footprint.enclosing_disc)


def mapped(settings: Settings) -> list[int]:
    """The experiments that have a map on screen: those that are on, if any is."""
    return settings.estimates[AGGREGATE] or list(range(len(settings.experiments)))


def views(analysis: Analysis) -> dict[str, View]:
    """A close view of each experiment that covers a patch, or of one spot of a wide one."""
    found = {}
    for e in mapped(analysis.settings):
        footprint, frame = analysis.instrument(e).footprint, analysis.frame
        lon, lat, radius = _enclosing_disc(footprint, frame)
        found[analysis.settings.experiments[e].name] = (
            View((lon, lat), 1.15 * radius) if radius < 70 else View((270, -40), 25)
        )
    return found


@stage(MAPS)
def _masked_map(seen: stages.Observation) -> np.ndarray:
    return stages.loaded(seen.channel).instrument.footprint.masked(stages.map_values(seen)[0])


def _observed(analysis: Analysis, e: int, quantity: str) -> np.ndarray:
    instrument = analysis.instrument(e)
    footprint = instrument.footprint
    if quantity == "map":
        return _masked_map(analysis.observation(e))
    if quantity == "noise":
        return instrument.depths
    return footprint.mask


def experiment_layer(analysis: Analysis, view: View, raster: Raster, quantity: str) -> Layer:
    """One map for each experiment that is `mapped`, on a common scale."""
    shown = mapped(analysis.settings)
    fields = analysis.settings.fields
    if quantity == "map" or (quantity in POLARISED and "E" not in fields):
        quantity, analysis = ("map", analysis.of("TT")) if "T" in fields else ("q", analysis)
    if quantity in POLARISED:
        found = [polarised.observed(analysis, e, view, raster, quantity) for e in shown]
        rows = np.array([values for values, _ in found], np.float32)
        scale = Scale.fitted(f"{quantity.upper()} (µK)", rows, "signed")
        return Layer(list(rows), scale, sticks=[line for _, line in found if line])
    points = raster.vectors
    rows = np.array(
        [
            analysis.instrument(e).footprint.look_up(
                _observed(analysis, e, quantity), points, analysis.frame
            )
            for e in shown
        ]
    )
    if quantity == "mask":
        return Layer(list(rows), Scale("W (weight)", 0, 1))
    label, kind = ("T (µK)", "signed") if quantity == "map" else ("σ (µK·arcmin)", "log")
    return Layer(list(rows), Scale.fitted(label, rows, kind))
