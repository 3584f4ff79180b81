"""The spectrum on the Explore screen."""

import numpy as np
from bokeh.events import Tap

from ...cache import RESULTS, stage
from ...pipeline.analysis import Analysis
from ...pipeline.quality import best_error, chi_squared
from ...plots.chart import chart, drawn
from ...plots.live.spectrum import SpectrumPlots
from ...plots.style import Pen
from ...settings import Settings
from .. import markup
from ..card import Card
from ..worker import SELECTED, LatestTask


@stage(RESULTS)
def _best_error(settings: Settings, j: int) -> float:
    return best_error(Analysis(settings), j)


class SpectrumCard(Card):
    roots = ("spectrum",)

    def start(self) -> None:
        self._best: tuple[object, int, float] = None, -1, np.nan
        judge = self.visit.task(self._judge)
        self.visit.watch(judge.request, "band")
        self.live.on(judge.request, "result")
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
        if points and points.bias is not None:
            shown["expected bias"] = Pen(look.alert, symbol="━")
        self.visit.fill(legend=markup.legend(shown, "— theory", "○ updating"))
        self.visit.flag(grouped=set(others) - set(shown) != set(), mapped=len(settings.experiments))
        self._describe()

    async def _judge(self, task: LatestTask) -> None:
        if result := self.live.result:
            j = self.state.index_in(result.settings)
            best = await task.call(SELECTED, _best_error, result.settings, j)
            chi2, count = await task.call(SELECTED, chi_squared, result)
            task.check()
            self._best = result, j, result["aggregate"].error[j] / best
            self.visit.fill(chi2=f"χ² = {chi2:,.0f} for {count} bands" if count else "")
            self._describe()
        else:
            self.visit.fill(chi2="χ² = …")

    def _describe(self) -> None:
        state, points, result = self.state, self.live.points, self.live.result
        j, words = state.j, f"Band {state.j + 1}: "
        if not self.live.is_fresh(j):
            words += "computing…"
        elif np.isnan(points.values["aggregate"][0, j]):
            words += "empty"
        else:
            dl, error, kept = points.values["aggregate"][:, j]
            words += f"Dℓ = {markup.measurement(dl, error)} µK², on {markup.percent(kept)} of sky."
            if points.bias is not None:
                words += f" Bias {points.bias[j] / error:+.1f}\u00a0σ.".replace("-", "−")
            if self._best[0] is result and self._best[1] == j:
                words += f" Error bar {self._best[2]:.2f}\u00a0× the best possible."
        test = result and result.noise_test
        note = str(test) if test else result["aggregate"].notes[j] if result else ""
        if self.live.stands_in(j):
            note = "Showing the published points until the correction is ready."
        self.visit.fill(reading=markup.text(words), verdict=markup.text(note))
