"""The Experiments tab: upload files, and add, edit or remove experiments."""

from dataclasses import replace
from typing import Any

from ...errors import InputError, blame
from ...files.disk import read_text
from ...files.runs import parse_run
from ...plots.style import pens
from ...settings import Experiment, File
from ...settings.sources import files_of
from .. import markup
from ..card import Card
from ..state import with_experiments
from ..visit import TEMPLATES
from ..worker import STREAMING, LatestTask
from . import file_list
from .experiment_form import BLANK, from_form, parts, to_form


class Tab(Card):
    def start(self) -> None:
        self._access = self.visit.access
        self._editing: str | None = self.state.settings.experiments[0].name
        self._run_file: File | None = None  # Uploaded, and waiting for the files that it names.
        self.visit.actions |= {
            "upload": self._receive,
            "uploaded": lambda _: self._use_run_file(),
            "edit": self._edit,
            "save": self._save,
            "remove": lambda _: self._remove(),
            "duplicate": lambda _: self._duplicate(),
            "use": self._use,
            "forget": lambda _: self._forget(),
            "use-file": self._add_file,
        }
        self._known: dict[File, dict[str, Any]] = {}
        self._reading, self._fitting = self.visit.task(self._read), self.visit.task(self._fit)
        self._reading.request()
        self.visit.watch(self._list, "settings", "dark")
        self.live.on(self._follow, "loaded")
        self._awaited = ""
        self._edit(self._editing)

    def _current(self) -> Experiment | None:
        return next((e for e in self.state.settings.experiments if e.name == self._editing), None)

    def _list(self) -> None:
        settings, files = self.state.settings, self._access.files
        pen = pens(settings, self.state.look)
        names = [(e.name, markup.named(e.name, pen[e.name])) for e in settings.experiments]
        self.visit.fill(
            experiment_list=TEMPLATES.get_template("experiment_list.html").render(
                names=names, editing=self._editing
            ),
            file_list=file_list.listing(files, self._known),
        )
        self.visit.flag(uploaded=any(file.uploaded for file in files.values()))
        self.visit.send(files=[name for name in files if not name.lower().endswith(".toml")])

    def _edit(self, name: str | None) -> None:
        self._editing = name
        current = self._current()
        form = TEMPLATES.get_template("experiment_form.html")
        files = {name: name for name in (*self._access.files, *self._access.arrays)}
        self.visit.fill(
            experiment_form=form.render(
                form=to_form(current or BLANK), parts=parts(), files=files, new=not current
            )
        )
        self._list()

    def _follow(self) -> None:
        """The form moves on only once its experiment has loaded, so a failure loses no typing."""
        names = [e.name for e in self.live.loaded.experiments] if self.live.loaded else []
        if self._awaited in names:
            self._edit(self._awaited)
        elif names and self._editing and self._editing not in names:
            self._edit(names[0])
        self._awaited = "" if names else self._awaited

    def _save(self, form: dict[str, Any]) -> None:
        current = self._current()
        self._put(from_form(form, current.enabled if current else True))

    def _put(self, experiment: Experiment) -> None:
        """In place of the one being edited, or else at the end."""
        current, experiments = self._current(), list(self.state.settings.experiments)
        experiments = [experiment if e is current else e for e in experiments] + [experiment] * (
            not current
        )
        settings = self._access.admit(with_experiments(self.state.settings, experiments))
        self.visit.dismiss()
        self._awaited = experiment.name if experiment.name != self._editing else ""
        if (
            experiment.map
            and experiment.enabled
            and not any(e.map and e.enabled for e in self.state.settings.experiments)
        ):
            self._first_real = settings
            self._fitting.request()
        else:
            self.state.settings = settings

    async def _fit(self, task: LatestTask) -> None:
        wanted = self._first_real
        await task.call(STREAMING, self._access.reserve, wanted)
        settings = await task.call(STREAMING, file_list.fitted_to_data, wanted)
        task.check()
        off = [e.name for e in wanted.experiments if e.enabled and not e.map]
        self.visit.notify(
            f"The simulated maps ({', '.join(off)}) are switched off, since they show another sky. "
            * bool(off)
            + f"The bands now end at ℓ = {settings.bands[-1][1]}, and the estimator is Unbiased "
            "at a threshold of 0.5."
        )

        def apply() -> None:
            self.state.open(self.state.scenario, settings)
            self.state.tab = "explore"

        self.visit.paint("first real map", apply)

    async def _read(self, task: LatestTask) -> None:
        for file in list(self._access.files.values()):
            if file not in self._known:
                self._known[file] = await task.finish(STREAMING, file_list.summary, file)
                self.visit.paint("files", self._list)

    def _use(self, name: str) -> None:
        self._editing, taken = None, set(self.state.settings.names)
        self.visit.fill(
            experiment_form=file_list.short_form(self._access.files[name], self._known, taken)
        )
        self._list()

    def _add_file(self, form: dict[str, str]) -> None:
        noise = self._known[self._access.files[form["map"]]]["noise"]
        self._put(file_list.from_short_form(form, noise))

    def _duplicate(self) -> None:
        if current := self._current():
            self._editing = None
            self._put(
                replace(
                    current, name=file_list.free_name(current.name, set(self.state.settings.names))
                )
            )

    def _remove(self) -> None:
        others = [e for e in self.state.settings.experiments if e.name != self._editing]
        if not others:
            raise InputError("A run needs one experiment. Add another before you remove this one.")
        self.state.settings = with_experiments(self.state.settings, others)

    def _forget(self) -> None:
        if used := [file for file in files_of(self.state.settings) if file.uploaded]:
            raise InputError(f"{used[0]} is in use. Remove its experiment, or press Reset, first.")
        self._access.uploads.delete()
        self._edit(self._editing)

    def _receive(self, chunk: dict[str, Any]) -> None:
        try:
            file = self._access.uploads.add(
                chunk["name"], chunk["size"], chunk["offset"], bytes(chunk["data"])
            )
        except InputError:
            self.visit.send(accepted=False)
            raise
        if file:
            self._run_file = file if file.name.lower().endswith(".toml") else self._run_file
            self._list()
            self._reading.request()
        self.visit.send(accepted=True)

    def _use_run_file(self) -> None:
        if file := self._run_file:
            with blame(file):
                self._run_file = None
                settings = parse_run(read_text(file, strict=True))
                self._run_file = file
                settings = self._access.admit(settings)
            self._run_file, self._awaited = None, settings.experiments[0].name
            self.visit.dismiss()
            self.state.open(self.state.scenario, settings)
