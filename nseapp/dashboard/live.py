"""The spectrum of the visitor's settings: the selected band first, then the others."""

import asyncio
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import param

from ..interruption import Stale
from ..pipeline import run
from ..pipeline.analysis import Analysis
from ..pipeline.calibration import calibrating, expected_bias
from ..pipeline.method import Step
from ..pipeline.result import Result
from ..plots.chart import AUTO, Points
from ..settings import Settings
from . import markup
from .state import starting_band
from .visit import UP_TO_DATE, Visit
from .worker import BACKGROUND, SELECTED, STREAMING, Lane, LatestTask

_FRAME = 0.3  # Seconds.


def _signatures(analysis: Analysis) -> list[Hashable]:
    """What each band's point depends on: the arguments of its own sums, or else everything."""
    settings = analysis.settings
    if analysis.method.band_by_band:
        return [(settings.method, analysis.choice(j)) for j in analysis.bands]
    return [(settings, analysis.pair)] * len(settings.bands)


@dataclass
class _Job:
    """The bands of some settings as they come in: ℓ, the theory, and each estimate's values."""

    analysis: Analysis
    signatures: list[Hashable]
    done: dict[int, tuple[float, float, dict[str, np.ndarray]]] = field(default_factory=dict)
    painted: int = -1

    def add(self, j: int) -> None:
        analysis = self.analysis
        band, auto = analysis.band(j), analysis.band(j, cross=False)
        factor = band.window.dl_factor
        rows, auto_rows = (
            np.column_stack([b.power * factor, b.error * factor, b.kept]) for b in (band, auto)
        )
        values = dict(zip(analysis.estimates, rows, strict=True)) | {AUTO: auto_rows[0]}
        self.done[j] = band.window.ell, band.window.band_power(analysis.spectrum) * factor, values


class Live(param.Parameterized):
    """Its parameters change on the event loop; watchers must go through `Visit.paint`."""

    loaded = param.Parameter(doc="The latest settings whose maps are known to load.")
    pair = param.String(doc="The pair of fields for which they are.")
    points = param.Parameter(doc="The Points so far.")
    result = param.Parameter(doc="The Result of the current settings, or None until it is whole.")

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit, self._state = visit, visit.state
        self._shown: list[Hashable] = []
        self._job: _Job | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._status = ""
        self._inputs: Hashable = None
        self._fallback = self._state.scenario, visit.access.scenarios[self._state.scenario]
        self._task = visit.task(self._compute)
        visit.watch(self._restart, "settings", "pair")

    def on(self, callback: Callable[[], None], *names: str) -> None:
        """Watch some parameters. What is `loaded` also changes with the pair that it is for."""
        self.param.watch(lambda *events: callback(), [*names, *["pair"] * ("loaded" in names)])

    def is_fresh(self, j: int) -> bool:
        """Whether band j's point on screen belongs to the visitor's present settings."""
        return self._shown[j : j + 1] == [
            _signatures(self._state.analysis(self._state.settings))[j]
        ]

    def stands_in(self, j: int) -> bool:
        """Whether band j shows the published point, while the method's own is on its way."""
        job = self._job
        return bool(
            job and job.painted > 0 and j in job.done and not job.analysis.method.band_by_band
        )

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

    async def estimate(self, task: LatestTask, analysis: Analysis, slot: str) -> Result:
        for label, steps in run.phases(analysis):
            await task.run(
                BACKGROUND, steps, partial(self._visit.progress, slot, label, len(steps))
            )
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
        self._timer = self._timer or asyncio.get_running_loop().call_later(
            _FRAME, self._show_progress
        )

    async def _compute(self, task: LatestTask) -> None:
        settings = self._state.settings
        try:
            await self._stream(task, self._state.analysis(settings))
        except Stale:
            raise
        except Exception as error:
            task.check()
            self._fall_back(error, settings)

    def _fall_back(self, error: Exception, settings: Settings) -> None:
        scenario, earlier = self._fallback
        self.loaded, self._job, self._status = None, None, ""
        if earlier == settings:
            self._visit.report(error)
            self._visit.status("Stopped")
            self._visit.flag(state="failed")
        else:
            self._visit.report(error, "The settings are as they were.")
            self._visit.paint(
                "undo", partial(self._state.param.update, scenario=scenario, settings=earlier)
            )

    async def _stream(self, task: LatestTask, analysis: Analysis) -> None:
        settings, scenario = analysis.settings, self._state.scenario
        j, needlets = self._state.index_in(settings), analysis.method.needlets
        job = self._job = _Job(analysis, _signatures(analysis))
        self._status = markup.progress(f"Band {j + 1}")
        self._soon()
        await self._visit.rest(task)
        if not self.loaded or self._inputs != analysis.inputs:
            await task.call(SELECTED, self._visit.access.reserve, settings)
            for label, steps in [*run.loading(analysis), run.transforming(analysis)]:
                await self._phase(task, STREAMING, label, steps)
            # Held, so that maps too large for the cache are not read again at every move.
            self._maps = [side.loaded(e) for side in analysis.sides for e in side.experiments]
            self._inputs = analysis.inputs
            self._start_within_reach(analysis)
        if needlets:
            await task.call(SELECTED, job.add, j)
            self._soon()
        self._fallback = scenario, settings
        self.param.update(loaded=settings, pair=analysis.pair)
        outwards = sorted(analysis.bands, key=lambda other: abs(other - j))[1:] if needlets else []
        await self._phase(task, STREAMING, "Bands", [partial(job.add, o) for o in outwards])
        await self._phase(task, BACKGROUND, *analysis.method.refinement(analysis))
        await self._phase(task, STREAMING, *run.finishing(analysis))
        result = await task.call(SELECTED, run.result, analysis)
        task.check()
        self._job, self._shown = None, list(job.signatures)
        # The last bias stays until the next is known, so that it is seen to move.
        old = self.points.bias if self.points and analysis.method.band_by_band else None
        same = old is not None and (old.size, self.points.pair) == (
            len(analysis.bands),
            result.pair,
        )
        self.param.update(
            points=replace(Points.of(result), bias=old if same else None), result=result
        )
        self._visit.fill(warnings=markup.warnings(result.warnings))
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
            await self._phase(task, BACKGROUND, "Finding the bias", steps)
        await self._phase(task, STREAMING, "Bias", [partial(find, j) for j in analysis.bands])
        self.points = replace(self.points, bias=bias)

    def _start_within_reach(self, analysis: Analysis) -> None:
        """Coarse maps with the default bands must not open on a band that none of them reaches."""
        bands, reach = analysis.settings.bands, analysis.reach(analysis.experiments)
        usable = [j + 1 for j, band in enumerate(bands) if band[1] <= reach]
        if usable and self._state.band == starting_band(len(bands)) not in usable:
            band = usable[starting_band(len(usable)) - 1]
            self._visit.paint("band", partial(self._state.param.update, band=band))

    def _with(self, job: _Job) -> Points:
        """The bands that the job has done, among what was on screen before."""
        count, old = len(job.signatures), self.points
        if len(self._shown) != count or not old or old.pair != job.analysis.pair:
            self._shown = [None] * count
            unknown = np.full(count, np.nan)
            old = Points(np.zeros(0), unknown, unknown, np.zeros(count, bool), {})
        ell, theory, blank = old.ell.copy(), old.theory.copy(), np.full((3, count), np.nan)
        values = {
            name: old.values.get(name, blank).copy() for name in (*job.analysis.estimates, AUTO)
        }
        # The needlet sums stand in, as stale, for a method that goes on from them.
        final = job.analysis.method.band_by_band
        for j, (ell[j], theory[j], band) in list(job.done.items()):
            self._shown[j] = job.signatures[j] if final else None
            for name, rows in values.items():
                rows[:, j] = band[name]
        fresh = np.array([a == b for a, b in zip(self._shown, job.signatures, strict=True)])
        own = job.analysis
        sky, envelope = (own.spectrum, own.envelope) if job.done else (old.sky, old.envelope)
        bias = old.bias if final else None
        return Points(sky, ell, theory, fresh, values, bias, own.pair, envelope)

    def _show_progress(self) -> None:
        self._timer = None
        if self._status:
            self._visit.status(self._status)
        if self._job and self._job.painted != len(self._job.done):
            self._job.painted = len(self._job.done)
            old, new = self.points, self._with(self._job)
            if self._job.done or not (old and np.array_equal(old.fresh, new.fresh)):
                self.points = new
