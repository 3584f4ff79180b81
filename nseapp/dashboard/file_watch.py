"""Keeps a visitor's settings on the files as they are now, and holds those that wait for some."""

import os
from collections import Counter
from pathlib import PurePosixPath

from ..settings import File, Settings
from ..settings.sources import files_of
from ..support.errors import InputError
from .access import MissingFiles
from .templates import TEMPLATES
from .vetting import vet
from .visit import Visit
from .wording import in_page_words
from .worker import LatestTask


class FileWatch:
    def __init__(self, visit: Visit) -> None:
        self._visit, self._state, self._access = visit, visit.state, visit.access
        self._gone: set[File] = set()
        self._tried: Settings | None = None  # The last settings on hold to have all their files.
        self._problem: str | None = None  # Why they cannot be run, or None until that is known.
        self._trying = visit.task(self._try)
        visit.actions |= {
            "ping": lambda _: self._beat(),
            "files-changed": lambda _: self._look(),
            "apply-waiting": lambda _: self._apply(),
            "discard-waiting": lambda _: self._state.param.update(waiting=None),
        }
        visit.watch(self._show, "waiting")

    def _beat(self) -> None:
        self._visit.send(pong=True)
        self._look()

    def _look(self) -> None:
        """Files change on the server's disk, and through the browser's other pages."""
        self._access.look_again()
        self._show()
        if not (used := files_of(self._state.settings)):
            return
        try:
            settings = self._access.admit(self._state.settings)
        except MissingFiles:
            settings = self._state.settings
        if changed := [file.name for file in files_of(settings) if file not in used]:
            self._visit.notify(f"{_listed(changed)} changed, and is read again.")
            self._state.settings = settings
        gone = {file for file in files_of(settings) if not os.path.isfile(file.path or "")}
        if newly := [file.name for file in gone - self._gone]:
            self._visit.notify(
                f"{_listed(newly)} can no longer be found. What is shown was made from the file as "
                "it was. Put it back, or upload it under the same name."
            )
        self._gone = gone

    def _show(self) -> None:
        waiting: Settings | None = self._state.waiting
        if not waiting:
            self._visit.fill(waiting="")
            return
        missing = self._access.missing(waiting)
        bases = Counter(PurePosixPath(name).name for name in {f.name for f in files_of(waiting)})
        admitted = None if missing else self._access.found(waiting)
        if admitted != self._tried:
            self._tried, self._problem = admitted, None
            self._trying.request()
        words = TEMPLATES.get_template("waiting.html").render(
            names=_listed([e.name for e in waiting.experiments if e.enabled] or ["this link"]),
            missing=_listed(missing),
            problem=self._problem,
            alike=[name for name in missing if bases[PurePosixPath(name).name] > 1],
        )
        self._visit.fill(waiting=words)

    async def _try(self, task: LatestTask) -> None:
        if not self._tried:
            return
        problem = ""
        try:
            await vet(self._visit, task, self._access.admit(self._tried))
        except InputError as error:
            problem = in_page_words(str(error), self._tried)
        task.check()
        self._problem = problem
        self._show()

    def _apply(self) -> None:
        if waiting := self._state.waiting:
            self._visit.dismiss()
            band = self._state.band
            self._state.open(self._state.scenario, self._access.admit(waiting))
            self._state.band = min(band, len(waiting.bands))


def _listed(names: list[str]) -> str:
    return ", ".join(dict.fromkeys(names))
