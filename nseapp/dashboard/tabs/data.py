"""The Data tab's table, and each experiment's beam against its noise. Its maps are Explore's."""

import numpy as np

from ...engine.needlets.bands import last_multipole
from ...pipeline.analysis import Analysis
from ...plots import markup
from ...plots.elements import beams_and_noise
from ...plots.style import Look, pens
from ..card import Card
from ..worker import SELECTED, LatestTask


def _summary(analysis: Analysis, look: Look) -> str:
    rows: list[list[object]] = [
        ["", "map", "pixels", "up\u00a0to\u00a0ℓ", "sky", "noise, µK·arcmin", "beam"]
    ]
    pen = pens(analysis.settings, look)
    for e, experiment in enumerate(analysis.settings.experiments):
        instrument = analysis.instrument(e)
        if not (channel := analysis.survey.channels[e]).present:
            continue
        rows.append([
            markup.named(experiment.name, pen[experiment.name]),
            f"{len(channel.splits)} splits" if channel.splits else channel.map or "simulated",
            instrument.footprint.pixelisation,
            instrument.lmax,
            markup.percent(instrument.footprint.fsky),
            markup.short(60 * np.degrees(np.sqrt(instrument.noise_level))),
            f"{beam:g}′" if isinstance(beam := channel.beam, float) else beam.file,
        ])  # fmt: skip
    return markup.table(rows)


class Tab(Card):
    roots = ("beams",)

    def start(self) -> None:
        self._shown: object = None
        self._pair = ""  # That of what is shown.
        task = self.visit.task(self._follow)
        self.visit.watch(task.request, "tab", "pair", "dark", "presenting")
        self.visit.watch(self._mark, "pair", "settings")
        self.live.on(task.request, "loaded")

    def _mark(self) -> None:
        self.visit.flag(measured=self._pair == self.state.pair_in(self.state.settings))

    async def _follow(self, task: LatestTask) -> None:
        settings, state = self.live.loaded, self.visit.state
        if state.tab != "data" or not settings:
            return
        analysis = state.analysis(settings)
        key = analysis.survey, analysis.theory, last_multipole(settings.bands), state.look
        if key == self._shown:
            return
        table = await task.call(SELECTED, _summary, analysis, state.look)
        plot = await task.call(SELECTED, beams_and_noise, analysis, state.look)
        task.check()
        self._shown = key
        self._pair = analysis.pair
        pen = pens(settings, state.look)
        sky = "— sky" if settings.fields == "T" else f"— sky, {2 * analysis.pair[-1]}"
        legend = markup.legend({e.name: pen[e.name] for e in settings.experiments}, sky)
        self.visit.fill(data_table=table, data_legend=legend)
        self._mark()
        self.visit.paint("beams", lambda: self.show("beams", plot))
