"""The sidebar, Explore and the other tabs. They are built when first wanted.

Building them holds up the one event loop, so visitors who arrive together take turns. The first
then has a page while the last is still waiting, and pages that are open go on answering.
"""

import asyncio
import time
from dataclasses import dataclass, field
from importlib import import_module
from weakref import WeakKeyDictionary

from bokeh.core.properties import validate

from .ahead import Ahead
from .controls import Controls
from .explore import Explore
from .live import Live
from .state import TABS
from .tabs.export import Downloads
from .visit import Visit
from .worker import STREAMING, LatestTask

# Each of these is a module in `tabs`, which is imported when its tab is first opened.
_LATER = "data", "checks", "cosmology", "monte-carlo", "tuner", "experiments"
_TOGETHER = 1.0  # Seconds after one visitor within which the next must queue.
_TO_FILL = 0.6  # Seconds for which the next waits, while the last one's plots are filled.
_BREATH = 0.05  # Seconds between two looks at a page that is being drawn.


@dataclass
class _Queue:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    last_built: float = -_TOGETHER

    @property
    def is_idle(self) -> bool:
        return not self.turn.locked() and time.monotonic() > self.last_built + _TOGETHER


_queues: WeakKeyDictionary[asyncio.AbstractEventLoop, _Queue] = WeakKeyDictionary()


def _open_tabs(visit: Visit, live: Live) -> None:
    waiting = set(_LATER)

    async def build(task: LatestTask) -> None:
        if (tab := visit.state.tab) in waiting:
            waiting.remove(tab)
            home = f"{__package__}.tabs.{tab.replace('-', '_')}"
            module = await task.call(STREAMING, import_module, home)

            def start() -> None:
                module.Tab(visit, live)
                visit.flag(ready=" ".join(name for name in TABS if name not in waiting))

            visit.paint(("open", tab), start)

    visit.flag(ready=" ".join(name for name in TABS if name not in waiting))
    visit.watch(visit.task(build).request, "tab")


def open_workbench(visit: Visit) -> None:
    """Build it once the visitor is off the opening and the lessons, which cost far less."""
    queue = _queues.setdefault(asyncio.get_running_loop(), _Queue())
    built = asyncio.Event()

    def build() -> None:
        built.set()
        # Unfrozen, Bokeh would walk the whole document again for each of the page's roots.
        # Its checks of every default would be a tenth of the time.
        with visit.document.models.freeze(), validate(False):
            live = Live(visit)
            Controls(visit)
            for card in (Explore, Ahead, Downloads):
                card(visit, live)
            _open_tabs(visit, live)
        queue.last_built = time.monotonic()

    async def take_turn(task: LatestTask) -> None:
        if built.is_set() or visit.state.lesson:
            return
        while not visit.rendered:
            await asyncio.sleep(_BREATH)
            task.check()
        async with queue.turn:
            task.check()
            visit.paint("workbench", build)
            while not (built.is_set() or visit.is_closed):
                await asyncio.sleep(_BREATH)
            end = time.monotonic() + _TO_FILL
            while not visit.has_flags(state="fresh", maps="fresh") and time.monotonic() < end:
                await asyncio.sleep(_BREATH / 5)

    if queue.is_idle and not visit.state.lesson:
        build()
    else:
        visit.watch(visit.task(take_turn).request, "lesson")
