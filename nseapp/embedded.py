"""The dashboard from a script or a notebook, served by a thread of the caller's process."""

import asyncio
import sys
import threading
import webbrowser
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from .errors import InputError
from .pipeline.run import checked
from .settings import Settings

_GRACE = 5000  # Milliseconds for which a closed page may yet come back.


class Exploration:
    """A dashboard at `url`. `settings` follows its controls. A notebook shows it in a frame."""

    def __init__(self, settings: Settings, port: int) -> None:
        self.settings, self._pages = settings, 0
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

            from .dashboard.page import dashboard

            server = get_server(
                {"app": lambda: dashboard(settings, greet=self._greet)},
                port,
                "127.0.0.1",
                loop=IOLoop.current(),
                check_unused_sessions_milliseconds=1000,
                unused_session_lifetime_milliseconds=_GRACE,
            )
            server.start()
        except Exception as error:
            return started.set_exception(error)
        started.set_result(server.port or port)
        while not self._over.is_set():
            await asyncio.sleep(0.1)
        server.unlisten()

    def _greet(self, visit: Any) -> None:
        def follow() -> None:
            self.settings = visit.state.settings

        def leave(_: object) -> None:
            self._pages -= 1
            if visit.rendered and not self._pages:
                self._left.set()

        self._pages += 1
        self._left.clear()
        visit.watch(follow, "settings", now=False)
        visit.document.on_session_destroyed(leave)

    def wait(self) -> Settings:
        """Wait until its last page is closed, or for Ctrl-C. Then close, and give the settings."""
        with suppress(KeyboardInterrupt):
            self._left.wait()
        self.close()
        return self.settings

    def close(self) -> None:
        self._over.set()
        self._thread.join()

    def _repr_html_(self) -> str:
        size = 'width="100%" height="900" style="border:0"'
        return f'<iframe src="{self.url}" title="nseapp" {size}></iframe>'


def explore(settings: Settings, *, wait: bool | None = None, port: int = 0) -> Exploration:
    """Serve the whole dashboard on `settings`, to this machine alone.

    With `wait`, which is the default outside Jupyter, it opens a browser and returns once the page
    is closed. The result's `settings` are as the controls left them.
    """
    settings = checked(settings).settings  # Bad input fails here, not on the page.
    try:
        exploration = Exploration(settings, port)
    except OSError as error:
        raise InputError(
            f"port {port} cannot be used ({error.strerror}). Choose another."
        ) from None
    if "ipykernel" not in sys.modules if wait is None else wait:
        print(f"nseapp is at {exploration.url}. Close its page to go on.", file=sys.stderr)
        webbrowser.open(exploration.url)
        exploration.wait()
    return exploration
