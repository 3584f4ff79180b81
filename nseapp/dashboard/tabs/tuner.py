"""The Tuner tab: the selected band's error surface, and buttons that act on it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...exports.tables import tuning_rows, write_tuning
from ...frames.table import tuner_row
from ...plots import markup
from ...plots.tuning import error_label, error_surface
from ...settings import Settings
from ...settings.run import for_band
from ...studies.tuning import ErrorSurface, Tuner, Tuning
from ...studies.verdicts import tuning_verdict
from ...support.errors import InputError
from ..card import Card, written
from ..kept import kept
from ..worker import BACKGROUND, SELECTED, LatestTask

_NO_NEEDLETS = "This estimator has no threshold to tune. Choose a needlet one under More settings."


def _advice(surface: ErrorSurface, blur: float) -> str:
    best, now = surface.best(blur), surface.current
    if np.isnan(surface.error[best]):
        return "It is empty at every opening and threshold, so there is nothing to choose."
    edges = " and the ".join(surface.edges(blur))
    edge = f" That is the {edges} tried, so a better may lie beyond." * bool(edges)
    if best == now:
        return f"The current setting is the best of these at this resolution.{edge}"
    if np.isnan(surface.error[now]):
        return f"It is empty now. Threshold {surface.thresholds[best[1]]:g} would keep some sky."
    before, after = (f"{surface.width[cell[0]]:.0f}" for cell in (now, best))
    width = (
        f"the same width Δℓ of {after}" if before == after else f"a width Δℓ of {before} → {after}"
    )
    return (
        f"Best: opening {surface.openings[best[0]]:g}, threshold {surface.thresholds[best[1]]:g}. "
        f"Error {error_label(surface.error[now])} → {error_label(surface.error[best])}\u00a0%, "
        f"at {width}.{edge}"
    )


@dataclass(frozen=True)
class _Outcome:
    before: Settings
    tuning: Tuning

    def applied_to(self, settings: Settings) -> Settings:
        """With its opening and threshold in each band that it tuned, and nothing else changed."""
        tuned = self.tuning.settings
        if settings == self.before:
            return tuned
        places = np.flatnonzero(np.isfinite(self.tuning.error_after))
        chosen = {tuned.bands[j]: j for j in map(int, places)}
        changes: dict[str, list[float]] = {}
        for key in ("opening", "threshold"):
            now = [for_band(getattr(settings, key), j) for j in range(len(settings.bands))]
            then = [
                for_band(getattr(tuned, key), chosen[band]) if band in chosen else value
                for band, value in zip(settings.bands, now, strict=True)
            ]
            changes |= {key: then} if then != now else {}
        return settings.replace(**changes)

    def standing(self, settings: Settings) -> str:
        """How it stands to the present settings."""
        if self.tuning.settings == self.before == settings:
            return "Nothing needed changing."
        if self.tuning.settings == settings:
            return "Written to the sliders."
        if self.before == settings:
            return "This tuning is not on the sliders."
        words = "This tuning was made for other settings than the present ones."
        is_there = set(settings.bands) & set(self.before.bands)
        is_written = is_there and self.applied_to(settings) == settings
        return words + " Its openings and thresholds are on the sliders." * bool(is_written)


class Tab(Card):
    def start(self) -> None:
        visit = self.visit
        self._every_band = False
        # The last of each scenario and pair.
        self._outcomes: dict[tuple[str, str], _Outcome] = kept(visit, "tunings")
        self._drawn_pair = ""
        self._surface, self._tuning = visit.task(self._follow), visit.task(self._tune)
        visit.actions |= {
            "tune": self._start,
            "pick": self._pick,
            "tune-stop": lambda _: self._tuning.cancel(),
            "tuner-apply": lambda _: self._apply(self._outcome),
            "tuner-csv": lambda _: self._download(),
        }
        visit.watch(self._surface.request, "tab", "band", "pair", "blur")
        self.live.on(self._surface.request, "loaded")
        visit.watch(self._show_outcome, "settings", "scenario", "pair")

    @property
    def _outcome(self) -> _Outcome | None:
        return self._outcomes.get((self.state.scenario, self.state.pair_in(self.state.settings)))

    def _show_outcome(self) -> None:
        outcome, settings = self._outcome, self.state.settings
        if self._drawn_pair != self.state.pair_in(settings):
            self._drawn_pair = ""
            self.visit.draw(tuner_grid="")
            self.visit.fill(tuner_advice="")
        self.visit.flag(
            tuned=bool(outcome),
            outdated=bool(outcome and outcome.tuning.settings != settings),
            applicable=bool(outcome and outcome.applied_to(settings) != settings),
        )
        self.visit.fill(
            tuner_standing=outcome.standing(settings) if outcome else "",
            tuner_verdict=markup.text(tuning_verdict(outcome.tuning)) if outcome else "",
            tuner_table=markup.table(tuning_rows(outcome.tuning)) if outcome else "",
        )

    def _apply(self, outcome: _Outcome | None) -> None:
        if outcome:
            self.visit.history.begin_step()
            self.state.param.update(settings=outcome.applied_to(self.state.settings), scope="")

    def _download(self) -> None:
        if outcome := self._outcome:
            data = written("tuning.csv", partial(write_tuning, outcome.tuning))
            self.visit.send(download="tuning.csv", data=data)

    def _start(self, scope: str) -> None:
        self._every_band = scope == "all"
        self._tuning.request()

    def _pick(self, cell: str) -> None:
        opening, threshold = map(float, cell.split())
        self.state.set_per_band(False, opening=opening, threshold=threshold)
        self.state.scope = ""

    def _tuner(self, settings: Settings, blur: float) -> Tuner:
        pair = self.state.pair_in(settings)
        return Tuner(settings, blur, pair, partial(tuner_row, settings, pair))

    async def _work(self, task: LatestTask, tuner: Tuner, bands: list[int], slot: str) -> None:
        phases = await task.call(SELECTED, tuner.phases, bands)
        await self.visit.work(task, BACKGROUND, phases, slot)

    async def _follow(self, task: LatestTask) -> None:
        settings, state = self.live.loaded, self.state
        if state.tab != "tuner" or settings is None:
            return
        if not settings.has_needlets:
            self.visit.fill(tuner_advice=_NO_NEEDLETS)
            self.visit.draw(tuner_grid="")
            return
        tuner, j = self._tuner(settings, np.inf), state.index_in(settings)
        await self._work(task, tuner, [j], "tuner_advice")
        surface = await task.call(SELECTED, tuner.surface, j)
        task.check()
        self._drawn_pair = state.pair_in(settings)
        is_empty = np.isnan(surface.error).all()
        self.visit.draw(tuner_grid="" if is_empty else error_surface(surface, state.blur))
        self.visit.fill(tuner_advice=markup.text(f"Band {j + 1}. {_advice(surface, state.blur)}"))

    async def _tune(self, task: LatestTask) -> None:
        state, scenario, settings = self.state, self.state.scenario, self.state.settings
        if not any(e.enabled for e in settings.experiments):
            raise InputError("Every experiment is off, so there is nothing to tune. Switch one on.")
        if not settings.has_needlets:
            raise InputError(_NO_NEEDLETS)
        tuner = self._tuner(settings, state.blur)
        bands = list(range(len(settings.bands))) if self._every_band else [state.j]
        self.visit.flag(tuning=True)
        try:
            await self._work(task, tuner, bands, "tuner_status")
            tuning = await task.call(SELECTED, tuner.tuning, bands)
        finally:
            self.visit.fill(tuner_status="")
            self.visit.flag(tuning=False)
        if not np.any(tuning.error_after != tuning.error_before, where=tuning.error_after > 0):
            tuning = replace(tuning, settings=settings)
        outcome = self._outcomes[scenario, tuning.pair] = _Outcome(settings, tuning)

        def finish() -> None:
            if state.settings == settings:
                self._apply(outcome)
            self._show_outcome()

        self.visit.paint("tuned", finish)
