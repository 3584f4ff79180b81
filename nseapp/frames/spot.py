"""A needlet dropped on the sky: over the mask, and as each experiment sees it."""

from dataclasses import dataclass, replace

import numpy as np

from ..engine.constants import LEAST_THRESHOLD
from ..engine.needlets.coverage import band_beam
from ..engine.sphere.directions import direction
from ..pipeline.analysis import Analysis
from ..pipeline.sky_maps import BandMaps
from ..plots import markup
from ..plots.polarised import needlet_sticks
from ..plots.projection import View
from ..plots.scale import Scale
from ..plots.style import Look, pens
from .maps import Canvas, Maps, at_thresholds, coded_maps, threshold_steps
from .sight import as_array

_WIDTH = 480
_THRESHOLD = '<span class="threshold"></span>'  # The browser writes the slider's value here.


@dataclass(frozen=True, eq=False, kw_only=True)
class Spot:
    view: View
    psi: Maps
    mask: np.ndarray  # Of the experiment that counts most, from 0 to 255, on the same pixels.
    ring: np.ndarray  # The cap's outline on the other maps.
    tables: list[tuple[int, str]]  # Each with the first step of the threshold at which it holds.
    place: str
    caption: str


def _table(maps: BandMaps, step: int) -> str:
    analysis, weights = maps.analysis, maps.field
    assert maps.thresholds is not None
    pen = pens(analysis.settings, Look())
    rows: list[list[object]] = [["", "unmasked f", "noise n/B, µK √sr", "ω"]]
    for row, e in enumerate(maps.experiments):
        experiment = analysis.settings.experiments[e]
        threshold = f"{maps.thresholds[e, step]:g}" if experiment.threshold else _THRESHOLD
        share, omega = weights.unmasked[row, step], weights.omega[row, step]
        cells = [
            markup.Safe(f"{min(share, 1):.3f} {'≥' if omega else '&lt;'} {threshold}"),
            markup.short(np.sqrt(weights.variance[row, step])),
            f"{omega:.2f}" if omega else "dropped",
        ]
        if share < LEAST_THRESHOLD:
            is_blind = not band_beam(analysis.window(maps.j), analysis.instrument(e))
            words = "too coarse" if is_blind else markup.Safe(f"≈ 0 &lt; {threshold}")
            cells = [words, "–", "dropped"]
        rows.append([markup.named(experiment.name, pen[experiment.name]), *cells])
    return markup.table(rows)


def spot(analysis: Analysis, j: int, place: tuple[float, float], around: View) -> Spot:
    """`around` is the view of the other maps."""
    (lon, lat), window, steps = place, analysis.window(j), threshold_steps(analysis, j)
    theta, phi = (np.full(steps.size, np.radians(angle)) for angle in (90 - lat, lon))
    maps = at_thresholds(analysis, j, theta, phi, steps)
    omega = maps.field.omega
    turns = np.flatnonzero(np.diff(omega, prepend=-1).any(0)).tolist()
    lead = maps.experiments[int(np.argmax(omega[:, 0] + 1e-3 * maps.field.unmasked[:, 0]))]

    cap = float(np.degrees(window.cap))
    view = View(place, min(1.1 * cap, 90))
    canvas = Canvas(view, view.bounds, _WIDTH, is_fine=False)
    raster, footprint = canvas.raster, analysis.instrument(lead).footprint
    angle = np.arccos(np.clip(raster.vectors @ direction(lon, lat), -1, 1))
    table = np.linspace(0, angle.max(), 3000)
    profile = window.profile(table)
    psi = np.interp(angle, table, profile / profile[0])
    mask = np.nan_to_num(footprint.look_up(footprint.mask, raster.vectors, analysis.frame))
    field = analysis.pair[-1]
    sticks = [as_array(needlet_sticks(window, view, field))] if field != "T" else []
    return Spot(
        view=view,
        psi=replace(coded_maps(canvas, psi[None], Scale("ψ / peak", -0.25, 0.25)), sticks=sticks),
        mask=(255 * np.nan_to_num(raster.image(mask), nan=1).clip(0, 1)).astype(np.uint8)[None],
        ring=as_array(around.circle(lon, lat, cap)),
        tables=[(step, _table(maps, step)) for step in turns],
        place=f"at lon {lon:.1f}°, lat {lat:.1f}°",
        caption=(
            "ψ is red where positive, blue where negative. The ring is its cap; dark sky is "
            f"masked in {analysis.settings.experiments[lead].name}."
            + f" The sticks are the polarisation that it picks out as {field}."
            * bool(sticks)
        ),
    )
