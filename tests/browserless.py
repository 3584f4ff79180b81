"""The dashboard in this process, with no server and no browser, which takes a fifth of the time.

It is the real page, with its state, tasks, slots and Bokeh models. Only the scripts and the styles
are missing, so nothing here is laid out, hidden or drawn. `browser.Tab` has the same verbs.
"""

import asyncio
from functools import cache
from itertools import count
from types import SimpleNamespace
from urllib.parse import quote
from uuid import uuid4

from bokeh.application.handlers import FunctionHandler
from bokeh.application.handlers.document_lifecycle import DocumentLifecycleHandler
from bokeh.events import DocumentReady
from bokeh.server.contexts import ApplicationContext
from bokeh.util.token import generate_jwt_token
from bs4 import BeautifulSoup
from panel.io.application import Application
from panel.io.state import set_curdoc
from panel.widgets import Widget
from tornado.escape import parse_qs_bytes
from tornado.ioloop import IOLoop

from nseapp.dashboard import page, uploads
from nseapp.frames.packing import unpacked
from nseapp.frames.sliders import SLIDERS


@cache
def parsed(markup):
    return BeautifulSoup(markup, "html.parser")


class Page:
    """One visitor. `heard` has the messages to the page's script, and `steps` its history.

    `frames` are all that Explore was sent, `parts` has the last of each of their parts, and `news`
    the last of all else, such as the sliders' position.
    """

    def __init__(self, loop, run, query, cookie="", settle=True):
        self.loop, self.run = loop, run
        self.open(query, cookie, settle)

    def open(self, query, cookie, settle=True):
        self.heard, self.drawn, self.steps = [], {}, []
        self.frames, self.parts, self.news, self._moves = [], {}, {}, count(1)

        def greet(visit):
            self.visit, self.state = visit, visit.state
            visit.bridge._send_msg = self._hear

        def build(document):
            with set_curdoc(document), document.models.freeze():
                page.dashboard(self.run, greet=greet).server_doc(document)

        async def connect():
            application = Application(FunctionHandler(build), DocumentLifecycleHandler())
            context = self.context = ApplicationContext(application, IOLoop.current(), "/app")
            token = generate_jwt_token("", extra_payload={"cookies": {uploads.COOKIE: cookie}})
            request = SimpleNamespace(arguments=parse_qs_bytes(quote(query, "%=&+"), True))
            self.session = await context.create_session_if_needed(uuid4().hex, request, token)

        self.loop.run_until_complete(connect())
        self._do(self.visit.document.callbacks.trigger_event, DocumentReady())
        self.send("visible", False, settle)

    def close(self):
        self.loop.run_until_complete(self.context._cleanup_sessions(0))
        self.wait_for(lambda: self.visit.is_closed and not self._is_working())

    def reload(self):
        self.close()
        self.open(self.address, self.flags["browser"])

    def _hear(self, message):
        self.heard.append(message)
        self.drawn |= message.get("slots", {})
        self.news |= (news := message.get("explore", {}))
        for frame in map(unpacked, news.get("frames", ())):
            self.frames.append(frame)
            self.parts |= {name: part for name, part in frame.items() if part}
        if step := message.get("step"):
            self.steps[len(self.steps) if step["push"] else -1 :] = [step]

    def _do(self, function, *arguments):
        def act():
            with set_curdoc(self.visit.document):
                function(*arguments)

        async def locked():
            await self.session.with_document_locked(act)

        self.loop.run_until_complete(locked())

    def wait_for(self, condition):
        async def wait():
            async with asyncio.timeout(120):
                while not condition():
                    await asyncio.sleep(0.005)

        self.loop.run_until_complete(wait())

    def after_each_change(self, look):
        flush = self.visit._flush
        self.visit._flush = lambda: (flush(), look())

    def _is_working(self):
        return any(task.busy for task in self.visit._tasks)

    def _is_idle(self):
        return not (self._is_working() or self.visit.document.session_callbacks)

    def settle(self):
        """Wait until no task is at work, and the page has had all that they made."""
        self.wait_for(self._is_idle)
        self._do(self.visit.history.catch_up)
        self.wait_for(self._is_idle)

    # What a visitor does

    def send(self, action, value=None, settle=True):
        for message in (dict(action="act"), dict(action=action, value=value)):
            self._do(self.visit._receive, message)
        if settle:
            self.settle()

    def click(self, name, /, settle=True, **typed):
        """Press a button. If it submits a form, that is with these fields typed over."""
        button = next(
            button
            for button in self.find("button")
            if button.get("aria-label", button.text) == name
            and (button.find_parent("section") or {}).get("data-page") in (None, self.state.tab)
        )
        value = button.get("data-value")
        if action := button.get("data-action"):
            self.send(action, value, settle)
        elif key := button.get("data-choose"):
            self.send("choose", [key, value], settle)
        elif key := button.get("data-toggle"):
            self.send("toggle", key, settle)
        else:
            form = button.find_parent("form")
            own = {button["name"]: button["value"]} if button.get("name") else {}
            typed = {name.replace("__", "."): text for name, text in typed.items()}
            self.send(form["data-action"], self._values(form) | own | typed, settle)

    def undo(self):
        self.steps.pop()
        self.send("restore", [self.steps[-1]["query"], 0])

    def widget(self, name):
        widgets = (one for root in self.visit.roots.values() for one in root.select(Widget))
        return next(one for one in widgets if f"is-{name}" in one.css_classes)

    def hold(self, name, value, held=True):
        """Move a control of the sidebar, and do not let go."""
        if name in (*SLIDERS, "scope"):
            move = dict(name=name, value=value, held=held, number=next(self._moves))
            self._do(self.visit._receive, dict(action="slide", value=move))
        else:
            self._do(setattr, self.widget(name), "value", value)

    def set(self, name, value):
        """Give a control of the sidebar a value, or the choice with this label."""
        widget = None if name in (*SLIDERS, "scope") else self.widget(name)
        options = getattr(widget, "options", None)
        self.send("act", settle=False)
        self.hold(name, options[value] if isinstance(options, dict) else value, held=False)
        if widget is not None and "value_throttled" in widget.param:
            widget.param.value_throttled.constant = False  # It is the browser's to set.
            self._do(setattr, widget, "value_throttled", value)
        self.settle()

    def choose(self, key, value):
        """As one of the page's own menus does."""
        self.send("choose", [key, value])

    def switch(self, name):
        (box,) = (one.input for one in self.find("label", "switches") if one.text.endswith(name))
        self.send(box["data-action"], [box["data-value"], not box.has_attr("checked")])

    def upload(self, *paths, under=None):
        """With `under`, the files come with their folders below that one."""
        for path in paths:
            name, data = str(path.relative_to(under or path.parent)), path.read_bytes()
            self.send("upload", dict(name=name, size=len(data), offset=0, data=data), False)
        self.send("uploaded")

    def download(self, name, folder):
        self.heard.clear()
        self.click(name)
        message = next(message for message in self.heard if "download" in message)
        (path := folder / message["download"]).write_bytes(message["data"])
        return path

    # What the page holds

    @property
    def flags(self):
        return self.visit.bridge.flags

    @property
    def slots(self):
        return self.visit.bridge.slots | self.drawn

    @property
    def address(self):
        return self.steps[-1]["address"]

    @property
    def mistakes(self):
        """The form's, by field."""
        return [one["mistakes"]["fields"] for one in self.heard if "mistakes" in one][-1]

    def find(self, selector, slot=None):
        every = [self.slots.get(slot, "")] if slot else [*self.slots.values(), template()]
        return [element for markup in every for element in parsed(markup).select(selector)]

    def text(self, slot):
        return parsed(self.slots.get(slot, "")).text

    def _values(self, form):
        values = {field["name"]: field.get("value", "") for field in form.select("input")}
        for menu in form.select("select[name]"):
            option = menu.select_one("[selected]") or menu.option
            values[menu["name"]] = option["value"] if option else ""
        return values

    def typed(self, name):
        return self._values(self.find("form", "experiment_form")[0])[name]

    def models(self, root):
        """The Bokeh models under one of the template's roots."""
        (model,) = (one for one in self.visit.document.roots if one.name == root)
        return model.references()

    def aggregate(self, key="dl"):
        """Its points on Explore."""
        cell = self.parts["cell"]
        return cell[key][cell["names"].index("aggregate")]

    @property
    def reading(self):
        """The line above the spectrum."""
        return f"{self.parts['cell']['readings'][self.state.j]} {self.text('against_best')}"


template = cache(page._template)
