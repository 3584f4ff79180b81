"""The page: its template, and the parts that fill it."""

import gc
import json
import re
import threading
import time
import tomllib
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl

import panel as pn

from .._memory import return_memory
from .._version import __version__
from ..cache import make_room_for
from ..engine.transforms import share_threads
from ..errors import InputError
from ..settings import Settings
from ..settings.checks import number
from ..settings.registry import methods
from . import link, markup, uploads
from .access import Access
from .cards.maps import ExploreMaps
from .cards.needlet import NeedletCards
from .cards.spectrum import SpectrumCard
from .cards.spot import SpotCard
from .controls import Controls
from .lessons.guide import Guide
from .live import Live
from .opening import opening
from .state import LAYERS, LESSONS, POLARISED, QUANTITIES, TABS, State
from .tabs.export import Downloads
from .visit import STATIC, TEMPLATES, Visit
from .worker import STREAMING, LatestTask

_LATER = (
    "data",
    "cosmology",
    "monte-carlo",
    "tuner",
    "experiments",
)  # Imported and built when first opened.

_FLAGS = (
    "screen", "lesson", "tab", "dark", "presenting", "folded", "beside", "relative", "globe",
    "layer", "each", "data", "compare",
)  # fmt: skip
_visits: set[Visit] = set()

# The libraries' objects live for ever. Without this, each closed tab has them all searched again.
gc.freeze()


def _template() -> str:
    """Our own template is rendered first; what it leaves is the one that Bokeh renders."""
    glossary = tomllib.loads((files("nseapp") / "data" / "glossary.toml").read_text("utf-8"))
    body = TEMPLATES.get_template("page.html").render(
        tabs=TABS, layers=LAYERS, quantities=QUANTITIES, polarised=POLARISED, glossary=glossary,
        pairs=State.param.pair.objects, first_lesson=next(iter(LESSONS)), version=__version__,
        opening=opening(),
    )  # fmt: skip
    body = body.replace("[[", "{% endraw %}{{ embed(roots.").replace("]]", ") }}{% raw %}")
    style = "".join((STATIC / f"{name}.css").read_text("utf-8") for name in ("page", "stage"))
    return (
        "{% extends base %}{% block title %}nseapp: the needlet spectral estimator{% endblock %}"
        '{% block postamble %}<meta name="viewport" content="width=device-width, initial-scale=1">'
        "<script>Object.assign(document.documentElement.dataset, {{ start }})</script>"
        f"<style>{{% raw %}}{style}{{% endraw %}}</style>{{% endblock %}}"
        # Bokeh's scripts come last, so that the opening is painted while they load.
        "{% block js_resources %}{% endblock %}{% block contents %}"
        f"{{% raw %}}{body}{{% endraw %}}{{{{ bokeh_js }}}}{{% endblock %}}"
    )


@cache
def compiled() -> tuple[Any, list[str]]:
    """The template, and the names of its roots."""
    text = _template()
    return pn.Template(text).template, re.findall(r"embed\(roots\.(\w+)", text)


def _open_workbench(visit: Visit) -> None:
    """The sidebar and the tabs are built when first wanted, so lessons cost the server little."""
    started: list[Live] = []

    def start() -> None:
        if not (started or visit.state.lesson):
            started.append(live := Live(visit))
            Controls(visit)
            for card in (SpectrumCard, NeedletCards, ExploreMaps, SpotCard, Downloads):
                card(visit, live)
            _open_tabs(visit, live)

    visit.watch(lambda: visit.paint("workbench", start), "lesson", now=False)
    start()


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


def _mirror_view(visit: Visit) -> None:
    """Keep the address bar, the theme and the page's own selectors in step with the state."""
    state = visit.state

    async def follow(task: LatestTask) -> None:
        await visit.rest(task)
        query = link.to_query(state, visit.access)
        visit.flag(
            query=query, address=link.address(query), **{k: getattr(state, k) for k in _FLAGS}
        )
        visit.flag(pair=state.pair_in(state.settings), fields=state.settings.fields)
        visit.flag(needlets=methods()[state.settings.method].needlets)

    def choose(message: list[Any]) -> None:
        key, value = message
        leaving = {"lesson": "", "dials": {}} if key == "tab" else {}
        state.param.update({key: link.view_value(key, value)} | leaving)

    def restore(query: str) -> None:
        """Back, Forward, Undo and Redo."""
        earlier = link.from_query(dict(parse_qsl(query, keep_blank_values=True)), visit.access)
        visit.dismiss()
        visit.actions["stop"](None)
        state.param.update({key: getattr(earlier, key) for key in link.CARRIED})

    def set_ratio(value: float) -> None:
        visit.pixel_ratio = min(number(0.1, 20)(value), 2)

    visit.watch(visit.task(follow).request, *(name for name in state.param if name != "name"))
    visit.actions |= {
        "choose": choose,
        "restore": restore,
        "unzoom": lambda _: state.param.update(unzoom=True),
        "screen": set_ratio,
    }


class _Page(pn.Template):
    def __repr__(self) -> str:
        return "nseapp"  # Panel would describe the whole page again for each root that it adds.


def _keep_house() -> None:
    while True:
        for visit in list(_visits):
            visit.access.uploads.keep()
        uploads.sweep()
        time.sleep(60)


@cache
def _start_housekeeping() -> None:
    threading.Thread(target=_keep_house, daemon=True).start()


def _count_visitors() -> None:
    make_room_for(len(_visits))
    share_threads(len(_visits))


def dashboard(
    run: str | Settings = "six-experiments", *, greet: Callable[[Visit], None] = lambda _: None
) -> Any:
    """One visitor's page. `greet` is told of the visit."""
    try:
        access = Access(run, pn.state.cookies.get(uploads.COOKIE, ""))
    except InputError as error:
        return pn.pane.HTML(f"<h1>nseapp cannot start</h1><p>{markup.text(str(error))}</p>")
    query = {
        key: words[-1].decode(errors="replace") for key, words in pn.state.session_args.items()
    }
    try:
        visit = Visit(link.from_query(query, access), access)
    except InputError as error:
        visit = Visit(link.from_query({"lesson": ""}, access), access)
        visit.notify(f"This link cannot be opened: {error} The default view is shown instead.")

    if link.TOO_LONG in query:  # Its own browser has them, and will take this notice down.
        visit.notify(
            "This view had too many settings for a link, so the default ones are shown. Ask for "
            "its run file, and drop that on this page."
        )
    visit.flag(browser=access.uploads.secret)

    Guide(visit)
    _open_workbench(visit)
    _mirror_view(visit)

    def leave(_: object) -> None:
        visit.close()
        _visits.remove(visit)
        _count_visitors()
        threading.Thread(target=return_memory, daemon=True).start()

    _visits.add(visit)
    _count_visitors()
    _start_housekeeping()
    greet(visit)
    pn.state.on_session_destroyed(leave)
    template, roots = compiled()
    page = _Page(template, items={name: visit.root(name) for name in roots})
    start = {key: getattr(visit.state, key) for key in ("screen", "tab", "dark", "presenting")}
    page.add_variable("start", json.dumps(start))  # For the first paint, which precedes the socket.
    return page
