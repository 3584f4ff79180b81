"""An experiment's Q and U. Whatever is not set here is as for its temperature."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import sources
from .checks import Checked, boolean, choice, is_list, key, number, refuse, text
from .masks import Mask, check_mask
from .noise import Noise, check_noise
from .sources import Source, Table

FIELDS = {"T": ("TT",), "EB": ("EE", "BB", "EB"), "TEB": ("TT", "EE", "BB", "TE", "TB", "EB")}
CONVENTIONS = {"cosmo": "COSMO (HEALPix)", "iau": "IAU"}


def check_fields(value: Any) -> str:
    return choice([name.lower() for name in FIELDS])(value).upper()


def _stokes(value: Any) -> str | int | Source:
    """A column, or else a whole map. Only a file's name has a dot or a slash in it."""
    is_name = isinstance(value, str) and not re.search("[./]|^<array ", value)
    is_column = is_name or isinstance(value, int | np.integer)
    return sources.column(value) if is_column else sources.source(value)


def check_noises(value: Any) -> Noise | tuple[Noise, ...]:
    if not isinstance(value, list | tuple) and (np.ndim(value) < 2 or sources.image_wcs(value)):
        return check_noise(value)
    if len(value) != 2:
        raise refuse(value, "one noise, or one for Q and one for U")
    return tuple(map(check_noise, value))


@dataclass(frozen=True)
class Polarisation(Checked):
    file: Source | None = key(sources.maps, None)
    q: str | int | Source | None = key(_stokes, None)
    u: str | int | Source | None = key(_stokes, None)
    convention: str | None = key(choice(CONVENTIONS), None)
    mask: Mask | tuple[Mask, ...] | None = key(check_mask, None)
    apodize: float | None = key(number(0, 30, "degrees", "deg"), None)
    noise: Noise | tuple[Noise, ...] | None = key(check_noises, None)
    beam: float | Table | None = key(sources.beam, None)
    hdu: str | int | None = key(sources.hdu, None)
    unit: str | None = key(text, None)
    ordering: str | None = key(sources.ordering, None)
    frame: str | None = key(sources.frame, None)
    premasked: bool | None = key(boolean, None)
    transfer: Table | None = key(sources.transfer, None)
    efficiency: float = key(number(0.01, 2), 1.0)
    angle: float = key(number(-180, 180, "degrees", "deg"), 0.0)
    apodize_holes: float | None = key(number(0, 30, "degrees", "deg"), None)

    @property
    def source(self) -> Source | None:
        """Where Q is, unless it is with the temperature."""
        return self.q if isinstance(self.q, Source) else self.file


def check_polarisation(value: Any) -> Polarisation | None:
    if isinstance(value, bool | np.bool_):
        return Polarisation() if value else None
    if isinstance(value, str | os.PathLike | np.ndarray):
        return Polarisation(sources.maps(value))
    if not isinstance(value, Mapping | Polarisation):
        raise refuse(value, "true, a file, or a table such as { noise = 5.0 }")
    if isinstance(value, Mapping) and isinstance(files := value.get("file"), list | tuple):
        if not is_list(files) or len(files) != 2 or {"q", "u"} & set(value):
            raise refuse(files, "one file, or the files of Q and of U and no 'q' or 'u'")
        value = {**value, "file": None, **dict(zip("qu", map(sources.source, files), strict=True))}
    return Polarisation.from_table(value)
