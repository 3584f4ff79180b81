"""The Experiments tab: add, edit or remove experiments, beside what each would see."""

from dataclasses import asdict, replace
from functools import partial

import param

from ...pipeline.analysis import Analysis
from ...plots import markup
from ...plots.style import pens
from ...settings import Experiment, Settings
from ...support.errors import InputError
from ...support.interruption import Stale
from ..card import Card
from ..state import with_experiments
from ..templates import TEMPLATES
from ..vetting import vet
from ..wording import in_page_words
from ..worker import SELECTED, STREAMING, LatestTask
from .experiment_form import BLANK, Form, Mistakes, from_form, to_form
from .file_list import FileList
from .form_fields import asking_only, sections
from .form_marks import Marks, marks_of
from .offers import Offer, fitted_to_data, offers, what_was_fitted
from .preview import preview
from .suggestions import free_name, suggest


class Tab(Card):
    """It draws a form with what is saved. What is typed over that is the browser's (forms.js).

    A form's `draft` names what it stands for, and its `subject` is the experiment that it edits.
    """

    def start(self) -> None:
        visit = self.visit
        self._shown = ""  # The draft of the form on screen.
        self._typed: Form = {}  # What that form holds, as the browser last told.
        self._submitted: list[Form] = []  # Each waits until its maps are known to load.
        self._became: dict[str, str] = {}  # The experiment that each applied draft has made.
        self._refusal: tuple[Form, InputError] | None = None
        self._offers: list[Offer] = []
        self._previewing = visit.task(self._preview)
        self._offering = visit.task(self._offer)
        self._applying = visit.task(self._try_next)
        self._files = FileList(visit, self._follow_files)
        visit.actions |= {
            "edit": lambda name: self.state.param.update(editing=name, adding=None),
            "draft": self._take_draft,
            "save": self._submit,
            "remove": self._remove,
            "take-offer": self._take_offer,
        }
        visit.watch(self._show, "settings", "scenario", "editing", "adding", "dark")
        visit.watch(self._submitted.clear, "scenario")
        visit.watch(self._previewing.request, "tab", now=False)
        visit.watch(self._offering.request, "tab")
        self.live.on(self._offering.request, "loaded")

    def _follow_files(self) -> None:
        self._show()
        self._offering.request()

    def _draft(self, verb: str, name: str) -> str:
        return f"{self.state.scenario}: {verb} {name}"

    def _show(self) -> None:
        settings, edited = self.state.settings, self.state.edited
        pen = pens(settings, self.state.look)
        names = [(e.name, markup.named(e.name, pen[e.name])) for e in settings.experiments]
        listing = TEMPLATES.get_template("experiment_list.html")
        self.visit.fill(experiment_list=listing.render(names=names, editing=edited and edited.name))
        self._show_form()

    def _show_form(self) -> None:
        state, summaries = self.state, self._files.summaries
        subject = state.edited
        file = self._files.files.get(state.adding or "")
        draft = self._draft("edit", subject.name) if subject else self._draft("add", state.adding)
        if file and file not in summaries:  # It is being read, perhaps anew.
            if draft != self._shown:
                self.visit.draw(experiment_form=markup.progress(f"Reading {file.name}"))
            return
        if file and summaries[file].pixelisation:
            suggestion = suggest(file, summaries, state.settings.names)
            parts = asking_only(suggestion.asked, f"What {file.name} cannot say of itself")
            form, advice = suggestion.form, suggestion.advice
        else:
            blank = replace(BLANK, name=free_name(BLANK.name, state.settings.names))
            parts, form, advice = sections(), to_form(subject or blank), ""
        self._shown = draft
        self._became.pop(draft, None)
        drawn = TEMPLATES.get_template("experiment_form.html").render(
            sections=parts,
            form=form,
            draft=draft,
            subject=subject.name if subject else "",
            advice=advice,
            files=self._files.choices,
        )
        self.visit.draw(experiment_form=drawn)

    def _mark(self, form: Form, error: InputError | None, reveal: bool) -> None:
        marks = marks_of(error, form) if error else Marks()
        self.visit.send(mistakes=asdict(marks) | {"draft": form["draft"], "reveal": reveal})

    def _with_form(self, form: Form) -> tuple[Settings, Experiment]:
        """The settings with a form's experiment in place of its subject, or else at the end."""
        settings = self.state.settings
        experiments = list(settings.experiments)
        names = [e.name for e in experiments]
        # A form may be sent again before the browser hears what the first one made.
        name = self._became.get(form["draft"], form["subject"])
        if name and name not in names:
            raise InputError(f"{name} has been removed.")
        experiment = from_form(form, experiments[names.index(name)] if name else None)
        if form.get("copy"):
            experiment = replace(experiment, name=free_name(experiment.name, settings.names))
        place = names.index(name) if name and not form.get("copy") else len(names)
        if experiment.name in names[:place] + names[place + 1 :]:
            raise Mistakes({"name": "Another experiment has this name."})
        experiments[place : place + 1] = [experiment]
        settings = self.visit.access.admit(with_experiments(settings, experiments))
        return settings, settings.experiments[place]

    def _take_draft(self, form: Form) -> None:
        self._typed = form
        self._previewing.request()

    async def _preview(self, task: LatestTask) -> None:
        if self.state.tab != "experiments" or not (form := self._typed):
            return
        self.visit.flag(preview="working")
        try:
            settings, experiment = self._with_form(form)
            alone = Settings(
                experiments=[replace(experiment, threshold=None)], fields=_fields_of(experiment)
            )
            _claim = await task.call(SELECTED, self.visit.access.borrow, alone)
            figures = await task.call(STREAMING, preview, experiment, Analysis(settings).theory)
        except InputError as error:
            task.check()
            self._mark(form, error, reveal=False)
            self.visit.flag(preview="wrong")
        else:
            task.check()
            self.visit.draw(preview=figures)
            self.visit.flag(preview="fresh")
            # A form that loads by itself may have been refused among the others.
            refused, refusal = self._refusal or (None, None)
            self._mark(form, refusal if refused == form else None, reveal=False)

    def _submit(self, form: Form) -> None:
        self._submitted.append(form)
        self._applying.request()

    async def _try_next(self, task: LatestTask) -> None:
        if not self._submitted:
            return
        form, before = self._submitted[0], self.state.settings
        try:
            settings, experiment = self._with_form(form)
            has_real = any(e.source and e.enabled for e in before.experiments)
            is_first_real = bool(experiment.source and experiment.enabled and not has_real)
            if is_first_real:
                self.visit.progress("form_status", "Loading maps", 1, 0)
                _claim = await task.call(SELECTED, self.visit.access.borrow, settings)
                settings = await task.call(STREAMING, fitted_to_data, settings)
            await vet(self.visit, task, settings, "form_status")
        except Stale:
            raise
        except Exception as error:
            outcome = partial(self._refuse, form, error)
        else:
            outcome = partial(self._apply, form, settings, experiment.name, is_first_real)
        finally:
            self.visit.fill(form_status="")
        task.check()

        def conclude() -> None:
            """It is tried again if the settings have moved meanwhile."""
            task.request()
            if self._submitted and self._submitted[0] is form and self.state.settings == before:
                del self._submitted[0]
                outcome()

        self.visit.paint("form", conclude)

    def _refuse(self, form: Form, error: Exception) -> None:
        if not isinstance(error, InputError):
            raise error
        self._refusal = form, error
        self._mark(form, error, reveal=True)
        if form["draft"] != self._shown or self.state.tab != "experiments":
            words = in_page_words(str(error))
            self.visit.notify(f"{form.get('name')} was not applied, and is still typed: {words}")

    def _apply(self, form: Form, settings: Settings, name: str, is_first_real: bool) -> None:
        state, before = self.state, self.state.settings
        self._refusal = None
        self.visit.dismiss()
        if not form.get("copy"):
            self._became[form["draft"]] = name
            self.visit.send(applied={"sent": form, "draft": self._draft("edit", name)})
        view = {"editing": state.editing, "adding": state.adding}
        if form["draft"] == self._shown:
            is_same = state.edited and state.edited.name == name
            view = {"editing": state.editing if is_same else name, "adding": None}
            if is_first_real and state.tab == "experiments":
                view["tab"] = "explore"
        self.visit.history.begin_step()
        with param.parameterized.batch_call_watchers(state):
            if is_first_real:
                state.open(state.scenario, settings)
            state.param.update(settings=settings, **view)
        if is_first_real:
            self.visit.notify(what_was_fitted(before, settings, self._polarised_files()))

    def _polarised_files(self) -> set[object]:
        return {file for file, summary in self._files.summaries.items() if summary.is_polarised}

    async def _offer(self, task: LatestTask) -> None:
        settings = self.live.loaded
        if self.state.tab == "experiments" and settings:
            self._offers = await task.call(SELECTED, offers, settings, self._polarised_files())
            self.visit.fill(
                offers=TEMPLATES.get_template("offers.html").render(offers=self._offers)
            )

    def _take_offer(self, words: str) -> None:
        if self.live.loaded == self.state.settings:
            for offer in self._offers:
                if offer.words == words:
                    offer.take(self.state)

    def _remove(self, name: str) -> None:
        others = [e for e in self.state.settings.experiments if e.name != name]
        if not others:
            raise InputError("A run needs one experiment. Add another before you remove this one.")
        self.state.settings = with_experiments(self.state.settings, others)


def _fields_of(experiment: Experiment) -> str:
    return ("T" if experiment.temperature.present else "") + (
        "EB" if experiment.polarisation else ""
    )
