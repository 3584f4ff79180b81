"""The exact pictures of Explore and Data, beside the spectrum's points, which `Live` sends."""

from dataclasses import replace

import numpy as np

from ..estimation.quality import best_error
from ..estimation.result import Result
from ..frames.frame import Order, Subject, frame
from ..frames.packing import packed
from ..frames.sight import FULL_SKY
from ..frames.strips import film
from ..pipeline.analysis import Analysis
from ..plots import markup
from ..plots.layers import mapped
from ..settings import Settings
from ..settings.run import for_band
from ..studies.forecasts import lensing_note, tells_r
from ..studies.tensors import fit_tensors
from ..support.cache import RESULTS, stage
from .card import Card
from .worker import INSTANT, SELECTED, LatestTask

_PRECISION = 1.05  # Of the bound on an error bar.


@stage(RESULTS)
def _best_error(settings: Settings, pair: str, j: int) -> float:
    return best_error(Analysis(settings, only_pair=pair), j)


def _against_best(ratio: float, settings: Settings, is_simulated: bool) -> str:
    """The bound holds for unbiased estimators alone, and like the error bar is an approximation."""
    if not (settings.is_unbiased and np.isfinite(ratio)):
        return ""
    subject = "Simulated error bar" if is_simulated else "Error bar"
    if ratio < 1 / _PRECISION:
        return f"{subject} {ratio:.2g}\u00a0× the bound: one is rough."
    if ratio < _PRECISION:
        return f"{subject} about the best possible."
    return f"{subject} {ratio:.1f}\u00a0× the best possible."


def _tensor_error(result: Result) -> str:
    if result.pair != "BB" or not tells_r(result.settings):
        return ""
    if not np.isfinite(error := fit_tensors(result).error):
        return ""
    words = f"σ(r) = <b>{error:.{markup.decimals(error)}f}</b>, no foregrounds"
    return f'<span title="{lensing_note(result.settings)}">{words}</span>'


def _ghost(result: Result) -> bytes:
    settings = result.settings
    order = Order(
        subject=Subject.of(settings, result.pair),
        opening=settings.opening,
        threshold=settings.threshold,
        points=True,
    )
    return packed(frame(order, result))


class Explore(Card):
    def start(self) -> None:
        visit, live = self.visit, self.live
        self._maps = visit.task(self._show_maps, is_urgent=True)
        self._shown: Order | None = None  # That of the maps that the browser has.
        self._ask_for_maps()
        visit.watch(self._ask_for_maps, "band", "tab", "settings", now=False)
        self.screen.on(self._forget_maps, "subject", "sight")
        self.screen.on(self._ask_for_maps, "widths", "is_held")
        live.on(self._ask_for_maps, "loaded")
        visit.watch(visit.task(self._show_needlet).request, "band", "settings")
        judge = visit.task(self._judge)
        visit.watch(judge.request, "band")
        live.on(judge.request, "result")
        visit.watch(visit.task(self._show_ghost, is_urgent=True).request, "pin", "pair")
        visit.watch(self._offer_views, "settings", "view")
        visit.actions["pin"] = self._pin

    def _offer_views(self) -> None:
        settings = self.state.settings
        names = [settings.experiments[e].name for e in mapped(settings)]
        views = {FULL_SKY: "Full sky"} | {name: f"Patch: {name}" for name in names}
        options = markup.options(views, self.state.view)
        self.visit.fill(explore_view=options, data_view=options)

    async def _show_needlet(self, task: LatestTask) -> None:
        settings, j = self.state.settings, self.state.j
        needlet = settings.bands[j], for_band(settings.opening, j)
        await self.screen.show(task, INSTANT, Order(family=settings.window, needlets=(needlet,)))

    def _ask_for_maps(self) -> None:
        if self.state.tab in ("explore", "data"):
            self.visit.flag(maps="working")
            self._maps.request()

    async def _show_maps(self, task: LatestTask) -> None:
        """Once a subject is known to load, its maps need not wait for the spectrum."""
        state, screen, settings = self.state, self.screen, self.state.settings
        if not self.live.has_loaded(screen.subject):
            return
        opening = for_band(settings.opening, state.j)
        order = film(screen.subject, screen.sight, state.j, opening)
        if not screen.is_held:  # Under a drag, a rough film comes sooner.
            order = replace(order, opening=settings.opening, threshold=settings.threshold)
            order = replace(order, ground=True, widths=screen.widths)
        if order != self._shown:
            self._shown = None
            await screen.show(task, SELECTED, order)
            task.check()
            self._shown = order
        self.visit.flag(maps="fresh")

    def _forget_maps(self) -> None:
        self._shown = None
        self._ask_for_maps()

    async def _judge(self, task: LatestTask) -> None:
        self.visit.fill(against_best="")
        if result := self.live.result:
            j = self.state.index_in(result.settings)
            best = await task.call(SELECTED, _best_error, result.settings, result.pair, j)
            aggregate = result["aggregate"]
            words = _against_best(
                aggregate.error[j] / best, result.settings, aggregate.simulated[j]
            )
            tensors = await task.call(SELECTED, _tensor_error, result)
            task.check()
            self.visit.fill(against_best=markup.text(words), tensors=tensors)
        elif self.state.pair_in(self.state.settings) != "BB":
            self.visit.fill(tensors="")

    def _pin(self, _: object) -> None:
        self.state.pin = None if self.state.pin else self.state.settings

    async def _show_ghost(self, task: LatestTask) -> None:
        self.visit.post(pinned=None)
        if not (settings := self.state.pin):
            return
        result, analysis = self.live.result, self.state.analysis(settings)
        if not result or (result.settings, result.pair) != (settings, analysis.pair):
            result = await self.live.estimate(task, analysis)
        ghost = await task.call(SELECTED, _ghost, result)
        task.check()
        self.visit.post(pinned={"pair": result.pair, "frame": ghost})
