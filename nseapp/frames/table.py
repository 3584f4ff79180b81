"""The table of band powers over opening and threshold, between whose cells the browser reads."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..settings import Settings
from ..settings.experiment import PerBand
from ..settings.run import AGGREGATE, for_band
from ..support.cache import is_ready
from .frame import Order, Subject, prepared
from .packing import unpacked
from .sliders import OPENING_STEPS

# The table's rows, in the order of their making; and the openings that have maps.
_ROWS = (1.0, 0.5, 2.0, 0.25, 4.0)
OPENINGS = (*_ROWS, 0.7, 1.4, 0.35)
_FIRST_THRESHOLDS = (0.05, 0.3, 0.7, 0.9, 0.98, 1.0)
COARSE = len(_FIRST_THRESHOLDS)
_THRESHOLDS = (*_FIRST_THRESHOLDS, 0.15, 0.5, 0.8, 0.95, 0.97, 0.99)
# A biased estimator moves by many error bars between those, so it has these columns too, and a row
# at every opening that has maps. Such cells go without the expected bias, and are then cheap.
_BETWEEN = (0.06, 0.07, 0.09, 0.12, 0.19, 0.24, 0.36, 0.43, 0.57, 0.64, 0.75, 0.85, 0.93)
# The windows of bands that end by this multipole change shape quickly. They are cheap, and their
# points owe next to nothing to their neighbours' windows, so they alone have more rows.
_LOW = 50
MORE_OPENINGS = tuple(one for one in OPENING_STEPS if one < 1.5 or one % 0.25 == 0)


def cell(subject: Subject, opening: PerBand, threshold: PerBand) -> Order:
    """With the expected bias, if there is any."""
    has_bias = not subject.settings.is_unbiased
    order = Order(subject=subject, opening=opening, threshold=threshold, points=True)
    return replace(order, bias=has_bias, is_of_table=True)


def row(subject: Subject, opening: PerBand, has_bias: bool = True) -> list[Order]:
    """Its first `COARSE` cells span the thresholds."""
    cells = [cell(subject, opening, threshold) for threshold in _THRESHOLDS]
    if not subject.settings.is_unbiased:
        cells += [replace(cells[0], threshold=threshold, bias=False) for threshold in _BETWEEN]
    return cells if has_bias else [replace(one, bias=False) for one in cells]


def rows(subject: Subject) -> dict[float, list[Order]]:
    """By opening."""
    openings = _ROWS if subject.settings.is_unbiased else OPENINGS
    return {opening: row(subject, opening, opening in _ROWS) for opening in openings}


def lowest_bands(subject: Subject, settings: Settings) -> Iterator[Order]:
    """Their further cells, at the settings' own threshold and at two more."""
    bands = range(len(settings.bands))
    only = tuple(j for j in bands if settings.bands[j][1] <= _LOW)
    for step in sorted(set(MORE_OPENINGS) - set(_ROWS)) if only else ():
        opening = tuple(step if j in only else for_band(settings.opening, j) for j in bands)
        for threshold in dict.fromkeys([settings.threshold, 0.5, 0.9]):
            yield replace(cell(subject, opening, threshold), only=only)


def tuner_row(
    settings: Settings, pair: str, j: int, opening: float, thresholds: Sequence[float]
) -> np.ndarray | None:
    """The aggregate's scatter and bias as the tuner wants them, if the table has those cells.

    The tuner moves one band, and a cell all. That is the same only if no band affects another.
    Behind sharp edges, an approximate band's bias may be a few percent off the tuner's own.
    """
    orders = [cell(Subject.of(settings, pair), opening, threshold) for threshold in thresholds]
    is_same = not settings.is_unbiased and settings.weights != "iterated"
    if not (is_same and all(is_ready(prepared, order) for order in orders)):
        return None
    cells = (unpacked(prepared(order))["cell"] for order in orders)
    return np.transpose(
        [
            np.array([one["error"][one["names"].index(AGGREGATE)], one["bias"]])[:, j]
            / one["windows"]["level"][j]
            for one in cells
        ]
    )
