"""The checks of the visitor's maps. They follow the spectrum, in the background."""

from collections.abc import Hashable

import param

from ..checks.measuring import checking
from ..checks.report import checks, needs_checks
from ..engine.needlets.bands import last_multipole
from ..estimation import run
from ..pipeline.analysis import Analysis
from ..plots.checks import chip
from ..settings import Settings
from .visit import Visit
from .worker import BACKGROUND, SELECTED, LatestTask


def _subject(settings: Settings) -> Hashable:
    """All that the checks depend on. No slider of a band is part of it."""
    sky = settings.spectrum, settings.r, settings.lensing, settings.seed
    keys = settings.noise_scale, settings.fields
    return settings.experiments, *sky, *keys, last_multipole(settings.bands)


class Checking(param.Parameterized):
    """Maps that are simulated as stated are checked only once the Checks tab is opened."""

    checks = param.Parameter(doc="Those of the present settings, or None until they are made.")
    analysis = param.Parameter(doc="The analysis that they are of.")

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit = visit
        self._task = visit.task(self._follow)
        visit.watch(self._outdate, "settings")

    def _outdate(self) -> None:
        if not self.analysis or _subject(self.analysis.settings) != _subject(
            self._visit.state.settings
        ):
            self._task.cancel()
            self.param.update(checks=None, analysis=None)
            self._visit.fill(failed_checks="")

    def request(self) -> None:
        """Once the present settings are known to load."""
        if self.checks is None:
            self._task.request()

    async def _follow(self, task: LatestTask) -> None:
        state = self._visit.state
        analysis = Analysis(state.settings)
        if self.checks is not None or not (state.tab == "checks" or needs_checks(analysis)):
            return
        for _, steps in run.loading(analysis):
            await task.run(BACKGROUND, steps)
        _, steps = await task.call(SELECTED, checking, analysis)
        await task.run(BACKGROUND, steps)
        made = await task.call(BACKGROUND, checks, analysis)
        task.check()
        self.param.update(checks=made, analysis=analysis)
        self._visit.fill(failed_checks=chip(made))
