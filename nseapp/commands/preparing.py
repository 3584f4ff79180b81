"""What a lecture will need, made beforehand and kept in the server's cache on disk."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

from ..dashboard.estimators import ESTIMATORS, with_estimator
from ..dashboard.state import starting_band
from ..estimation.run import Progress, finding_bias, phases, work
from ..files.runs import load_run
from ..frames.frame import Order, Subject
from ..frames.making import preparing
from ..frames.sight import Sight
from ..frames.strips import strips
from ..lessons.catalogue import LESSONS, every_position, has_few_positions, scene
from ..pipeline.analysis import Analysis
from ..pipeline.steps import Phase
from ..settings import Settings
from ..support.errors import InputError
from ..support.store import SIZE_VARIABLE, Store, keeping, open_store


def _kept(plan: Iterable[Phase]) -> Iterator[Phase]:
    for label, steps in plan:
        yield label, [partial(keeping, step) for step in steps]


def _explore(settings: Settings, pair: str | None) -> Iterator[Phase]:
    analysis = Analysis(settings, only_pair=pair)
    yield from phases(analysis)
    if not analysis.settings.is_unbiased:
        yield finding_bias(analysis)  # The page shows its expected bias.


def first_view(run: str) -> Iterator[Phase]:
    """What Explore needs as a fresh visit opens it, in the same order."""
    settings = load_run(run)
    pair = settings.pairs[0]
    if settings.is_decoupled:
        sketch = Order(subject=Subject.of(settings, pair), opening=settings.opening, is_sketch=True)
        yield from _kept(phases(sketch.analysis()))
    yield from _kept(_explore(settings, pair))


def _lecture(run: str) -> Iterator[Phase]:
    settings = load_run(run)
    for estimator in ESTIMATORS:
        chosen = with_estimator(settings, estimator, settings)
        plan = strips(chosen, chosen.pairs[0], starting_band(len(chosen.bands)) - 1, Sight())
        for label, steps in chain(_kept(_explore(chosen, None)), preparing(plan, is_kept=True)):
            yield f"{estimator}: {label}", steps
    for name in filter(has_few_positions, LESSONS):
        steps = [partial(scene, name, position) for position in every_position(name)]
        yield f"Lesson: {LESSONS[name]['title']}", steps


def prepare(run: str, progress: Progress | None = None) -> Store:
    """Fill the cache for a run under each of the page's estimators, and for the lessons."""
    if not (store := open_store()):
        raise InputError(
            f"there is no cache on disk to fill. Check that {SIZE_VARIABLE} is not 0, and that "
            "your cache folder ($XDG_CACHE_HOME, or ~/.cache) can be written by you alone."
        )
    work(_lecture(run), progress)
    return store
