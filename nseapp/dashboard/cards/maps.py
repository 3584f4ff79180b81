"""Cards of sky maps that share a view, and are sampled anew when it is zoomed."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Pan, PanStart, RangesUpdate, Tap

from ...cache import FIELDS, stage
from ...pipeline.analysis import Analysis
from ...pipeline.sky_maps import why_unmapped
from ...plots import markup
from ...plots.layers import Layer, aggregate_layer, experiment_layer, mapped, views
from ...plots.live.sky import SkyMaps, Viewport
from ...plots.projection import Raster, View
from ...plots.style import pens
from ...settings import Settings
from ..card import Card
from ..state import FULL_SKY
from ..worker import SELECTED, LatestTask


@dataclass(frozen=True)
class MapCard:
    """`choice` is the parameter of the state that says what it shows."""

    name: str
    choice: str
    one_each: bool = True


_raster = stage(FIELDS)(Raster.of)


@stage(FIELDS)
def _layer(
    settings: Settings, pair: str, j: int, raster: tuple, one_each: bool, choice: str
) -> Layer:
    """A class that follows one link asks for the same pictures."""
    analysis, pixels = Analysis(settings, pair=pair), _raster(*raster)
    if one_each:
        return experiment_layer(analysis, j, raster[0], pixels, choice)
    return aggregate_layer(analysis, j, pixels, choice)


def _mapped(settings: Settings) -> list[str]:
    return [settings.experiments[e].name for e in mapped(settings)]


class MapCards(Card):
    """The `cards` of a `tab`, which a subclass names."""

    tab: str
    cards: tuple[MapCard, ...]

    def start(self) -> None:
        self._task = self.visit.task(self._sample)
        self._built: object = None
        self._turned: tuple[float, float] | None = None  # The centre of a globe.
        self.visit.watch(self._turn_back, "view", "globe", "unzoom")
        self.visit.watch(self._follow, "settings", "dark", "presenting")
        choices = (card.choice for card in self.cards)
        self.visit.watch(
            self._request, "pair", "band", "view", "globe", "tab", "spot", *choices, now=False
        )
        self.live.on(self._request, "loaded")
        self.visit.state.param.watch(lambda _: self._unzoom(), "unzoom")

    def _request(self) -> None:
        if self.state.tab == self.tab:
            self.visit.flag(maps="working")
            self._task.request()

    def _follow(self) -> None:
        state = self.state
        names = _mapped(state.settings)
        if self._built == (names, state.look):
            return
        self._built, self._viewport = (names, state.look), Viewport()
        self.visit.flag(mapped=len(names))
        pen, self._maps = pens(state.settings, state.look), {}
        for card in self.cards:
            labels = [(name, pen[name]) for name in names] if card.one_each else [None]
            maps = self._maps[card.name] = SkyMaps(card.name, labels, self._viewport, state.look)
            maps.figures[0].on_change("inner_width", partial(self._resized, maps))
            for figure in maps.figures:
                figure.on_event(RangesUpdate, self._zoomed)
                figure.on_event(PanStart, self._grab)
                figure.on_event(Pan, partial(self._turn, maps))
                figure.on_event(Tap, self._drop_needlet)
            self.show(card.name, maps.grid)
        self._request()

    def _resized(self, maps: SkyMaps, attr: str, old: int, new: int) -> None:
        before, maps.screen_width = maps.width(self.visit.pixel_ratio), new or maps.screen_width
        if maps.width(self.visit.pixel_ratio) != before:
            self._request()

    def _turn_back(self) -> None:
        self._turned = None

    def _grab(self, event: Any) -> None:
        self._grabbed = self._viewport.view.centre

    def _turn(self, maps: SkyMaps, event: Any) -> None:
        if self._viewport.view.globe and self._grabbed:
            (left, right, _, _), (lon, lat) = self._viewport.bounds, self._grabbed
            step = np.degrees((right - left) / maps.screen_width)
            lat = float(np.clip(lat + step * event.delta_y, -90, 90))
            self._turned = round(float(lon + step * event.delta_x) % 360, 1), round(lat, 1)
            self._request()

    def _zoomed(self, event: Any) -> None:
        self._viewport.bounds = event.x0, event.x1, event.y0, event.y1
        self._request()

    def _unzoom(self) -> None:
        self._viewport.look_at(self._viewport.view)
        self._request()

    def _drop_needlet(self, event: Any) -> None:
        lon, lat = self._viewport.view.to_sky(np.array(event.x), np.array(event.y))
        if np.isfinite(lat):
            self.state.param.update(
                spot=(round(float(lon), 2), round(float(lat), 2)), tab="explore"
            )

    async def _sample(self, task: LatestTask) -> None:
        state, settings, viewport, maps = self.state, self.live.loaded, self._viewport, self._maps
        names = _mapped(state.settings)
        if settings is None or _mapped(settings) != names:
            return
        analysis, j, spot = state.analysis(settings), state.index_in(settings), state.spot
        choices = [state.quantity(card.choice) for card in self.cards]
        widths = [maps[card.name].width(self.visit.pixel_ratio) for card in self.cards]

        def is_same(view: View) -> bool:
            return view == viewport.view or (view.globe and viewport.view.globe)

        def sample() -> tuple[View, list[tuple[Raster, Layer]], str, float]:
            view = views(analysis).get(state.view, View())
            if state.globe:
                view = View(self._turned or view.centre or (300.0, -30.0), globe=True)
            bounds = viewport.bounds if is_same(view) else view.bounds
            layers = [
                (
                    _raster(view, bounds, w),
                    _layer(settings, analysis.pair, j, (view, bounds, w), c.one_each, choice),
                )
                for c, w, choice in zip(self.cards, widths, choices, strict=True)
            ]
            reason = why_unmapped(analysis, j) if self.tab == "explore" else ""
            note = reason and f"Band {j + 1} is empty. {reason}"
            return view, layers, note, float(np.degrees(analysis.window(j).cap))

        view, layers, note, cap = await task.call(SELECTED, sample)

        def paint() -> None:
            if view != viewport.view:
                viewport.look_at(view, keep_zoom=is_same(view))
            viewport.measure()
            viewport.mark(spot and (*spot, cap))
            for card, (raster, layer) in zip(self.cards, layers, strict=True):
                maps[card.name].let_pan(not view.globe)
                maps[card.name].show(raster, layer.rows, layer.scale)
                maps[card.name].annotate(raster, layer.dropped, layer.sticks)
                bar = markup.colour_bar(layer.scale, 1 + bool(layer.dropped))
                self.visit.fill(**{f"{card.name}_scale": bar})
            if not task.busy and settings == state.settings:
                self.visit.flag(maps="fresh")

        self.visit.paint(self.tab, paint)
        choices_of_view = {FULL_SKY: "Full sky"} | {name: f"Patch: {name}" for name in names}
        slots = {
            f"{self.tab}_view": markup.options(choices_of_view, state.view),
            f"{self.tab}_empty": markup.text(note),
        }
        self.visit.fill(**slots)


class ExploreMaps(MapCards):
    tab, roots = "explore", ("omega", "weights")
    cards = (
        MapCard("omega", "each"),
        MapCard("weights", "layer", one_each=False),
    )
