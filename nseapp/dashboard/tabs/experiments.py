"""The Experiments tab: add, edit or remove experiments, beside what each would see."""

import hashlib
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import param

from ...errors import InputError
from ...estimation import run
from ...files.runs import plain
from ...pipeline.analysis import Analysis
from ...plots import markup
from ...plots.style import pens
from ...settings import Experiment, Settings
from ..card import Card
from ..state import with_experiments
from ..templates import TEMPLATES
from ..worker import SELECTED, STREAMING, LatestTask
from .experiment_form import BLANK, Mistakes, as_mistakes, from_form, to_form
from .file_list import FileList
from .form_fields import asking_only, sections
from .offers import Offer, fitted_to_data, offers
from .preview import preview
from .summaries import free_name, suggest


@dataclass(frozen=True, kw_only=True)
class _Submission:
    """A form that was applied. If its settings then fail, the visitor gets it back."""

    form: dict[str, str]
    settings: Settings
    name: str  # Of the experiment that it made.
    editing: str  # This and `adding` are the state's at that time.
    adding: str | None


def _draft_key(*identity: object) -> str:
    return f"draft-{hashlib.sha256(repr(identity).encode()).hexdigest()[:16]}"


class Tab(Card):
    def start(self) -> None:
        visit = self.visit
        self._draft: dict[str, str] = {}  # What the form holds, as the browser last told.
        self._subjects: dict[str, Experiment | None] = {}  # What each draft's form stands for.
        self._submission: _Submission | None = None
        self._refused_form: dict[str, str] = {}  # Its mark stays, though it loads by itself.
        self._offers: list[Offer] = []
        self._previewing = visit.task(self._preview)
        self._offering = visit.task(self._offer)
        self._fitting = visit.task(self._fit)
        self._files = FileList(visit, self._follow_files)
        visit.actions |= {
            "edit": lambda name: self.state.param.update(editing=name, adding=None),
            "draft": self._take_draft,
            "save": self._save,
            "remove": lambda _: self._remove(),
            "take-offer": self._take_offer,
        }
        visit.watch(self._show, "settings", "editing", "adding", "dark")
        visit.watch(self._previewing.request, "tab", now=False)
        visit.watch(self._offering.request, "tab")
        self.live.on(self._offering.request, "loaded")
        self.live.on(lambda: self._refused(*self.live.refusal), "refusal")

    def _follow_files(self) -> None:
        self._show()
        self._offering.request()

    def _show(self) -> None:
        settings, edited = self.state.settings, self.state.edited
        pen = pens(settings, self.state.look)
        names = [(e.name, markup.named(e.name, pen[e.name])) for e in settings.experiments]
        listing = TEMPLATES.get_template("experiment_list.html")
        self.visit.fill(experiment_list=listing.render(names=names, editing=edited and edited.name))
        self.visit.draw(experiment_form=self._form())

    def _form(self) -> str:
        state, summaries = self.state, self._files.summaries
        maps = {file.name: file for file, summary in summaries.items() if summary.pixelisation}
        if file := maps.get(state.adding):
            suggestion = suggest(file, summaries, state.settings.names)
            title = f"What {file.name} cannot say of itself"
            parts = asking_only(suggestion.asked, title)
            draft, form, advice = _draft_key(file), suggestion.form, suggestion.advice
        else:
            blank = replace(BLANK, name=free_name(BLANK.name, state.settings.names))
            parts = sections()
            draft = _draft_key(state.edited and plain(replace(state.edited, enabled=True)))
            form, advice = to_form(state.edited or blank), ""
        self._subjects[draft] = state.edited
        return TEMPLATES.get_template("experiment_form.html").render(
            sections=parts, form=form, draft=draft, advice=advice, new=not state.edited
        )

    def _mark(self, form: dict[str, str], error: InputError | None, reveal: bool) -> None:
        if reveal:
            self._refused_form = form
        fields = as_mistakes(error, form) if error else {}
        self.visit.send(mistakes={"draft": form["draft"], "fields": fields, "reveal": reveal})

    def _with_form(self, form: dict[str, str]) -> tuple[Settings, Experiment]:
        """The settings with a form's experiment in place of its subject, or else at the end."""
        settings, subject = self.state.settings, self._subjects.get(form["draft"])
        experiment = from_form(form, subject)
        if form.get("copy"):
            experiment = replace(experiment, name=free_name(experiment.name, settings.names))
        names = [e.name for e in settings.experiments]
        is_new = form.get("copy") or subject is None or subject.name not in names
        place = len(names) if is_new or subject is None else names.index(subject.name)
        if experiment.name in names[:place] + names[place + 1 :]:
            raise Mistakes({"name": "Another experiment has this name."})
        experiments = list(settings.experiments)
        experiments[place : place + 1] = [experiment]
        settings = self.visit.access.admit(with_experiments(settings, experiments))
        return settings, settings.experiments[place]

    def _take_draft(self, form: dict[str, str]) -> None:
        self._draft = form
        self._previewing.request()

    async def _preview(self, task: LatestTask) -> None:
        if self.state.tab != "experiments" or not (form := self._draft):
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
            if form != self._refused_form:
                self._mark(form, None, reveal=False)

    def _save(self, form: dict[str, Any]) -> None:
        state = self.state
        try:
            settings, experiment = self._with_form(form)
        except InputError as error:
            self._mark(form, error, reveal=True)
            return
        self.visit.dismiss()
        self._submission = _Submission(
            form=form,
            settings=settings,
            name=experiment.name,
            editing=state.editing,
            adding=state.adding,
        )
        if not form.get("copy"):
            self.visit.send(applied=form)
        has_real = any(e.source and e.enabled for e in state.settings.experiments)
        if experiment.source and experiment.enabled and not has_real:
            self._fitting.request()
        else:
            is_same = state.edited and state.edited.name == experiment.name
            editing = state.editing if is_same else experiment.name
            state.param.update(settings=settings, editing=editing, adding=None)

    def _refused(self, settings: Settings, error: Exception) -> None:
        submission, state = self._submission, self.state
        if not submission or submission.settings != settings or not isinstance(error, InputError):
            return

        def give_back() -> None:
            if state.editing == submission.name and state.adding is None:
                state.param.update(editing=submission.editing, adding=submission.adding)
            self.visit.send(refused=submission.form)
            self._mark(submission.form, error, reveal=True)

        self.visit.paint("refused", give_back)

    async def _fit(self, task: LatestTask) -> None:
        """The first real map."""
        submission, state, before = self._submission, self.state, self.state.settings
        assert submission
        try:
            await task.call(STREAMING, self.visit.access.reserve, submission.settings)
            settings = await task.call(STREAMING, fitted_to_data, submission.settings)
            analysis = Analysis(settings)
            for _, steps in chain(run.loading(analysis), run.vetting(analysis)):
                await task.run(STREAMING, steps)
        except InputError as error:
            self._refused(submission.settings, error)
            raise
        task.check()
        self._submission = replace(submission, settings=settings)

        def apply() -> None:
            form = {"editing": state.editing, "adding": state.adding}
            has_moved_on = form != {"editing": submission.editing, "adding": submission.adding}
            self.visit.history.begin_step()
            with param.parameterized.batch_call_watchers(state):
                state.open(state.scenario, settings)
                if has_moved_on:
                    state.param.update(form)
                else:
                    tab = "explore" if state.tab == "experiments" else state.tab
                    state.param.update(editing=submission.name, tab=tab)
            self.visit.notify(self._what_was_fitted(before, settings))

        self.visit.paint("first real map", apply)

    def _polarised_files(self) -> set[object]:
        return {file for file, summary in self._files.summaries.items() if summary.is_polarised}

    def _what_was_fitted(self, before: Settings, settings: Settings) -> str:
        sentences = []
        if off := ", ".join(e.name for e in before.experiments if e.enabled and not e.source):
            sentences.append(
                f"The simulated maps ({off}) are switched off, since they show another sky."
            )
        sentences.append(
            f"The bands now end at ℓ = {settings.bands[-1][1]}, and the estimator is Weighted."
        )
        if settings.fields == "T" and self._polarised_files() & {
            e.source for e in settings.experiments
        }:
            sentences.append("The file's Q and U are left out; Experiments offers them.")
        return " ".join(sentences)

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

    def _remove(self) -> None:
        others = [e for e in self.state.settings.experiments if e != self.state.edited]
        if not others:
            raise InputError("A run needs one experiment. Add another before you remove this one.")
        self.state.settings = with_experiments(self.state.settings, others)


def _fields_of(experiment: Experiment) -> str:
    return ("T" if experiment.temperature.present else "") + (
        "EB" if experiment.polarisation else ""
    )
