"""The dashboard from a script or a notebook, served by a thread of the caller's process."""

import asyncio
import sys
import threading
import time
import webbrowser
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from ..estimation.run import checked, vetting, work
from ..settings import Settings
from ..support.errors import InputError
from .server import PATIENCE

_GRACE = 5  # Seconds for which a closed page may yet come back.


class Exploration:
    """A dashboard that `explore` serves. A notebook shows it in a frame.

    Attributes
    ----------
    url : str
        Its address, on this machine alone.
    settings : Settings
        As its controls have left them.

    Examples
    --------
    >>> dashboard = nseapp.explore(nseapp.load_run("quick"), wait=False)
    >>> dashboard.settings.bands[0]
    (2, 20)
    >>> dashboard.close()
    """

    def __init__(self, settings: Settings, port: int) -> None:
        self.settings = settings
        self._visits: set[Any] = set()
        self._over = threading.Event()
        self._left = threading.Event()
        started: Future[int] = Future()
        serving = self._serve(settings, port, started)
        self._thread = threading.Thread(target=asyncio.run, args=[serving], daemon=True)
        self._thread.start()
        self.url = f"http://localhost:{started.result()}/app"

    async def _serve(self, settings: Settings, port: int, started: Future[int]) -> None:
        try:
            from panel.io.server import get_server
            from tornado.ioloop import IOLoop

            from ..dashboard.page import dashboard

            server = get_server(
                {"app": lambda: dashboard(settings, greet=self._greet)},
                port,
                "127.0.0.1",
                loop=IOLoop.current(),
                check_unused_sessions_milliseconds=1000,
                unused_session_lifetime_milliseconds=PATIENCE,
            )
            server.start()
        except Exception as error:
            return started.set_exception(error)
        started.set_result(server.port or port)
        last_open = time.monotonic()
        was_seen = False
        while not self._over.is_set():
            await asyncio.sleep(0.1)
            # A page that has been fetched and not yet drawn is waiting for its socket.
            if any(visit.is_connected or not visit.rendered for visit in self._visits):
                last_open = time.monotonic()
                self._left.clear()
            elif was_seen and time.monotonic() > last_open + _GRACE:
                self._left.set()
            was_seen |= any(visit.rendered for visit in self._visits)
        server.unlisten()

    def _greet(self, visit: Any) -> None:
        def follow() -> None:
            self.settings = visit.state.settings

        self._visits.add(visit)
        visit.watch(follow, "settings", now=False)
        visit.document.on_session_destroyed(lambda _: self._visits.discard(visit))

    def wait(self) -> Settings:
        """Wait until its last page is closed, or for Ctrl-C. Then close, and give the settings."""
        with suppress(KeyboardInterrupt):
            self._left.wait()
        self.close()
        return self.settings

    def close(self) -> None:
        """Stop serving it."""
        self._over.set()
        self._thread.join()

    def _repr_html_(self) -> str:
        size = 'width="100%" height="900" style="border:0"'
        return f'<iframe src="{self.url}" title="nseapp" {size}></iframe>'


def explore(settings: Settings, *, wait: bool | None = None, port: int = 0) -> Exploration:
    """Serve the whole dashboard on some settings and their arrays, to this machine alone.

    Parameters
    ----------
    settings : Settings
        The run.
    wait : bool, optional
        Whether to open a browser, and return only once its page is closed. That is the default
        outside Jupyter.
    port : int
        With 0, a free one is taken.

    Returns
    -------
    Exploration

    Examples
    --------
    >>> dashboard = nseapp.explore(nseapp.load_run("quick"), wait=False)
    >>> dashboard.url.startswith("http://localhost:")
    True
    >>> dashboard.close()
    """
    analysis = checked(settings)  # Bad input fails here, not on the page.
    work(vetting(analysis))
    try:
        exploration = Exploration(analysis.settings, port)
    except OSError as error:
        raise InputError(
            f"port {port} cannot be used ({error.strerror}). Choose another."
        ) from None
    if "ipykernel" not in sys.modules if wait is None else wait:
        print(f"nseapp is at {exploration.url}. Close its page to go on.", file=sys.stderr)
        webbrowser.open(exploration.url)
        exploration.wait()
    return exploration
