"""The names that archives give to the columns and extensions of each field."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Any

from ..support.errors import InputError

MULTIPOLES = ("L", "ELL", "MULTIPOLE", "LEFF", "L_EFF", "ELL_EFF", "LMEAN", "L_MEAN", "ELL_MEAN")
TEMPERATURE = ("TEMPERATURE", "I_STOKES", "T", "I", "SIGNAL")
MASK = ("TMASK", "MASK")
POLARISED_MASK = ("PMASK", "MASK_POL", "MASKP", "MASK_P", "P_MASK", "POL_MASK", "POLMASK")

# In these, # stands for Q or for U. Planck's come first, then WMAP's and healpy's.
_STOKES = "#_STOKES #_POLARISATION #_POLARIZATION #-POLARISATION # STOKES_# #_POL #POL #_MAP"
_NOISE = {
    "sigma": "#_SIGMA SIGMA_# #_RMS RMS_#",
    "variance": "##_COV COV_## #_VAR VAR_# #_VARIANCE VARIANCE_# ##",
    "ivar": "## #_IVAR IVAR_# ##_IVAR IVAR_## #_WEIGHT WEIGHT_# ##_WEIGHT",
    "hits": "## #_HITS HITS_# N_OBS_#",
}

# Words in the name of a column of a spectrum, a beam or a transfer function. "P" is for E and B.
_WORDS = {
    "TE": "TE ET TG GT",
    "TB": "TB BT TC CT",
    "EB": "EB BE GC CG",
    "TT": "TT T I INT INTENSITY TEMP TEMPERATURE",
    "EE": "EE E GRADIENT",
    "BB": "BB B CURL",
    "P": "P PP POL POLAR POLARISATION POLARIZATION QQ Q",
}
_FIELD_OF_WORD = {word: field for field, words in _WORDS.items() for word in words.split()}
# The symbol of the quantity, as in B_l, N_ell_EE, T(l) or DlTT.
_SYMBOL = re.compile(
    r"(?<![A-Z])[BCDFNTW]_?[{(]?\\?(ELL|L)(?=(TT|EE|BB|TE|TB|EB|[TEBP])?(?![A-Z]))"
)
_ERROR = re.compile(r"(?i)err|sigma|eigen|uncert|^[-+]")

POLARISED_FIELDS = ("EE", "P", "BB")  # In the order in which Q and U take them.


def stokes_names(component: str) -> tuple[str, ...]:
    """Those of a map of "T", "Q" or "U"."""
    return TEMPERATURE if component == "T" else tuple(_STOKES.replace("#", component).split())


def noise_names(kind: str, component: str) -> tuple[str, ...]:
    """Those of one component's own map of "sigma", "variance", "ivar" or "hits"."""
    letters = "IT" if component == "T" else component
    return tuple(name for x in letters for name in _NOISE[kind].replace("#", x).split())


def _along(header: Mapping[str, Any], axis: int, size: int) -> list[str]:
    """What each step along one of an image's further axes is called."""
    kind = str(header.get(f"CTYPE{axis}", "")).strip().upper()
    if kind == "STOKES":
        pixel, value, step = (header.get(f"{key}{axis}", 1) for key in ("CRPIX", "CRVAL", "CDELT"))
        codes = (round(value + step * (i + 1 - pixel)) for i in range(size))
        return ["TQUV"[code - 1] if 1 <= code <= 4 else f"_STOKES{code}" for code in codes]
    if not kind and size in (2, 3):
        return list("TQU"[-size:])
    return [f"_{kind or 'PLANE'}{i}" for i in range(size)] if size > 1 else [""]


def plane_names(header: Mapping[str, Any], shape: tuple[int, ...]) -> list[str]:
    """Those of an image with a `shape` of planes: as T, Q and U; TT to UU; or FREQ0 and FREQ1."""
    if math.prod(shape) > 999:
        raise InputError(f"it has {math.prod(shape):,} planes. Save those that are needed.")
    axes = [_along(header, 2 + len(shape) - i, size) for i, size in enumerate(shape)]
    cards = (str(header.get(key, "")).strip().upper() for key in ("POLTYPE", "WTYPE", "EXTNAME"))
    single = next((card for card in cards if card not in ("", "NONE", "COMPRESSED_IMAGE")), "T")
    steps = (sorted(one, key=lambda step: step.startswith("_")) for one in product(*axes))
    return ["".join(one).lstrip("_") or single for one in steps]


def field_of(name: str) -> str:
    """The pair of fields that a table's column is named for, "P" for polarisation, or nothing."""
    name = re.sub(r"^([TGC])-([TGC])$", r"\1\2", name.upper().strip())  # HEALPix's, as G-T.
    if mixing := re.fullmatch(r"([TEB]{2})_2_([TEB]{2})", name):  # Planck's, from one to another.
        return mixing[1] if mixing[1] == mixing[2] else "leakage"
    words = re.findall("[A-Z]+", _SYMBOL.sub(" ", name))
    words = [re.sub("^[CDN](?=[TEB]{2}$)", "", word) for word in words]
    fields = [_FIELD_OF_WORD[word] for word in words if word in _FIELD_OF_WORD]
    if len(fields) > 1 and words[0] == "B":  # The beam's own symbol, as in B_T.
        fields.pop(0)
    elif words[:1] == ["B"] and re.search(r"B.*\d", name):  # The same before a frequency.
        return ""
    if set(fields) == {"TT", "EE"}:  # As in T_x_E.
        return "TE"
    return next((field for field in fields if field != "P"), "P" if fields else "")


def is_error(name: str) -> bool:
    """Whether a column holds the errors of another."""
    return bool(_ERROR.search(name))
