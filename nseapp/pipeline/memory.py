"""The memory that a run will take, from its settings and the headers of its maps alone."""

from ..engine.needlets.bands import last_multipole
from ..files.maps import expected_pixelisation
from ..settings import Channel, Settings
from ..support.cache import RESULTS, stage
from ..support.machine import memory

_pixelisation = stage(RESULTS)(expected_pixelisation)
_PYTHON = 0.4e9  # Bytes, for the interpreter and its libraries.


def _sizes(channel: Channel, settings: Settings) -> tuple[int, int]:
    """Its number of pixels, and its last multipole."""
    pixelisation = (
        _pixelisation(channel.map, channel.hdu, channel.reach)
        if channel.map
        else channel.simulated_on
    )
    lmax = channel.lmax or pixelisation.usual_lmax
    return pixelisation.size, min(lmax, last_multipole(settings.bands))


def _maps(channel: Channel, settings: Settings) -> int:
    """Q and U are two maps and two fields, and the slopes of pure B count as two more."""
    if not channel.polarised:
        return 1
    return 4 if settings.purify_b else 2


def held_bytes(channel: Channel, settings: Settings) -> int:
    """Its mask, map and noise map, their harmonics, and the highest band's coverage and γ."""
    pixels, lmax = _sizes(channel, settings)
    of_splits = len(channel.splits) * (2 * 4 * pixels + 8 * lmax**2)
    return _maps(channel, settings) * (3 * 4 * pixels + 48 * lmax**2 + of_splits)


def peak_bytes(settings: Settings, calibrated: bool) -> float:
    """What is held, and what is passing while the largest channel is worked on.

    The bytes for each pixel and each ℓ² were fitted to the peaks in benchmarks/memory.py.
    """
    is_dense = not settings.has_needlets  # It has matrices of ℓ against ℓ.
    held = passing = 0.0
    for channel in settings.channels:
        pixels, lmax = _sizes(channel, settings)
        maps = _maps(channel, settings)
        held += held_bytes(channel, settings) + (180 * lmax**2 if calibrated else 0)
        if calibrated and settings.errors == "simulated":
            held += 2 * maps * 128 * lmax**2  # The lower bands' are as much again.
        matrices = (maps * (lmax + 500)) ** 2 * 90 if is_dense else 0
        passing = max(passing, maps * (12 * pixels + 36 * lmax**2) + matrices)
    return _PYTHON + held + passing


def shortage(settings: Settings, calibrated: bool | None = None) -> str | None:
    """A warning if the run may not fit. `calibrated` says if its bands will be, as tuning's are."""
    if calibrated is None:
        calibrated = settings.is_decoupled
    needed = peak_bytes(settings, calibrated)
    if needed <= memory():
        return None
    return (
        f"this needs about {needed / 1e9:.1f} GB of memory, and only {memory() / 1e9:.1f} GB may "
        "be used here, so it may be killed. Ask for more, or use fewer or coarser maps or lower "
        "bands."
    )
