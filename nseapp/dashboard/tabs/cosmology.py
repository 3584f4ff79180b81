"""The Cosmology tab: a universe on sliders against the measured bands, a game, and forecasts."""

import json
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...engine.emulator import HIGHEST, LMAX, LOWEST, PAIRS, Universe
from ...pipeline.analysis import Analysis
from ...pipeline.result import Result
from ...pipeline.stages import HIDDEN_SKY
from ...plots import svg
from ...plots.cosmology import SYMBOLS, ellipses, theory_and_bands
from ...plots.style import Pen, pens
from ...settings.checks import choice
from ...settings.registry import methods
from ...studies import cosmology
from ...studies.cosmology import RANGES, TAU_ERROR, Likelihood, spectra_of
from .. import markup
from ..card import Card
from ..lessons.ideas import polarised_patch, temperature_patch
from ..visit import TEMPLATES
from ..worker import SELECTED, STREAMING, LatestTask

_DIALS = Universe._fields
_WORDS = (
    ("Atoms", 0.00001, "They lift the first and third peaks above the second."),
    ("Dark matter", 0.0001, "More of it lowers the peaks."),
    ("Expansion rate", 0.01, "In km/s/Mpc. A faster one moves the peaks to the left."),
    ("Tilt", 0.0001, "Above 1, small ripples began stronger than large ones."),
    ("Amplitude", 0.001, "The strength of all the first ripples."),
    ("Optical depth", 0.0001, "The share of the light that later gas scattered."),
)


@dataclass(frozen=True, eq=False)
class _Bands:
    result: Result
    likelihood: Likelihood


def _slots(bands: _Bands | None, universe: Universe, pair: str) -> dict[str, str]:
    spectrum = spectra_of(universe, bands.result.settings.r if bands else 0)[pair]
    if pair == "TT":
        patch = temperature_patch(spectrum, "Its sky")
    else:
        field, turn, limit = ("B", 45, 0.7) if pair == "BB" else ("E", 0, 9)
        patch = polarised_patch(spectra_of(universe)[2 * field], f"Its {field} modes", turn, limit)
    measured = bands.result.of(pair) if bands and pair in bands.result.pairs else None
    words = "χ² = …"
    if bands and (count := len(bands.likelihood.whiten)):
        chi2, pairs = bands.likelihood.chi_squared(universe), ", ".join(bands.likelihood.windows)
        words = f"χ² = <b>{chi2:,.0f}</b> for {count} bands of {pairs}"
        if not methods()[bands.result.settings.method].unbiased:
            words += ". This estimator's bias adds to it, and pulls the fit: choose Unbiased."
    elif bands:
        words = f"There is no measured band below ℓ = {LMAX} to fit."
    chart = theory_and_bands(spectrum, pair, measured)
    return patch.slots("universe") | {"universe_curve": chart, "universe_chi2": words}


def _errors(covariance: np.ndarray) -> list[str]:
    errors = np.sqrt(np.diag(covariance))
    return [
        f"{e:.{markup.decimals(e)}f}" if e < most else "–"
        for e, most in zip(errors, RANGES, strict=True)
    ]


def _answer(bands: _Bands, hidden: Universe, guess: Universe) -> str:
    best = bands.likelihood.best
    errors = np.sqrt(np.diag(bands.likelihood.covariance(best)))
    rows = [
        [symbol, f"{yours:.3g}", f"{true:.3g}", markup.measurement(value, error)]
        for symbol, yours, true, value, error in zip(
            SYMBOLS, guess, hidden, best, errors, strict=True
        )
    ]
    return markup.table([["", "yours", "true", "best fit"], *rows])


class Tab(Card):
    def start(self) -> None:
        visit = self.visit
        self._bands: _Bands | None = None
        self._forecast: tuple[Universe, dict[str, np.ndarray]] | None = None
        self._round, self._hidden = 0, False
        self._axes = [1, 2]
        dials = {
            key: {"label": f"{label}, {symbol}", "range": (low, high, step), "hint": hint}
            for key, symbol, low, high, (label, step, hint) in zip(
                _DIALS, SYMBOLS, LOWEST, HIGHEST, _WORDS, strict=True
            )
        }
        dial: Any = TEMPLATES.get_template("dial.html").module
        values = self.state.universe
        sliders = (
            dial.dial("universe", *item, v) for item, v in zip(dials.items(), values, strict=True)
        )
        symbols = dict(zip(_DIALS, SYMBOLS, strict=True))
        visit.draw(
            universe_dials="".join(sliders),
            **{
                f"ellipse_{i}": markup.options(symbols, _DIALS[k]) for i, k in enumerate(self._axes)
            },
        )
        self._drawing, self._measuring = visit.task(self._draw), visit.task(self._measure)
        self._fitting = visit.task(self._fit)
        visit.actions |= {
            "universe": self._move,
            "planck": lambda _: self._move(Universe()._asdict()),
            "fit": self._fitting.request,
            "guess": self._guess,
            **{f"ellipse-{i}": partial(self._choose_axis, i) for i in (0, 1)},
        }
        visit.watch(self._follow, "universe", "pair")
        visit.watch(self._outdate, "settings")
        visit.watch(lambda: None if self._bands else self._measuring.request(), "tab", now=False)
        visit.watch(self._show_forecast, "dark", now=False)

    def _move(self, moved: dict[str, float]) -> None:
        values = [moved.get(key, old) for key, old in zip(_DIALS, self.state.universe, strict=True)]
        self.state.universe = tuple(np.clip(values, LOWEST, HIGHEST).round(6).tolist())

    def _follow(self) -> None:
        self.visit.flag(universe=json.dumps(dict(zip(_DIALS, self.state.universe, strict=True))))
        self._drawing.request()

    def _outdate(self) -> None:
        self._bands = None
        self.visit.flag(guessing=self._hidden, forecast="working")
        self.visit.draw(universe_answer="")
        self._measuring.request()
        self._drawing.request()

    def _guess(self, wanted: str) -> None:
        """Every visitor gets the same universes in the same order, so a class can compete."""
        self._hidden = wanted == "start"
        self._round += self._hidden
        self._move(Universe()._asdict())
        self._outdate()

    def _choose_axis(self, i: int, key: str) -> None:
        self._axes[i] = _DIALS.index(choice(_DIALS)(key))
        self._show_forecast()

    async def _draw(self, task: LatestTask) -> None:
        state = self.state
        pair = pair if (pair := state.pair_in(state.settings)) in PAIRS else "EE"
        self.visit.draw(
            **await task.call(SELECTED, _slots, self._bands, Universe(*state.universe), pair)
        )

    async def _measure(self, task: LatestTask) -> None:
        if self.state.tab != "cosmology":
            return
        try:
            result = await self.live.whole(task, "universe_status")
            self._forecast = await task.call(STREAMING, cosmology.forecast, result)
            task.check()
            self._show_forecast()
            if self._hidden:
                table = cosmology.as_table(cosmology.hidden_universe(self._round))
                settings = result.settings.replace(spectrum=table, r=0)
                analysis = Analysis(settings, (settings.seed, HIDDEN_SKY, self._round))
                result = await self.live.estimate(task, analysis, "universe_status")
            likelihood = await task.call(STREAMING, Likelihood.of, result)
            task.check()
            self._bands = _Bands(result, likelihood)
            self.visit.flag(forecast="fresh")
            self._drawing.request()
        finally:
            self.visit.fill(universe_status="")

    async def _fit(self, task: LatestTask) -> None:
        if bands := self._bands:
            best = await task.call(SELECTED, lambda: bands.likelihood.best)
            if self._hidden:
                both = cosmology.hidden_universe(self._round), Universe(*self.state.universe)
                self.visit.draw(universe_answer=await task.call(SELECTED, _answer, bands, *both))
            self._move(best._asdict())

    def _show_forecast(self) -> None:
        if not self._forecast:
            return
        (centre, every), settings = self._forecast, self.state.settings
        pen = pens(settings, self.state.look) | {"aggregate": Pen(svg.INK)}
        every = {name: own for name, own in every.items() if name in pen}
        rows = [[markup.named(name, pen[name]), *_errors(own)] for name, own in every.items()]
        alone = {"aggregate", *(e.name for e in settings.experiments)}
        every = {name: own for name, own in every.items() if name in alone}
        self.visit.draw(
            forecast_table=markup.table([["", *SYMBOLS], *rows]),
            forecast_note=f"Errors of one σ; a dash is wider than the slider. Where only T is "
            f"measured, τ has a prior of ±\u00a0{TAU_ERROR}.",
            forecast_ellipses=ellipses(centre, every, pen, *self._axes) if every else "",
        )
