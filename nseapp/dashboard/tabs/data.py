"""The Data tab: each experiment's map, mask and noise, and its beam against its noise."""

import numpy as np

from ...engine.bands import last_multipole
from ...pipeline.analysis import Analysis
from ...plots.elements import beams_and_noise
from ...plots.style import Look, pens
from .. import markup
from ..card import Card
from ..cards.maps import MapCard, MapCards
from ..worker import SELECTED, LatestTask


def _summary(analysis: Analysis, look: Look) -> str:
    rows: list[list[object]] = [
        ["", "map", "nside", "up\u00a0to\u00a0ℓ", "sky", "noise, µK·arcmin", "beam"]
    ]
    pen = pens(analysis.settings, look)
    for e, experiment in enumerate(analysis.settings.experiments):
        instrument = analysis.instrument(e)
        if experiment.polarisation and instrument.spin:
            experiment = experiment.polarised
        elif not experiment.parts(analysis.pair[-1]):
            continue
        rows.append([
            markup.named(experiment.name, pen[experiment.name]),
            experiment.map or "simulated",
            instrument.footprint.nside,
            instrument.lmax,
            markup.percent(instrument.footprint.fsky),
            markup.short(60 * np.degrees(np.sqrt(instrument.noise_level))),
            f"{beam:g}′" if isinstance(beam := experiment.beam, float) else beam.file,
        ])  # fmt: skip
    return markup.table(rows)


class DataMaps(MapCards):
    tab, roots, cards = "data", ("data",), (MapCard("data", "data"),)


class Tab(Card):
    roots = ("beams",)

    def start(self) -> None:
        self._shown: object = None
        DataMaps(self.visit, self.live)
        task = self.visit.task(self._follow)
        self.visit.watch(task.request, "tab", "pair", "dark", "presenting")
        self.live.on(task.request, "loaded")

    async def _follow(self, task: LatestTask) -> None:
        settings, state = self.live.loaded, self.visit.state
        if state.tab != "data" or not settings:
            return
        analysis = state.analysis(settings)
        key = analysis.survey, analysis.theory, last_multipole(settings.bands), state.look
        if key != self._shown:
            self._shown = key
            pen = pens(settings, state.look)
            self.visit.fill(
                data_table=await task.call(SELECTED, _summary, analysis, state.look),
                data_legend=markup.legend(
                    {e.name: pen[e.name] for e in settings.experiments}, "— sky"
                ),
            )
            plot = await task.call(SELECTED, beams_and_noise, analysis, state.look)
            self.visit.paint("beams", lambda: self.show("beams", plot))
