"""The experiment that a visitor designs in the last step of the tour."""

from dataclasses import replace
from typing import Any

import panel as pn
import param

from ...settings import Experiment
from ...settings.masks import DiscMask
from ...settings.noise import PixelNoise
from ..visit import Visit
from ..widgets import ParamWidgets, printf

_YOURS, OTHERS = "Yours", "Without yours"


class Designer(ParamWidgets):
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
            match e.name == _YOURS and (e.mask, e.noise, e.beam):
                case DiscMask(discs=discs), PixelNoise(rms=rms), float(beam):
                    self.mirror(beam=beam, noise=rms, radius=discs[0][2])

    def beside(self, experiments: tuple[Experiment, ...]) -> list[Experiment]:
        yours = {
            "name": _YOURS,
            "nside": 256,
            "mask": {"discs": [[70, 52, self.radius]]},
            "apodize": 1.5,
            "noise": self.noise,
            "beam": self.beam,
        }
        others = [replace(e, group=OTHERS) for e in experiments if e.name != _YOURS]
        return [*others, Experiment.from_table(yours)]

    def moved(self, name: str, value: Any) -> None:
        self._state.change(experiments=self.beside(self._state.settings.experiments))
