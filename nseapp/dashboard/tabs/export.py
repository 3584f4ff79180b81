"""Downloads of what is on screen."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from ...exports.results import writer_for
from ...exports.weight_maps import write_weights
from ...files.runs import format_run, seen_from
from ...settings.checks import choice
from .. import markup
from ..live import Live
from ..visit import Visit
from ..worker import STREAMING, Lane

_FORMATS = ("toml", "csv", "sacc", "png", "pdf", "svg", "weights")


def _written(name: str, write: Callable[[Path], None]) -> bytes:
    with TemporaryDirectory(prefix="nseapp-") as folder:
        write(Path(folder) / name)
        return (Path(folder) / name).read_bytes()


class Downloads:
    def __init__(self, visit: Visit, live: Live) -> None:
        self._visit, self._state, self._live = visit, visit.state, live
        self._wanted: list[str] = []
        self._lane = visit.lane(self._prepare)
        visit.actions["download"] = self._ask
        visit.watch(self._preview, "tab", "settings")

    def _run_file(self) -> str:
        return format_run(seen_from(self._state.settings, None))

    def _preview(self) -> None:
        self._visit.fill(
            run_file=markup.text(self._run_file()) if self._state.tab == "export" else ""
        )

    def _ask(self, kind: str) -> None:
        if choice(_FORMATS)(kind) == "toml":
            self._visit.send(download="run.toml", data=self._run_file().encode())
        elif kind not in self._wanted:
            self._wanted.append(kind)
            self._lane.request()

    async def _prepare(self, lane: Lane) -> None:
        try:
            while self._wanted:
                self._visit.fill(export_status=markup.progress("Preparing the download"))
                while (result := self._live.result) is None:
                    await asyncio.sleep(0.1)
                    lane.check()
                kind, j = self._wanted.pop(0), self._state.index_in(result.settings)
                name = f"weights-band-{j + 1}.fits.gz" if kind == "weights" else f"spectrum.{kind}"
                write = (
                    partial(write_weights, result.settings, j)
                    if kind == "weights"
                    else partial(writer_for(name), result)
                )
                self._visit.send(
                    download=name, data=await lane.call(STREAMING, _written, name, write)
                )
        finally:
            self._visit.fill(export_status="")
