"""The spectrum on the Explore screen."""

import numpy as np
from bokeh.events import Tap

from ...engine.bands import last_multipole
from ...files.spectra import to_dl
from ...pipeline.stages import Analysis
from ...plots.live.spectrum import SpectrumPlots
from ...plots.style import Pen, compared, pens
from .. import markup
from ..live import AUTO, Live
from ..visit import Visit
from ..worker import SELECTED, Lane


class SpectrumCard:
    def __init__(self, visit: Visit, live: Live) -> None:
        self._visit, self._state, self._live = visit, visit.state, live
        self._theory = visit.lane(self._follow_theory)
        visit.watch(self._build, "dark", "presenting")
        visit.watch(self._repaint, "compare", now=False)
        visit.watch(self._select, "band", "settings", now=False)
        live.on(self._repaint, "points")
        live.on(self._theory.request, "loaded")

    def _build(self) -> None:
        self._plots = SpectrumPlots(self._state.look)
        self._drawn: object = None
        for figure in self._plots.figures:
            figure.on_event(Tap, lambda event: self._state.select_near(event.x**2))
        self._visit.show("spectrum", self._plots.column)
        self._select()
        self._repaint()
        self._theory.request()

    async def _follow_theory(self, lane: Lane) -> None:
        if settings := self._live.loaded:
            key = settings.spectrum, last_multipole(settings.bands)
            if key != self._drawn:
                dl = await lane.call(SELECTED, lambda: to_dl(Analysis(settings).spectrum))
                self._drawn = key
                self._visit.paint("theory", lambda: self._plots.show_theory(dl, key[1]))

    def _select(self) -> None:
        self._plots.axis.show(self._state.settings.bands, self._state.j)
        self._describe()

    def _repaint(self) -> None:
        self._visit.paint("spectrum", self._paint)

    def _paint(self) -> None:
        settings, look, points = self._state.settings, self._state.look, self._live.points
        pen, names = pens(settings, look), compared(settings, self._state.compare == "groups")
        cross = settings.method == "cross"
        rivals = {name: pen[name] for name in names if len(names) > 1 and not cross}
        shown = {AUTO: Pen("#D55E00", "square", symbol="■")} if cross else dict(rivals)
        shown["aggregate"] = pen["aggregate"]
        if points:
            self._plots.show(points, shown, bool(rivals))
        self._visit.fill(
            legend=markup.legend({"aggregate": pen["aggregate"]} | shown, "— theory", "○ updating")
        )
        grouped = not cross and compared(settings, True) != compared(settings, False)
        self._visit.flag(grouped=grouped, mapped=len(settings.experiments))
        self._describe()

    def _describe(self) -> None:
        state, points, result = self._state, self._live.points, self._live.result
        j, words = state.j, f"Band {state.j + 1}: "
        if not self._live.is_fresh(j):
            words += "computing…"
        elif np.isnan(points.values["aggregate"][0, j]):
            words += "empty"
        else:
            dl, error, kept = points.values["aggregate"][:, j]
            words += f"Dℓ = {markup.measurement(dl, error)} µK², on {markup.percent(kept)} of sky"
        test = result and result.noise_test
        note = str(test) if test else result["aggregate"].notes[j] if result else ""
        self._visit.fill(reading=markup.text(words), verdict=markup.text(note))
