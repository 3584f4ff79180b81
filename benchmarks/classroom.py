"""Many visitors on one server on loopback.

`python benchmarks/classroom.py [lessons] [together] [heavy] [explore] [changes] [polarisation]`
runs those, or all.
"""

import asyncio
import json
import re
import signal
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

import common
import numpy as np
from browser import Tab, chromium, server
from visitor import Visitor

from nseapp.lessons.catalogue import LESSONS

PAUSE = 2, 6  # Seconds between a visitor's moves.


def delays(visitors):
    columns = [np.concatenate([getattr(v, name) for v in visitors]) for name in ("maps", "delays")]
    for visitor in visitors:
        visitor.delays, visitor.maps = [], []
    return [f"{np.percentile(column, q):.2f}" for column in columns for q in (50, 95)]


DELAYS = "maps, median", "95th", "exact result, median", "95th"


async def lessons(process, url):
    """Thirty visitors go through the lessons, each on values of their own. None is prepared."""
    start = time.perf_counter()
    visitors = await asyncio.gather(*(Visitor(i).arrive(url, "lesson=ripples") for i in range(30)))
    print(f"Thirty who arrive together all see a lesson after {time.perf_counter() - start:.1f} s.")
    rows = []
    for name in LESSONS:
        await asyncio.gather(*(visitor.turn_to(name) for visitor in visitors))
        await asyncio.gather(*(visitor.learn(name, 2, PAUSE) for visitor in visitors))
        every = [visitor.delays.pop() for visitor in visitors for _ in range(2)]
        rows.append([name, *np.percentile(every, [50, 95]).round(2)])
        print(*rows[-1], file=sys.stderr)
    common.print_table(["lesson", "median", "95th"], rows)


async def together(process, url):
    """Thirty open Explore on `quick` at once, beside one who has it open, and then use it."""

    async def arrive(seed):
        visitor = await Visitor(seed).arrive(url, "lesson=")
        arrivals.append(time.perf_counter() - start)
        return visitor

    first = await Visitor(0).arrive(url, "lesson=")
    await first.explore(16, (0, 0.1))
    rows = [["one alone", *delays([first])]]
    arrivals = []
    start = time.perf_counter()
    crowd = asyncio.gather(*map(arrive, range(1, 31)))
    while not crowd.done():
        await first.explore(1, (1, 2))
    visitors = await crowd
    print(f"Of thirty, the first has Explore after {arrivals[0]:.1f} s, all by {arrivals[-1]:.1f}.")
    rows.append(["the same, while they arrive", *delays([first])])
    await asyncio.gather(*(visitor.explore(4, PAUSE) for visitor in visitors))
    rows.append(["thirty", *delays(visitors)])
    common.print_table(["on `quick`", *DELAYS], rows)


async def heavy(process, url):
    """One visitor's sliders, beside another who asks for the most that is allowed."""
    light = await Visitor(0).arrive(url, "scenario=quick&method=paper")
    await light.explore(24, (0, 0.1))
    rows, discs = [["nobody", *delays([light])]], [[i % 360, i % 120 - 60, 60] for i in range(1000)]
    two = [dict(name=name, nside=2048, apodize=i) for i, name in enumerate("AB")]
    for label, query in {
        "1000 discs at nside 2048": dict(
            experiments=[e | dict(mask=dict(discs=discs)) for e in two]
        ),
        "500 wide bands": dict(bands=[[2 + i, 3201 + i] for i in range(500)]),
        "two skies at nside 2048": dict(
            experiments=two, bands=[[3000 + i, 4000] for i in range(99)]
        ),
    }.items():
        words = {key: json.dumps(value, separators=(",", ":")) for key, value in query.items()}
        other = await Visitor(1).arrive(
            url, urlencode(words | dict(scenario="quick", method="paper"), safe="[],:"), False
        )
        await light.explore(24, (0, 0.1))
        assert not other.fresh() and not other.page.get("notices")
        rows.append([label, *delays([light])])
        if "skies" not in label:
            other.leave()
            await asyncio.sleep(8)
    common.print_table(["beside", *DELAYS], rows)
    start = time.perf_counter()
    process.send_signal(signal.SIGINT)
    process.wait()
    print(f"Ctrl-C then ends the server in {time.perf_counter() - start:.1f} s.")


async def explore(process, url):
    """`six-experiments`, with weighted edges and every slider in use."""

    def memory():
        return f"{common.peak_memory(process.pid):.2f}"

    def drags():
        """A real browser beside the others, which has the same two cores."""
        with chromium() as browser:
            tab = Tab(browser, f"{url}?lesson=", settle=False, ahead=True)
            tab.wait_for_frames("coarse")
            for name in ("threshold", "opening"):
                changes, asked, took = tab.sweep(name, 0, 1, 2)
                rate = min(filter(None, changes.values())) / took
                print(f"{name}: {rate:.0f} pictures a second, and {asked} requests.", flush=True)
                tab.page.mouse.move(*tab.on_track(name, 0 if name == "threshold" else 0.2))
                tab.page.mouse.up()

    first = await Visitor(0).arrive(url, "lesson=")
    await first.until(lambda: first.page.get("prepared") == "all")
    await asyncio.to_thread(drags)
    await first.explore(16, (0, 0))
    rows = [["1", *delays([first]), memory()]]
    others = await asyncio.gather(*(Visitor(i).arrive(url, "lesson=") for i in range(1, 30)))
    await asyncio.gather(*(visitor.explore(3, PAUSE) for visitor in (first, *others)))
    rows.append(["30", *delays([first, *others]), memory()])
    moves = (visitor.explore(2, PAUSE) for visitor in (first, *others))
    await asyncio.gather(asyncio.to_thread(drags), *moves)
    delays([first, *others])
    await first.start_monte_carlo()
    await asyncio.gather(*(visitor.explore(1, PAUSE) for visitor in others))
    rows.append(["30, one of them running a Monte Carlo", *delays(others), memory()])
    print(f"Meanwhile the Monte Carlo reached: {re.sub('<.*?>', '', first.page['mc_status'])}")
    common.print_table(["visitors", *DELAYS, "peak GB"], rows)


async def changes(process, url):
    """One visitor's memory on `six-experiments`, as the changes mount up."""
    visitor = await Visitor(0).arrive(url, "lesson=")
    for done in range(100, 1001, 100):
        await visitor.explore(100, (0, 0))
        print(f"After {done} changes: {common.peak_memory(process.pid):.2f} GB.", flush=True)


async def polarisation(process, url):
    """One visitor looks at every pair, then at pure B, and fits a universe."""
    visitor = await Visitor(0).arrive(url, "lesson=")
    for pair in ("EE", "BB", "TE", "TB", "EB", "BB"):
        visitor.act("choose", ["pair", pair])
        await asyncio.sleep(1)
        await visitor.until(visitor.fresh)
        await visitor.explore(2, (0, 0))
    visitor.set("purify_b", "active", 1)
    visitor.act("choose", ["tab", "cosmology"])
    await visitor.until(lambda: visitor.page.get("forecast") == "fresh")
    print(f"One visitor on `polarisation`: {common.peak_memory(process.pid):.2f} GB at most.")


RUNS = {explore: "six-experiments", changes: "six-experiments", polarisation: "polarisation"}

if __name__ == "__main__":
    print(common.processor())
    expiry = "--unused-session-lifetime", "5000", "--check-unused-sessions", "2000"
    for part in (lessons, together, heavy, explore, changes, polarisation):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            run = RUNS.get(part, "quick")
            options = expiry if part is heavy else ()
            with (
                tempfile.NamedTemporaryFile("w") as log,
                server(run, *options, stderr=log) as started,
            ):
                asyncio.run(part(*started))
                print(
                    "Tracebacks in the server's log: "
                    f"{Path(log.name).read_text().count('Traceback')}"
                )
