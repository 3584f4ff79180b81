"""The Data tab: each experiment's map, mask and noise, and its beam against its noise."""

import numpy as np

from ...engine.bands import last_multipole
from ...pipeline.stages import Analysis
from ...plots.elements import beams_and_noise
from ...plots.style import Look, pens
from ...settings.run import inputs_key
from .. import markup
from ..cards.layers import experiment_layer
from ..cards.maps import MapCard, MapCards
from ..live import Live
from ..visit import Visit
from ..worker import SELECTED, Lane


def _summary(analysis: Analysis, look: Look) -> str:
    rows: list[list[object]] = [
        ["", "map", "nside", "up\u00a0to\u00a0ℓ", "sky", "noise, µK·arcmin", "beam"]
    ]
    pen = pens(analysis.settings, look)
    for e, experiment in enumerate(analysis.settings.experiments):
        instrument, beam = analysis.instrument(e), experiment.beam
        rows.append([
            markup.named(experiment.name, pen[experiment.name]),
            experiment.map or "simulated",
            instrument.footprint.nside,
            instrument.lmax,
            markup.percent(instrument.footprint.fsky),
            markup.short(60 * np.degrees(np.sqrt(instrument.noise_level))),
            f"{beam:g}′" if isinstance(beam, float) else beam.file,
        ])  # fmt: skip
    return markup.table(rows)


class Tab:
    def __init__(self, visit: Visit, live: Live) -> None:
        self._visit, self._live = visit, live
        self._shown: object = None
        MapCards(visit, live, "data", MapCard("data", "data", experiment_layer))
        lane = visit.lane(self._follow)
        visit.watch(lane.request, "tab", "dark", "presenting")
        live.on(lane.request, "loaded")

    async def _follow(self, lane: Lane) -> None:
        settings, state = self._live.loaded, self._visit.state
        key = settings and (
            [inputs_key(e) for e in settings.experiments],
            settings.spectrum,
            last_multipole(settings.bands),
            state.look,
        )
        if state.tab == "data" and key and key != self._shown:
            analysis, self._shown = Analysis(settings), key
            pen = pens(settings, state.look)
            self._visit.fill(
                data_table=await lane.call(SELECTED, _summary, analysis, state.look),
                data_legend=markup.legend(
                    {e.name: pen[e.name] for e in settings.experiments}, "— sky"
                ),
            )
            plot = await lane.call(SELECTED, beams_and_noise, analysis, state.look)
            self._visit.paint("beams", lambda: self._visit.show("beams", plot))
