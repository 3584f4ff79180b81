"""The sidebar: widgets that mirror the settings, and change them."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
import param

from ..engine.needlets.bands import BAND_SETS, Band, ending_by
from ..engine.needlets.coverage import LEAST_THRESHOLD
from ..errors import InputError
from ..pipeline.analysis import Analysis
from ..plots import markup
from ..plots.style import pens
from ..settings import SPECTRA, limits
from ..settings.registry import methods
from ..settings.run import for_band
from ..studies.tuning import OPENING_RANGE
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
    band = param.Integer(
        1,
        bounds=(1, 2),
        label="Band",
        doc="The range of ripple sizes that the windows and maps describe.",
    )
    span = param.Range(
        (2, 3),
        bounds=(2, 3),
        step=1,
        label="ℓ range",
        doc="The first and last multipole of this band: a higher ℓ is a smaller ripple.",
    )
    window = param.Selector(
        objects={"Prolate": "prolate", "Top-hat": "tophat", "B-adic needlet": "needlet"},
        label="Window",
        doc="The shape of the filter that picks each band out of the maps.",
    )
    opening = param.Number(
        1,
        bounds=OPENING_RANGE,
        step=0.05,
        label="Opening",
        doc="The size of the cap that a prolate needlet is squeezed into; 1 is the paper's.",
    )
    threshold = param.Number(
        0.9,
        bounds=(LEAST_THRESHOLD, 1),
        step=0.01,
        label="Threshold",
        doc="How much of a needlet must lie on unmasked sky for it to be kept.",
    )
    everywhere = param.Selector(
        objects={"All bands": True, "This band": False},
        label="Opening and threshold apply to",
        doc="Whether the opening and threshold sliders move every band or only the selected one.",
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
        self._centred_on: object = None
        self.param.scenario.objects = list(visit.access.scenarios)
        self.offer("method", {method.label: name for name, method in methods().items()})
        self._follow()
        self._first_estimator = self.estimator
        w = pn.widgets
        span = self.widget("span", w.IntRangeSlider, format="0")
        opening = self.widget("opening", w.FloatSlider, **printf("%.2f ×"))
        for slider in (span, opening):
            slider.param.watch(lambda _: self._let_go(), "value_throttled")
        visit.root("controls")[:] = [
            self.widget("scenario", w.Select),
            self.widget("estimator", w.RadioButtonGroup),
            self.widget("band", w.IntSlider),
            span,
            self.widget("window", w.Select),
            opening,
            self.widget("threshold", w.FloatSlider, **printf("%.2f")),
            self.widget("everywhere", w.RadioButtonGroup),
        ]
        self._sweep, self._new_bands = visit.task(self._play), visit.task(self._choose_bands)
        visit.watch(self._follow, "settings", "scenario", "band", "scope", "dark")
        visit.actions |= {
            "switch": self._switch,
            "new-sky": lambda _: self._state.change(seed=self._state.settings.seed + 1),
            "play": lambda _: self.stop() if self._sweep.busy else self._sweep.request(),
            "stop": lambda _: self.stop(),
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
        state, settings, j = self._state, self._state.settings, self._state.j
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
            band=j + 1,
            everywhere=state.everywhere,
            span=settings.bands[j],
            band_set=band_set,
            opening=for_band(settings.opening, j),
            threshold=for_band(settings.threshold, j),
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
        self.param.band.bounds = 1, max(len(settings.bands), 2)
        if self._centred_on != (j, settings.bands[j]):
            self._centre_span()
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
        self._centre_span()

    def _centre_span(self) -> None:
        """The range slider covers the band's neighbourhood, so that a pixel is about one ℓ."""
        lmin, lmax = self.span
        room = max(lmax - lmin, 20)
        self.param.span.bounds = max(lmin - room, 2), min(lmax + room, limits.MULTIPOLE)
        self._centred_on = self._state.j, self.span

    def moved(self, name: str, value: Any) -> None:
        state = self._state
        self._visit.dragging = name in ("span", "opening", "r")
        scenario = self._visit.access.scenarios[state.scenario]
        try:
            if name == "scenario":
                state.open(value, self._visit.access.opening(value, self.estimator))
            elif name == "estimator":
                state.settings = with_estimator(state.settings, value, scenario)
            elif name == "method":
                state.settings = with_method(state.settings, value, state.settings.edges, scenario)
            elif name == "band":
                state.band = min(value, len(state.settings.bands))
            elif name == "span":
                self._centred_on = state.j, value
                bands = state.settings.bands
                state.change(bands=(*bands[: state.j], value, *bands[state.j + 1 :]))
            elif name in ("opening", "threshold"):
                state.set_per_band(state.everywhere, **{name: round(value, 4)})
            elif name == "band_set":
                self._new_bands.request()
            elif name == "prior":
                weights = _ITERATED if value == _ITERATED else "prior"
                state.change(weights=weights, prior=value if value in SPECTRA else None)
            elif name == "everywhere":
                state.scope = "all" if value else "band"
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
        self.stop()
        state.open(
            state.scenario, self._visit.access.opening(state.scenario, self._first_estimator)
        )
        state.param.update(
            layer="w", each="omega", compare="experiments", relative=False, unzoom=True
        )

    def stop(self) -> None:
        self._sweep.cancel()
        self._visit.flag(playing=False)

    async def _play(self, task: LatestTask) -> None:
        state = self._state
        self._visit.flag(playing=True)
        count = len(state.settings.bands)
        for band in range(1 if state.band > count / 2 else state.band, count + 1):
            self._visit.paint("play", partial(state.param.update, band=band))
            await asyncio.sleep(0.7)
            task.check()
        self.stop()
