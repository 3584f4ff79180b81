"""The Monte Carlo tab: the current and the pinned settings, on the same simulated skies."""

import time
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np

from ...estimation.run import phases
from ...exports.tables import write_monte_carlo
from ...plots import markup
from ...plots import studies as plots
from ...plots.style import pens, variant_pens
from ...settings import Settings
from ...settings.checks import integer
from ...settings.run import AGGREGATE
from ...studies.monte_carlo import on_one_sky, sample
from ...studies.statistics import MonteCarlo, summarise
from ...studies.verdicts import monte_carlo_verdict
from ...support.errors import blame
from ...support.words import counted
from ..card import Card, written
from ..kept import kept
from ..state import MOST_PINS
from ..variants import variant_labels
from ..worker import BACKGROUND, SELECTED, LatestTask

_PLOTS = {
    "mc_bias": plots.bias,
    "mc_scatter": plots.scatter,
    "mc_mse": plots.mean_square_error,
    "mc_matrix": plots.band_correlation,
    "mc_aggregate": plots.with_aggregate,
}
_LOST = (
    "The skies of the last run are gone: the server has restarted, or they were another "
    "browser's. Start makes the same ones again."
)


def _verdicts(study: MonteCarlo) -> dict[str, str]:
    return {name: monte_carlo_verdict(study, name) for name in study.names}


class Tab(Card):
    """It shows this browser's skies of `state.simulated`, in the pair that is chosen."""

    roots = tuple(_PLOTS)

    def start(self) -> None:
        visit = self.visit
        self._studies: list[MonteCarlo] = []
        self._verdicts: list[dict[str, str]] = []
        self._built: object = None
        self._pipe: Any = None
        self._running: object = None  # What is being simulated: the variants and their pair.
        self._simulating, self._summarising = (
            visit.task(self._simulate),
            visit.task(self._summarise),
        )
        visit.actions |= {
            "mc-start": self._start,
            "mc-stop": lambda _: self._simulating.cancel(),
            "mc-pin": lambda _: self.state.param.update(pins=self._variants()[-MOST_PINS:]),
            "mc-unpin": lambda _: self.state.param.update(pins=()),
            "mc-csv": lambda _: self._download(),
        }
        visit.watch(self._follow, "simulated", "pair", "settings")
        visit.watch(self._describe, "pins", "skies", now=False)
        visit.watch(self._repaint, "estimate", "dark", "presenting", now=False)

    def _variants(self) -> tuple[Settings, ...]:
        """What Start would simulate."""
        state = self.state
        pair, seed = state.pair_in(state.settings), state.settings.seed
        every = [*state.pins, state.settings]
        return tuple(dict.fromkeys(s.replace(seed=seed) for s in every if pair in s.pairs))

    def _wanted(self) -> tuple[tuple[Settings, ...], str]:
        """What is to be shown."""
        return self.state.simulated, self.state.pair_in(self.state.settings)

    def _shown(self) -> tuple[tuple[Settings, ...], str]:
        pair = self._studies[0].pair if self._studies else ""
        return tuple(study.settings for study in self._studies), pair

    def _samples(self, variants: tuple[Settings, ...], pair: str) -> list[dict[int, np.ndarray]]:
        return [kept(self.visit, "skies", settings, pair) for settings in variants]

    def _count(self, variants: tuple[Settings, ...], pair: str) -> int:
        return min(map(len, self._samples(variants, pair)), default=0)

    def _follow(self) -> None:
        if self._running and self._running != self._wanted():
            self._simulating.cancel()
        if self._shown() != self._wanted():
            self._studies, self._verdicts = [], []
            self._repaint()
            self._summarising.request()
        self._describe()

    def _download(self) -> None:
        """A file for each of the settings compared, numbered as in the legend."""
        for i, study in enumerate(self._studies, 1):
            data = written("mc.csv", partial(write_monte_carlo, study))
            self.visit.send(download=f"mc-{i}.csv", data=data)

    def _start(self, form: dict[str, str]) -> None:
        with blame("The number of skies"):
            count = int(form["count"]) if form["count"].isdecimal() else form["count"]
            skies = integer(3, 5000)(count)
        kept(self.visit, "begun", self._variants())["skies"] = skies
        self.state.param.update(skies=skies, simulated=self._variants())
        self._simulating.request()

    def _describe(self) -> None:
        state, variants = self.state, self._variants()
        words = [f"{len(state.pins)} pinned."] if state.pins else []
        if variants != state.simulated:
            words.append(f"Next run: {'; '.join(variant_labels(variants))}.")
        self.visit.fill(mc_next=markup.text(" ".join(words)))
        self.visit.flag(skies=state.skies)
        if not self._running:
            count, pair = self._count(*self._wanted()), self._wanted()[1]
            about = "" if state.settings.fields == "T" else f" in {pair}"
            is_lost = state.simulated and not kept(self.visit, "begun", state.simulated)
            nothing = _LOST if is_lost else ""
            done = f"{counted(count, 'sky', 'skies')} simulated{about}"
            self.visit.fill(mc_status=done if count else nothing)

    async def _simulate(self, task: LatestTask) -> None:
        variants, pair = self._running = self._wanted()
        total, samples, summarised = self.state.skies, self._samples(variants, pair), 0.0
        self.visit.flag(simulating=True)
        try:
            _claims = [await task.call(SELECTED, self.visit.access.borrow, v) for v in variants]
            for index in range(min(map(len, samples)), total):
                progress = markup.progress(f"Sky {index + 1} of {total}", index, total)
                self.visit.fill(mc_status=progress)
                for analysis, own in zip(on_one_sky(variants, index, pair), samples, strict=True):
                    if index not in own:
                        for _, steps in phases(analysis):
                            await task.run(BACKGROUND, steps)
                        own[index] = await task.call(BACKGROUND, sample, analysis)
                if index >= 2 and time.monotonic() > summarised + 3:
                    self._summarising.request()
                    summarised = time.monotonic()
        finally:
            self._running = None
            await self._summarise(task)
            self._describe()
            self.visit.flag(simulating=False)

    async def _summarise(self, task: LatestTask) -> None:
        variants, pair = wanted = self._wanted()
        if (count := self._count(variants, pair)) < 3:
            return
        studies = [
            await task.finish(SELECTED, summarise, settings, [own[i] for i in range(count)], pair)
            for settings, own in zip(variants, self._samples(variants, pair), strict=True)
        ]
        verdicts = [await task.finish(SELECTED, _verdicts, study) for study in studies]
        is_overtaken = self._studies and len(self._studies[0].powers) > count
        if wanted == self._wanted() and not is_overtaken:
            self._studies, self._verdicts = studies, verdicts
            self._repaint()

    def _repaint(self) -> None:
        self.visit.paint("monte-carlo", self._paint)

    def _paint(self) -> None:
        self.visit.flag(simulated=bool(self._studies))
        variants = [study.settings for study in self._studies]
        # Only what every one of them has can be compared.
        every = [settings.estimates for settings in variants or [self.state.settings]]
        names = {name: name for name in every[-1] if all(name in other for other in every)}
        name = names.get(self.state.estimate, AGGREGATE)
        self.visit.fill(mc_estimate=markup.options(names, name))
        if not self._studies:
            self._built = None
            for root in _PLOTS:
                self.visit.root(root).clear()
            self.visit.fill(mc_verdict="", mc_legend="", mc_experiments="")
            return

        look = self.state.look
        data = list(zip(variant_pens(look), self._studies, strict=False)), name, look
        if self._built == (self._shown(), look):
            self._pipe.send(data)
        else:
            self._built, self._pipe = (self._shown(), look), hv.streams.Pipe(data=data)
            for root, plot in _PLOTS.items():
                self.show(root, hv.DynamicMap(partial(_draw, plot), streams=[self._pipe]))
        verdicts = [verdict[name] for verdict in self._verdicts]
        if len(verdicts) > 1:
            verdicts = [f"{i}: {verdict}" for i, verdict in enumerate(verdicts, 1)]
        pen = pens(variants[-1], look)
        self.visit.fill(
            mc_verdict="<br>".join(map(markup.text, verdicts)),
            mc_legend=markup.legend(
                dict(zip(variant_labels(variants), variant_pens(look), strict=False))
            ),
            mc_experiments=markup.legend(
                {e.name: pen[e.name] for e in variants[-1].experiments if e.enabled}
            ),
        )


def _draw(plot: Any, data: Any) -> Any:
    return plot(*data)
