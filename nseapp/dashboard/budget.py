"""The memory that visitors' own experiments would hold, known from their headers beforehand."""

import threading
from collections.abc import Hashable
from weakref import WeakKeyDictionary

from ..pipeline.memory import held_bytes
from ..settings import Channel, Settings, limits
from ..support.errors import InputError
from ..support.machine import memory

_claims: WeakKeyDictionary[Hashable, dict[Channel, int]] = WeakKeyDictionary()
_lock = threading.Lock()


def _costs(settings: Settings) -> dict[Channel, int]:
    return {channel: held_bytes(channel, settings) for channel in settings.channels}


def reserve(visitor: Hashable, settings: Settings, served: tuple[Settings, ...]) -> None:
    """Claim room for `settings` in place of the visitor's last. What is `served` needs none."""
    free = {channel for run in served for channel in run.channels}
    if free.issuperset(settings.channels):
        return release(visitor)
    wanted = {channel: size for channel, size in _costs(settings).items() if channel not in free}
    size = sum(wanted.values())
    limit = max(limits.HELD_BYTES, sum(_costs(served[0]).values()))
    needs = f"these maps would take about {size / 1e9:.1f} GB of memory"
    if size > limit:
        raise InputError(
            f"{needs}, and a visitor may use {limit / 1e9:.0f}. Use fewer or coarser maps, or "
            "start `nseapp serve` on a run file."
        )
    with _lock:
        # Visitors with the same channel share it.
        others = [claim for who, claim in _claims.items() if who is not visitor]
        together = {channel: size for claim in (*others, wanted) for channel, size in claim.items()}
        if sum(together.values()) > memory() / 2:
            raise InputError(
                f"{needs}, which the server does not have to spare now. Use fewer or coarser "
                "maps, or try again later."
            )
        _claims[visitor] = wanted


def release(visitor: Hashable) -> None:
    with _lock:
        _claims.pop(visitor, None)
