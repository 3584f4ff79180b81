"""The spectrum of the visitor's settings: the selected band first, then the others."""

from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from functools import partial

import numpy as np
import param

from ..pipeline import run
from ..pipeline.result import Result
from ..pipeline.stages import Analysis, Step
from ..plots.live.spectrum import Points
from ..settings import Settings
from ..settings.run import for_band
from . import markup
from .visit import Visit
from .worker import BACKGROUND, SELECTED, STREAMING, Lane, Stale

AUTO = "aggregate, auto-spectrum"  # Shown beside the cross-spectrum.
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
    top = max(lmax for _, lmax in settings.bands)
    return [e.key for e in settings.experiments], settings.spectrum, settings.prior, settings.seed, top


class Live(param.Parameterized):
    """Its parameters change on the event loop; watchers must go through `Visit.paint`."""

    loaded = param.Parameter(doc="The latest settings whose maps are known to load.")
    points = param.Parameter(doc="The Points so far.")
    result = param.Parameter(doc="The Result of the current settings, or None until it is whole.")

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit, self._state = visit, visit.state
        self._shown: list[Hashable] = []
        self._fallback = self._state.scenario, visit.access.scenarios[self._state.scenario]
        self._lane = visit.lane(self._compute)
        visit.watch(self._restart, "settings")

    def on(self, callback: Callable[[], None], *names: str) -> None:
        self.param.watch(lambda *events: callback(), list(names))

    def _restart(self) -> None:
        self.result = None
        self._visit.flag(state="working")
        self._lane.request()

    async def _phase(self, lane: Lane, pool: ThreadPoolExecutor, label: str, steps: list[Step], then: Callable[[], None] = lambda: None) -> None:
        def report(started: int) -> None:
            self._visit.fill(status=markup.progress(label, started, len(steps)))
            then()

        if steps:
            self._visit.fill(status=markup.progress(label, 0, len(steps)))
            await lane.run(pool, steps, report)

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
        self.loaded = None
        if earlier == settings:
            self._visit.report(error)
            self._visit.fill(status="Stopped")
            self._visit.flag(state="failed")
        else:
            self._visit.report(error, "The settings are as they were.")
            self._visit.paint("undo", partial(self._state.param.update, scenario=scenario, settings=earlier))

    async def _stream(self, lane: Lane, analysis: Analysis) -> None:
        settings, signatures = analysis.settings, _signatures(analysis.settings)
        scenario = self._state.scenario
        done: dict[int, dict[str, np.ndarray]] = {}

        def publish() -> None:
            self._publish(analysis, signatures, dict(done))

        def band(j: int) -> None:
            done[j] = self._band_values(analysis, j)

        if self.loaded is None or _inputs(self.loaded) != _inputs(settings):
            publish()
            for label, steps in [*run.loading(analysis), run.transforming(analysis)]:
                await self._phase(lane, STREAMING, label, steps)
        j = self._state.index_in(settings)
        if not settings.method.startswith("pcl"):
            self._visit.fill(status=markup.progress(f"Band {j + 1}"))
            publish()
            await lane.call(SELECTED, band, j)
            publish()
        self.loaded, self._fallback = settings, (scenario, settings)
        if not settings.method.startswith("pcl"):
            outwards = sorted(analysis.bands, key=lambda other: abs(other - j))[1:]
            await self._phase(lane, STREAMING, "Bands", [partial(band, o) for o in outwards], publish)
        publish()
        await self._phase(lane, BACKGROUND, *run.refinement(analysis))
        result = await lane.call(SELECTED, run.result, analysis)
        lane.check()
        self._finish(result, signatures)

    @staticmethod
    def _band_values(analysis: Analysis, j: int) -> dict[str, np.ndarray]:
        cross = analysis.settings.method == "cross"
        band, auto = analysis.band(j, cross), analysis.band(j)
        factor = band.window.dl_factor
        values = {AUTO: np.array([auto.power[0] * factor, auto.error[0] * factor, auto.kept[0]])}
        columns = np.column_stack([band.power * factor, band.error * factor, band.kept])
        theory = band.window.band_power(analysis.spectrum) * factor
        return values | dict(zip(analysis.estimates, columns, strict=True)) | {"": np.array([band.window.ell, theory])}

    def _publish(self, analysis: Analysis, signatures: list[Hashable], done: dict[int, dict[str, np.ndarray]]) -> None:
        """The bands that are `done`, among what was there before."""
        count, old = len(signatures), self.points
        if len(self._shown) != count:
            self._shown, old = [None] * count, Points(*np.full((2, count), np.nan), np.zeros(count, bool), {})
        place = np.array([old.ell, old.theory])
        blank = np.full((3, count), np.nan)
        values = {name: old.values.get(name, blank).copy() for name in (*analysis.estimates, AUTO)}
        # The published estimate stands in for the decoupled one until that is ready, as stale.
        final = analysis.settings.method != "decoupled"
        for j, band in done.items():
            place[:, j], self._shown[j] = band[""], signatures[j] if final else None
            for name, rows in values.items():
                rows[:, j] = band[name]
        fresh = np.array([a == b for a, b in zip(self._shown, signatures, strict=True)])
        self.points = Points(place[0], place[1], fresh, values)

    def _finish(self, result: Result, signatures: list[Hashable]) -> None:
        values = {name: np.array([s.dl, s.dl_error, s.kept]) for name, s in result.items()}
        self._shown, fresh = list(signatures), np.ones(len(signatures), bool)
        points = Points(result["aggregate"].ell, result.theory, fresh, self.points.values | values)
        self.param.update(points=points, result=result)
        self._visit.fill(status="Up to date", warnings=markup.warnings(result.warnings))
        self._visit.flag(state="fresh")
