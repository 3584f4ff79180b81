"""The share of the sky that several masks leave between them."""

import numpy as np

from ..engine.instrument.footprint import Footprint
from ..engine.needlets.coverage import band_beam
from ..engine.sphere.healpix import Healpix
from ..support.cache import RESULTS, stage
from .analysis import Analysis

_POINTS = Healpix(64)


@stage(RESULTS)
def _is_observed(footprint: Footprint, frame: str) -> np.ndarray:
    return footprint.look_up(footprint.mask, _POINTS.centres(), frame) > 0


@stage(RESULTS)
def _fraction(footprints: tuple[tuple[Footprint, ...], ...], frame: str, least: int) -> float:
    """The share of the sky that at least so many masks leave, in each of the one or two fields.

    The first field's masks bring their exact areas, the widest first, each less what the earlier
    ones have brought. Only overlaps are counted on points, so the answer for equal masks is exact.
    """
    counts = [np.sum([_is_observed(one, frame) for one in field], axis=0) for field in footprints]
    is_left = np.min(counts, axis=0) >= least
    fraction = 0.0
    for footprint in sorted(footprints[0], key=lambda one: -one.fsky):
        inside = _is_observed(footprint, frame)
        fraction += footprint.fsky * (is_left[inside].mean() if inside.any() else 1)
        is_left &= ~inside
    return min(float(fraction), 1.0)


def observed_fraction(analysis: Analysis, members: list[int], least: int = 1) -> float:
    """The share of the sky that at least so many of these experiments observe, in the pair."""
    footprints = tuple(
        tuple(
            analysis.of(2 * survey.field).instrument(e).footprint
            for e in members
            if survey.channels[e].present
        )
        for survey in analysis.surveys
    )
    return _fraction(footprints, analysis.frame, least) if all(footprints) else 0.0


def sky_in_bands(analysis: Analysis, bands: list[int]) -> np.ndarray:
    """(estimates, bands): the share of the sky that the maps which take part in a band observe.

    A needlet that is centred under a mask may still be kept, so its centres can cover more.
    """
    fields = [analysis.of(2 * survey.field) for survey in analysis.surveys]
    least = 2 if analysis.settings.is_cross and not analysis.is_mixed else 1
    columns: dict[frozenset[int], list[float]] = {}
    every = []
    for window in map(analysis.window, bands):
        taking_part = frozenset(
            e for e in analysis.enabled if any(band_beam(window, f.instrument(e)) for f in fields)
        )
        if taking_part not in columns:
            columns[taking_part] = [
                observed_fraction(analysis, sorted(taking_part.intersection(members)), least)
                for members in analysis.estimates.values()
            ]
        every.append(columns[taking_part])
    return np.transpose(every)
