"""Whether settings can be run, found out before they take the place of those on screen."""

from itertools import chain

from ..estimation import run
from ..pipeline import stages
from ..pipeline.analysis import Analysis
from ..settings import Experiment, Settings
from ..support.errors import InputError
from .visit import Visit
from .worker import SELECTED, STREAMING, LatestTask


async def vet(visit: Visit, task: LatestTask, settings: Settings, slot: str = "") -> None:
    """Refuse whatever a run would, with progress in a `slot`. The maps are then in the cache."""
    _claim = await task.call(SELECTED, visit.access.borrow, settings)
    analysis = Analysis(settings)
    await visit.work(task, STREAMING, chain(run.loading(analysis), run.vetting(analysis)), slot)


def unreadable(settings: Settings) -> list[Experiment]:
    """The experiments whose files cannot be read as they state."""

    def fails(experiment: Experiment) -> bool:
        try:
            for channel in experiment.channels(settings.fields):
                stages.loaded(channel)
        except InputError:
            return True
        return False

    return list(filter(fails, settings.experiments))
