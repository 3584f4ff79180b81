"""The checks as markup: their grid, their null spectra, and the map of a disagreement."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from ..checks.check import Check
from ..checks.details import Disagreement
from ..engine.diagnostics.evidence import Series
from ..engine.needlets.bands import Band
from ..support.words import counted
from . import markup, pictures, svg
from .projection import Raster, View
from .scale import Scale
from .style import Look, Pen, pen

_PULLS = Scale("power less the expected, in error bars", -5, 5)
_HIGHEST = 9  # In error bars. Points beyond are arrows.
_NO_REMEDY = "There is no remedy that a click could apply."
_SYMBOLS = {"passed": "✓", "failed": "✕", "untested": "–"}


def series_labels(field: str, count: int) -> dict[str, str]:
    """What the series of one field are called, for one map or for two."""
    if count == 2:
        labels = {2 * field: "difference squared: noise", field: "difference × mean: gain and beam"}
        return labels | ({"EB": "difference in B × E: angle"} if field == "B" else {})
    labels = {2 * field: f"{2 * field} power", field: "its trend with the noise"}
    labels |= {pair: pair for pair in {"T": (), "E": ("TE",), "B": ("EB", "TB")}[field]}
    return labels | ({"TQ": "T in Q", "TU": "T in U"} if field == "B" else {})


def null_plot(
    evidence: Mapping[str, Series], labels: Mapping[str, str], band: Band | None
) -> tuple[str, str]:
    """The series that have `labels`, with a `band` shaded; and their legend."""
    shown = {label: evidence[name] for name, label in labels.items() if name in evidence}
    bands = [window.band for series in shown.values() for window in series.windows]
    axis = svg.Axis.multipoles(2, max(bands)[1])
    plot = svg.Plot(axis, svg.Axis.linear("off, in error bars", -_HIGHEST, _HIGHEST, count=8))
    if band:
        plot.shade(*band)
    plot.level(0)
    for level in (-3, 3):
        plot.line([axis.low, axis.high], [level, level], kind="dashed")
    pens = {}
    for index, (label, series) in enumerate(shown.items()):
        one = pens[label] = pen((4, 5, 6, 7, 2, 3)[index])
        shift = 0.012 * np.sqrt(axis.high) * (index - (len(shown) - 1) / 2)
        ell = (np.sqrt([window.ell for window in series.windows]) + shift) ** 2
        plot.points(ell, series.pulls, 1, one.colour, "large", one.symbol)
    return plot.markup(), markup.legend(pens, "╌ chance seldom goes beyond")


def disagreement_map(disagreement: Disagreement, frame: str) -> tuple[str, str]:
    """The picture, and its colour bar."""
    lon, lat, radius = disagreement.footprint.enclosing_disc(frame)
    if radius > 60:
        raster = Raster.of(View(), (-2, 2, -1, 1), 800)
    else:
        view = View((lon, lat), 1.1 * radius)
        raster = Raster.of(view, view.bounds, 800)
    pulls = disagreement.pulls[disagreement.tiling.locate(raster.lon, raster.lat)]
    is_observed = np.isfinite(
        disagreement.footprint.look_up(disagreement.footprint.mask, raster.vectors, frame)
    )
    pixels = pictures.coloured(raster.image(np.where(is_observed, pulls, np.nan)), _PULLS)
    picture = pictures.picture(pixels, is_oval=radius > 60)
    return picture, markup.colour_bar(_PULLS) + markup.swatch(Look().masked, "not tested")


def state_of(checks: Sequence[Check]) -> str:
    states = {check.passed for check in checks}
    return "failed" if False in states else "passed" if True in states else "untested"


def of_cell(checks: Sequence[Check], names: Sequence[str]) -> list[Check]:
    return [check for check in checks if list(check.experiments) == list(names)]


def grid(
    checks: Sequence[Check], pens: Mapping[int, tuple[str, Pen]], chosen: tuple[int, ...]
) -> str:
    """Each experiment against itself and those before it. `pens` has their names and pens."""

    def cell(row: int, column: int) -> str:
        experiments = tuple(sorted({row, column}))
        names = [pens[e][0] for e in experiments]
        state = state_of(of_cell(checks, names))
        label = escape(f"{' against '.join(names)}: {state.replace('untested', 'not tested')}")
        value = "-".join(map(str, experiments))
        return (
            f'<td><button class="{state}" data-action="cell" data-value="{value}" '
            f'aria-pressed="{str(experiments == chosen).lower()}" aria-label="{label}" '
            f'title="{label}">{_SYMBOLS[state]}</button></td>'
        )

    rows = []
    for row in pens:
        cells = "".join(cell(row, e) for e in pens if e <= row)
        rows.append(f"<tr><th>{markup.named(*pens[row])}</th>{cells}</tr>")
    marks = "".join(f"<td>{markup.named('', one)}</td>" for _, one in pens.values())
    return f'<table class="grid">{"".join(rows)}<tr><td></td>{marks}</tr></table>'


def _row(check: Check) -> str:
    state = state_of([check])
    needs_fields = check.fields != "T" and not check.name.startswith("T in")
    name = escape(check.name + " in Q and U" * needs_fields)
    chance = f"p = {check.p_value:.2g}" if np.isfinite(check.p_value) else ""
    words = escape(check.message) if check.passed is None else chance
    return f'<li><b class="{state}">{_SYMBOLS[state]}</b> {name} <span>{words}</span></li>'


def _failure(check: Check, index: int) -> str:
    """Its warning, with a button for the remedy, or else for each culprit's form."""
    unbroken = check.message.replace(" ± ", "\u00a0±\u00a0").replace(" %", "\u00a0%")
    if check.remedies:
        labels = {"source": "Mask it", "shared noise": "Switch it off"}
        label = labels.get(check.name, "Use this value")
        remedy = f'<button data-action="mend" data-value="{index}">{label}</button>'
    else:
        remedy = f'<p class="caption">{_NO_REMEDY}</p>' + " ".join(
            f'<button data-action="open-form" data-value="{name}">Edit {name}</button>'
            for name in map(escape, check.culprits)
        )
    return f'<div class="failure"><p>{escape(unbroken)}</p>{remedy}</div>'


def findings(checks: Sequence[Check], names: Sequence[str]) -> str:
    """Every failure with the button that mends it, then all of one cell's checks."""
    failures = {
        one.message: _failure(one, i) for i, one in enumerate(checks) if one.passed is False
    }
    outcome = "".join(failures.values()) or '<p class="outcome">No check failed.</p>'
    rows = "".join(map(_row, of_cell(checks, names)))
    return f"{outcome}<h3>{escape(' against '.join(names))}</h3><ul>{rows}</ul>"


def chip(checks: Sequence[Check]) -> str:
    """For Explore: how many mistakes there seem to be, as a way to the Checks tab."""
    if not (count := len({check.message for check in checks if check.passed is False})):
        return ""
    words = f"⚠ {counted(count, 'check')} failed"
    return f'<button class="failed" data-choose="tab" data-value="checks">{words}</button>'
