"""The exact result of the visitor's settings."""

import asyncio
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import param

from ..checks.report import failures
from ..engine.needlets.bands import last_multipole
from ..estimation import run
from ..estimation.result import Result
from ..frames.frame import Order, Subject, frame, prepared
from ..frames.packing import packed
from ..frames.table import cell
from ..methods import after_bands
from ..pipeline.analysis import Analysis
from ..pipeline.responses import is_probed
from ..pipeline.steps import Phase, Step
from ..plots import markup
from ..settings import Settings
from ..settings.sources import files_of
from ..support.allocator import return_memory
from ..support.cache import is_ready
from ..support.errors import InputError
from ..support.interruption import Stale
from ..support.store import keeping
from .checking import Checking
from .screen import Screen
from .state import starting_band
from .vetting import unreadable
from .visit import UP_TO_DATE, Visit
from .wording import in_page_words
from .worker import BACKGROUND, SELECTED, STREAMING, Lane, LatestTask

_FRAME = 0.3  # Seconds between two paintings of progress, among all visitors.
_working: "set[Live]" = set()


class Live(param.Parameterized):
    """Its parameters change on the event loop; watchers must go through `Visit.paint`."""

    loaded = param.Parameter(doc="The latest settings whose maps are known to load.")
    pair = param.String(doc="The pair of fields for which they are.")
    result = param.Parameter(doc="The Result of the current settings, or None until it is whole.")

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit, self._state = visit, visit.state
        self.screen = Screen(visit)
        self._timer: asyncio.TimerHandle | None = None
        self._status = ""
        self._inputs: Hashable = None
        self._vetted: Hashable = None
        self._sketched: Hashable = None
        self._fallback: tuple[str, Settings] | None = None  # The last scenario and settings to run.
        self._task = visit.task(self._compute, is_urgent=True)
        self.checking = Checking(visit)
        self.checking.param.watch(lambda _: self._warn(), "checks")
        visit.watch(self._restart, "settings", "pair")
        visit.watch(self._check, "tab", now=False)

    def _check(self) -> None:
        if self.result:
            self.checking.request()

    def _warn(self) -> None:
        """A mistake that was planted is left for the visitor to find."""
        if result := self.result:
            is_real = any(channel.map for channel in result.settings.channels)
            failed = failures(self.checking.checks or ()) if is_real else ()
            worded = [in_page_words(one, result.settings) for one in (*failed, *result.warnings)]
            self._visit.fill(warnings=markup.warnings(worded))

    def on(self, callback: Callable[[], None], *names: str) -> None:
        """Watch some parameters. What is `loaded` also changes with the pair that it is for."""
        self.param.watch(lambda *events: callback(), [*names, *["pair"] * ("loaded" in names)])

    def has_loaded(self, subject: Subject) -> bool:
        """Whether what is `loaded` differs from it in the opening and the threshold alone."""
        return bool(self.loaded) and Subject.of(self.loaded, self.pair) == subject

    async def settled(self, task: LatestTask) -> Result:
        """The result of the present settings, for the pair on screen, once there is one."""
        while (result := self.result) is None:
            await asyncio.sleep(0.1)
            task.check()
        return result

    async def whole(self, task: LatestTask, slot: str) -> Result:
        """The same in all their pairs, with progress in a `slot`."""
        result = await self.settled(task)
        if result.pairs == result.settings.pairs:
            return result
        return await self.estimate(task, Analysis(result.settings), slot)

    async def estimate(self, task: LatestTask, analysis: Analysis, slot: str = "") -> Result:
        """The result of any analysis, with progress in a `slot` if one is named."""
        _claim = await task.call(SELECTED, self._visit.access.borrow, analysis.settings)
        await self._visit.work(task, BACKGROUND, run.phases(analysis), slot)
        return await task.call(STREAMING, run.result, analysis)

    def _restart(self) -> None:
        self.result = None
        self._visit.flag(state="working")
        self._task.request()

    async def _phase(self, task: LatestTask, lane: Lane, label: str, steps: list[Step]) -> None:
        def report(started: int) -> None:
            self._status = markup.progress(label, started, len(steps))
            self._soon()

        if steps:
            report(0)
            await task.run(lane, steps, report)

    def _soon(self) -> None:
        """Progress is painted a few times a second, and not at all for a job that is quick."""
        wait = _FRAME * len(_working)
        self._timer = self._timer or asyncio.get_running_loop().call_later(
            wait, self._show_progress
        )

    async def _compute(self, task: LatestTask) -> None:
        settings = self._state.settings
        _working.add(self)
        try:
            await self._stream(task, self._state.analysis(settings))
        except Stale:
            raise
        except Exception as error:
            task.check()
            await self._fall_back(task, error, settings)
        finally:
            _working.remove(self)

    async def _fall_back(self, task: LatestTask, error: Exception, settings: Settings) -> None:
        """Go back to the last settings that ran, from `settings` that have failed.

        If none have run yet, or their files have been replaced, there is no way back. The failed
        settings then go on hold, and what can be read of them is shown.
        """
        visit, state, access = self._visit, self._state, self._visit.access
        self.loaded = None
        self._status = ""
        scenario, shown = self._fallback or (state.scenario, access.scenarios[state.scenario])
        has_way_back = self._fallback and access.is_current(shown)
        is_held = isinstance(error, InputError) and files_of(settings) and not has_way_back
        if isinstance(error, InputError):
            error = InputError(in_page_words(str(error), settings))
        if is_held:
            lost = await task.call(STREAMING, unreadable, settings) or list(settings.experiments)
            task.check()
            scenario, shown = state.scenario, access.without(settings, lost, state.scenario)
        self._fallback = scenario, shown
        go_back = partial(state.param.update, scenario=scenario, settings=shown)
        if shown == settings:
            visit.report(error)
            visit.status("Stopped")
            visit.flag(state="failed")
        elif is_held:
            visit.dismiss()  # The notice of the hold says why.
            visit.paint("undo", partial(go_back, waiting=settings))
        else:
            visit.report(error, "The settings are as they were.")
            visit.paint("undo", go_back)

    async def _load(self, task: LatestTask, analysis: Analysis, points: Order) -> None:
        """The first probes take long, so the published estimator is sketched meanwhile."""
        await self._visit.rest(task)
        await task.call(SELECTED, self._visit.access.reserve, analysis.settings)
        await self._phases(task, analysis, run.loading(analysis))
        # Held, so that maps too large for the cache are not read again at every move.
        self._maps = [field.loaded(e) for field in analysis.each_field for e in field.experiments]
        self._start_within_reach(analysis)
        is_slow = analysis.settings.is_decoupled and not is_ready(prepared, points)
        if is_slow and self._sketched != (scene := (analysis.surveys, analysis.pair)):
            await self._sketch(task, analysis, replace(points, is_sketch=True))
            self._sketched = scene
        await self._phases(task, analysis, [run.transforming(analysis)])
        self._inputs = analysis.inputs

    async def _sketch(self, task: LatestTask, analysis: Analysis, points: Order) -> None:
        screen, published = self.screen, points.analysis()
        j = self._state.index_in(analysis.settings)
        maps = replace(points, points=False, sight=screen.sight, ground=True, band=j)
        await screen.show(task, SELECTED, maps)
        await self._phases(task, analysis, [run.transforming(published)])
        await self._vet(task, analysis)
        bands = analysis.settings.bands
        for last in (last_multipole(bands) / 2, np.inf):  # The upper half takes most of the time.
            only = tuple(one for one, band in enumerate(bands) if band[1] <= last)
            steps: list[Step] = [partial(published.band, one) for one in only]
            await self._phases(task, analysis, [("Bands", steps)])
            await screen.show(task, SELECTED, replace(points, only=only))

    async def _vet(self, task: LatestTask, analysis: Analysis) -> None:
        if self._vetted != (subject := (analysis.inputs, *analysis.enabled)):
            for phase in run.vetting(analysis):
                await self._phase(task, STREAMING, *phase)
            self._vetted = subject

    async def _phases(
        self, task: LatestTask, analysis: Analysis, phases: Iterable[Phase], lane: Lane = STREAMING
    ) -> None:
        """What a scenario needs as it opens will be wanted again, so it goes to the disk too."""
        is_kept = self._visit.access.is_scenario(analysis.settings)
        for label, steps in phases:
            kept: list[Step] = [partial(keeping, step) for step in steps]
            await self._phase(task, lane, label, kept if is_kept else steps)

    async def _make_bands(self, task: LatestTask, analysis: Analysis) -> None:
        """The selected one comes first, since its maps wait for other settings to load."""
        settings, scenario = analysis.settings, self._state.scenario
        j = self._state.index_in(settings)
        bands = analysis.bands if settings.has_needlets else ()
        selected: list[Step] = [partial(analysis.band, j)] if bands else []
        if self.has_loaded(self.screen.subject):
            await self._visit.rest(task)
        if selected and self._visit.dragging:
            await task.finish(SELECTED, selected[0])
        else:
            await self._phases(task, analysis, [(f"Band {j + 1}", selected)], SELECTED)
        self._fallback = scenario, settings
        self.param.update(loaded=settings, pair=analysis.pair)
        await self._visit.rest(task)
        outwards = sorted(bands, key=lambda other: abs(other - j))
        steps: list[Step] = [partial(run.band_step, analysis, one) for one in outwards]
        is_slow = settings.is_decoupled and not is_probed(analysis)
        await self._phases(task, analysis, [("Bands", steps)], BACKGROUND if is_slow else STREAMING)
        if is_slow:  # New bands have pushed out old ones, whose holes would add up.
            await task.call(STREAMING, return_memory)

    async def _stream(self, task: LatestTask, analysis: Analysis) -> None:
        settings, screen = analysis.settings, self.screen
        points = cell(screen.subject, settings.opening, settings.threshold)
        self._status = markup.progress("Windows")
        self._soon()
        windows = Order(subject=screen.subject, opening=settings.opening, axes=True, windows=True)
        await screen.show(task, STREAMING if screen.is_held else SELECTED, windows)
        if is_known := is_ready(prepared, points):
            await screen.show(task, SELECTED, points)
        if not self.loaded or self._inputs != analysis.inputs:
            await self._load(task, analysis, points)
        await self._vet(task, analysis)
        await self._make_bands(task, analysis)
        rest = await task.call(SELECTED, after_bands, analysis)
        await self._phases(task, analysis, rest, BACKGROUND)
        result = await task.call(SELECTED, run.result, analysis)
        exact = replace(points, bias=False, is_of_table=False)
        screen.send(exact, await task.call(SELECTED, lambda: packed(frame(exact, result))))
        task.check()
        self.result = result
        self._warn()
        self._check()
        if points.bias and not is_known:
            await self._phases(task, analysis, [run.finding_bias(analysis)], BACKGROUND)
            await screen.show(task, SELECTED, points)
        self._status = ""
        self._visit.status(UP_TO_DATE)
        self._visit.flag(state="fresh")

    def _start_within_reach(self, analysis: Analysis) -> None:
        """Coarse maps with the default bands must not open on a band that none of them reaches."""
        bands, reach = analysis.settings.bands, analysis.reach(analysis.experiments)
        usable = [j + 1 for j, band in enumerate(bands) if band[1] <= reach]
        if usable and self._state.band == starting_band(len(bands)) not in usable:
            band = usable[starting_band(len(usable)) - 1]
            self._visit.paint("band", partial(self._state.param.update, band=band))

    def _show_progress(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
        if self._status:
            self._visit.status(self._status)
