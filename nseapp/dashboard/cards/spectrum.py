"""The spectrum on the Explore screen."""

import numpy as np
from bokeh.events import Tap

from ...plots.chart import chart, drawn
from ...plots.live.spectrum import SpectrumPlots
from .. import markup
from ..card import Card


class SpectrumCard(Card):
    roots = ("spectrum",)

    def start(self) -> None:
        self.visit.watch(self._build, "dark", "presenting")
        self.visit.watch(self._repaint, "compare", now=False)
        self.visit.watch(self._select, "band", "settings", now=False)
        self.live.on(self._repaint, "points")

    def _build(self) -> None:
        self._plots = SpectrumPlots(self.state.look)
        for figure in self._plots.figures:
            figure.on_event(Tap, lambda event: self.state.select_near(event.x**2))
        self.show("spectrum", self._plots.column)
        self._select()
        self._repaint()

    def _select(self) -> None:
        self._plots.axis.show(self.state.settings.bands, self.state.j)
        self._describe()

    def _repaint(self) -> None:
        self.visit.paint("spectrum", self._paint)

    def _paint(self) -> None:
        settings, look, points = self.state.settings, self.state.look, self.live.points
        groups = self.state.compare == "groups"
        if points:
            self._plots.show(chart(settings, points, look, groups), points.fresh)
        shown, others = drawn(settings, look, groups), drawn(settings, look, not groups)
        shown = {"aggregate": shown["aggregate"]} | shown
        self.visit.fill(legend=markup.legend(shown, "— theory", "○ updating"))
        self.visit.flag(grouped=shown != others, mapped=len(settings.experiments))
        self._describe()

    def _describe(self) -> None:
        state, points, result = self.state, self.live.points, self.live.result
        j, words = state.j, f"Band {state.j + 1}: "
        if not self.live.is_fresh(j):
            words += "computing…"
        elif np.isnan(points.values["aggregate"][0, j]):
            words += "empty"
        else:
            dl, error, kept = points.values["aggregate"][:, j]
            words += f"Dℓ = {markup.measurement(dl, error)} µK², on {markup.percent(kept)} of sky"
        test = result and result.noise_test
        note = str(test) if test else result["aggregate"].notes[j] if result else ""
        self.visit.fill(reading=markup.text(words), verdict=markup.text(note))
