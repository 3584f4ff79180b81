"""One browser tab: its state, its tasks of work, and the way to the page."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Hashable, Iterable
from functools import partial
from typing import Any

import panel as pn
import param
from bokeh.events import DocumentReady
from panel.custom import JSComponent
from panel.io.state import set_curdoc

from ..pipeline.steps import Phase
from ..plots import markup
from ..support import internals
from ..support.errors import InputError
from .access import Access
from .history import History
from .state import State
from .templates import explore_script, joined
from .worker import Lane, LatestTask, turns

UP_TO_DATE = "Up to date"
_SIDEBAR = "controls", "window", "polarised", "more"
_log = logging.getLogger("nseapp")


class Bridge(JSComponent):
    """Fills the template's slots, sets flags on the page, and reports what is clicked in it."""

    slots = param.Dict({}, doc="Markup by element id, already escaped.")
    flags = param.Dict({}, doc="The data attributes of the page's root.")
    hints = param.Dict({}, doc="The label and hint of each widget, by name.")

    _esm = explore_script() + joined(
        "slots.js", "history.js", "connection.js", "stage.js", "forms.js", "uploads.js", "page.js"
    )


class Visit:
    def __init__(self, state: State, access: Access) -> None:
        self.state, self.access, self.document = state, access, pn.state.curdoc
        self.bridge = Bridge(width=0, height=0, margin=0)
        self.bridge.on_msg(lambda event: self._receive(event.data))
        self.roots: dict[str, Any] = {"bridge": self.bridge}
        self.history = History(state, access, self.send)
        self.actions: dict[str, Callable[[Any], None]] = {
            "dismiss": lambda _: self.dismiss(),
            "act": lambda _: self.history.begin_step(),
            "catch-up": lambda _: self.history.catch_up(),
            "visible": lambda is_visible: state.param.update(is_visible=bool(is_visible)),
        }
        self.dragging = False  # A slider that reshapes windows.
        self._slots: dict[str, str] = {}
        self._drawn: dict[str, str] = {}
        self._unsent: dict[str, str] = {}
        self._posted: dict[str, Any] = {}
        self._flags: dict[str, str] = {}
        self._notices: list[str] = []
        self._early: list[dict[str, Any]] = []
        self._tasks: list[LatestTask] = []
        self._ahead: list[LatestTask] = []
        self._turns, self._status = turns(), markup.progress("Starting")
        self._loop = asyncio.get_running_loop()
        self._pending: dict[Hashable, Callable[[], None]] = {}
        self._scheduled = self.is_closed = self._listening = self.rendered = False
        self.document.on_event(DocumentReady, self._on_rendered)

    @property
    def is_connected(self) -> bool:
        context = self.document.session_context
        return bool(not self.is_closed and context.session and context.session.connection_count)

    def root(self, name: str) -> Any:
        """The container that the template embeds under this name."""
        if name not in self.roots:
            sizing = "stretch_width" if name in _SIDEBAR else "stretch_both"
            self.roots[name] = pn.Column(sizing_mode=sizing, margin=0)
        return self.roots[name]

    def watch(self, callback: Callable[[], None], *names: str, now: bool = True) -> None:
        self.state.param.watch(lambda *events: callback(), list(names))
        if now:
            callback()

    def task(
        self,
        job: Callable[[LatestTask], Awaitable[None]],
        *,
        is_urgent: bool = False,
        is_ahead: bool = False,
    ) -> LatestTask:
        """The page can be up to date while a task that `is_ahead` is at work."""
        task = LatestTask(job, self.report, self._turns, self._show_status, is_urgent)
        (self._ahead if is_ahead else self._tasks).append(task)
        return task

    async def rest(self, task: LatestTask) -> None:
        """Wait for a dragged slider to be let go, or to stand still, before heavy work begins."""
        for _ in range(40):
            if self.dragging:
                await asyncio.sleep(0.01)
                task.check()

    # Everything that changes the page waits for the next tick, under the document's lock.

    def paint(self, key: Hashable, change: Callable[[], None]) -> None:
        """Of several changes under one key, only the last is made."""
        self._pending[key] = change
        self._schedule()

    def fill(self, **slots: str) -> None:
        if not slots.items() <= self._slots.items():
            self._slots |= slots
            self._schedule()

    def draw(self, **slots: str) -> None:
        """As `fill`, for large slots: only those that change are sent."""
        self._unsent |= {k: v for k, v in slots.items() if self._drawn.get(k, "") != v}
        self._drawn |= slots
        self._schedule()

    def post(self, **news: Any) -> None:
        """Tell the scripts in static/explore. Of all news under one key, only the last is sent."""
        self._posted |= news
        self._schedule()

    def post_frame(self, data: bytes) -> None:
        self.post(frames=[*self._posted.get("frames", ()), data])

    def progress(self, slot: str, label: str, total: int, done: int) -> None:
        self.fill(**{slot: markup.progress(label, done, total)})

    async def work(
        self, task: LatestTask, lane: Lane, phases: Iterable[Phase], slot: str = ""
    ) -> None:
        """Do some phases in order, with their progress in a `slot` if one is named."""
        for label, steps in phases:
            report = partial(self.progress, slot, label, len(steps)) if slot else lambda _: None
            if steps:
                report(0)
            await task.run(lane, steps, report)

    def status(self, words: str) -> None:
        self._status = words
        self._show_status()

    def _show_status(self) -> None:
        """The page is up to date only once every card is."""
        early = self._status == UP_TO_DATE and any(task.busy for task in self._tasks)
        self.fill(status="Updating" if early else self._status)

    def flag(self, **flags: object) -> None:
        words = {k: str(v).lower() if isinstance(v, bool) else str(v) for k, v in flags.items()}
        if not words.items() <= self._flags.items():
            self._flags |= words
            self._schedule()

    def has_flags(self, **flags: str) -> bool:
        return flags.items() <= self._flags.items()

    def _schedule(self) -> None:
        if not self._scheduled and not self.is_closed:
            self._scheduled = True
            self.document.add_next_tick_callback(self._flush)

    def _on_rendered(self, _: object) -> None:
        self.rendered = True
        internals.send_without_delay(self.document)
        self._schedule()
        while self._early:
            self._receive(self._early.pop(0))

    def _flush(self) -> None:
        # Panel drops what changes after a browser has fetched the document and before it is drawn.
        if self.is_connected and not self.rendered:
            self._scheduled = False
            return
        with set_curdoc(self.document), pn.io.hold(self.document):
            while self._pending:
                self.guarded(self._pending.pop(next(iter(self._pending))))
            self._show_status()
            self._scheduled = False
            if self._unsent and self._listening:
                internals.send_message(self.bridge, {"slots": self._unsent})
                self._unsent = {}
            if self._posted and self._listening:
                internals.send_message(self.bridge, {"explore": self._posted})
                self._posted = {}
            self.bridge.param.update(slots=dict(self._slots), flags=dict(self._flags))
        self._loop.call_later(0.1, self._send_stranded)

    def _send_stranded(self) -> None:
        if not self.is_closed and internals.send_stranded(self.document):
            self._loop.call_later(0.1, self._send_stranded)

    def send(self, **message: Any) -> None:
        """Give the page's script a message, in its turn among the changes to the page."""
        self.paint(object(), lambda: internals.send_message(self.bridge, message))

    def _receive(self, message: dict[str, Any]) -> None:
        """What comes before the plots are drawn waits, or its changes to them would be lost."""
        if self.rendered:
            self.guarded(self._dispatch, message)
        else:
            self._early.append(message)

    def _dispatch(self, message: dict[str, Any]) -> None:
        if not self._listening:  # The page's script would have missed any earlier message.
            self._listening = True
            self._schedule()
            if message["action"] != "restore":
                self.history.introduce()
        self.actions[message["action"]](message.get("value"))

    # Messages for the visitor

    def guarded(self, function: Callable[..., None], *arguments: Any) -> None:
        try:
            function(*arguments)
        except Exception as error:
            self.report(error)

    def report(self, error: Exception, consequence: str = "") -> None:
        if isinstance(error, InputError):
            message = str(error)
        elif isinstance(error, MemoryError):
            message = "The server has too little memory for this. Use smaller maps or lower bands."
        else:
            _log.error("The dashboard failed.", exc_info=error)
            message = "Something went wrong in nseapp itself. The server's log has the details."
        self.notify(f"{message} {consequence}".strip())

    def notify(self, message: str) -> None:
        self._notices = [*(other for other in self._notices[-2:] if other != message), message]
        self.fill(notices=markup.notices(self._notices))

    def dismiss(self) -> None:
        self._notices = []
        self.fill(notices="")

    def close(self) -> None:
        self.is_closed = True
        for task in (*self._tasks, *self._ahead):
            task.cancel()
        self.access.close()
