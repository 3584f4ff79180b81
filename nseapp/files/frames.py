"""The frame that a FITS header states, in any of the cards that archives use for it."""

import re

from ..support.errors import InputError
from .extensions import Extension

_CARDS = "COORDSYS", "SKYCOORD", "COORD", "COORDS", "COORD_SY", "COORDTYP", "FRAME"
_NAMES = {
    "galactic": r"G|GAL(ACTIC)?",
    "equatorial": r"[CQ]|CEL(ESTIAL)?|EQU?(ATORIAL)?|ICRS|FK5|RADEC|",
    "ecliptic": r"E|ECL(IPTIC)?",
}


def _frame(value: str) -> str | None:
    word = re.sub(r"J?2000(\.0*)?|COORD\w*|[\W_]", "", value.upper())
    known = (frame for frame, pattern in _NAMES.items() if re.fullmatch(pattern, word))
    return next(known, None) if word or "2000" in value else None


def stated_frame(table: Extension, overridden: bool) -> str | None:
    """None if it states none. One that is not understood is refused, unless a key overrides it."""
    cards = {key: str(table.card(key)) for key in _CARDS}
    stated = {
        k: v for k, v in cards.items() if v.upper() not in ("", "UNKNOWN", "NONE", "N/A", "?")
    }
    # This one only says which equatorial system is meant, and galactic maps may carry it too.
    system = str(table.card("RADESYS", "RADECSYS") or "")
    frames = set(map(_frame, stated.values()))
    if system and frames <= {"equatorial"}:
        stated["RADESYS"], frames = system, frames | {_frame(system)}
    if frames == {"equatorial"} and "1950" in (equinox := str(table.card("EQUINOX"))):
        stated["EQUINOX"], frames = equinox, {None}
    if len(frames) > 1 or None in frames:
        if overridden:
            return None
        words = " and ".join(f"{key} = {value!r}" for key, value in stated.items())
        raise InputError(
            f"its frame is stated as {words}, which is not one that nseapp "
            'knows. Set \'frame\' to "galactic", "equatorial" (J2000) or "ecliptic", or rotate '
            "it to one."
        )
    return frames.pop() if frames else None
