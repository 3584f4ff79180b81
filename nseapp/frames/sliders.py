"""The sliders that frames are played along, and where they stand."""

from typing import Any

from ..engine.needlets.bands import Band
from ..plots.layers import mapped
from ..settings import Settings, limits
from ..settings.run import for_band
from ..studies.tuning import OPENING_RANGE
from .frame import Subject
from .sight import Sight

SLIDERS = "band", "span", "opening", "threshold"
OPENING_STEPS = tuple(n / 20 for n in range(int(20 * OPENING_RANGE[0]), 20 * OPENING_RANGE[1] + 1))


def span_limits(band: Band) -> Band:
    """The ℓ range's slider covers the band's neighbourhood, so that a pixel is about one ℓ."""
    room = max(band[1] - band[0], 20)
    return max(band[0] - room, 2), min(band[1] + room, limits.MULTIPOLE)


def position(settings: Settings, pair: str, j: int, sight: Sight) -> dict[str, Any]:
    """What a browser needs to set its sliders, and to know which frames belong on screen."""
    bands = range(len(settings.bands))
    return {
        "subject": Subject.of(settings, pair).name,
        "sight": sight.name,
        "pair": pair,
        "family": settings.window,
        "is_band_by_band": not settings.is_unbiased,
        "maps": len(mapped(settings)),
        "band": j,
        "bands": list(map(list, settings.bands)),
        "limits": [list(span_limits(band)) for band in settings.bands],
        "openings": [float(for_band(settings.opening, one)) for one in bands],
        "thresholds": [float(for_band(settings.threshold, one)) for one in bands],
    }
