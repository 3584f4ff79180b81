"""All that one visitor has chosen: the settings of the run, and what they are looking at."""

import tomllib
from dataclasses import replace
from importlib.resources import files
from typing import Any

import param

from ..engine.bands import Band
from ..engine.emulator import Universe
from ..pipeline.analysis import Analysis
from ..plots.style import Look
from ..settings import Experiment, Settings
from ..settings.polarisation import FIELDS
from ..settings.run import for_band

TABS = {
    "explore": "Explore",
    "data": "Data",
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
POLARISED = {"q": "Stokes Q", "u": "Stokes U", "e": "E, with sticks", "b": "B, with sticks"}
QUANTITIES = {
    "omega": "ω weights",
    "map": "Observed maps",
    "mask": "Masks W",
    "noise": "Noise",
} | POLARISED
FULL_SKY = ""
OPENING = "opening"  # The page of a bare address. Like a lesson, it needs no run.
LESSONS = tomllib.loads((files("nseapp") / "data" / "lessons.toml").read_text("utf-8"))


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
        return Analysis(settings, pair=self.pair_in(settings))

    @property
    def screen(self) -> str:
        return "lesson" if self.lesson in LESSONS else self.lesson or "tabs"

    @property
    def look(self) -> Look:
        return Look(self.dark, self.presenting)

    def change(self, **changes: Any) -> None:
        self.settings = self.settings.replace(**changes)

    def select_near(self, ell: float) -> None:
        self.band = _nearest(ell, self.settings.bands) + 1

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
        band = starting_band(len(settings.bands))
        self.param.update(scenario=scenario, settings=settings, band=band, view=FULL_SKY, spot=None)


def with_experiments(settings: Settings, experiments: list[Experiment]) -> Settings:
    """The first polarised experiment brings E and B with it, and the last takes them away."""
    before, now = (any(e.polarisation for e in own) for own in (settings.experiments, experiments))
    fields = settings.fields if before == now else "TEB" if now else "T"
    return settings.replace(experiments=experiments, fields=fields)
