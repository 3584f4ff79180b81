"""The Cosmology tab: a universe on sliders against the measured bands, a game, and forecasts."""

import asyncio
import json
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ...engine.emulator import HIGHEST, LMAX, LOWEST, PAIRS, Universe
from ...estimation.result import Result
from ...lessons import game
from ...lessons.ideas import polarised_patch, temperature_patch
from ...pipeline.analysis import Analysis
from ...pipeline.stages import HIDDEN_SKY
from ...plots import markup, svg
from ...plots.cosmology import SYMBOLS, ellipses, stays_positive, theory_and_bands
from ...plots.style import Pen, pens
from ...settings import Settings
from ...studies import cosmology
from ...studies.cosmology import HIDDEN, TAU_ERROR, Likelihood, spectra_of
from ...studies.forecasts import Forecast, forecast_of, lensing_note, tells_r
from ..card import Card
from ..templates import universe_dials
from ..worker import SELECTED, STREAMING, LatestTask

_DIALS = Universe._fields


@dataclass(frozen=True, eq=False)
class _Bands:
    result: Result
    likelihood: Likelihood


def _chi_squared(bands: _Bands | None, universe: Universe) -> str:
    if not bands:
        return "χ² = …"
    if not len(bands.likelihood.whiten):
        return f"There is no measured band below ℓ = {LMAX} to fit."
    words = game.chi_squared_words(
        bands.likelihood, f"{bands.likelihood.chi_squared(universe):,.0f}"
    )
    remarks = []
    if round(of_prior := bands.likelihood.of_prior(universe)):
        prior = f"τ = {bands.likelihood.tau:g} ± {TAU_ERROR}".replace(" ", "\u00a0")
        remarks.append(f"A fit also counts {of_prior:,.0f} from a prior of {prior}.")
    if not bands.result.settings.is_unbiased:
        remarks.append("This estimator's bias adds to χ², and pulls the fit: choose Unbiased.")
    return f"{words}. {' '.join(remarks)}" if remarks else words


def _slots(
    bands: _Bands | None, universe: Universe, pair: str, true: Universe | None
) -> dict[str, str]:
    """The `true` universe is drawn too, once it has been revealed."""
    spectrum = spectra_of(universe, bands.result.settings.r if bands else 0)[pair]
    if pair == "TT":
        patch = temperature_patch(spectrum, "Its sky")
    else:
        field, turn, limit = ("B", 45, 0.7) if pair == "BB" else ("E", 0, 9)
        patch = polarised_patch(spectra_of(universe)[2 * field], f"Its {field} modes", turn, limit)
    measured = bands.result.of(pair) if bands and pair in bands.result.pairs else None
    return patch.slots("universe") | {
        "universe_curve": theory_and_bands(
            spectrum, pair, measured, true and spectra_of(true)[pair]
        ),
        "universe_legend": game.legend(bool(true)),
        "universe_chi2": _chi_squared(bands, universe),
    }


def _error(sigma: float) -> str:
    return f"{sigma:.{markup.decimals(sigma)}f}" if np.isfinite(sigma) else "–"


def _note(settings: Settings) -> str:
    words = "Errors of one σ; a dash is wider than the slider."
    if "BB" not in settings.pairs:
        return f"{words} Where only T is measured, τ has a prior of ±\u00a0{TAU_ERROR}."
    return (
        f"{words} {lensing_note(settings) if tells_r(settings) else 'For σ(r), choose Weighted.'}"
    )


@lru_cache(8)
def _answer(bands: _Bands, hidden: Universe, guess: Universe) -> str:
    guessed = [f"{guess[i]:.3g}" for i in HIDDEN]
    chi2 = f"{bands.likelihood.chi_squared(guess):,.0f}"
    return game.answer(bands.likelihood, hidden, [*guessed, chi2])


class Tab(Card):
    def start(self) -> None:
        visit = self.visit
        self._bands: _Bands | None = None
        self._forecast: Forecast | None = None
        visit.draw(universe_dials=universe_dials(self.state.universe))
        self._drawing, self._measuring = visit.task(self._draw), visit.task(self._measure)
        self._fitting = visit.task(self._fit)
        visit.actions |= {
            "universe": self._move,
            "planck": lambda _: self._move(Universe()._asdict()),
            "fit": self._fitting.request,
            "guess": self._play,
            "reveal": lambda _: self._reveal(),
        }
        visit.watch(self._follow, "universe", "pair", "guess")
        visit.watch(self._outdate, "settings", "round")
        visit.watch(lambda: None if self._bands else self._measuring.request(), "tab", now=False)
        visit.watch(self._show_forecast, "across", "upwards", "dark", now=False)

    def _move(self, moved: dict[str, float]) -> None:
        values = [moved.get(key, old) for key, old in zip(_DIALS, self.state.universe, strict=True)]
        self.state.universe = tuple(np.clip(values, LOWEST, HIGHEST).round(6).tolist())

    def _follow(self) -> None:
        self.visit.flag(universe=json.dumps(dict(zip(_DIALS, self.state.universe, strict=True))))
        self._drawing.request()

    def _outdate(self) -> None:
        self._bands = None
        self.visit.flag(forecast="working")
        self.visit.fill(universe_round=f"Round {self.state.round}.")
        self._measuring.request()
        self._drawing.request()

    def _play(self, wanted: str) -> None:
        state = self.state
        leaving = {} if wanted == "start" else {"round": 0, "played": state.round or state.played}
        state.param.update(state.next_round | leaving)

    def _reveal(self) -> None:
        if self.state.round and not self.state.guess:
            self.state.guess = self.state.universe

    async def _draw(self, task: LatestTask) -> None:
        state, bands, guess = self.state, self._bands, self.state.guess
        pair = pair if (pair := state.pair_in(state.settings)) in PAIRS else "EE"
        hidden = cosmology.hidden_universe(state.round) if state.round and guess and bands else None
        slots = await task.call(SELECTED, _slots, bands, Universe(*state.universe), pair, hidden)
        answer = ""
        if hidden and bands and bands.likelihood.windows:
            answer = await task.call(SELECTED, _answer, bands, hidden, Universe(*guess))
        elif guess and not bands:
            answer = "<p>Your guess is in. The answer follows once the sky has been observed.</p>"
        self.visit.draw(**slots, universe_answer=answer)

    async def _measure(self, task: LatestTask) -> None:
        if self.state.tab != "cosmology":
            return
        settings, number = self.state.settings, self.state.round
        try:
            if number:
                table = cosmology.as_table(cosmology.hidden_universe(number))
                hidden = settings.replace(spectrum=table, r=0)
                analysis = Analysis(hidden, (settings.seed, HIDDEN_SKY, number))
                result = await self.live.estimate(task, analysis, "universe_status")
            else:
                result = await self.live.whole(task, "universe_status")
                self._forecast = await task.call(STREAMING, forecast_of, result)
                task.check()
                self._show_forecast()
            likelihood = await task.call(STREAMING, Likelihood.of, result)
            task.check()
            self._bands = _Bands(result, likelihood)
            self.visit.flag(forecast="fresh")
            self._drawing.request()
        finally:
            self.visit.fill(universe_status="")

    async def _fit(self, task: LatestTask) -> None:
        """It waits for the bands, if it is early."""
        while not (bands := self._bands):
            await asyncio.sleep(0.1)
            task.check()
            if self.state.round or self.state.tab != "cosmology":
                return
        best = await task.call(SELECTED, lambda: bands.likelihood.best)
        self.visit.paint("best fit", partial(self._move, best._asdict()))

    def _show_forecast(self) -> None:
        if not self._forecast:
            return
        settings = self.state.settings
        centre = self._forecast.centre
        errors = self._forecast.errors
        pen = pens(settings, self.state.look) | {"aggregate": Pen(svg.INK)}
        every = {name: own for name, own in self._forecast.covariances.items() if name in pen}
        rows = [
            [markup.named(name, pen[name]), *map(_error, errors[name].values())] for name in every
        ]
        symbols = [*SYMBOLS, "r"] if "r" in errors["aggregate"] else SYMBOLS
        alone = {"aggregate", *(e.name for e in settings.experiments)}
        every = {name: own for name, own in every.items() if name in alone}
        axes = _DIALS.index(self.state.across), _DIALS.index(self.state.upwards)
        drawn = {name: own for name, own in every.items() if stays_positive(centre, own, axes)}
        wide = ", ".join(name for name in every if name not in drawn)
        self.visit.draw(
            forecast_wide=markup.text(f"Too wide to draw: {wide}.") if wide else "",
            forecast_table=markup.table([["", *symbols], *rows]),
            forecast_note=_note(settings),
            forecast_ellipses=ellipses(centre, drawn, pen, *axes) if drawn else "",
        )
