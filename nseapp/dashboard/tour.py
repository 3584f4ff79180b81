"""The guided tour. Its text is in data/tour.toml; the numbers in it are computed here."""

import tomllib
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np
import panel as pn
import param

from ..engine.transforms import healpix
from ..engine.windows import tophat_window
from ..files.runs import preset
from ..pipeline.result import Result
from ..pipeline.sky_maps import BandMaps
from ..pipeline.stages import Analysis
from ..settings import Experiment
from ..settings.run import for_band
from . import link, markup
from .controls import Controls
from .knobs import Knobs, printf
from .live import Live
from .needlet_cards import leakage_text
from .visit import TEMPLATES, Visit
from .worker import SELECTED, Lane

STEPS = tomllib.loads((files("nseapp") / "data" / "tour.toml").read_text("utf-8"))["step"]
_YOURS, _OTHERS = "Yours", "Without yours"
_VIEW = {
    "tab": "explore",
    "layer": "w",
    "each": "omega",
    "view": "",
    "compare": "experiments",
    "spot": None,
}
_RESTORED = (*_VIEW, "scenario", "settings", "band")


def _weight_facts(analysis: Analysis, j: int) -> dict[str, str]:
    maps = BandMaps(
        analysis, j, *np.ascontiguousarray(healpix(96).pix2ang(np.arange(12 * 96**2)).T)
    )
    w, noise = np.nan_to_num(maps.w), maps.noise
    if not w.any():
        return {}
    shares = maps.weights.omega @ w / w.sum()
    return {
        "leader": analysis.settings.experiments[maps.experiments[int(shares.argmax())]].name,
        "leader_share": markup.percent(shares.max()),
        "noise_ratio": f"{np.nanmax(noise) / np.nanmin(noise):.1f}",
        "w_ratio": f"{w.max() / w[w > 0].min():.1f}",
    }


def facts(result: Result, j: int) -> dict[str, str]:
    """The numbers that the tour quotes. Those that an empty band lacks are left out."""
    settings, analysis, all_ = result.settings, Analysis(result.settings), result["aggregate"]
    window, band = analysis.window(j), settings.bands[j]
    found = {
        "band": str(j + 1),
        "range": f"{band[0]}–{band[1]}",
        "angle": f"{180 / window.ell:.2g}°",
        "cap": f"{np.degrees(window.cap):.2g}°",
        "leakage": leakage_text(window),
        "tophat_leakage": leakage_text(tophat_window(band, for_band(settings.opening, j))),
        "width": f"{window.width:.0f}",
        "threshold": markup.percent(for_band(settings.threshold, j)),
        "kept": markup.percent(all_.kept[j]),
    }
    if not np.isfinite(all_.dl[j]):
        return found
    relative = {name: s.dl_error[j] / result.theory[j] for name, s in result.items()}
    singles = [e.name for e in settings.experiments if np.isfinite(relative.get(e.name, np.nan))]
    found |= _weight_facts(analysis, j) | {
        "dl": f"{markup.short(all_.dl[j])} µK²",
        "error": markup.percent(relative["aggregate"]),
        "lost": markup.percent(max(round(1 - analysis.band(j).unmasked[0], 4), 0)),
    }
    if singles:
        best = min(singles, key=relative.__getitem__)
        found |= {"best": best, "best_error": markup.percent(relative[best])}
    if _OTHERS in result:
        shrunk = np.count_nonzero(all_.error < 0.9 * result[_OTHERS].error)
        found |= {"without": markup.percent(relative[_OTHERS]), "shrunk": str(shrunk)}
    return found


class _Blanks(dict[str, str]):
    def __missing__(self, key: str) -> str:
        return "…"


class Designer(Knobs):
    """The three sliders of the last step."""

    beam = param.Number(
        20,
        bounds=(2, 120),
        step=1,
        label="Your beam",
        doc="How much your telescope blurs the sky, in minutes of arc.",
    )
    noise = param.Number(
        40,
        bounds=(2, 200),
        step=1,
        label="Your noise",
        doc="The error of one pixel of your map, in microkelvin.",
    )
    radius = param.Number(
        35,
        bounds=(5, 90),
        step=1,
        label="Your patch's radius",
        doc="How much of the sky you observe, in degrees.",
    )

    def __init__(self, visit: Visit) -> None:
        super().__init__(visit)
        units = {"beam": "%d′", "noise": "%d µK", "radius": "%d°"}
        visit.root("design")[:] = [
            self.widget(n, pn.widgets.FloatSlider, **printf(u)) for n, u in units.items()
        ]
        visit.watch(self._follow, "settings")

    def _follow(self) -> None:
        for e in self._state.settings.experiments:
            if (
                e.name == _YOURS
                and e.mask
                and e.mask.discs
                and e.noise.rms
                and isinstance(e.beam, float)
            ):
                self.mirror(beam=e.beam, noise=e.noise.rms, radius=e.mask.discs[0][2])

    def beside(self, experiments: tuple[Experiment, ...]) -> list[Experiment]:
        yours = {
            "name": _YOURS,
            "nside": 256,
            "mask": {"discs": [[70, 52, self.radius]]},
            "apodize": 1.5,
            "noise": self.noise,
            "beam": self.beam,
        }
        others = [replace(e, group=_OTHERS) for e in experiments if e.name != _YOURS]
        return [*others, Experiment.from_table(yours)]

    def moved(self, name: str, value: Any) -> None:
        self._state.change(experiments=self.beside(self._state.settings.experiments))


class Tour:
    def __init__(self, visit: Visit, live: Live, controls: Controls) -> None:
        self._visit, self._state, self._live, self._controls = visit, visit.state, live, controls
        home = link.from_query({}, visit.access)  # For one who came by a link to a step.
        self._before = {key: getattr(home, key) for key in _RESTORED}
        self._designer: Designer | None = None
        self._numbers = visit.lane(self._quote)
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

    async def _quote(self, lane: Lane) -> None:
        number, result = self._state.tour, self._live.result
        if number and result:
            found = await lane.call(SELECTED, facts, result, self._state.index_in(result.settings))
            lane.check()
            blanks = _Blanks({key: f"<b>{markup.text(value)}</b>" for key, value in found.items()})
            words = markup.text(STEPS[number - 1]["numbers"]).format_map(blanks)
            empty = (
                "This band is now empty: no needlet passes the threshold, or no experiment is on."
            )
            self._visit.fill(tour_numbers=words if "dl" in found else empty)
