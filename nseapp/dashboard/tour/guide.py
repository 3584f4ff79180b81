"""The steps of the tour, and the way between them. Their text is in data/tour.toml."""

import tomllib
from importlib.resources import files

from ...files.runs import preset
from .. import link, markup
from ..controls import Controls
from ..live import Live
from ..visit import TEMPLATES, Visit
from ..worker import SELECTED, LatestTask
from .designer import Designer
from .facts import facts

STEPS = tomllib.loads((files("nseapp") / "data" / "tour.toml").read_text("utf-8"))["step"]
_VIEW = {
    "tab": "explore",
    "layer": "w",
    "each": "omega",
    "view": "",
    "compare": "experiments",
    "spot": None,
}
_RESTORED = (*_VIEW, "scenario", "settings", "band")


class _Blanks(dict[str, str]):
    def __missing__(self, key: str) -> str:
        return "…"


class Tour:
    def __init__(self, visit: Visit, live: Live, controls: Controls) -> None:
        self._visit, self._state, self._live, self._controls = visit, visit.state, live, controls
        home = link.from_query({}, visit.access)  # For one who came by a link to a step.
        self._before = {key: getattr(home, key) for key in _RESTORED}
        self._designer: Designer | None = None
        self._numbers = visit.task(self._quote)
        visit.root("design", sizing_mode="stretch_width")
        visit.actions["tour"] = lambda step: self.go(int(step))
        visit.actions["reset"] = lambda _: (
            self.go(self._state.tour) if self._state.tour else controls.reset()
        )
        visit.watch(self._follow, "tour")
        visit.watch(self._numbers.request, "band", now=False)
        live.on(self._numbers.request, "result")

    def _design(self) -> Designer:
        self._designer = self._designer or Designer(self._visit)
        return self._designer

    def go(self, number: int) -> None:
        """Set the controls for a step. Leaving the tour brings back what was there before it."""
        state = self._state
        self._controls.stop()
        if not 0 < number <= len(STEPS):
            state.param.update(self._before | {"tour": 0})
            return
        if not state.tour:
            self._before = {key: getattr(state, key) for key in _RESTORED}
        step, settings = STEPS[number - 1], preset("quick")
        experiments = [step["experiment"]] if "experiment" in step else settings.experiments
        settings = settings.replace(experiments=experiments, **step.get("settings", {}))
        if step.get("design"):
            settings = settings.replace(experiments=self._design().beside(settings.experiments))
        self._controls.everywhere = True
        state.param.update(
            _VIEW | step["view"], scenario="quick", settings=settings, tour=number, unzoom=True
        )

    def _follow(self) -> None:
        number = self._state.tour
        step = STEPS[number - 1] if number else {}
        if step.get("design"):
            self._design()
        page = TEMPLATES.get_template("tour.html")
        self._visit.fill(tour=page.render(step=step, number=number, steps=STEPS) if number else "")
        self._visit.flag(
            tour=number, **{key: step.get(key, "") for key in ("show", "watch", "move", "design")}
        )
        self._visit.fill(tour_numbers=markup.text(step.get("numbers", "").format_map(_Blanks())))
        self._numbers.request()

    async def _quote(self, task: LatestTask) -> None:
        number, result = self._state.tour, self._live.result
        if number and result:
            found = await task.call(SELECTED, facts, result, self._state.index_in(result.settings))
            task.check()
            blanks = _Blanks({key: f"<b>{markup.text(value)}</b>" for key, value in found.items()})
            words = markup.text(STEPS[number - 1]["numbers"]).format_map(blanks)
            empty = (
                "This band is now empty: no needlet passes the threshold, or no experiment is on."
            )
            self._visit.fill(tour_numbers=words if "dl" in found else empty)
