"""The server's end of the sliders and the maps: where they stand, and which frames were sent."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import param

from ..frames.frame import Order, Subject, prepared
from ..frames.sight import Sight
from ..frames.sliders import SLIDERS, position
from ..settings.checks import choice, integer, number
from ..support.cache import key_of
from ..support.store import keeping
from .visit import Visit
from .worker import Lane, LatestTask

_OF_THE_SIGHT = "tab", "each", "layer", "data", "view", "globe", "spot"


def _numbers(values: list[float] | None, count: int, limit: float) -> Any:
    return values and tuple(number(-limit, limit)(values[i]) for i in range(count))


class Screen(param.Parameterized):
    """static/sliders.js and maps.js are the browser's end. Of a drag they report only its end."""

    subject = param.Parameter()
    sight = param.Parameter()
    widths = param.Parameter((240, 480), doc="Of the maps on screen, in pixels.")
    is_held = param.Boolean(doc="A slider that reshapes windows is being dragged.")

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._visit, self._state = visit, visit.state
        self._sent: set[Hashable] = set()
        self._heard = 0  # The number of the last move. The browser ignores any echo before it.
        self._zoom = self._turned = None
        visit.actions |= {"slide": self._slide, "look": self._look, "drop": self._drop}
        visit.watch(self._look_at_all, "view", "globe", now=False)
        visit.watch(partial(visit.post, unzoom=True), "unzoom", now=False)
        visit.watch(self._follow, "settings", "pair", "band", "scope", *_OF_THE_SIGHT)

    def _follow(self) -> None:
        state, settings = self._state, self._state.settings
        subject, is_data = Subject.of(settings, state.pair_in(settings)), state.tab == "data"
        sight = Sight(
            each=state.quantity("data" if is_data else "each"),
            layer="" if is_data else state.layer,
            patch=state.view,
            globe=state.globe,
            turned=self._turned,
            zoom=self._zoom,
            spot=None if is_data else state.spot,
        )
        if (subject, sight) != (self.subject, self.sight):
            self._sent = set()  # The browser forgets them too.
        more = {"everywhere": state.everywhere, "heard": self._heard, "is_data": is_data}
        self._visit.post(position=position(settings, subject.pair, state.j, sight) | more)
        self._visit.flag(spot=bool(sight.spot and any(e.enabled for e in settings.experiments)))
        changes = {"subject": subject, "sight": sight}
        self.param.update({key: new for key, new in changes.items() if new != getattr(self, key)})

    def _slide(self, move: dict[str, Any]) -> None:
        """A slider is reported while it is `held` only if it has no frames to play yet."""
        state, name, value = self._state, choice((*SLIDERS, "scope"))(move["name"]), move["value"]
        self._heard = integer(0, 2**53)(move["number"])
        self.is_held = self._visit.dragging = bool(move["held"]) and name in ("span", "opening")
        bands = state.settings.bands
        try:
            if name == "scope":
                state.scope = "all" if value else "band"
            elif name == "band":
                state.band = min(integer(1, 10**6)(value), len(bands))
            elif name == "span":
                state.change(bands=(*bands[: state.j], value, *bands[state.j + 1 :]))
            else:
                state.set_per_band(state.everywhere, **{name: value})
        finally:
            self._follow()

    def _look(self, look: dict[str, Any]) -> None:
        self._zoom, self._turned = _numbers(look["zoom"], 4, 10), _numbers(look["turned"], 2, 360)
        self._follow()
        if (widths := tuple(integer(120, 1200)(look["widths"][i]) for i in (0, 1))) != self.widths:
            self.widths = widths

    def _look_at_all(self) -> None:
        self._zoom = self._turned = None

    def _drop(self, place: list[float]) -> None:
        self._state.param.update(spot=_numbers(place, 2, 360), tab="explore")

    def on(self, callback: Callable[[], None], *names: str) -> None:
        self.param.watch(lambda *events: callback(), list(names))

    def is_kept(self, order: Order) -> bool:
        """Whether a frame will be wanted again after a restart, and holds nothing of an upload."""
        sight = order.sight or Sight()
        is_usual = not (sight.zoom or sight.turned or sight.spot or order.widths)
        subject = order.subject or self.subject
        return is_usual and self._visit.access.is_scenario(subject.settings, any_opening=True)

    def lacks(self, order: Order) -> bool:
        return key_of(order) not in self._sent

    def keep_only(self, orders: Iterable[Order]) -> None:
        """The browser may drop any other, so that would have to be sent again."""
        self._sent &= set(map(key_of, orders))

    def send(self, order: Order, data: bytes) -> None:
        """Unless it is no longer of what is on screen."""
        if order.subject in (None, self.subject) and order.sight in (None, self.sight):
            self._sent.add(key_of(order))
            self._visit.post_frame(data)

    async def show(self, task: LatestTask, lane: Lane, order: Order) -> None:
        """Make a frame now, and send it. Under a drag that is finished, or none would ever be."""
        make = partial(keeping, prepared) if self.is_kept(order) else prepared
        self.send(order, await (task.finish if self.is_held else task.call)(lane, make, order))
