"""The static site's last page: Explore itself, with every frame of a preset in a file."""

import base64
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..dashboard.state import starting_band
from ..estimation.run import phases as run_phases
from ..frames.frame import Order, Subject, prepared
from ..frames.making import preparing
from ..frames.sight import Sight
from ..frames.sliders import position
from ..frames.strips import Strip, along_opening, film, strips
from ..frames.table import OPENINGS
from ..pipeline.analysis import Analysis
from ..pipeline.steps import Phase
from ..settings import Settings

NAME = "estimator"


def start(settings: Settings) -> dict[str, Any]:
    """Where its sliders stand at first, and the openings that have maps."""
    j = starting_band(len(settings.bands)) - 1
    return {
        "position": position(settings, settings.pairs[0], j, Sight()),
        "openings": sorted(OPENINGS),
    }


def _plan(settings: Settings) -> list[Strip]:
    every = strips(settings, settings.pairs[0], 0, Sight())
    return [strip for strip in every if strip.slider != "span"]


def phases(settings: Settings) -> Iterator[Phase]:
    yield from run_phases(Analysis(settings, only_pair=settings.pairs[0]))
    yield from preparing(_plan(settings), is_kept=False)


def parts(settings: Settings) -> dict[str, list[Order]]:
    """What each file holds, by the name under which site.js asks for it."""
    subject, sight = Subject.of(settings, settings.pairs[0]), Sight()
    orders = [order for strip in _plan(settings) for order in strip.orders]
    table = [order for order in dict.fromkeys(orders) if order.subject and order.band is None]
    first = Order(subject=subject, opening=settings.opening, threshold=settings.threshold)
    files = {"explore": [*table, replace(first, axes=True, points=True)]}
    for j in range(len(settings.bands)):
        files[f"needlets-{j}"] = [along_opening(settings, j)]
        files |= {f"maps-{j}-{one:g}": [film(subject, sight, j, one)] for one in OPENINGS}
    return files


def part(orders: list[Order]) -> dict[str, Any]:
    return {"frames": [base64.b64encode(prepared(order)).decode() for order in orders]}
