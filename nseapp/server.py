"""Start `panel serve` on the dashboard, with its run checked and its maps on their way."""

import argparse
import sys
import threading
from contextlib import suppress
from pathlib import Path

from .errors import InputError, blame
from .files.runs import load_run
from .pipeline.analysis import Analysis
from .pipeline.run import loading, transforming, work


def _on_localhost(options: list[str]) -> list[str]:
    """What makes `panel serve` listen on this machine alone, under both of its names."""
    parser = argparse.ArgumentParser(add_help=False)
    for name in ("--address", "--unix-socket", "--allow-websocket-origin", "--port"):
        parser.add_argument(name)
    given = parser.parse_known_args(options)[0]
    if given.address or given.unix_socket:
        return []
    hosts = () if given.allow_websocket_origin or given.port == "0" else ("localhost", "127.0.0.1")
    origins = [f"--allow-websocket-origin={host}:{given.port or 5006}" for host in hosts]
    return ["--address=127.0.0.1", *origins]


def serve(words: list[str]) -> None:
    """`words` are an optional run, then the options of `panel serve`."""
    run, options = (
        (words[0], words[1:]) if words and words[0][:1] != "-" else ("six-experiments", words)
    )
    analysis = Analysis(load_run(run))
    if any(experiment.map for experiment in analysis.settings.experiments):
        with blame(run):
            work(loading(analysis))

    def warm_up(analysis: Analysis) -> None:
        with suppress(InputError, RuntimeError):  # The page reports the one; the other is shutdown.
            work([*loading(analysis), transforming(analysis)])

    threading.Thread(target=warm_up, args=[analysis], daemon=True).start()
    del analysis

    from panel.command import main as panel  # Slow to import, so the maps have a head start.

    app = str(Path(__file__).with_name("app.py"))
    sys.argv = ["panel", "serve", app, *_on_localhost(options), *options, "--args", run]
    panel()
