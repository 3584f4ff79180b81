"""The windows and the needlet's profile on the Explore screen."""

from functools import partial

import numpy as np
from bokeh.events import Tap

from ...engine.windows import Window, cap_radius, tophat_window
from ...pipeline.stages import window_of
from ...plots.live.needlet import ProfilePlot, WindowsPlot, profile_columns
from ...settings import Settings
from ...settings.run import for_band
from .. import markup
from ..visit import Visit
from ..worker import INSTANT, STREAMING, Lane


def _needlet(settings: Settings, j: int) -> tuple[Window, dict[str, np.ndarray], str]:
    band, window = settings.bands[j], window_of(settings, j)
    tophat = tophat_window(band, for_band(settings.opening, j))
    # The axis holds still while the opening moves, so that the cap is seen to grow.
    reach = min(max(4.4 * cap_radius(band, 1), 1.1 * window.cap), np.pi)
    words = f"Cap {np.degrees(window.cap):.3g}°. Leaks {markup.leakage(window)}"
    if settings.window != "tophat":
        words += f"; a top-hat (grey) {markup.leakage(tophat)}"
    return window, profile_columns(window, tophat, reach), words


class NeedletCards:
    def __init__(self, visit: Visit) -> None:
        self._visit, self._state = visit, visit.state
        self._one, self._all = visit.lane(self._follow_one), visit.lane(self._follow_all)
        visit.watch(self._build, "dark", "presenting")
        visit.watch(self._follow, "band", "settings", now=False)

    def _build(self) -> None:
        self._windows, self._profile = WindowsPlot(self._state.look), ProfilePlot(self._state.look)
        self._windows.figure.on_event(Tap, lambda event: self._state.select_near(event.x**2))
        self._visit.show("windows", self._windows.figure)
        self._visit.show("profile", self._profile.figure)
        self._asked: tuple[object, object] = None, None
        self._follow()

    def _follow(self) -> None:
        settings, j = self._state.settings, self._state.j
        self._windows.axis.show(settings.bands, j)
        one = settings.window, settings.bands[j], for_band(settings.opening, j)
        every = settings.window, settings.bands, settings.opening
        for lane, key, asked in zip((self._one, self._all), (one, every), self._asked, strict=True):
            if key != asked:
                lane.request()
        self._asked = one, every

    async def _follow_one(self, lane: Lane) -> None:
        window, columns, words = await lane.call(
            INSTANT, _needlet, self._state.settings, self._state.j
        )

        def paint() -> None:
            self._windows.show(window)
            self._profile.show(columns, window.cap)

        self._visit.paint("needlet", paint)
        self._visit.fill(leakage=markup.text(words), width=f"Width Δℓ = {window.width:.0f}")

    async def _follow_all(self, lane: Lane) -> None:
        settings, windows = self._state.settings, dict[int, Window]()

        def make(j: int) -> None:
            windows[j] = window_of(settings, j)

        await self._visit.rest(lane)
        await lane.run(STREAMING, [partial(make, j) for j in range(len(settings.bands))])
        self._visit.paint(
            "windows", lambda: self._windows.show_all([windows[j] for j in sorted(windows)])
        )
