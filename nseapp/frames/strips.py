"""Which frames are made ahead of the hand, and in what order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..settings import Settings
from ..settings.run import for_band
from . import table
from .frame import Order, Subject
from .sight import Sight
from .sliders import OPENING_STEPS, span_limits

_MOST_SPANS = 100  # For each handle of the ℓ range.


@dataclass(frozen=True, eq=False)
class Strip:
    """Frames along one slider. The `spare` ones serve other visitors, or a later position."""

    slider: str
    is_coarse: bool
    orders: list[Order]
    spare: tuple[Order, ...] = ()


def along_opening(settings: Settings, j: int) -> Order:
    needlets = tuple((settings.bands[j], opening) for opening in OPENING_STEPS)
    return Order(family=settings.window, needlets=needlets)


def _along_span(settings: Settings, j: int) -> list[Order]:
    (first, last), opening = settings.bands[j], for_band(settings.opening, j)
    least, most = span_limits((first, last))
    firsts, lasts = (
        np.unique(np.linspace(*ends, _MOST_SPANS).round()).astype(int).tolist()
        for ends in ((least, last), (first, most))
    )
    bands = [*((one, last) for one in firsts), *((first, one) for one in lasts)]
    return [
        Order(family=settings.window, needlets=tuple((band, opening) for band in bands[start::4]))
        for start in (0, 2, 1, 3)
    ]


def film(subject: Subject, sight: Sight, j: int, opening: float) -> Order:
    return Order(subject=subject, sight=sight, band=j, opening=opening)


def _strips(settings: Settings, pair: str, j: int, sight: Sight) -> Iterator[Strip]:
    subject, bands = Subject.of(settings, pair), range(len(settings.bands))
    own = [for_band(settings.opening, one) for one in bands]
    is_prolate, has_table = settings.window == "prolate", settings.has_needlets
    openings = table.OPENINGS if is_prolate else ()

    def windows(every: tuple[float, ...]) -> list[Order]:
        return [Order(subject=subject, opening=one, windows=True) for one in every if is_prolate]

    needlets = Order(family=settings.window, needlets=tuple(zip(settings.bands, own, strict=True)))
    outwards = sorted(bands, key=lambda one: abs(one - j))
    films = [film(subject, sight, one, own[one]) for one in outwards]
    yield Strip("band", True, [Order(subject=subject, sight=sight, ground=True), needlets, *films])
    row = table.row(subject, settings.opening) if has_table else []
    yield Strip("threshold", True, row[: table.COARSE])
    films = [film(subject, sight, j, opening) for opening in openings]
    yield Strip("opening", True, [along_opening(settings, j), *windows(table.OPENINGS), *films])
    coarse_spans, *spans = _along_span(settings, j)
    yield Strip("span", True, [coarse_spans])

    yield Strip("threshold", False, row[table.COARSE :])
    yield Strip("span", False, spans)
    yield Strip("opening", False, windows(table.MORE_OPENINGS))
    for opening, cells in table.rows(subject).items() if is_prolate and has_table else ():
        spare = (film(subject, sight, one, opening) for one in bands if sight == Sight())
        yield Strip("opening", False, cells, tuple(spare))
    if is_prolate and has_table:
        yield Strip("opening", False, list(table.lowest_bands(subject, settings)))
    others = tuple(along_opening(settings, one) for one in outwards)
    yield Strip("", False, [], others)


def strips(settings: Settings, pair: str, j: int, sight: Sight, first: str = "") -> list[Strip]:
    """All that the sliders need from where they stand: coarsely, and then finely.

    Each time those of the `first` slider lead.
    """
    every = _strips(settings, pair, j, sight)
    return sorted(every, key=lambda one: (not one.is_coarse, bool(first) and one.slider != first))
