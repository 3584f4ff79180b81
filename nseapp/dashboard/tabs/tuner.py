"""The Tuner tab: the selected band's error surface, and buttons that act on it."""

from functools import partial
from typing import Any

from ...errors import InputError
from ...exports.tables import save_tuning, tuning_rows
from ...plots.studies import error_label, error_surface
from ...settings import Settings
from ...settings.checks import number
from ...studies.tuning import ErrorSurface, Tuner
from ...studies.verdicts import tuning_verdict
from .. import markup
from ..card import Card, written
from ..worker import BACKGROUND, SELECTED, LatestTask


def _advice(surface: ErrorSurface, blur: float) -> str:
    best, now = surface.best(blur), surface.current
    edges = " and the ".join(surface.edges(blur))
    edge = f" That is the {edges} tried, so a better may lie beyond." * bool(edges)
    if best == now:
        return f"The current setting is the best of these at this resolution.{edge}"
    before, after = (f"{surface.width[cell[0]]:.0f}" for cell in (now, best))
    width = (
        f"the same width Δℓ of {after}" if before == after else f"a width Δℓ of {before} → {after}"
    )
    return (
        f"Best: opening {surface.openings[best[0]]:g}, threshold {surface.thresholds[best[1]]:g}. "
        f"Error {error_label(surface.error[now])} → {error_label(surface.error[best])}\u00a0%, "
        f"at {width}.{edge}"
    )


class Tab(Card):
    roots = ("tuner",)

    def start(self) -> None:
        self._blur, self._every_band = 0.0, False
        self._surface, self._tuning = self.visit.task(self._follow), self.visit.task(self._tune)
        self.visit.actions |= {
            "blur": self._set_blur,
            "tune": self._start,
            "tune-stop": lambda _: self._tuning.cancel(),
        }
        self.visit.watch(self._surface.request, "tab", "band", "pair", "dark", "presenting")
        self.live.on(self._surface.request, "loaded")
        self._tuned: Settings | None = None
        self.visit.watch(self._compare, "settings")

    def _compare(self) -> None:
        self.visit.flag(outdated=self._tuned not in (None, self.state.settings))

    def _set_blur(self, value: str) -> None:
        self._blur = number(0, 1000)(float(value))
        self._surface.request()

    def _start(self, scope: str) -> None:
        self._every_band = scope == "all"
        self._tuning.request()

    def _pick(self, surface: ErrorSurface, event: Any) -> None:
        row, column = round(event.y), round(event.x)
        if 0 <= row < len(surface.openings) and 0 <= column < len(surface.thresholds):
            self.state.set_per_band(
                False, opening=surface.openings[row], threshold=surface.thresholds[column]
            )

    async def _work(self, task: LatestTask, tuner: Tuner, bands: list[int], slot: str) -> None:
        label, steps = await task.call(SELECTED, tuner.phase, bands)
        report = partial(self.visit.progress, slot, label, len(steps))
        report(0)
        await task.run(BACKGROUND, steps, report)

    async def _follow(self, task: LatestTask) -> None:
        settings, state = self.live.loaded, self.state
        if state.tab != "tuner" or settings is None:
            return
        try:
            tuner, j = Tuner(settings, pair=state.pair_in(settings)), state.index_in(settings)
        except InputError as error:
            self.visit.fill(tuner_advice=markup.text(str(error)))
            self.visit.paint("tuner", self.visit.root("tuner").clear)
            return
        await self._work(task, tuner, [j], "tuner_advice")
        surface = await task.call(SELECTED, tuner.surface, j)
        plot = await task.call(
            SELECTED, error_surface, surface, self._blur, state.look, partial(self._pick, surface)
        )
        self.visit.paint("tuner", partial(self.show, "tuner", plot))
        self.visit.fill(tuner_advice=markup.text(f"Band {j + 1}. {_advice(surface, self._blur)}"))

    async def _tune(self, task: LatestTask) -> None:
        state, settings, outcome = self.state, self.state.settings, "Stopped."
        tuner = Tuner(settings, self._blur, state.pair_in(settings))
        bands = list(range(len(settings.bands))) if self._every_band else [state.j]
        self.visit.flag(tuning=True)
        try:
            await self._work(task, tuner, bands, "tuner_status")
            tuning = await task.call(SELECTED, tuner.tuning, bands)
            self._tuned = tuning.settings
            self.visit.paint("outdated", self._compare)
            outcome = "The settings changed meanwhile, so these were not applied."
            if state.settings == settings:
                outcome = "Written to the sliders."
                self.visit.paint("tuned", partial(state.param.update, settings=tuning.settings))
            self.visit.fill(
                tuner_table=markup.table(tuning_rows(tuning)),
                tuner_verdict=markup.text(tuning_verdict(tuning)),
            )
            data = written("tuning.csv", partial(save_tuning, tuning))
            self.visit.actions["tuner-csv"] = lambda _: self.visit.send(
                download="tuning.csv", data=data
            )
            self.visit.flag(tuned=True)
        finally:
            self.visit.fill(tuner_status=outcome)
            self.visit.flag(tuning=False)
