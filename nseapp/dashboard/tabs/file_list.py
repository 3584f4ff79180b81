"""The visitor's files on the Experiments tab: uploading, listing, applying and deleting them."""

from collections.abc import Callable
from typing import Any

from ...files.runs import parse_run, run_text
from ...settings import File
from ...settings.sources import files_of
from ...support.errors import InputError, blame
from ..access import MissingFiles
from ..templates import TEMPLATES
from ..visit import Visit
from ..worker import STREAMING, LatestTask
from .suggestions import splits_beside
from .summaries import Summary, is_run_file, summarise


class FileList:
    """`summaries` has those of the present files that have been read. `changed` is told of them."""

    def __init__(self, visit: Visit, changed: Callable[[], None]) -> None:
        self._visit, self._state, self._access = visit, visit.state, visit.access
        self._changed = changed
        self.files: dict[str, File] = {}  # Those that are listed, by name.
        self.summaries: dict[File, Summary] = {}
        self._arriving: list[File] = []  # The run files among those that are being uploaded.
        self._reading = visit.task(self._read)
        visit.actions |= {
            "upload": self._receive,
            "uploaded": lambda _: self._finish(),
            "run-file": lambda name: self._apply(self._access.files[name]),
            "forget": self._forget,
        }
        self._list()

    @property
    def choices(self) -> list[str]:
        """The names that a field of the form may take."""
        names = [name for name in self.files if not is_run_file(name)]
        return [*names, *self._access.arrays]

    def _list(self) -> None:
        self.files = self._access.files
        files = list(self.files.values())
        self.summaries = {file: self.summaries[file] for file in files if file in self.summaries}
        rows = [
            (file, self.summaries.get(file), splits_beside(file, self.summaries)) for file in files
        ]
        listing = TEMPLATES.get_template("file_list.html").render(files=rows)
        self._visit.fill(file_list=listing)
        self._visit.flag(uploaded=any(file.uploaded for file in files))
        if len(self.summaries) < len(files):
            self._reading.request()

    def _show_change(self) -> None:
        self._list()
        self._changed()

    async def _read(self, task: LatestTask) -> None:
        for file in self._access.files.values():
            if file not in self.summaries:
                summary = await task.finish(STREAMING, summarise, file)
                self.summaries[file] = summary
                self._visit.paint("files", self._show_change)

    def _receive(self, chunk: dict[str, Any]) -> None:
        try:
            file = self._access.uploads.add(
                chunk["name"], chunk["size"], chunk["offset"], bytes(chunk["data"])
            )
        except InputError:
            self._visit.send(accepted=False)
            raise
        self._visit.send(accepted=True)
        if file:
            self._arriving += [file] if is_run_file(file.name) else []
            self._show_change()
            self._visit.actions["files-changed"](None)

    def _finish(self) -> None:
        """A run file that comes alone among its files is meant to be applied."""
        arrived, self._arriving = self._arriving, []
        if len(arrived) == 1:
            self._visit.history.begin_step()
            self._apply(arrived[0])

    def _apply(self, file: File) -> None:
        with blame(file):
            settings = parse_run(run_text(file))
            self._visit.dismiss()
            try:
                self._state.open(self._state.scenario, self._access.admit(settings))
            except MissingFiles:
                self._state.waiting = settings

    def _forget(self, name: str | None) -> None:
        """Delete one upload, or with no `name` all of them."""
        for file in files_of(self._state.settings):
            if file.uploaded and name in (None, file.name):
                raise InputError(f"{file} is in use. Remove its experiment, or press Reset, first.")
        if name is None:
            self._access.uploads.delete()
        else:
            self._access.uploads.remove(name)
        self._show_change()
        self._visit.actions["files-changed"](None)
