"""Results that outlive a reload of the page: a Monte Carlo's skies, and a tuning."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

from .visit import Visit


@lru_cache(500)
def _shelf(browser: str, label: Hashable) -> dict[Any, Any]:
    return {}


def kept(visit: Visit, *label: Hashable) -> dict[Any, Any]:
    """The dictionary that this browser has under a `label`. Those long unused are dropped."""
    return _shelf(visit.access.uploads.secret, label)
