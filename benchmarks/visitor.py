"""A visitor who speaks Bokeh's protocol directly: thirty browsers would take the server's cores."""

import asyncio
import json
import random
import re
import time
from functools import lru_cache
from urllib.parse import parse_qsl

from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

from nseapp.dashboard import link
from nseapp.dashboard.access import Access
from nseapp.lessons.catalogue import LESSONS, stops

AsyncHTTPClient.configure(None, max_clients=200)
ACCESS = Access("six-experiments")


def objects(tree):
    if isinstance(tree, dict | list):
        if isinstance(tree, dict) and tree.get("type") == "object" and "id" in tree:
            yield tree
        for item in tree.values() if isinstance(tree, dict) else tree:
            yield from objects(item)


@lru_cache(100)
def state_of(query):
    return link.from_query(dict(parse_qsl(query)), ACCESS)


class Visitor:
    def __init__(self, seed):
        self.random, self.page, self.news = random.Random(seed), {}, asyncio.Event()
        self.delays, self.maps, self.ids, self.scenes = [], [], {}, 0

    async def arrive(self, url, query="", settle=True):
        html = (await AsyncHTTPClient().fetch(f"{url}?{query}", request_timeout=600)).body.decode()
        token = re.search(r'"token":\s*"([^"]+)"', html)[1]
        address = HTTPRequest(
            url.replace("http", "ws") + "/ws", connect_timeout=600, request_timeout=600
        )
        self.socket = await websocket_connect(
            address, subprotocols=["bokeh", token], max_message_size=10**8
        )
        await self.socket.read_message()  # The server's greeting.
        self.listener = asyncio.create_task(self.listen())
        self.listener.add_done_callback(lambda task: task.cancelled() or task.result())
        self.send("PULL-DOC-REQ", {})
        await self.until(lambda: hasattr(self, "bridge"))
        self.event("document_ready", {})
        self.act("visible", True)
        await self.until(lambda: (self.fresh() or not settle) and "query" in self.page)
        return self

    def send(self, kind, content):
        for part in ({"msgid": str(time.monotonic_ns()), "msgtype": kind}, {}, content):
            self.socket.write_message(json.dumps(part))

    def event(self, name, values):
        data = {
            "type": "event",
            "name": name,
            "values": {"type": "map", "entries": list(values.items())},
        }
        self.send(
            "PATCH-DOC",
            {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": data}]},
        )

    def set(self, widget, attribute, value):
        change = {
            "kind": "ModelChanged",
            "model": {"id": self.ids[widget]},
            "attr": attribute,
            "new": value,
        }
        self.send("PATCH-DOC", {"events": [change]})

    async def listen(self):
        while (message := await self.socket.read_message()) is not None:
            if isinstance(message, str) and re.search(
                '"(flags|slots|roots|step|is-scenario)"', message
            ):
                # The address follows a move by 0.15 s, so no shorter delay is seen in Explore.
                for query in re.findall(r'\["query", ?("[^"]*")\]', message):
                    self.page["query"] = json.loads(query)
                self.scenes += '"numbers"' in message
                content = json.loads(message)
                changes = {e.get("attr"): e.get("new") for e in content.get("events", [])}
                for model in objects(content if '"is-' in message or "doc" in content else None):
                    attributes = model.get("attributes", {})
                    for name in attributes.get("css_classes", []):
                        self.ids[name.removeprefix("is-")] = model["id"]
                    if model["name"].endswith("ReactiveESM") and "doc" in content:
                        self.bridge, changes = model["id"], attributes["data"]["attributes"]
                for key in ("flags", "slots"):
                    self.page |= dict((changes.get(key) or {}).get("entries", []))
                self.news.set()

    async def until(self, condition):
        async with asyncio.timeout(600):
            while not condition():
                self.news.clear()
                await self.news.wait()

    def fresh(self):
        if self.page.get("screen") == "lesson":
            return self.page.get("drawn") == "fresh" and self.scenes
        return self.page.get("state") == "fresh" and self.page.get("maps") == "fresh"

    def state(self):
        return state_of(self.page["query"])

    async def move(self):
        """Half the moves are the threshold of all bands; the rest a band, or its opening."""
        before = self.page["query"]
        kind = self.random.choice(("threshold", "threshold", "band", "opening"))
        choices = {
            "threshold": [t / 100 for t in range(30, 98)],
            "band": list(range(1, len(self.state().settings.bands) + 1)),
            "opening": [o / 20 for o in range(10, 41)],
        }[kind]
        value = self.random.choice([c for c in choices if c != self.shown(kind)])
        start = time.perf_counter()
        self.slide("scope", kind != "opening")
        self.slide(kind, value)
        await self.until(
            lambda: (
                self.page["query"] != before
                and self.page["maps"] == "fresh"
                and (self.shown(kind) == value or self.page.get("notices"))
            )
        )
        self.maps.append(time.perf_counter() - start)
        await self.until(self.fresh)
        self.delays.append(time.perf_counter() - start)
        assert self.shown(kind) == value and not self.page.get("notices"), "settings crossed"

    def slide(self, name, value):
        """As the page reports a drag, which is once it is over."""
        move = dict(name=name, value=value, held=False, number=time.monotonic_ns() // 1000)
        self.act("slide", {"type": "map", "entries": list(move.items())})

    def shown(self, kind):
        state = self.state()
        value = state.band if kind == "band" else getattr(state.settings, kind)
        return value[state.j] if isinstance(value, tuple) else value

    async def explore(self, moves, pause):
        for _ in range(moves):
            await asyncio.sleep(self.random.uniform(*pause))
            await self.move()

    def act(self, action, value):
        data = {"type": "map", "entries": [["action", action], ["value", value]]}
        self.event("data_event", {"model": {"id": self.bridge}, "data": data})

    async def turn_to(self, lesson):
        if self.state().lesson != lesson:
            before = self.scenes
            self.act("lesson", lesson)
            await self.until(lambda: self.scenes > before and self.state().lesson == lesson)
            await self.until(self.fresh)

    async def learn(self, lesson, moves, pause):
        """Set a lesson's dials at random, until its pictures have come."""
        for _ in range(moves):
            await asyncio.sleep(self.random.uniform(*pause))
            dials = now = json.loads(self.page["dial"])
            while dials == now:
                dials = {
                    k: self.random.choice(stops(v)) for k, v in LESSONS[lesson]["dials"].items()
                }
            start = time.perf_counter()
            self.act("dial", {"type": "map", "entries": list(dials.items())})
            await self.until(
                lambda dials=dials: json.loads(self.page["dial"]) == dials and self.fresh()
            )
            self.delays.append(time.perf_counter() - start)

    async def start_monte_carlo(self):
        self.act("choose", ["tab", "monte-carlo"])
        await self.until(lambda: "monte-carlo" in self.page["ready"])
        self.act("mc-start", {"type": "map", "entries": [["count", "5000"]]})
        await self.until(lambda: self.page.get("simulating") == "true")

    def leave(self):
        self.socket.close()
