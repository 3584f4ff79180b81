"""A needlet dropped on the sky: over the mask, and as each experiment sees it."""

import numpy as np

from ...engine.needlets.coverage import HIGHEST_THRESHOLD, LEAST_THRESHOLD, band_beam
from ...engine.sphere.directions import direction
from ...pipeline.analysis import Analysis
from ...pipeline.sky_maps import BandMaps
from ...plots import markup
from ...plots.live.sky import SkyMaps, Viewport
from ...plots.polarised import needlet_sticks
from ...plots.projection import Line, Raster, View
from ...plots.scale import Scale
from ...plots.style import Look, pens
from ..card import Card
from ..worker import SELECTED, LatestTask


def _rows(
    analysis: Analysis, j: int, spot: tuple[float, float], look: Look
) -> tuple[list[list[object]], int]:
    """The table, and the experiment that counts most at the spot."""
    maps = BandMaps(analysis, j, np.radians([90 - spot[1]]), np.radians([spot[0]]))
    weights = maps.field
    pen = pens(analysis.settings, look)
    rows: list[list[object]] = [["", "unmasked f", "noise n/B, µK √sr", "ω"]]
    for row, e in enumerate(maps.experiments):
        name, threshold = analysis.settings.experiments[e].name, analysis.choice(j).thresholds[e]
        threshold = min(threshold, HIGHEST_THRESHOLD)
        share, omega = weights.unmasked[row, 0], weights.omega[row, 0]
        cells = [
            f"{min(share, 1):.{2 + (threshold > 0.99)}f} {'≥' if omega else '<'} {threshold:g}",
            markup.short(np.sqrt(weights.variance[row, 0])),
            f"{omega:.2f}" if omega else "dropped",
        ]
        if share < LEAST_THRESHOLD:
            blind = not band_beam(analysis.window(j), analysis.instrument(e))
            cells = ["too coarse" if blind else f"≈ 0 < {threshold:g}", "–", "dropped"]
        rows.append([markup.named(name, pen[name]), *cells])
    return rows, maps.experiments[
        int(np.argmax(weights.omega[:, 0] + 1e-3 * weights.unmasked[:, 0]))
    ]


def _picture(
    analysis: Analysis, j: int, view: View, e: int
) -> tuple[Raster, np.ndarray, np.ndarray]:
    """ψ over its peak, and the mask of experiment e."""
    assert view.centre
    raster = Raster.of(view, view.bounds, 560)
    points, footprint = raster.vectors, analysis.instrument(e).footprint
    angle = np.arccos(np.clip(points @ direction(*view.centre), -1, 1))
    table = np.linspace(0, angle.max(), 3000)
    profile = analysis.window(j).profile(table)
    psi = np.interp(angle, table, profile / profile[0])
    return raster, psi, np.nan_to_num(footprint.look_up(footprint.mask, points, analysis.frame))


class SpotCard(Card):
    roots = ("spot",)

    def start(self) -> None:
        self._task = self.visit.task(self._follow)
        self._look: Look | None = None
        self.visit.watch(self._task.request, "spot", "band", "dark", "presenting")
        self.live.on(self._task.request, "loaded")

    async def _follow(self, task: LatestTask) -> None:
        settings, spot, look = self.live.loaded, self.state.spot, self.state.look
        analysis = settings and self.state.analysis(settings)
        if not (spot and analysis and analysis.enabled):
            self.visit.flag(spot=False)
            return
        j = self.state.index_in(settings)
        rows, lead = await task.call(SELECTED, _rows, analysis, j, spot, look)
        cap = float(np.degrees(analysis.window(j).cap))
        view = View(spot, min(1.1 * cap, 90))
        raster, psi, mask = await task.call(SELECTED, _picture, analysis, j, view, lead)

        field, sticks = analysis.pair[-1], list[Line]()
        if field != "T":
            sticks = [await task.call(SELECTED, needlet_sticks, analysis.window(j), view, field)]

        def paint() -> None:
            if self._look != look:
                self._look, self._map = look, SkyMaps("spot", [None], Viewport(), look)
                self._map.figures[0].toolbar.update(active_scroll=None, active_drag=None)
                self.show("spot", self._map.grid)
            self._map.viewport.look_at(view)
            self._map.viewport.mark((spot[0], spot[1], cap))
            self._map.show(raster, [psi], Scale("ψ / peak", -0.25, 0.25))
            self._map.veil(raster, mask)
            self._map.annotate(raster, (), sticks)

        self.visit.paint("spot", paint)
        name = settings.experiments[lead].name
        self.visit.fill(
            spot_table=markup.table(rows),
            spot_place=f"at lon {spot[0]:.1f}°, lat {spot[1]:.1f}°",
            spot_caption=markup.text(
                f"ψ is red where positive, blue where negative. The ring is its cap "
                f"({cap:.2g}°); dark sky is masked in {name}."
                + f" The sticks are the polarisation that it picks out as {field}."
                * bool(sticks)
            ),
        )
        self.visit.flag(spot=True)
