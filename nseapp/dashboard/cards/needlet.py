"""The windows and the needlet's profile on the Explore screen."""

from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Tap

from ...engine.needlets.windows import Window, cap_radius, tophat_window
from ...pipeline import stages
from ...pipeline.analysis import Analysis
from ...plots import markup
from ...plots.live.needlet import ProfilePlot, WindowsPlot, profile_columns
from ..card import Card
from ..worker import INSTANT, STREAMING, LatestTask


def _needlet(needlet: stages.Needlet) -> tuple[Window, dict[str, np.ndarray], str]:
    band, window = needlet.band, stages.window(needlet)
    tophat = tophat_window(band, needlet.opening)
    # The axis holds still while the opening moves, so that the cap is seen to grow.
    reach = min(max(4.4 * cap_radius(band, 1), 1.1 * window.cap), np.pi)
    words = f"Cap {np.degrees(window.cap):.3g}°. Leaks {markup.leakage(window)}"
    if needlet.family != "tophat":
        words += f"; a top-hat (grey) {markup.leakage(tophat)}"
    return window, profile_columns(window, tophat, reach), words


class NeedletCards(Card):
    roots = ("windows", "profile")

    def start(self) -> None:
        self._one, self._all = self.visit.task(self._follow_one), self.visit.task(self._follow_all)
        self._build()
        rebuild = partial(self.visit.paint, "needlet figures", self._build)
        self.visit.watch(rebuild, "dark", "presenting", now=False)
        self.visit.watch(self._follow, "band", "settings", now=False)
        self.live.on(partial(self.visit.paint, "windows' axis", self._show_axis), "points")

    def _build(self) -> None:
        self._windows, self._profile = WindowsPlot(self.state.look), ProfilePlot(self.state.look)
        self._windows.figure.on_event(Tap, lambda event: self.state.select_near(event.x**2))
        self._asked: tuple[Any, Any] = None, None
        self._follow()
        self.show("windows", self._windows.figure)
        self.show("profile", self._profile.figure)

    def _show_axis(self) -> None:
        """It ends where the spectrum does, unless the selected band lies beyond."""
        band = self.state.settings.bands[self.state.j]
        self._windows.axis.show(band, max(self.live.top, band[1]))

    def _follow(self) -> None:
        settings, j = self.state.settings, self.state.j
        self._show_axis()
        every = list(map(Analysis(settings).needlet, range(len(settings.bands))))
        one = every[j]
        for task, key, asked in zip((self._one, self._all), (one, every), self._asked, strict=True):
            if key != asked:
                task.request()
        self._asked = one, every

    async def _follow_one(self, task: LatestTask) -> None:
        window, columns, words = await task.call(INSTANT, _needlet, self._asked[0])

        def paint() -> None:
            self._windows.show(window)
            self._profile.show(columns, window.cap)

        self.visit.paint("needlet", paint)
        self.visit.fill(leakage=markup.text(words), width=f"Width Δℓ = {window.width:.0f}")

    async def _follow_all(self, task: LatestTask) -> None:
        needlets, windows = self._asked[1], dict[int, Window]()

        def make(j: int) -> None:
            windows[j] = stages.window(needlets[j])

        await self.visit.rest(task)
        await task.run(STREAMING, [partial(make, j) for j in range(len(needlets))])
        self.visit.paint(
            "windows", lambda: self._windows.show_all([windows[j] for j in sorted(windows)])
        )
