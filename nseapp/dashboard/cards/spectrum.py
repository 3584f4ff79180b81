"""The spectrum on the Explore screen."""

from functools import partial

import numpy as np
from bokeh.events import RangesUpdate, Tap

from ...cache import RESULTS, stage
from ...estimation.quality import best_error, chi_squared
from ...estimation.result import Result
from ...pipeline.analysis import Analysis
from ...plots import markup
from ...plots.chart import Points, chart, drawn
from ...plots.live.spectrum import SpectrumPlots
from ...plots.style import Pen
from ...settings import Settings
from ...settings.registry import methods
from ...studies.forecasts import lensing_note, tells_r
from ...studies.tensors import fit_tensors
from ..card import Card
from ..worker import SELECTED, LatestTask

_PRECISION = 1.05  # Of the bound on an error bar.


@stage(RESULTS)
def _best_error(settings: Settings, pair: str, j: int) -> float:
    return best_error(Analysis(settings, pair=pair), j)


def _against_best(ratio: float, settings: Settings, is_simulated: bool) -> str:
    """The bound holds for unbiased estimators alone, and like the error bar is an approximation."""
    if not (methods()[settings.method].unbiased and np.isfinite(ratio)):
        return ""
    subject = "Simulated error bar" if is_simulated else "Error bar"
    if ratio < 1 / _PRECISION:
        return f" {subject} {ratio:.2g}\u00a0× the bound: one is rough."
    if ratio < _PRECISION:
        return f" {subject} about the best possible."
    return f" {subject} {ratio:.1f}\u00a0× the best possible."


def _tensor_error(result: Result) -> str:
    if result.pair != "BB" or not tells_r(result.settings):
        return ""
    if not np.isfinite(error := fit_tensors(result).error):
        return ""
    words = f"σ(r) = <b>{error:.{markup.decimals(error)}f}</b>, no foregrounds"
    return f'<span title="{lensing_note(result.settings)}">{words}</span>'


class SpectrumCard(Card):
    roots = ("spectrum",)

    def start(self) -> None:
        self._best: tuple[Result | None, int, float] = None, -1, np.nan
        judge = self.visit.task(self._judge)
        self.visit.watch(judge.request, "band")
        self.live.on(judge.request, "result", "provisional")
        self._pinned: tuple[Settings, Points] | None = None
        self.visit.watch(self.visit.task(self._find_ghost).request, "pin", "pair")
        self.visit.actions |= {"pin": self._pin, "unzoom-spectrum": self._unzoom}
        self._build(False)
        self.visit.watch(self._repaint, "compare", "relative", "pin", "dark", "presenting")
        self.visit.watch(self._select, "band", "settings", now=False)
        self.live.on(self._repaint, "points")

    def _pin(self, _: object) -> None:
        self.state.pin = None if self.state.pin else self.state.settings

    async def _find_ghost(self, task: LatestTask) -> None:
        if not (settings := self.state.pin):
            return
        result = self.live.result
        if not result or result.settings != settings:
            result = await self.live.estimate(task, self.state.analysis(settings))
        self._pinned = settings, Points.of(result)
        self._repaint()

    def _zoomed(self, event: RangesUpdate) -> None:
        axis = self._plots.axis
        axis.label()
        self.visit.flag(zoomed=not np.allclose(axis.zoom, axis.range.bounds))
        self._repaint()

    def _unzoom(self, _: object) -> None:
        self._plots.axis.unzoom()
        self.visit.flag(zoomed=False)
        self._repaint()

    def _build(self, log: bool) -> None:
        self._plots = SpectrumPlots(self.state.look, log)
        self._plots.spectrum.on_event(RangesUpdate, self._zoomed)
        self.visit.flag(zoomed=False)
        for figure in self._plots.figures:
            figure.on_event(Tap, lambda event: self.state.select_near(event.x**2))
        self._select()
        self.show("spectrum", self._plots.layout)

    def _select(self) -> None:
        self._show_axis()
        self._describe()

    def _show_axis(self) -> None:
        self._plots.axis.show(self.state.settings.bands[self.state.j], self.live.top)

    def _repaint(self) -> None:
        self.visit.paint("spectrum", self._paint)

    def _paint(self) -> None:
        self._show_axis()
        settings, look, points = self.state.settings, self.state.look, self.live.points
        groups, extras = self.state.compare == "groups", list[str]()
        view = partial(
            chart,
            look=look,
            groups=groups,
            relative=self.state.relative,
            zoom=self._plots.axis.zoom,
        )
        plot = view(settings, points) if points else None
        if (self._plots.look, self._plots.log) != (look, log := bool(plot and plot.log)):
            self._build(log)
        ghost = None
        if plot:
            pinned = self._pinned
            if pinned and (pinned[0], pinned[1].pair) == (self.state.pin, points.pair):
                ghost = view(*pinned).series[-1]
            self._plots.show(plot, points.fresh, ghost)
            extras = ["╌ lensing", "┈ tensors"] * bool(plot.parts) + ["↓ upper limit"] * log
        shown, others = drawn(settings, look, groups), drawn(settings, look, not groups)
        shown = {"aggregate": shown["aggregate"]} | shown
        if points and points.bias is not None and not look.large:
            shown["expected bias"] = Pen(look.alert, symbol="━")
        if ghost:
            shown["pinned"] = Pen(f"{look.alert}66")
        self.visit.fill(legend=markup.legend(shown, "— theory", *extras, "○ provisional"))
        self.visit.flag(grouped=set(others) - set(shown) != set())
        self._describe()

    async def _judge(self, task: LatestTask) -> None:
        if result := self.live.result or self.live.provisional:
            j = self.state.index_in(result.settings)
            best = await task.call(SELECTED, _best_error, result.settings, result.pair, j)
            chi2, count = await task.call(SELECTED, chi_squared, result)
            tensors = await task.call(SELECTED, _tensor_error, result)
            task.check()
            self._best = result, j, result["aggregate"].error[j] / best
            self.visit.fill(chi2=f"χ² = {chi2:,.0f} for {count} bands" if count else "")
            self.visit.fill(tensors=tensors)
            self._describe()
        else:
            self.visit.fill(chi2="χ² = …")
            if self.state.pair_in(self.state.settings) != "BB":
                self.visit.fill(tensors="")

    def _describe(self) -> None:
        state, points, result = self.state, self.live.points, self.live.result
        result = result or self.live.provisional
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
            judged, band, ratio = self._best
            if judged and judged is result and band == j:
                words += _against_best(ratio, state.settings, judged["aggregate"].simulated[j])
        note = result["aggregate"].notes[j] if result else ""
        if self.live.stands_in(j):
            note = "Hollow points are provisional, until the masks' effect is known."
        elif self.live.provisional:
            note = "Error bars are analytic until the simulated ones are ready."
        self.visit.fill(reading=markup.text(words), verdict=markup.text(note))
