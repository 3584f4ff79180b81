"""The memory that visitors' own experiments would hold, known from their headers beforehand."""

import threading
from collections.abc import Hashable
from weakref import WeakKeyDictionary

from ..cache import RESULTS, stage
from ..engine.bands import last_multipole
from ..errors import InputError
from ..files.maps import expected_nside
from ..machine import memory
from ..settings import Experiment, Settings, limits

_claims: WeakKeyDictionary[Hashable, dict[Experiment, int]] = WeakKeyDictionary()
_lock = threading.Lock()
_nside = stage(RESULTS)(expected_nside)


def _parts(settings: Settings) -> set[Experiment]:
    return {part for e in settings.experiments for part in e.parts(settings.fields)}


def _costs(settings: Settings) -> dict[Experiment, int]:
    """A mask, a map and a noise map for each, their harmonics, and the highest band's fields."""
    found = {}
    for e in _parts(settings):
        nside = _nside(e.map, e.hdu) if e.map else e.nside or 1
        lmax = min(e.lmax or 2 * nside + 1, last_multipole(settings.bands))
        # Q and U are two maps and two fields, and the slopes of pure B five maps more.
        factor = 1 + bool(e.polarisation) * (1 + 2 * settings.purify_b)
        found[e] = factor * (3 * 4 * 12 * nside**2 + 48 * lmax**2)
    return found


def reserve(visitor: Hashable, settings: Settings, served: tuple[Settings, ...]) -> None:
    """Claim room for `settings` in place of the visitor's last. What is `served` needs none."""
    free = {part for run in served for part in _parts(run)}
    if _parts(settings) <= free:
        return release(visitor)
    wanted = {e: size for e, size in _costs(settings).items() if e not in free}
    size, limit = sum(wanted.values()), max(limits.HELD_BYTES, sum(_costs(served[0]).values()))
    needs = f"these maps would take about {size / 1e9:.1f} GB of memory"
    if size > limit:
        raise InputError(
            f"{needs}, and a visitor may use {limit / 1e9:.0f}. Use fewer or coarser maps, or "
            "start `nseapp serve` on a run file."
        )
    with _lock:
        # Visitors with the same experiment share it.
        others = {
            e: n for who, own in _claims.items() if who is not visitor for e, n in own.items()
        }
        if sum((others | wanted).values()) > memory() / 2:
            raise InputError(
                f"{needs}, which the server does not have to spare now. Use fewer or coarser "
                "maps, or try again later."
            )
        _claims[visitor] = wanted


def release(visitor: Hashable) -> None:
    with _lock:
        _claims.pop(visitor, None)
