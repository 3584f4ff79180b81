"""The steps in which a strip is made.

The cells of a row share their bands' maps and probes. So it is made band by band, and those
are let go at once.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

from ..estimation.run import band_step
from ..pipeline.analysis import Analysis
from ..pipeline.error_bars import simulate_band
from ..pipeline.steps import Phase, Step
from ..support.allocator import return_memory
from ..support.cache import FIELDS, RESULTS, aside, is_ready
from ..support.store import keeping
from .frame import Order, prepared
from .strips import Strip


def phases(
    strip: Strip, held: dict[Hashable, Any], is_kept: Callable[[Order], bool]
) -> list[Phase]:
    """What a strip still needs. A frame that `is_kept` goes to the cache on disk too.

    The bands' sums gather in `held`, so a caller who keeps that can be interrupted and lose little.
    """
    waiting = [one for one in (*strip.orders, *strip.spare) if not is_ready(prepared, one)]
    cells = [(order, order.analysis()) for order in waiting if order.points]

    def make(order: Order) -> bytes:
        return keeping(prepared, order) if is_kept(order) else prepared(order)

    def one_band(j: int) -> None:
        for order, analysis in cells:
            _sum_up(analysis, j, order.bias)
        for order in waiting:
            if order.band == j:
                make(order)

    def step(function: Callable[[Any], object], argument: object) -> Step:
        def held_aside() -> None:
            with FIELDS.holding({}), RESULTS.holding(held if cells else {}):
                aside(function, argument)
            if cells:  # Bands come and go, and their holes would add up.
                return_memory()

        return held_aside

    bands = cells[0][1].bands if cells else ()
    return [
        ("Preparing bands", [step(one_band, j) for j in bands]),
        ("Preparing frames", [step(make, order) for order in waiting]),
    ]


def preparing(plan: list[Strip], is_kept: bool) -> Iterator[Phase]:
    """For a command, which nothing interrupts."""
    for done, strip in enumerate(plan, 1):
        for _, steps in phases(strip, {}, lambda _: is_kept):
            yield f"Sliders, {done} of {len(plan)}", steps


def _sum_up(analysis: Analysis, j: int, has_bias: bool) -> None:
    band_step(analysis, j, has_bias)
    if analysis.settings.is_decoupled:
        simulate_band(analysis, j)
