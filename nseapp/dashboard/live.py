"""The spectrum of the visitor's settings: the selected band first, then the others."""

import asyncio
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import param

from .._memory import return_memory
from ..checks.report import failures
from ..engine.needlets.bands import last_multipole
from ..errors import InputError
from ..estimation import run
from ..estimation.result import Result
from ..interruption import Stale
from ..pipeline.analysis import Analysis
from ..pipeline.calibration import calibrating, expected_bias
from ..pipeline.method import Phase, Step
from ..plots import markup
from ..plots.chart import Points
from ..settings import Settings
from ..settings.sources import files_of
from ..store import keeping
from .checking import Checking
from .stand_ins import Draft, Guesses, guesses, signatures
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
    points = param.Parameter(doc="The Points so far.")
    result = param.Parameter(doc="The Result of the current settings, or None until it is whole.")
    provisional = param.Parameter(
        doc="The same with analytic error bars, while it waits for others."
    )

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit, self._state = visit, visit.state
        self._shown: list[Hashable] = []
        self._draft: Draft | None = None
        self._painted = -1  # How many of its changes are on screen.
        self._guesses: Guesses = {}
        self._timer: asyncio.TimerHandle | None = None
        self._status = ""
        self._inputs: Hashable = None
        self._vetted: Hashable = None
        self._fallback: tuple[str, Settings] | None = None  # The last scenario and settings to run.
        self._task = visit.task(self._compute)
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

    @property
    def top(self) -> int:
        """The multipole at which the bands that have values end."""
        bands = self._state.settings.bands
        return self.points.top(bands) if self.points else last_multipole(bands)

    def is_fresh(self, j: int) -> bool:
        """Whether band j's point on screen belongs to the visitor's present settings."""
        return self._shown[j : j + 1] == [signatures(self._state.analysis(self._state.settings))[j]]

    def stands_in(self, j: int) -> bool:
        """Whether band j shows a guess, while the method's own point is on its way."""
        draft = self._draft
        return bool(draft and j in draft.bands and not draft.analysis.method.band_by_band)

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
        self.param.update(result=None, provisional=None)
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
        self.loaded = self._draft = None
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

    async def _load(self, task: LatestTask, analysis: Analysis) -> None:
        await self._visit.rest(task)
        await task.call(SELECTED, self._visit.access.reserve, analysis.settings)
        for phase in [*run.loading(analysis), run.transforming(analysis)]:
            await self._phase(task, STREAMING, *self._kept(analysis, phase))
        # Held, so that maps too large for the cache are not read again at every move.
        self._maps = [field.loaded(e) for field in analysis.each_field for e in field.experiments]
        self._inputs = analysis.inputs
        self._start_within_reach(analysis)

    def _kept(self, analysis: Analysis, phase: Phase) -> Phase:
        """What a scenario needs as it opens will be wanted again, so it goes to the disk too."""
        label, steps = phase
        if not self._visit.access.is_scenario(analysis.settings):
            return phase
        return label, [partial(keeping, step) for step in steps]

    async def _make_bands(self, task: LatestTask, draft: Draft) -> None:
        """The selected one follows a drag. The others wait for it to end."""
        analysis = draft.analysis
        settings = analysis.settings
        scenario = self._state.scenario
        j = self._state.index_in(settings)
        outwards = sorted(analysis.bands, key=lambda other: abs(other - j))
        steps: list[Step] = [
            partial(draft.add, one) for one in outwards if analysis.method.needlets
        ]
        label, steps = self._kept(analysis, ("Bands", steps))
        if steps and self._visit.dragging:
            await task.finish(SELECTED, steps[0])
            self._show_progress()
        elif steps:
            await task.call(SELECTED, steps[0])
            self._soon()
        self._fallback = scenario, settings
        self.param.update(loaded=settings, pair=analysis.pair)
        await self._visit.rest(task)
        await task.run(SELECTED, [partial(draft.guess, one) for one in outwards if draft.last])
        await self._phase(task, STREAMING, label, steps[1:])

    async def _refine(self, task: LatestTask, draft: Draft) -> None:
        def refine(step: Step) -> None:
            step()
            draft.add_calibrated()

        analysis = draft.analysis
        label, steps = self._kept(analysis, analysis.method.refinement(analysis))
        await self._phase(task, BACKGROUND, label, [partial(refine, step) for step in steps])
        await self._phase(task, STREAMING, *run.finishing(analysis))
        if steps:  # New bands have pushed out old ones, whose holes would add up.
            await task.call(STREAMING, return_memory)

    async def _publish(self, task: LatestTask, analysis: Analysis) -> tuple[Result, Points]:
        """From here on, its points are the method's own."""

        def finish() -> tuple[Result, Points, Guesses]:
            result = run.result(analysis)
            points = Points.of(result)
            return result, points, guesses(analysis, points)

        result, points, made = await task.call(SELECTED, finish)
        task.check()
        self._draft = None
        self._shown = signatures(analysis)
        self._guesses = made
        return result, points

    async def _stream(self, task: LatestTask, analysis: Analysis) -> None:
        self._status = markup.progress(f"Band {self._state.index_in(analysis.settings) + 1}")
        await task.call(SELECTED, lambda: (analysis.spectrum, analysis.envelope))
        draft = self._draft = Draft(analysis, self._guesses)
        self._painted = -1
        if not self.points:
            self._show_progress()  # The axes and the theory.
        self._soon()
        if not self.loaded or self._inputs != analysis.inputs:
            await self._load(task, analysis)
        if self._vetted != (subject := (analysis.inputs, *analysis.enabled)):
            for phase in run.vetting(analysis):
                await self._phase(task, STREAMING, *phase)
            self._vetted = subject
        await self._make_bands(task, draft)
        await self._refine(task, draft)
        simulating = await task.call(SELECTED, analysis.method.simulating, analysis)
        if simulating[1] and not draft.has_every_guess:
            early, points = await self._publish(task, analysis.with_analytic_errors())
            self.param.update(points=points, provisional=early)
        await self._phase(task, BACKGROUND, *self._kept(analysis, simulating))
        result, points = await self._publish(task, analysis)
        # The last bias stays until the next is known, so that it is seen to move.
        old = self.points
        if analysis.method.band_by_band and (old.ell.size, old.pair) == (
            points.ell.size,
            points.pair,
        ):
            points = replace(points, bias=old.bias)
        self.param.update(points=points, result=result, provisional=None)
        self._warn()
        self._check()
        if analysis.method.band_by_band:
            await self._expect_bias(task, analysis)
        self._status = ""
        self._visit.status(UP_TO_DATE)
        self._visit.flag(state="fresh")

    async def _expect_bias(self, task: LatestTask, analysis: Analysis) -> None:
        bias = np.zeros(len(analysis.bands))

        def find(j: int) -> None:
            bias[j] = expected_bias(analysis, j)[0] * analysis.window(j).dl_factor

        if steps := calibrating(analysis)[1]:
            self.points = replace(self.points, bias=None)
            await self._phase(task, BACKGROUND, *self._kept(analysis, ("Finding the bias", steps)))
        await self._phase(task, STREAMING, "Bias", [partial(find, j) for j in analysis.bands])
        self.points = replace(self.points, bias=bias)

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
        draft = self._draft
        if draft and self._painted != draft.changes:
            self._painted = draft.changes
            old = self.points
            new, self._shown = draft.among(old, self._shown)
            if draft.bands or not (
                old and old.pair == new.pair and np.array_equal(old.fresh, new.fresh)
            ):
                self.points = new
