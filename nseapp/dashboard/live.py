"""The spectrum of the visitor's settings: the selected band first, then the others."""

import asyncio
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np
import param

from ..engine.bands import last_multipole
from ..pipeline import run
from ..pipeline.result import Result
from ..pipeline.stages import Analysis, Step
from ..plots.live.spectrum import Points
from ..settings import Settings
from ..settings.run import estimates, for_band, inputs_key, uses_needlets
from . import markup
from .state import starting_band
from .visit import Visit
from .worker import BACKGROUND, SELECTED, STREAMING, Lane, Stale

AUTO = "aggregate, auto-spectrum"  # Shown beside the cross-spectrum.
_FRAME = 0.3  # Seconds.
_PER_BAND = ("bands", "opening", "threshold")


def _signatures(settings: Settings) -> list[Hashable]:
    """What each band's point depends on. Only in two methods does that spare the other bands."""
    apart = _PER_BAND if settings.method in ("paper", "cross") else ()
    common = tuple(getattr(settings, f.name) for f in fields(settings) if f.name not in apart)
    return [
        (band, for_band(settings.opening, j), for_band(settings.threshold, j), common)
        for j, band in enumerate(settings.bands)
    ]


def _inputs(settings: Settings) -> object:
    """What may call for files to be read or maps to be transformed."""
    top = last_multipole(settings.bands)
    return (
        [inputs_key(e) for e in settings.experiments],
        settings.spectrum,
        settings.prior,
        settings.seed,
        top,
    )


@dataclass
class _Job:
    """The bands of some settings as they come in: ℓ, the theory, and each estimate's values."""

    settings: Settings
    signatures: list[Hashable]
    done: dict[int, tuple[float, float, dict[str, np.ndarray]]] = field(default_factory=dict)
    painted: int = -1

    def add(self, analysis: Analysis, j: int) -> None:
        band, auto = analysis.band(j, analysis.cross), analysis.band(j)
        factor = band.window.dl_factor
        rows, auto_rows = (
            np.column_stack([b.power * factor, b.error * factor, b.kept]) for b in (band, auto)
        )
        values = dict(zip(analysis.estimates, rows, strict=True)) | {AUTO: auto_rows[0]}
        self.done[j] = band.window.ell, band.window.band_power(analysis.spectrum) * factor, values


class Live(param.Parameterized):
    """Its parameters change on the event loop; watchers must go through `Visit.paint`."""

    loaded = param.Parameter(doc="The latest settings whose maps are known to load.")
    points = param.Parameter(doc="The Points so far.")
    result = param.Parameter(doc="The Result of the current settings, or None until it is whole.")

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit, self._state = visit, visit.state
        self._shown: list[Hashable] = []
        self._job: _Job | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._status = ""
        self._fallback = self._state.scenario, visit.access.scenarios[self._state.scenario]
        self._lane = visit.lane(self._compute)
        visit.watch(self._restart, "settings")

    def on(self, callback: Callable[[], None], *names: str) -> None:
        self.param.watch(lambda *events: callback(), list(names))

    def is_fresh(self, j: int) -> bool:
        """Whether band j's point on screen belongs to the visitor's present settings."""
        return self._shown[j : j + 1] == [_signatures(self._state.settings)[j]]

    def _restart(self) -> None:
        self.result = None
        self._visit.flag(state="working")
        self._lane.request()

    async def _phase(
        self, lane: Lane, pool: ThreadPoolExecutor, label: str, steps: list[Step]
    ) -> None:
        def report(started: int) -> None:
            self._status = markup.progress(label, started, len(steps))
            self._soon()

        if steps:
            report(0)
            await lane.run(pool, steps, report)

    def _soon(self) -> None:
        """Progress is painted a few times a second, and not at all for a job that is quick."""
        self._timer = self._timer or asyncio.get_running_loop().call_later(
            _FRAME, self._show_progress
        )

    async def _compute(self, lane: Lane) -> None:
        settings = self._state.settings
        try:
            await self._stream(lane, Analysis(settings))
        except Stale:
            raise
        except Exception as error:
            lane.check()
            self._fall_back(error, settings)

    def _fall_back(self, error: Exception, settings: Settings) -> None:
        scenario, earlier = self._fallback
        self.loaded = self._job = None
        if earlier == settings:
            self._visit.report(error)
            self._visit.fill(status="Stopped")
            self._visit.flag(state="failed")
        else:
            self._visit.report(error, "The settings are as they were.")
            self._visit.paint(
                "undo", partial(self._state.param.update, scenario=scenario, settings=earlier)
            )

    async def _stream(self, lane: Lane, analysis: Analysis) -> None:
        settings, scenario, before = analysis.settings, self._state.scenario, self.loaded
        j, needlets = self._state.index_in(settings), uses_needlets(settings)
        job = self._job = _Job(settings, _signatures(settings))
        self._status = markup.progress(f"Band {j + 1}")
        self._soon()
        await self._visit.rest(lane)
        if before is None or _inputs(before) != _inputs(settings):
            for label, steps in [*run.loading(analysis), run.transforming(analysis)]:
                await self._phase(lane, STREAMING, label, steps)
            # Held, so that maps too large for the cache are not read again at every move.
            self._maps = [analysis.loaded(e) for e in analysis.experiments]
            self._start_within_reach(analysis)
        if needlets:
            await lane.call(SELECTED, job.add, analysis, j)
            self._soon()
        self.loaded, self._fallback = settings, (scenario, settings)
        outwards = sorted(analysis.bands, key=lambda other: abs(other - j))[1:] if needlets else []
        await self._phase(
            lane, STREAMING, "Bands", [partial(job.add, analysis, o) for o in outwards]
        )
        await self._phase(lane, BACKGROUND, *run.refinement(analysis))
        result = await lane.call(SELECTED, run.result, analysis)
        lane.check()
        self._finish(result, job)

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
        if len(self._shown) != count:
            self._shown = [None] * count
            old = Points(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, bool), {})
        ell, theory, blank = old.ell.copy(), old.theory.copy(), np.full((3, count), np.nan)
        values = {
            name: old.values.get(name, blank).copy() for name in (*estimates(job.settings), AUTO)
        }
        # The published estimate stands in for the decoupled one until that is ready, as stale.
        final = job.settings.method != "decoupled"
        for j, (ell[j], theory[j], band) in list(job.done.items()):
            self._shown[j] = job.signatures[j] if final else None
            for name, rows in values.items():
                rows[:, j] = band[name]
        fresh = np.array([a == b for a, b in zip(self._shown, job.signatures, strict=True)])
        return Points(ell, theory, fresh, values)

    def _show_progress(self) -> None:
        self._timer = None
        if self._job:
            self._visit.fill(status=self._status)
            if self._job.painted != len(self._job.done):
                self._job.painted = len(self._job.done)
                old, new = self.points, self._with(self._job)
                if self._job.done or not (old and np.array_equal(old.fresh, new.fresh)):
                    self.points = new

    def _finish(self, result: Result, job: _Job) -> None:
        values = self._with(job).values | {
            name: np.array([s.dl, s.dl_error, s.kept]) for name, s in result.items()
        }
        self._job, self._shown = None, list(job.signatures)
        points = Points(
            result["aggregate"].ell, result.theory, np.ones(result.theory.size, bool), values
        )
        self.param.update(points=points, result=result)
        self._visit.fill(status="Up to date", warnings=markup.warnings(result.warnings))
        self._visit.flag(state="fresh")
