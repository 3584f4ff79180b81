"""The Checks tab: every map against its settings and the others, and mistakes to practise on."""

import random
from itertools import combinations_with_replacement

import numpy as np

from ...checks.check import Check
from ...checks.details import disagreement, evidence_of
from ...checks.report import inquiries
from ...errors import InputError
from ...pipeline.analysis import Analysis
from ...plots import checks as plots
from ...plots import markup
from ...plots.style import pens
from ...settings import Settings
from ...settings.checks import choice, integer
from ...studies.mistakes import MISTAKES, POLARISED, planted, without_mistakes
from ..card import Card
from ..worker import SELECTED, LatestTask

Cell = tuple[int, ...]
_PICTURES = [
    f"{card}_{part}" for card in ("null", "disagreement") for part in ("title", "picture", "key")
]


def _cell(analysis: Analysis, checks: tuple[Check, ...], wanted: str) -> Cell:
    """That which is `wanted`, or else the first that failed, or the first two compared."""
    names = [experiment.name for experiment in analysis.settings.experiments]
    for couple in combinations_with_replacement(analysis.enabled, 2):
        if "-".join(map(str, cell := tuple(dict.fromkeys(couple)))) == wanted:
            return cell
    ranked = sorted(
        checks,
        key=lambda one: (one.passed is not False, not one.passed or len(one.experiments) < 2),
    )
    return tuple(map(names.index, ranked[0].experiments))


def _pictures(analysis: Analysis, cell: Cell, field: str, ell: float) -> tuple[str, dict[str, str]]:
    """The field that is shown, which unless chosen is the furthest off; and the slots."""
    views = {}
    for inquiry in inquiries(analysis):
        evidence = evidence_of(inquiry, cell)
        for one in (one for one in inquiry.fields if 2 * one in evidence):
            labels = plots.series_labels(one, len(cell))
            worst = max(np.abs(evidence[name].pulls).max() for name in labels if name in evidence)
            views[one] = worst, inquiry, evidence, labels
    if not views:
        nothing = '<p class="empty idle">Nothing could be measured here.</p>'
        plain = {"null_title": "Null spectra", "disagreement_title": "On the sky"}
        return "", dict.fromkeys(_PICTURES, "") | plain | {
            "null_picture": nothing,
            "disagreement_picture": nothing,
        }
    field = field if field in views else max(views, key=lambda one: views[one][0])
    _, inquiry, evidence, labels = views[field]
    band = min(evidence[2 * field].windows, key=lambda window: abs(np.log(window.ell / ell))).band
    names = " less ".join(analysis.settings.experiments[e].name for e in cell)
    chart, legend = plots.null_plot(evidence, labels, band)
    on_sky = disagreement(inquiry, cell, field, band)
    picture, bar = plots.disagreement_map(on_sky, inquiry.frame) if on_sky else ("", "")
    titles = f"Null spectra of {names}", f"Where it is off in {field}, at ℓ = {band[0]}–{band[1]}"
    slots = markup.text(titles[0]), chart, legend, markup.text(titles[1]), picture, bar
    return field, dict(zip(_PICTURES, slots, strict=True))


def _simulated(settings: Settings) -> dict[str, str]:
    return {
        str(e): one.name
        for e, one in enumerate(settings.experiments)
        if one.enabled and not any(channel.map for channel in one.channels("TE"))
    }


def _surprise(settings: Settings) -> tuple[int, str]:
    """A mistake that the experiment can have. Only one that moves a result would be caught."""
    e = int(random.choice(list(_simulated(settings))))
    is_polarised = settings.experiments[e].polarisation and "E" in settings.fields
    return e, random.choice(["source", *(POLARISED if is_polarised else ("gain", "twice"))])


class Tab(Card):
    def start(self) -> None:
        visit = self.visit
        self._checking = self.live.checking
        self._wish = ("", "")
        drawing = visit.task(self._draw)
        planting = visit.task(self._plant)

        def plant(form: dict[str, str]) -> None:
            self._wish = str(form.get("experiment", "")), str(form.get("mistake", ""))
            planting.request()

        visit.actions |= {"mend": self._mend, "plant": plant, "unplant": self._unplant}
        visit.watch(drawing.request, "tab", "cell", "field", "band", "dark")
        visit.watch(self._offer, "settings")
        self._checking.param.watch(drawing.request, "checks")

    def _offer(self) -> None:
        settings = self.state.settings
        simulated = _simulated(settings)
        is_polarised = "E" in settings.fields
        mistakes = {
            name: label for name, label in MISTAKES.items() if is_polarised or name not in POLARISED
        }
        self.visit.fill(
            plant_mistake=markup.options({"": "A surprise", **mistakes}, ""),
            plant_experiment=markup.options(simulated, ""),
        )
        self.visit.flag(
            plantable=bool(simulated), planted=any(e.actual for e in settings.experiments)
        )

    async def _plant(self, task: LatestTask) -> None:
        settings = self.state.settings
        experiment, mistake = self._wish
        if not _simulated(settings):
            raise InputError("Only a simulated experiment can be given a mistake. Switch one on.")
        if mistake:
            e = int(choice(_simulated(settings))(experiment))
            mistake = choice(MISTAKES)(mistake)
        else:
            settings = without_mistakes(settings)
            e, mistake = _surprise(settings)
        changed = await task.call(SELECTED, planted, settings, e, mistake)
        task.check()
        self.visit.paint("plant", lambda: self._change(changed))

    def _change(self, settings: Settings) -> None:
        self.state.param.update(settings=self.visit.access.admit(settings), cell="", field="")

    def _unplant(self, _: object) -> None:
        self._change(without_mistakes(self.state.settings))

    def _mend(self, index: str) -> None:
        """A click that comes after the checks have changed does nothing."""
        if checks := self._checking.checks:
            check = checks[integer(0, len(checks) - 1)(int(index))]
            self.state.settings = self.visit.access.admit(check.mended(self.state.settings))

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
        ell = float(np.mean(state.settings.bands[state.j]))
        self.visit.draw(
            check_grid=plots.grid(checks, named, cell),
            findings=plots.findings(checks, [experiments[e].name for e in cell]),
        )
        field, slots = await task.call(SELECTED, _pictures, analysis, cell, state.field, ell)
        task.check()
        self.visit.flag(field=field)
        self.visit.draw(**slots)
