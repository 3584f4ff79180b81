"""The page: its template, and the parts that fill it."""

import gc
import json
import re
import threading
import time
import tomllib
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import panel as pn

from .._version import __version__
from ..engine.emulator import Universe
from ..engine.sphere.threads import share_threads
from ..plots.cosmology import SYMBOLS
from ..settings import Settings
from ..settings.checks import choice
from ..support.allocator import return_memory
from ..support.cache import make_room_for
from ..support.errors import InputError
from ..support.internals import keep_styles_local, remember_defaults
from . import link, uploads
from .access import Access
from .file_watch import FileWatch
from .guide import Guide
from .opening import opening
from .state import LAYERS, LESSONS, POLARISED, QUANTITIES, TABS, State
from .templates import TEMPLATES, joined
from .visit import Visit
from .workbench import open_workbench

_FLAGS = (
    "screen", "lesson", "tab", "dark", "presenting", "folded", "beside", "relative", "globe",
    "layer", "view", "compare", "ask", "across", "upwards", "blur",
)  # fmt: skip
_NOTHING_OUTSIDE = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"
_visits: set[Visit] = set()

# The libraries' objects live for ever. Without this, each closed tab has them all searched again.
gc.freeze()
remember_defaults()


def _template() -> str:
    """Our own template is rendered first; what it leaves is the one that Bokeh renders."""
    glossary = tomllib.loads((files("nseapp") / "data" / "glossary.toml").read_text("utf-8"))
    body = TEMPLATES.get_template("page.html").render(
        tabs=TABS, layers=LAYERS, quantities=QUANTITIES, polarised=POLARISED, glossary=glossary,
        pairs=State.param.pair.objects, first_lesson=next(iter(LESSONS)), version=__version__,
        opening=opening(), parameters=dict(zip(Universe._fields, SYMBOLS, strict=True)),
        is_served=True,
    )  # fmt: skip
    body = body.replace("[[", "{% endraw %}{{ embed(roots.").replace("]]", ") }}{% raw %}")
    style = joined("page.css", "explore.css", "stage.css")
    return (
        "{% extends base %}{% block title %}nseapp: the needlet spectral estimator{% endblock %}"
        '{% block postamble %}<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_OUTSIDE}">'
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


def _mirror_view(visit: Visit) -> None:
    """Keep the theme and the page's own selectors in step with the state."""
    state = visit.state

    def follow() -> None:
        visit.flag(
            **{key: getattr(state, key) for key in _FLAGS},
            each=state.quantity("each"),
            data=state.quantity("data"),
            pair=state.pair_in(state.settings),
            fields=state.settings.fields,
            needlets=state.settings.has_needlets,
            pinned=bool(state.pin),
            guessing=state.round > 0,
            revealed=bool(state.guess),
        )

    def choose(message: list[Any]) -> None:
        key, value = message
        value = link.view_value(key, value)
        if key == "tab":
            state.go_to("", tab=value)
        else:
            state.param.update({key: value})

    def restore(message: list[Any]) -> None:
        visit.dismiss()
        visit.history.restore(message)

    visit.watch(follow, *link.CARRIED)
    visit.actions |= {
        "choose": choose,
        "toggle": lambda key: choose([key, not getattr(state, choice(_FLAGS)(key))]),
        "restore": restore,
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
    keep_styles_local(pn.state.curdoc)
    access = Access(run, pn.state.cookies.get(uploads.COOKIE, ""))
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
    if access.problem:
        visit.notify(access.problem)
    visit.flag(browser=access.uploads.secret)

    FileWatch(visit)
    Guide(visit)
    open_workbench(visit)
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
