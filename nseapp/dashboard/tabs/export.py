"""Downloads of what is on screen."""

from functools import partial

from ...estimation.run import with_every_warning
from ...exports.results import write_figure, writer_for
from ...exports.weight_maps import write_weights
from ...files.records import sealed
from ...files.runs import format_run, seen_from
from ...pipeline.analysis import Analysis
from ...plots import markup
from ...settings import Array
from ...settings.checks import choice
from ...settings.sources import files_of
from ..card import Card, written
from ..worker import STREAMING, LatestTask

_FIGURES = ("png", "pdf", "svg")
_FORMATS = ("toml", "csv", "sacc", "weights", *_FIGURES)


class Downloads(Card):
    def start(self) -> None:
        self._wanted: list[str] = []
        self._task = self.visit.task(self._prepare)
        self.visit.actions["download"] = self._ask
        self.visit.watch(self._preview, "tab", "settings")

    def _run_file(self) -> str:
        return format_run(seen_from(self.state.settings, None))

    def _preview(self) -> None:
        self.visit.fill(
            run_file=markup.text(self._run_file()) if self.state.tab == "export" else ""
        )

    def _ask(self, kind: str) -> None:
        if choice(_FORMATS)(kind) == "toml":
            if files_of(self.state.settings, Array):
                self.visit.notify(
                    "A run file cannot hold arrays. Put a file's name for each <array>."
                )
            self.visit.send(
                download="run.toml", data=sealed(self._run_file()).encode(errors="replace")
            )
        elif kind not in self._wanted:
            self._wanted.append(kind)
            self._task.request()

    async def _prepare(self, task: LatestTask) -> None:
        try:
            while self._wanted:
                self.visit.fill(export_status=markup.progress("Preparing the download"))
                result = await self.live.settled(task)
                if self._wanted[0] in ("csv", "sacc"):
                    result = await self.live.whole(task, "export_status")
                if self._wanted[0] != "weights":
                    pair = None if result.pairs == result.settings.pairs else result.pair
                    analysis = Analysis(result.settings, only_pair=pair)
                    result = await task.call(STREAMING, with_every_warning, result, analysis)
                kind, j = self._wanted.pop(0), self.state.index_in(result.settings)
                name = f"weights-band-{j + 1}.fits.gz" if kind == "weights" else f"spectrum.{kind}"
                write = partial(write_weights, result.settings, j, result.pair)
                if kind in _FIGURES:
                    write = partial(write_figure, result, groups=self.state.compare == "groups")
                elif kind != "weights":
                    write = partial(writer_for(name), result)
                self.visit.send(
                    download=name, data=await task.finish(STREAMING, written, name, write)
                )
        finally:
            self.visit.fill(export_status="")
