"""Warnings about how a run's inputs were read. `checks` tests the maps themselves.

These only may be wrong. What is known to be wrong is refused, by the readers or in `refusals.py`.
"""

from collections.abc import Sequence
from enum import IntEnum
from operator import itemgetter

import numpy as np

from ..engine.diagnostics.galaxy import galactic_plane
from ..engine.instrument.aliasing import last_pure
from ..engine.needlets.bands import ending_by
from ..files.reading import Reading
from ..support.cache import RESULTS, stage
from . import stages
from .analysis import Analysis
from .stages import Observation
from .theories import is_zero, read_theory

_BRIGHT = 6  # Times the power of the other sky: well over what the CMB gives a strip by chance.


class _Gravity(IntEnum):
    WRONG = 0  # The spectrum probably is.
    LIMITED = 1  # Some bands are of no use.
    GUESSED = 2  # A file left a choice open.


@stage(RESULTS)
def _against_galaxy(observed: Observation) -> list[str]:
    """Look for the Galaxy, and for the cut that hides it, where each frame would put them."""
    footprint = stages.loaded(observed.channel).instrument.footprint
    planes = galactic_plane(footprint, footprint.masked(stages.map_values(observed)[0]))
    stated = footprint.frame
    brightest = max(planes, key=lambda frame: planes[frame].brightness)
    if planes[brightest].brightness > _BRIGHT:
        remedy = (
            "Give it a 'mask' that hides the Galaxy, and check that mask's 'frame'."
            if brightest == stated
            else f'It was taken as {stated}. Set frame = "{brightest}", and check the mask.'
        )
        return [f"the Galaxy lies outside the mask, where the {brightest} frame has it. {remedy}"]
    cut = [frame for frame, plane in planes.items() if plane.observed < 0.03]
    if cut and footprint.fsky > 0.4 and planes[stated].observed > 0.5 and stated != "galactic":
        return [
            f"the mask leaves the Galaxy in the {stated} frame, and would hide it in the {cut[0]} "
            "one. Check the 'frame' of the map, and that of the mask."
        ]
    return []


def _against_data(analysis: Analysis, e: int) -> list[str]:
    """The first cause found is the likely one: each would also set off those after it."""
    if not analysis.instrument(e).spin and (galaxy := _against_galaxy(analysis.observation(e))):
        return galaxy
    bands = np.array(ending_by(analysis.instrument(e).lmax, analysis.settings.bands), int)
    empty = is_zero(analysis.theory, bands.reshape(-1, 2)[:, 1])
    if analysis.pair != "BB" and empty.any() and not empty.all():
        low, high = bands[empty][0]
        return [
            f"the {analysis.pair} spectrum is zero within band {low}–{high}, so the error bars "
            "there leave out the sky. If it was padded with zeros, give a longer 'spectrum'."
        ]
    return []


def _of_purity(analysis: Analysis, e: int) -> list[str]:
    """A channel's own `lmax` may take pure B higher than it would go."""
    instrument = analysis.instrument(e)
    if not (instrument.curl_power and analysis.survey.channels[e].lmax):
        return []
    shares = stages.aliasing(instrument)
    safe = last_pure(instrument, shares)
    bands = [band for band in analysis.settings.bands if safe < band[1] <= instrument.lmax]
    if not bands:
        return []
    share, (low, high) = max((shares[low : high + 1].mean(), (low, high)) for low, high in bands)
    return [
        f"above ℓ = {safe} the pixels let E into pure B: about {100 * share:.2g} % of the lensing "
        f"BB in band {low}–{high}. Remove 'lmax', or use a finer map."
    ]


def is_misread(analysis: Analysis, e: int) -> bool:
    """Whether a warning says that experiment e's inputs are not as they were meant."""
    return bool(analysis.survey.channels[e].map and _against_data(analysis, e))


def _warnings_of(analysis: Analysis, e: int) -> list[tuple[_Gravity, str]]:
    """What looks wrong with experiment e, each with its remedy."""
    channel = analysis.survey.channels[e]
    if not channel.present:
        return []
    instrument = analysis.loaded(e).instrument
    wrong = _against_data(analysis, e) if channel.map else []
    limited = []
    bands = ending_by(instrument.lmax, analysis.settings.bands)
    if not bands:
        limited.append(f"no band ends at or below its last multipole, {instrument.lmax}. Add one.")
    # A simulated beam is known exactly; a measured one is not to be trusted this far down.
    least = 1e-2 if channel.map else 1e-4
    is_dead = np.abs(instrument.unfiltered_beam) < least
    if dead := [band for band in bands if is_dead[band[0] : band[1] + 1].any()]:
        limited.append(
            f"the beam has died (under {least:g}) within band {dead[0][0]}–{dead[0][1]}, where "
            "dividing by it magnifies every error. Check 'beam', or set a lower 'lmax'."
        )
    limited += _of_purity(analysis, e)
    every = [
        *_of_reading(analysis.loaded(e).reading),
        *((_Gravity.WRONG, warning) for warning in wrong),
        *((_Gravity.LIMITED, warning) for warning in limited),
    ]
    return [(gravity, f"{channel.label}: {warning}") for gravity, warning in every]


def _of_reading(reading: Reading) -> list[tuple[_Gravity, str]]:
    return [(_Gravity.GUESSED, warning) for warning in reading.warnings]


def _theories(analysis: Analysis) -> list[Reading]:
    named = dict.fromkeys((one.key, one.source) for one in (analysis.theory, analysis.prior))
    kinds = (False, True) if "E" in analysis.settings.fields else (False,)
    return [read_theory(*theory, polarised)[1] for theory in named for polarised in kinds]


def warnings(analysis: Analysis, failures: Sequence[str] = ()) -> tuple[str, ...]:
    """All that looks wrong with a run, each with its remedy, and the worst first.

    The `failures` are those of its checks.
    """
    every = [warning for reading in _theories(analysis) for warning in _of_reading(reading)]
    for field in analysis.each_field:
        for e in field.enabled:
            every += _warnings_of(field, e)
    every += [(_Gravity.WRONG, failure) for failure in failures]
    return tuple(dict.fromkeys(warning for _, warning in sorted(every, key=itemgetter(0))))


def inputs(analysis: Analysis) -> tuple[str, ...]:
    """How each file or array of a run was read."""
    lines = [note for reading in _theories(analysis) for note in reading.notes]
    for field in analysis.each_field:
        for e in field.enabled:
            channel = field.survey.channels[e]
            notes = field.loaded(e).reading.notes
            if not channel.map:
                notes = ["map simulated", *notes]
            lines += [f"{channel.label}: {note}" for note in notes if channel.present]
    return tuple(dict.fromkeys(lines))
