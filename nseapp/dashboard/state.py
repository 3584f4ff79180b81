"""All that one visitor has chosen: the settings of the run, and what they are looking at."""

from dataclasses import replace
from typing import Any

import param

from ..engine.emulator import Universe
from ..engine.needlets.bands import Band
from ..frames.sight import FULL_SKY
from ..lessons.catalogue import GAME, LESSONS, OPENING, route
from ..pipeline.analysis import Analysis
from ..plots.layers import POLARISED
from ..plots.style import Look
from ..settings import Experiment, Settings, limits
from ..settings.polarisation import FIELDS
from ..settings.run import AGGREGATE, for_band

TABS = {
    "explore": "Explore",
    "data": "Data",
    "checks": "Checks",
    "cosmology": "Cosmology",
    "monte-carlo": "Monte Carlo",
    "tuner": "Tuner",
    "experiments": "Experiments",
    "export": "Export",
}
LAYERS = {
    "w": "w weights",
    "coefficients": "Coefficients γ",
    "squares": "Debiased squares",
    "noise": "Noise ñ",
    "kept": "Kept sky",
}
QUANTITIES = {
    "omega": "ω weights",
    "map": "Observed maps",
    "mask": "Masks W",
    "noise": "Noise",
} | POLARISED
_OF_ONE_RUN = (
    "view", "spot", "globe", "scope", "pin", "pins", "simulated", "estimate", "editing", "adding",
    "waiting", "cell", "field", "checked_ell", "unplanted",
)  # fmt: skip
MOST_PINS = 4  # With the current settings, that takes all of `variant_pens`.


def starting_band(count: int) -> int:
    """Two thirds of the way up, where experiments compete."""
    return max(round(2 * count / 3), 1)


def _nearest(ell: float, bands: tuple[Band, ...]) -> int:
    return min(range(len(bands)), key=lambda j: abs(sum(bands[j]) / 2 - ell))


class State(param.Parameterized):
    scenario = param.String()
    settings = param.ClassSelector(class_=Settings)
    band = param.Integer(1, bounds=(1, None), doc="Counted from 1.")
    tab = param.Selector(objects=list(TABS))
    layer = param.Selector(objects=list(LAYERS))
    each = param.Selector(objects=list(QUANTITIES), doc="What Explore maps for each experiment.")
    data = param.Selector(objects=list(QUANTITIES)[1:], doc="What the Data tab maps.")
    view = param.String(FULL_SKY, doc="The experiment on which the maps are centred.")
    compare = param.Selector(objects=["experiments", "groups"])
    spot = param.NumericTuple(None, length=2, allow_None=True, doc="A dropped needlet's place.")
    dark = param.Boolean()
    presenting = param.Boolean()
    pair = param.Selector(objects=list(FIELDS["TEB"]), doc="Shown if the settings have it.")
    relative = param.Boolean(doc="The spectrum is divided by the theory.")
    globe = param.Boolean()
    folded = param.Boolean(doc="The sidebar is.")
    beside = param.Selector(objects=["maps", "needlet"], doc="What Present has room for.")
    lesson = param.Selector(objects=["", OPENING, *LESSONS], doc="It covers the tabs.")
    dials = param.Dict({}, doc="The lesson's controls that have been moved.")
    universe = param.NumericTuple(tuple(Universe()), doc="That of the Cosmology tab.")
    bookmark = param.Selector(objects=["", *LESSONS], doc="The lesson that Learn goes back to.")
    ask = param.Selector(
        objects=["", "question", "answer"], doc="Which is shown, where lessons ask first."
    )
    scope = param.Selector(
        objects=["", "all", "band"], doc="What the sliders move, if the visitor has said."
    )
    pin = param.ClassSelector(class_=Settings, doc="The settings of the spectrum's ghost.")
    round = param.Integer(0, bounds=(0, 10**6), doc="Of Guess the universe, or 0 outside it.")
    played = param.Integer(0, bounds=(0, 10**6), doc="The last round that was left.")
    guess = param.NumericTuple(None, length=6, allow_None=True, doc="The universe at Reveal.")
    across = param.Selector(objects=list(Universe._fields), default="dark_matter")
    upwards = param.Selector(objects=list(Universe._fields), default=Universe._fields[2])
    pins = param.ClassSelector(default=(), class_=tuple, doc="Settings kept for a Monte Carlo.")
    simulated = param.ClassSelector(default=(), class_=tuple, doc="Those of the last one begun.")
    skies = param.Integer(50, bounds=(3, 5000), doc="How many that one is to simulate.")
    estimate = param.String(AGGREGATE, doc="Which estimate it shows, if the run has it.")
    blur = param.Selector(objects=[0, 10, 25, 1000], doc="The percent that tuning may widen by.")
    editing = param.String(doc="The experiment in the form. It is the first if there is none such.")
    adding = param.String(
        None, allow_None=True, doc="The map of a new one in its place, or empty for a blank form."
    )
    waiting = param.ClassSelector(class_=Settings, doc="On hold, for a missing or damaged file.")
    cell = param.String(doc="Of the Checks tab, such as 0 or 0-2. Empty for the first that failed.")
    field = param.Selector(objects=["", *"TEB"], doc="Shown there. Empty for the furthest off.")
    checked_ell = param.Integer(
        0, bounds=(0, limits.MULTIPOLE), doc="The end of the band mapped there, or 0 likewise."
    )
    unplanted = param.ClassSelector(class_=Settings, doc="As they were before any mistake.")
    left = param.Dict({}, doc="The dials and the `ask` of each lesson, as it was last left.")
    is_visible = param.Boolean(doc="The browser says that the page is in front.")
    unzoom = param.Event(doc="Takes the maps back to their whole view.")

    @property
    def j(self) -> int:
        return self.index_in(self.settings)

    def index_in(self, settings: Settings) -> int:
        return min(self.band, len(settings.bands)) - 1

    def pair_in(self, settings: Settings) -> str:
        return self.pair if self.pair in settings.pairs else settings.pairs[0]

    def analysis(self, settings: Settings) -> Analysis:
        """For the pair on screen alone."""
        return Analysis(settings, only_pair=self.pair_in(settings))

    @property
    def screen(self) -> str:
        return "lesson" if self.lesson in LESSONS else self.lesson or "tabs"

    @property
    def look(self) -> Look:
        return Look(self.dark, self.presenting)

    def quantity(self, choice: str) -> str:
        """What `each` or `data` maps: as chosen, if the settings have those fields."""
        chosen, fields = getattr(self, choice), self.settings.fields
        if chosen in POLARISED and "E" not in fields:
            return "map"
        return "q" if chosen == "map" and "T" not in fields else chosen

    @property
    def differences(self) -> dict[str, tuple[float, ...]]:
        """Those of the opening and the threshold that differ between bands."""
        values = {key: getattr(self.settings, key) for key in ("opening", "threshold")}
        return {k: v for k, v in values.items() if isinstance(v, tuple) and min(v) < max(v)}

    @property
    def everywhere(self) -> bool:
        """Once bands differ, the sliders move one band, until the visitor says otherwise."""
        return self.scope == "all" if self.scope else not self.differences

    @property
    def edited(self) -> Experiment | None:
        """The experiment in the form, unless a new one is being added."""
        if self.adding is not None:
            return None
        experiments = self.settings.experiments
        return next((e for e in experiments if e.name == self.editing), experiments[0])

    def go_to(self, lesson: str, **changes: Any) -> None:
        """Open a page of the lessons' route as it was left, or with no `lesson` the tabs."""
        if lesson == GAME:
            lesson = ""
            changes |= {"tab": "cosmology"} | ({} if self.round else self.next_round)
        last = self.lesson if self.lesson in LESSONS else self.bookmark
        if lesson not in LESSONS:
            changes |= {"bookmark": last}
        elif lesson == last:
            changes |= {"bookmark": ""}
        else:
            self.left[last] = self.dials, self.ask
            dials, ask = self.left.get(lesson, ({}, ""))
            changes |= {"bookmark": "", "dials": dials, "ask": self.ask and (ask or "question")}
        self.param.update(lesson=lesson, **changes)

    def turn(self, pages: int) -> None:
        """One press of a clicker, forwards (1) or back (−1)."""
        order = route(LESSONS)
        here = self.lesson or (GAME if self.round and self.tab == "cosmology" else "")
        if pages > 0 and self.lesson in LESSONS and self.ask == "question":
            self.ask = "answer"
        elif here:
            self.go_to(order[min(max(order.index(here) + pages, 0), len(order) - 1)])

    @property
    def next_round(self) -> dict[str, Any]:
        """What begins it. Every visitor gets the same universes in turn, so a class can compete."""
        number = max(self.round, self.played) % State.param.round.bounds[1] + 1
        return {"round": number, "played": 0, "guess": None, "universe": tuple(Universe())}

    def change(self, **changes: Any) -> None:
        self.settings = self.settings.replace(**changes)

    def set_per_band(self, everywhere: bool, **values: float) -> None:
        """Set the opening or the threshold of every band, or of the selected one."""
        changes: dict[str, Any] = {}
        for key, value in values.items():
            old, bands = getattr(self.settings, key), range(len(self.settings.bands))
            each = [value if j == self.j else for_band(old, j) for j in bands]
            changes[key] = value if everywhere or len(set(each)) == 1 else each
        self.change(**changes)

    def set_bands(self, bands: tuple[Band, ...]) -> None:
        """Each new band takes the opening and thresholds of the old band nearest to it."""
        old = self.settings

        def carried(value: Any) -> Any:
            return (
                [value[_nearest(sum(b) / 2, old.bands)] for b in bands]
                if isinstance(value, tuple)
                else value
            )

        settings = old.replace(
            bands=bands,
            opening=carried(old.opening),
            threshold=carried(old.threshold),
            experiments=[replace(e, threshold=carried(e.threshold)) for e in old.experiments],
        )
        self.param.update(settings=settings, band=_nearest(sum(old.bands[self.j]) / 2, bands) + 1)

    def open(self, scenario: str, settings: Settings) -> None:
        """Begin on other settings, without what was chosen about the last ones."""
        self.param.update(
            scenario=scenario,
            settings=settings,
            band=starting_band(len(settings.bands)),
            **{key: State.param[key].default for key in _OF_ONE_RUN},
        )


def with_experiments(settings: Settings, experiments: list[Experiment]) -> Settings:
    """The first polarised experiment brings E and B with it, and the last takes them away."""
    before, now = (any(e.polarisation for e in own) for own in (settings.experiments, experiments))
    fields = settings.fields if before == now else "TEB" if now else "T"
    return settings.replace(experiments=experiments, fields=fields)
