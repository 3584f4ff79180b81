"""The Tuner tab: the selected band's error surface, and buttons that act on it."""

from functools import partial

from ...errors import InputError
from ...exports.tables import tuning_rows
from ...plots.studies import error_label, error_surface
from ...settings.checks import number
from ...studies.tuning import ErrorSurface, Tuner
from .. import markup
from ..live import Live
from ..visit import Visit
from ..worker import BACKGROUND, SELECTED, Lane


def _advice(surface: ErrorSurface, blur: float) -> str:
    best, now = surface.best(blur), surface.current
    if best == now:
        return "The current setting is the best of these at this resolution."
    before, after = (f"{surface.width[cell[0]]:.0f}" for cell in (now, best))
    width = (
        f"the same width Δℓ of {after}" if before == after else f"a width Δℓ of {before} → {after}"
    )
    return (
        f"Best: opening {surface.openings[best[0]]:g}, threshold {surface.thresholds[best[1]]:g}. "
        f"Error {error_label(surface.error[now])} → {error_label(surface.error[best])}\u00a0%, "
        f"at {width}."
    )


class Tab:
    def __init__(self, visit: Visit, live: Live) -> None:
        self._visit, self._state, self._live = visit, visit.state, live
        self._blur, self._every_band = 0.0, False
        self._surface, self._tuning = visit.lane(self._follow), visit.lane(self._tune)
        visit.actions |= {
            "blur": self._set_blur,
            "tune": self._start,
            "tune-stop": lambda _: self._tuning.cancel(),
        }
        visit.watch(self._surface.request, "tab", "band", "dark", "presenting")
        live.on(self._surface.request, "loaded")

    def _set_blur(self, value: str) -> None:
        self._blur = number(0, 1000)(float(value))
        self._surface.request()

    def _start(self, scope: str) -> None:
        self._every_band = scope == "all"
        self._tuning.request()

    async def _work(self, lane: Lane, tuner: Tuner, bands: list[int], slot: str) -> None:
        label, steps = await lane.call(SELECTED, tuner.phase, bands)

        def report(started: int) -> None:
            self._visit.fill(**{slot: markup.progress(label, started, len(steps))})

        report(0)
        await lane.run(BACKGROUND, steps, report)

    async def _follow(self, lane: Lane) -> None:
        settings, state = self._live.loaded, self._state
        if state.tab != "tuner" or settings is None:
            return
        try:
            tuner, j = Tuner(settings), state.index_in(settings)
        except InputError as error:
            self._visit.fill(tuner_advice=markup.text(str(error)))
            self._visit.paint("tuner", self._visit.root("tuner").clear)
            return
        await self._work(lane, tuner, [j], "tuner_advice")
        surface = await lane.call(SELECTED, tuner.surface, j)
        plot = await lane.call(SELECTED, error_surface, surface, self._blur, state.look)
        self._visit.paint("tuner", partial(self._visit.show, "tuner", plot))
        self._visit.fill(tuner_advice=markup.text(f"Band {j + 1}. {_advice(surface, self._blur)}"))

    async def _tune(self, lane: Lane) -> None:
        state, settings, outcome = self._state, self._state.settings, "Stopped."
        tuner = Tuner(settings, self._blur)
        bands = list(range(len(settings.bands))) if self._every_band else [state.j]
        self._visit.flag(tuning=True)
        try:
            await self._work(lane, tuner, bands, "tuner_status")
            tuning = await lane.call(SELECTED, tuner.tuning, bands)
            outcome = "The settings changed meanwhile, so these were not applied."
            if state.settings == settings:
                outcome = "Written to the sliders."
                self._visit.paint("tuned", partial(state.param.update, settings=tuning.settings))
            self._visit.fill(tuner_table=markup.table(tuning_rows(tuning)))
        finally:
            self._visit.fill(tuner_status=outcome)
            self._visit.flag(tuning=False)
