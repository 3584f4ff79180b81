"""The sidebar's widgets, which mirror the settings and change them. `Screen` has its sliders."""

from dataclasses import replace
from typing import Any

import panel as pn
import param

from ..engine.needlets.bands import BAND_SETS, Band, ending_by
from ..pipeline.analysis import Analysis
from ..plots import markup
from ..plots.style import pens
from ..settings import SPECTRA
from ..settings.methods import METHODS
from ..support.errors import InputError
from .estimators import ESTIMATORS, estimator_of, with_estimator, with_method
from .visit import Visit
from .widgets import ParamWidgets, printf
from .worker import SELECTED, LatestTask

_OWN, _EDITED, _ITERATED, _SKY, _FILE = "own", "edited", "iterated", "sky", "file"
SPECTRUM_LABELS = dict(zip(SPECTRA, ("WMAP 5-year", "Planck 2018"), strict=True))


class Controls(ParamWidgets):
    scenario = param.Selector(label="Scenario", doc="Which experiments have looked at the sky.")
    estimator = param.Selector(
        objects=list(ESTIMATORS),
        label="Estimator's bias and edges",
        doc="The paper's estimator is biased near masks. Unbiased takes that off. Weighted also "
        "fades each map out at its edges, so that it needs no threshold.",
    )
    window = param.Selector(
        objects={"Prolate": "prolate", "Top-hat": "tophat", "B-adic needlet": "needlet"},
        label="Window",
        doc="The shape of the filter that picks each band out of the maps.",
    )
    method = param.Selector(label="Estimator", doc="How the maps are turned into a spectrum.")
    band_set = param.Selector(
        label="Set of bands", doc="How the multipoles are divided into bands."
    )
    prior = param.Selector(
        label="Prior", doc="The guess at the spectrum from which the w weights are made."
    )
    prior_scale = param.Number(
        1,
        bounds=(0.2, 3),
        step=0.05,
        label="Prior amplitude",
        doc="Makes the prior too high or too low, to see how little that matters.",
    )
    prior_tilt = param.Number(
        0,
        bounds=(-1, 1),
        step=0.05,
        label="Prior tilt",
        doc="Multiplies the prior by ℓ/500 to this power.",
    )
    noise_scale = param.Number(
        1,
        bounds=(0.5, 1.5),
        step=0.01,
        label="Stated / true noise",
        doc="Mis-states the rms noise: the auto-spectrum goes wrong, and the cross-spectrum holds.",
    )

    fields = param.Selector(
        objects={"Temperature": "T", "Polarisation": "EB", "Both": "TEB"},
        label="Fields",
        doc="Which of temperature T and the polarisation patterns E and B are analysed.",
    )
    r = param.Number(
        0,
        bounds=(0, 0.3),
        step=0.005,
        label="Tensor ratio r",
        doc="The strength of gravitational waves from inflation, which make B on large scales.",
    )
    lensing = param.Number(
        1,
        bounds=(0, 1),
        step=0.05,
        label="Lensing left",
        doc="The share of the lensing BB that delensing leaves in the maps. Less lowers σ(r).",
    )
    errors = param.Selector(
        objects={
            "Simulated where doubtful": "auto",
            "Analytic": "analytic",
            "Simulated": "simulated",
        },
        label="Error bars",
        doc="Where the unbiased needlet estimators take their error bars from.",
    )
    purify_b = param.Selector(
        objects={"Plain B": False, "Pure B": True},
        label="Purification",
        doc="A mask's edge turns some E into false B. Pure B is blind to that, but noisier.",
    )

    def __init__(self, visit: Visit) -> None:
        super().__init__(visit)
        self.param.scenario.objects = list(visit.access.scenarios)
        self.offer("method", {label: name for name, label in METHODS.items()})
        self._follow()
        self._first_estimator = self.estimator
        w = pn.widgets
        visit.root("controls")[:] = [
            self.widget("scenario", w.Select),
            self.widget("estimator", w.RadioButtonGroup),
        ]
        visit.root("window")[:] = [self.widget("window", w.Select)]
        self._new_bands = visit.task(self._choose_bands)
        visit.watch(self._follow, "settings", "scenario", "scope", "dark")
        visit.actions |= {
            "switch": self._switch,
            "new-sky": lambda _: self._state.change(seed=self._state.settings.seed + 1),
            "reset": lambda _: self._reset(),
            "unfold": lambda _: self._unfold(),
        }

    def _unfold(self) -> None:
        """The folded controls are built when first opened, which lets the page start sooner."""
        w, more = pn.widgets, self._visit.root("more")
        if not len(more):
            more[:] = [
                *(
                    self.widget(name, w.Select)
                    for name in ("method", "errors", "fields", "band_set", "prior")
                ),
                self.widget("prior_scale", w.FloatSlider, **printf("%.2f ×")),
                self.widget("prior_tilt", w.FloatSlider, **printf("%+.2f")),
                self.widget("noise_scale", w.FloatSlider, **printf("%.2f ×")),
                self.widget("lensing", w.FloatSlider, **printf("%.2f ×")),
            ]

    def _follow(self) -> None:
        state, settings = self._state, self._state.settings
        own = self._visit.access.scenarios[state.scenario]
        named = (
            name
            for name, bands in BAND_SETS.items()
            if bands[: len(settings.bands)] == settings.bands
        )
        band_set = _OWN if settings.bands == own.bands else next(named, _EDITED)
        sets = {
            "The scenario's own": _OWN,
            "The paper's": "paper",
            "Dyadic (B = 2)": "dyadic",
            "Even, 50 wide": "linear",
        }
        self.offer("band_set", sets | ({"Edited": _EDITED} if band_set == _EDITED else {}))
        prior = (
            settings.prior if isinstance(settings.prior, str) else _FILE if settings.prior else _SKY
        )
        priors = {
            "The sky's spectrum": _SKY,
            **{label: name for name, label in SPECTRUM_LABELS.items()},
            "None: iterate the estimate": _ITERATED,
        }
        self.offer("prior", priors | ({"From a file": _FILE} if prior == _FILE else {}))
        self.mirror(
            scenario=state.scenario,
            estimator=estimator_of(settings),
            band_set=band_set,
            prior=_ITERATED if settings.weights == "iterated" else prior,
            **{
                key: getattr(settings, key)
                for key in ("window", "method", "prior_scale", "prior_tilt", "noise_scale")
            },
        )
        self.mirror(fields=settings.fields, r=settings.r, purify_b=settings.purify_b)
        self.mirror(errors=settings.errors, lensing=settings.lensing)
        if "B" in settings.fields and not len(root := self._visit.root("polarised")):
            r = self.widget("r", pn.widgets.FloatSlider, **printf("%.3f"))
            r.param.watch(lambda _: self._let_go(), "value_throttled")
            root[:] = [r, self.widget("purify_b", pn.widgets.RadioButtonGroup)]
        self._show_differences()
        pen = pens(settings, state.look)
        shown = {e.name: pen[e.name] for e in settings.experiments}
        self._visit.fill(switches=markup.switches(shown, (e.enabled for e in settings.experiments)))

    def _show_differences(self) -> None:
        state = self._state
        ranges = [f"{key}s {min(own):g}–{max(own):g}" for key, own in state.differences.items()]
        words = f"Bands differ: {', '.join(ranges)}." if ranges else ""
        if ranges and state.everywhere:
            words += " A drag now makes them equal; Undo brings them back."
        self._visit.fill(differences=words)

    def _let_go(self) -> None:
        self._visit.dragging = False

    def moved(self, name: str, value: Any) -> None:
        state = self._state
        self._visit.dragging = name == "r"
        scenario = self._visit.access.scenarios[state.scenario]
        try:
            if name == "scenario":
                state.open(value, self._visit.access.opening(value, self.estimator))
            elif name == "estimator":
                state.settings = with_estimator(state.settings, value, scenario)
            elif name == "method":
                state.settings = with_method(state.settings, value, state.settings.edges, scenario)
            elif name == "band_set":
                self._new_bands.request()
            elif name == "prior":
                weights = _ITERATED if value == _ITERATED else "prior"
                state.change(weights=weights, prior=value if value in SPECTRA else None)
            else:
                state.change(**{name: round(value, 4) if isinstance(value, float) else value})
        except InputError:
            self._visit.paint("controls", self._follow)
            raise

    async def _choose_bands(self, task: LatestTask) -> None:
        """A named set is cut where the scenario's maps end."""
        state, choice = self._state, self.band_set
        analysis = Analysis(state.settings)

        def reachable() -> tuple[Band, ...]:
            bands = BAND_SETS[choice]
            return ending_by(analysis.reach(analysis.experiments), bands) or bands[:1]

        if choice != _EDITED:
            own = self._visit.access.scenarios[state.scenario].bands
            bands = own if choice == _OWN else await task.call(SELECTED, reachable)
            self._visit.paint("bands", lambda: state.set_bands(bands))

    def _switch(self, value: list[Any]) -> None:
        index, on = value
        experiments = enumerate(self._state.settings.experiments)
        self._state.change(
            experiments=[replace(e, enabled=on) if str(i) == index else e for i, e in experiments]
        )

    def _reset(self) -> None:
        """Back to the scenario as it came. Uploads stay at hand."""
        state = self._state
        state.open(
            state.scenario, self._visit.access.opening(state.scenario, self._first_estimator)
        )
        state.param.update(
            layer="w", each="omega", compare="experiments", relative=False, unzoom=True
        )
