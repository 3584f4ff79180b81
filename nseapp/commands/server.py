"""Start `panel serve` on the dashboard, with its run checked and its first view on its way."""

import argparse
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

from ..estimation.run import loading, vetting, work
from ..files.runs import load_run
from ..pipeline.analysis import Analysis
from ..support.audience import given_options
from ..support.errors import InputError, blame
from ..support.store import open_store

# A class that arrives together waits longer for its sockets than the usual 15 s, after which each
# page would be built a second time.
PATIENCE = 60_000  # Milliseconds.

_OPENING = 3  # Seconds for which the first page has the processors to itself.


def _on_localhost(given: argparse.Namespace) -> list[str]:
    """What makes `panel serve` listen on this machine alone, under both of its names."""
    if given.address or given.unix_socket:
        return []
    hosts = () if given.allow_websocket_origin or given.port == "0" else ("localhost", "127.0.0.1")
    origins = [f"--allow-websocket-origin={host}:{given.port or 5006}" for host in hosts]
    return ["--address=127.0.0.1", *origins]


def _warm_up(run: str) -> None:
    """Make the first view of Explore while the opening is on screen. Visitors go first."""
    from ..dashboard.worker import BACKGROUND, give_way
    from .preparing import first_view

    give_way(threading.get_native_id(), BACKGROUND.niceness)  # The threads of `work` inherit it.
    with suppress(InputError, RuntimeError):  # The page reports the one; the other is shutdown.
        work(first_view(run))


def serve(words: list[str]) -> None:
    """`words` are an optional run, then the options of `panel serve`."""
    run, options = (
        (words[0], words[1:]) if words and words[0][:1] != "-" else ("six-experiments", words)
    )
    analysis = Analysis(load_run(run))
    if any(experiment.source for experiment in analysis.settings.experiments):
        with blame(run):
            work(loading(analysis))
            work(vetting(analysis))
    del analysis
    open_store()

    from panel.command import main as panel  # Slow to import, so bad input is told first.

    from ..dashboard.access import served_run
    from ..dashboard.page import compiled
    from ..dashboard.uploads import sweep

    served_run(run)  # So that it outlasts its files.
    compiled()  # Or the first visitor would wait for it.

    given = given_options(options)
    # A forked process would inherit the locks that this thread holds, and not the thread.
    if given.num_procs in (None, "1"):
        timer = threading.Timer(_OPENING, _warm_up, [run])
        timer.daemon = True
        timer.start()

    patience = f"--unused-session-lifetime={PATIENCE}"
    app = str(Path(__file__).parents[1] / "app.py")
    sys.argv = ["panel", "serve", app, *_on_localhost(given), patience, *options, "--args", run]
    os.environ.setdefault("BOKEH_VALIDATE_DOC", "false")  # It would walk every visitor's page.
    sweep()
    with suppress(KeyboardInterrupt):
        panel()
    # Python would wait for the transforms under way, whose results nobody wants any more.
    sys.stdout.flush()
    os._exit(0)
