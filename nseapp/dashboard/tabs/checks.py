"""The Checks tab: every map against its settings and the others, and mistakes to practise on."""

import random
from contextlib import suppress
from dataclasses import replace
from itertools import combinations_with_replacement, product

from ...checks.check import Check
from ...checks.details import disagreement, evidence_of, misfits
from ...checks.report import inquiries
from ...engine.needlets.bands import Band
from ...pipeline.analysis import Analysis
from ...plots import checks as plots
from ...plots import markup
from ...plots.style import pens
from ...settings import Settings
from ...settings.checks import choice, integer
from ...studies.mistakes import MISTAKES, planted, without_mistakes
from ...support.errors import InputError
from ..card import Card
from ..wording import in_page_words
from ..worker import SELECTED, LatestTask

Cell = tuple[int, ...]
_PICTURES = [
    f"{card}_{part}" for card in ("null", "disagreement") for part in ("title", "picture", "key")
]


def _cell(analysis: Analysis, checks: tuple[Check, ...], wanted: str) -> Cell:
    """That which is `wanted`, or else the first that failed, or the first two compared."""
    names = [experiment.name for experiment in analysis.settings.experiments]
    for two_maps in combinations_with_replacement(analysis.enabled, 2):
        if "-".join(map(str, cell := tuple(dict.fromkeys(two_maps)))) == wanted:
            return cell
    ranked = sorted(
        checks,
        key=lambda one: (one.passed is not False, not one.passed or len(one.experiments) < 2),
    )
    return tuple(map(names.index, ranked[0].experiments))


def _pictures(
    analysis: Analysis, cell: Cell, failed: list[Check], field: str, top: int
) -> tuple[str, dict[str, str]]:
    """The field that is shown, and the slots.

    Unless a `field` or the `top` of a band is chosen, it is the one in which the cell's first
    failure is clearest. With none, it is the one that is furthest off.
    """
    of_source = bool(failed) and failed[0].name == "source"
    every = {one.fields: one for one in inquiries(analysis)}
    scores = {
        view: (bool(failed) and fields == failed[0].fields, score)
        for fields, inquiry in every.items()
        for view, score in misfits(inquiry, cell, of_source).items()
    }
    if not scores:
        nothing = '<p class="empty idle">Nothing could be measured here.</p>'
        plain = {"null_title": "Null spectra", "disagreement_title": "On the sky"}
        return "", dict.fromkeys(_PICTURES, "") | plain | {
            "null_picture": nothing,
            "disagreement_picture": nothing,
        }

    def preference(view: tuple[str, Band]) -> tuple[object, ...]:
        its_field, (_, its_top) = view
        return its_field == field, its_top == top, scores[view]

    field, band = max(scores, key=preference)
    inquiry = every["T" if field == "T" else "EB"]
    names = " less ".join(analysis.settings.experiments[e].name for e in cell)
    labels = plots.series_labels(field, len(cell))
    chart, legend = plots.null_plot(evidence_of(inquiry, cell), labels, band)
    on_sky = disagreement(inquiry, cell, field, band)
    picture, bar = plots.disagreement_map(on_sky, inquiry.frame) if on_sky else ("", "")
    bands = sorted(other for one, other in scores if one == field)
    ranges = {str(last): f"ℓ = {first}–{last}" for first, last in bands}
    menu = (
        f'Where it is off in {field}, at <select data-choose="checked_ell" aria-label="The band '
        f'of the map">{markup.options(ranges, str(band[1]))}</select>'
    )
    slots = markup.text(f"Null spectra of {names}"), chart, legend, menu, picture, bar
    return field, dict(zip(_PICTURES, slots, strict=True))


def _simulated(settings: Settings) -> dict[str, str]:
    return {
        str(e): one.name
        for e, one in enumerate(settings.experiments)
        if one.enabled and not any(channel.map for channel in one.channels("TE"))
    }


def _has_mistakes(settings: Settings) -> bool:
    return any(e.actual for e in settings.experiments)


def _mistakes(is_polarised: bool) -> dict[str, str]:
    """Their labels, by name."""
    return {
        name: mistake.label
        for name, mistake in MISTAKES.items()
        if is_polarised or not mistake.needs_polarisation
    }


def _surprised(settings: Settings) -> Settings:
    """With any one mistake that can be found, in any simulated experiment."""
    choices = list(product(map(int, _simulated(settings)), _mistakes("E" in settings.fields)))
    random.shuffle(choices)
    for e, mistake in choices:
        with suppress(InputError):
            return planted(settings, e, mistake)
    raise InputError("The checks could find no mistake in these maps. Choose another scenario.")


class Tab(Card):
    def start(self) -> None:
        visit, state = self.visit, self.state
        self._checking = self.live.checking
        self._wish = ("", "")
        drawing = visit.task(self._draw)
        planting = visit.task(self._plant)

        def plant(form: dict[str, str]) -> None:
            self._wish = str(form.get("experiment", "")), str(form.get("mistake", ""))
            planting.request()

        visit.actions |= {
            "mend": self._mend,
            "plant": plant,
            "unplant": lambda _: self._change(self._unplanted(), None),
            "cell": lambda cell: state.param.update(cell=str(cell), field="", checked_ell=0),
            "open-form": lambda name: state.go_to("", tab="experiments", editing=name, adding=None),
        }
        visit.watch(drawing.request, "tab", "cell", "field", "checked_ell", "dark")
        visit.watch(self._offer, "settings")
        self._checking.param.watch(drawing.request, "checks")

    def _offer(self) -> None:
        settings = self.state.settings
        simulated = _simulated(settings)
        mistakes = {"": "A surprise", **_mistakes("E" in settings.fields)}
        self.visit.fill(
            plant_mistake=markup.options(mistakes, ""),
            plant_experiment=markup.options(simulated, ""),
        )
        self.visit.flag(plantable=bool(simulated), planted=_has_mistakes(settings))

    @property
    def _before(self) -> Settings:
        """The settings as they were before the first mistake was planted, or corrected."""
        state = self.state
        return (_has_mistakes(state.settings) and state.unplanted) or state.settings

    def _unplanted(self) -> Settings:
        return without_mistakes(self.state.settings, self._before)

    async def _plant(self, task: LatestTask) -> None:
        settings, before = self.state.settings, self._before
        experiment, mistake = self._wish
        if not _simulated(settings):
            raise InputError("Only a simulated experiment can be given a mistake. Switch one on.")
        self.visit.fill(plant_status=markup.progress("Sizing it so that it can be found"))
        try:
            if mistake:
                e = int(choice(_simulated(settings))(experiment))
                changed = await task.call(SELECTED, planted, settings, e, choice(MISTAKES)(mistake))
            else:
                changed = await task.call(SELECTED, _surprised, self._unplanted())
        finally:
            self.visit.fill(plant_status="")
        task.check()
        if self.state.settings != settings:  # They were moved meanwhile.
            task.request()
        else:
            self.visit.paint("plant", lambda: self._change(changed, before))

    def _change(self, settings: Settings, before: Settings | None) -> None:
        admitted = self.visit.access.admit(settings)
        self.state.param.update(
            settings=admitted, unplanted=before, cell="", field="", checked_ell=0
        )

    def _mend(self, index: str) -> None:
        """A click that comes after the checks have changed does nothing."""
        if checks := self._checking.checks:
            check = checks[integer(0, len(checks) - 1)(int(index))]
            corrected = self.visit.access.admit(check.mended(self.state.settings))
            before = self._before if _has_mistakes(corrected) else None
            self.state.param.update(settings=corrected, unplanted=before)

    async def _draw(self, task: LatestTask) -> None:
        state = self.state
        analysis = self._checking.analysis
        checks = self._checking.checks
        self.visit.flag(checks="working" if checks is None else "fresh")
        if state.tab != "checks" or checks is None:
            return
        if not checks:
            empty = dict.fromkeys([*_PICTURES, "check_grid"], "")
            self.visit.draw(**empty, findings="<p>No experiment is switched on.</p>")
            return
        experiments = analysis.settings.experiments
        pen = pens(analysis.settings, state.look)
        named = {e: (experiments[e].name, pen[experiments[e].name]) for e in analysis.enabled}
        cell = _cell(analysis, checks, state.cell)
        names = [experiments[e].name for e in cell]
        worded = [replace(check, message=in_page_words(check.message)) for check in checks]
        self.visit.draw(
            check_grid=plots.grid(checks, named, cell),
            findings=plots.findings(worded, names),
        )
        failed = [check for check in plots.of_cell(checks, names) if check.passed is False]
        view = state.field, state.checked_ell
        field, slots = await task.call(SELECTED, _pictures, analysis, cell, failed, *view)
        task.check()
        self.visit.flag(field=field)
        self.visit.draw(**slots)
