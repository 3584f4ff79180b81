"""The Monte Carlo tab: the current and the pinned settings, on the same simulated skies."""

import time
from dataclasses import fields
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np

from ...errors import blame
from ...exports.tables import save_monte_carlo
from ...pipeline.run import phases
from ...plots import studies as plots
from ...plots.style import pens, variant_pens
from ...settings import Settings
from ...settings.checks import integer
from ...studies.monte_carlo import on_one_sky, sample
from ...studies.statistics import MonteCarlo, summarise
from ...studies.verdicts import monte_carlo_verdict
from .. import markup
from ..card import Card, written
from ..worker import BACKGROUND, SELECTED, LatestTask

_MOST_PINS = 4  # With the current settings, that takes all of `variant_pens`.
_PLOTS = {
    "mc_bias": plots.bias,
    "mc_scatter": plots.scatter,
    "mc_mse": plots.mean_square_error,
    "mc_matrix": plots.band_correlation,
    "mc_aggregate": plots.with_aggregate,
}


def _labels(variants: list[Settings]) -> list[str]:
    """Each variant by its method and threshold, and by whatever else tells it from the others."""
    keys = [item.name for item in fields(Settings) if item.name != "seed"]
    keys = [
        k
        for k in keys
        if k in ("method", "threshold") or len({getattr(v, k) for v in variants}) > 1
    ]

    def words(settings: Settings, key: str) -> str:
        value = getattr(settings, key)
        if key == "experiments":
            return "+".join(e.name for e in value if e.enabled)
        if isinstance(value, tuple):
            return f"{len(value)} bands" if key == "bands" else f"{key} by band"
        return (
            value
            if key in ("method", "window")
            else f"{key.replace('_', ' ')} {getattr(value, 'file', value)}"
        )

    return [f"{i}: {', '.join(words(v, k) for k in keys)}" for i, v in enumerate(variants, 1)]


def _verdicts(study: MonteCarlo) -> dict[str, str]:
    return {name: monte_carlo_verdict(study, name) for name in study.names}


class Tab(Card):
    roots = tuple(_PLOTS)

    def start(self) -> None:
        self._pinned: list[Settings] = []
        self._samples: dict[Settings, list[np.ndarray]] = {}
        self._studies: list[MonteCarlo] = []
        self._verdicts: list[dict[str, str]] = []
        self._count, self._name = 50, "aggregate"
        self._built: object = None
        self._pipe: Any = None
        self._task = self.visit.task(self._simulate)
        self.visit.actions |= {
            "mc-start": self._start,
            "mc-stop": lambda _: self._task.cancel(),
            "mc-pin": lambda _: self._pin([*self._variants()][-_MOST_PINS:]),
            "mc-unpin": lambda _: self._pin([]),
            "mc-estimate": self._choose,
            "mc-csv": lambda _: self._download(),
        }
        self._pair = self.state.pair_in(self.state.settings)
        self.visit.watch(self._describe, "settings", "pair")
        self.visit.watch(self._paint, "dark", "presenting", now=False)

    def _variants(self) -> list[Settings]:
        seed = self.state.settings.seed
        pair = self.state.pair_in(self.state.settings)
        every = [*self._pinned, self.state.settings]
        return list(dict.fromkeys(s.replace(seed=seed) for s in every if pair in s.pairs))

    def _pin(self, pinned: list[Settings]) -> None:
        self._pinned = pinned
        self._describe()

    def _choose(self, name: str) -> None:
        self._name = name
        self._paint()

    def _download(self) -> None:
        """A file for each of the settings compared, numbered as in the legend."""
        for i, study in enumerate(self._studies, 1):
            self.visit.send(
                download=f"mc-{i}.csv", data=written("mc.csv", partial(save_monte_carlo, study))
            )

    def _start(self, form: dict[str, str]) -> None:
        with blame("The number of skies"):
            self._count = integer(3, 5000)(
                int(form["count"]) if form["count"].isdecimal() else form["count"]
            )
        self._task.request()

    def _describe(self) -> None:
        variants, shown = self._variants(), [study.settings for study in self._studies]
        names = {name: name for name in self.state.settings.estimates}
        pair = self.state.pair_in(self.state.settings)
        about = f" ({pair})" * (self.state.settings.fields != "T")
        same = (variants, pair) == (shown, self._pair)
        waiting = "" if same else f"Next run{about}: {'; '.join(_labels(variants))}."
        self.visit.fill(
            mc_estimate=markup.options(names, self._name),
            mc_next=markup.text(f"{len(self._pinned)} pinned. " * bool(self._pinned) + waiting),
        )

    async def _simulate(self, task: LatestTask) -> None:
        variants, painted = self._variants(), 0.0
        if self._pair != (pair := self.state.pair_in(self.state.settings)):
            self._pair, self._samples, self._built = pair, {}, None
        samples = self._samples = {v: self._samples.get(v, []) for v in variants}
        self.visit.flag(simulating=True)
        try:
            for index in range(min(map(len, samples.values())), self._count):
                self.visit.fill(
                    mc_status=markup.progress(
                        f"Sky {index + 1} of {self._count}", index, self._count
                    )
                )
                for analysis in on_one_sky(variants, index, pair):
                    if len(samples[analysis.settings]) == index:
                        for _, steps in phases(analysis):
                            await task.run(BACKGROUND, steps)
                        samples[analysis.settings].append(
                            await task.call(BACKGROUND, sample, analysis)
                        )
                if index >= 2 and time.monotonic() > painted + 3:
                    await self._summarise(task)
                    painted = time.monotonic()
        finally:
            done = min(map(len, samples.values()))
            if done > 2:
                await self._summarise(task)
            self.visit.fill(mc_status=f"{done} skies simulated" + f" in {pair}" * (pair != "TT"))
            self.visit.flag(simulating=False)

    async def _summarise(self, task: LatestTask) -> None:
        done = min(map(len, self._samples.values()))
        work = [partial(summarise, s, own[:done], self._pair) for s, own in self._samples.items()]
        studies = [await task.finish(SELECTED, step) for step in work]
        self._verdicts = [await task.finish(SELECTED, _verdicts, study) for study in studies]
        self._studies = studies
        self.visit.paint("monte-carlo", self._paint)

    def _paint(self) -> None:
        if not self._studies:
            return
        look, variants = self.state.look, [study.settings for study in self._studies]
        data = list(zip(variant_pens(look), self._studies, strict=False)), self._name, look
        if self._built == (variants, look):
            self._pipe.send(data)
        else:
            self._built, self._pipe = (variants, look), hv.streams.Pipe(data=data)
            for root, plot in _PLOTS.items():
                self.show(root, hv.DynamicMap(partial(_draw, plot), streams=[self._pipe]))
        own = pens(variants[-1], look)
        self.visit.flag(simulated=True)
        self.visit.fill(
            mc_verdict="<br>".join(
                markup.text(f"{i}: " * (len(variants) > 1) + verdict[self._name])
                for i, verdict in enumerate(self._verdicts, 1)
                if self._name in verdict
            ),
            mc_legend=markup.legend(dict(zip(_labels(variants), variant_pens(look), strict=False))),
            mc_experiments=markup.legend(
                {e.name: own[e.name] for e in variants[-1].experiments if e.enabled}
            ),
        )
        self._describe()


def _draw(plot: Any, data: Any) -> Any:
    return plot(*data)
