"""The pictures of a band's window and of its needlet."""

from dataclasses import dataclass

import numpy as np

from ..engine.needlets.bands import Band
from ..engine.needlets.windows import Window, cap_radius, tophat_window
from ..pipeline import stages
from ..plots import markup

_OUTLINE_POINTS = 60
_CREST_POINTS = 200
_STEPS_PER_DECADE = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class NeedletPicture:
    """The profiles are −200 log₁₀ (|ψ| / peak), at even steps from the centre to `reach`."""

    family: str
    band: Band
    opening: float
    outline: np.ndarray
    cap: float  # In degrees, as `reach` is.
    reach: float
    psi: np.ndarray
    tophat: np.ndarray  # By its crests: every ring of it would hide the needlet.
    width: str
    leakage: str


def outline(window: Window) -> np.ndarray:
    """b_ℓ over its peak, from 0 to 255, at even steps from the band's first ℓ to its last."""
    ell = np.linspace(*window.band, _OUTLINE_POINTS)
    values = np.interp(ell, np.arange(window.values.size), window.values / window.values.max())
    return np.round(255 * np.maximum(values, 0)).astype(np.uint8)


def _decades_down(window: Window, theta: np.ndarray) -> np.ndarray:
    profile = window.profile(theta)
    return -np.log10(np.clip(np.abs(profile / profile[0]), 1e-7, 1))


def needlet_picture(needlet: stages.Needlet) -> NeedletPicture:
    band, window = needlet.band, stages.window(needlet)
    tophat = tophat_window(band, needlet.opening)
    # The axis holds still while the opening moves, so that the cap is seen to grow.
    reach = min(max(4.4 * cap_radius(band, 1), 1.1 * window.cap), np.pi)
    theta = np.linspace(0, reach, int(np.clip(5 * reach * band[1], 400, 2000)))
    rings = _decades_down(tophat, theta)
    crests = np.flatnonzero(np.diff(np.sign(np.diff(rings, prepend=9, append=9))) > 0)
    envelope = np.interp(np.linspace(0, reach, _CREST_POINTS), theta[crests], rings[crests])
    words = f"Cap {np.degrees(window.cap):.3g}°. Leaks {markup.leakage(window)}"
    if needlet.family != "tophat":
        words += f"; a top-hat (grey) {markup.leakage(tophat)}"
    return NeedletPicture(
        family=needlet.family,
        band=band,
        opening=needlet.opening,
        outline=outline(window),
        cap=float(np.degrees(window.cap)),
        reach=float(np.degrees(reach)),
        psi=np.round(_STEPS_PER_DECADE * _decades_down(window, theta)).astype(np.uint16),
        tophat=np.round(_STEPS_PER_DECADE * envelope).astype(np.uint16),
        width=f"Width Δℓ = {window.width:.0f}",
        leakage=words,
    )
