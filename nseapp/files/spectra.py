"""Tables of the temperature's spectrum and of the noise's, as functions of ℓ from ℓ = 0."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..settings import Table
from ..settings.units import is_unit, microkelvin
from ..support.errors import InputError, blame
from .curves import (
    CLASS,
    Curve,
    check_channel,
    every_multipole,
    lacks_dipole,
    multipoles,
    note_filling,
    read_curve,
)
from .reading import Reading
from .theory import dl_factor, planck_at, theory, to_dl

_OF_ELL = r"_?[{(]?\\?(l|ell)(tt|ee|bb)?(?![a-z])"
_SYMBOLS = {
    "dl": re.compile(rf"(?i)\bd{_OF_ELL}|(l|ell)\s*\*?\s*\(\s*\\?(l|ell)\s*\+\s*1\s*\)"),
    "cl": re.compile(rf"(?i)\b[cn]{_OF_ELL}"),
}
# Any but µK².
_MENTIONS_UNIT = re.compile(
    r"(?<!micro\W)(?<!mu\W)(?<!μ\W)\b(m|milli)?(K|[Kk]elvin)(?![a-z])|(?i:dimensionless|arcmin\W*2)"
)
_DEPTHS = 0.1, 1e5  # In µK·arcmin: far deeper than any survey, and far shallower than COBE.
_WHICH_KIND = (
    "it is not clear whether it holds C_ℓ or D_ℓ = ℓ(ℓ+1)C_ℓ/2π. "
    'Write { file = "...", kind = "cl" } or kind = "dl".'
)
_OTHER = {"cl": "dl", "dl": "cl"}
_UNITS = "uK", "mK", "K", "dimensionless"


class Resemblance(NamedTuple):
    """Of a D_ℓ to the CMB's, from the logarithm of their ratio. All are NaN for too few values."""

    level: float  # The typical ratio.
    slope: float  # Against ln ℓ.
    scatter: float

    @property
    def has_slope(self) -> bool:
        """C_ℓ taken for D_ℓ, or the other way, is off by two."""
        return abs(self.slope) < 0.9

    @property
    def has_level(self) -> bool:
        return 0.03 < self.level < 30

    @property
    def has_peaks(self) -> bool:
        """A power law is off by 0.5 or more, even below the first peak."""
        return self.scatter < 0.35

    @property
    def is_the_cmb(self) -> bool:
        """It is too close for any other spectrum to be meant."""
        return self.has_level and self.scatter < 0.1

    def in_unit(self, scale: float | None) -> "Resemblance":
        """The same if there are `scale` µK in the unit of temperature."""
        return self._replace(level=self.level * (scale or 1) ** 2)


@dataclass(frozen=True)
class Convention:
    """How a table's numbers stand for a spectrum."""

    is_dl: bool
    microkelvin: float  # In its unit of temperature.

    def to_dl(self, ell: np.ndarray, values: np.ndarray) -> np.ndarray:
        return values * self.microkelvin**2 * (1 if self.is_dl else dl_factor(ell))


def resemblance(ell: np.ndarray, dl: np.ndarray, pair: str = "TT") -> Resemblance:
    use = (ell >= 2) & (ell <= 1500) & (dl > 0)
    if use.sum() < 5:
        return Resemblance(np.nan, np.nan, np.nan)
    ratio = np.log(dl[use] / to_dl(theory("wmap5", pair))[ell[use].astype(int)])
    slope = np.polyfit(np.log(ell[use]), ratio, 1, w=ell[use] ** -0.5)[0]
    return Resemblance(level=np.exp(np.median(ratio)), slope=slope, scatter=ratio.std())


def is_like_tt(chosen: np.ndarray, other: np.ndarray) -> bool:
    use = (chosen > 0) & np.isfinite(other)
    return bool(use.any() and np.mean(np.abs(other[use] / chosen[use] - 1) < 0.5) > 0.7)


def _named_kind(curve: Curve) -> str | None:
    """That of CLASS, or of its column's symbol. HEALPix's "Temperature C_l" may be either."""
    name = "D_l" if CLASS.search(curve.comments) else curve.column.name.split(" ")[0]
    return next((kind for kind, symbol in _SYMBOLS.items() if symbol.search(name)), None)


def _stated_scale(table: Table, curve: Curve, reading: Reading) -> float | None:
    """µK in the table's unit of temperature, if it or its key states one."""
    scale = microkelvin(table.unit or curve.unit, 2)
    if table.unit and is_unit(curve.unit) and microkelvin(curve.unit, 2) != scale:
        reading.overrode(table.file, curve.unit, "unit", table.unit)
    return scale or (1.0 if curve.form == "memory" else None)


def _polarised_lookalike(ell: np.ndarray, values: np.ndarray) -> str:
    """The pair EE or BB if some values look like its D_ℓ or C_ℓ in µK², and not like TT's."""
    for dl in (values, values * dl_factor(ell)):
        for pair in ("EE", "BB"):
            likeness = resemblance(ell, dl, pair)
            if 0.4 < likeness.level < 2.5 and likeness.scatter < resemblance(ell, dl).scatter:
                return pair
    return ""


def _kind(table: Table, curve: Curve, looks: dict[str, Resemblance]) -> str:
    shaped = [kind for kind, likeness in looks.items() if likeness.has_slope]
    if table.kind:
        return table.kind
    if curve.form == "memory":
        if looks["dl"].has_peaks:
            raise InputError(
                "an array is taken as C_ℓ, but this has the shape of D_ℓ = ℓ(ℓ+1)C_ℓ/2π, which is "
                'what CAMB gives unless raw_cl=True. Give {"file": array, "kind": "dl"}, or set '
                'kind = "cl" there if it is meant.'
            )
        return "cl"
    named = _named_kind(curve)
    kind = named or next(iter(shaped), None)
    if kind and shaped in ([], [kind]):
        # A slope alone cannot tell a flat C_ℓ from a flat D_ℓ, as the acoustic peaks can.
        is_plain = named or looks[kind].has_peaks or curve.form == "fits"
        mentioned = [one for one, symbol in _SYMBOLS.items() if symbol.search(curve.comments)]
        if is_plain or mentioned != [_OTHER[kind]]:
            return kind
    raise InputError(_WHICH_KIND)


def _check_unit(likeness: Resemblance, scale: float | None) -> None:
    """Refuse what is the CMB in another unit than its `scale`, or has none and is unlike it."""
    if likeness.in_unit(scale).has_level:
        return
    fitting = [
        f'"{unit}" it is {other.level:.2g} times the CMB'
        for unit in _UNITS
        if (other := likeness.in_unit(microkelvin(unit))).has_level
    ]
    if scale and not (fitting and likeness.has_slope):
        return
    cause = (
        f"in units of {scale**2:g} µK² it is {likeness.in_unit(scale).level:.2g} times the CMB"
        if scale
        else "it states no unit, and does not look like the CMB in µK²"
    )
    hint = f"With unit = {', and with '.join(fitting)}. " if fitting else ""
    raise InputError(
        f"{cause}. {hint}Write {{ file = ..., unit = ... }} with "
        '"uK", "mK", "K" or, as CLASS has it, "dimensionless".'
    )


def convention_of(
    table: Table, curve: Curve, ell: np.ndarray, values: np.ndarray, pair: str, reading: Reading
) -> Convention:
    """What a file does not say is inferred only if one reading looks like the CMB's `pair`."""
    if not values.any():
        return Convention(is_dl=False, microkelvin=1.0)
    looks = {
        "dl": resemblance(ell, values, pair),
        "cl": resemblance(ell, values * dl_factor(ell), pair),
    }
    kind = _kind(table, curve, looks)
    scale = _stated_scale(table, curve, reading)
    other = _OTHER[kind]
    if looks[other].in_unit(scale).is_the_cmb:
        raise InputError(
            f"it is given as {kind[0].upper()}_ℓ, but its numbers are the CMB's "
            f'{other[0].upper()}_ℓ. Set kind = "{other}".'
        )
    if not table.unit:
        _check_unit(looks[kind], scale)
    return Convention(is_dl=kind == "dl", microkelvin=scale or 1.0)


def sky_rows(curve: Curve, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """ℓ in order, and a sky's spectrum there."""
    return multipoles(curve, table, lacks_dipole(curve.values))


def other_pair(table: Table, curve: Curve) -> str:
    """The pair that a column holds by its name or else by its looks, unless that is TT."""
    if named := curve.column.field:
        return named if named != "TT" and table.column is None else ""
    return "" if curve.form == "memory" else _polarised_lookalike(*sky_rows(curve, table))


def _check_is_tt(table: Table, curve: Curve) -> None:
    if not (pair := other_pair(table, curve)):
        return
    named = curve.column.field
    cause = f"holds {pair}" if named else f"has the size and the shape of {pair}"
    remedy = "Give a table that starts with TT, and for polarisation has EE, BB and TE beside it."
    if named or not table.unit or table.column is None:
        meant = "" if named else " If it is meant as TT, set its 'column' and its 'unit'."
        raise InputError(f"it {cause}, and is not a TT spectrum. {remedy}{meant}")


def read_spectrum(spectrum: str | Table, reading: Reading) -> np.ndarray:
    """The temperature's C_ℓ in µK². It ends before its first negative value."""
    if isinstance(spectrum, str):
        return theory(spectrum)
    with blame(spectrum.file):
        curve = read_curve(spectrum, "spectrum", is_like_tt, reading)
        _check_is_tt(spectrum, curve)
        ell, values = sky_rows(curve, spectrum)
        convention = convention_of(spectrum, curve, ell, values, "TT", reading)
    every = every_multipole(ell)
    dl = np.interp(every, ell, convention.to_dl(ell, values))
    if ell[0] > 2:
        below = every[: int(ell[0]) + 1]
        planck = planck_at("TT", below) * dl_factor(below)
        dl[: below.size] *= planck / planck[-1]
    shape = "it was given the shape of Planck's 2018 fit"
    note_filling(spectrum, ell, shape, "D_ℓ was taken as linear", reading)
    reading.notes.append(
        f"spectrum {spectrum.file}: {curve.place}, as {'D' if convention.is_dl else 'C'}_ℓ in "
        f"units of {convention.microkelvin**2:g} µK², ℓ = {ell[0]:g} to {ell[-1]:g}"
    )
    dl[:2] = 0
    # A measured spectrum dips below zero in its noisy tail. It is of use up to there.
    return (dl / dl_factor(every))[~np.maximum.accumulate(dl < 0)]


class NoiseCurve(NamedTuple):
    power: np.ndarray  # N_ℓ in µK² sr, from ℓ = 0.
    is_polarised: bool  # Its column is named for polarisation.


def _note_ends(
    table: Table, ell: np.ndarray, power: np.ndarray, size: int, reading: Reading
) -> None:
    if ell[-1] < 2 * size / 3:
        reading.warnings.append(
            f"{table.file} ends at ℓ = {ell[-1]:.4g}, and was continued at its last value. "
            f"Give it up to ℓ = {size - 1} to avoid that."
        )
    silent = ell[(power == 0) & (ell < size)]
    if silent.size and power.any():
        reading.warnings.append(
            f"{table.file} is zero at {silent.size} multipoles from ℓ = {silent[0]:g} to "
            f"{silent[-1]:g}, so the map was taken to have no noise there. If those were not "
            "measured, keep the 'bands' clear of them."
        )


def _could_be_dl(curve: Curve, ell: np.ndarray, values: np.ndarray) -> bool:
    """Its comments mention D_ℓ, or it rises as the D_ℓ of white noise does."""
    use = (ell >= 2) & (values > 0)
    slopes = np.diff(np.log(values[use])) / np.diff(np.log(ell[use]))
    return bool(
        _SYMBOLS["dl"].search(curve.comments) or (slopes.size and 1.5 < np.median(slopes) < 2.5)
    )


def _why_another_unit(curve: Curve, power: np.ndarray) -> str:
    """Why N_ℓ may not be in µK² sr, if it may not."""
    depths = np.sqrt(power[power > 0]) / np.radians(1 / 60)
    if depths.size and (np.median(depths) < _DEPTHS[0] or depths.min() > _DEPTHS[1]):
        return f"in µK² sr it would be {np.median(depths):.2g} µK·arcmin"
    return "its comments mention another than µK²" if _MENTIONS_UNIT.search(curve.comments) else ""


def read_noise_spectrum(table: Table, size: int, reading: Reading) -> NoiseCurve:
    """`size` values of N_ℓ in µK² sr. It is taken as that unless anything speaks against it."""
    with blame(table.file):
        curve = read_curve(table, "noise", lambda _, other: bool(np.all(other[2:] >= 0)), reading)
        ell, values = multipoles(curve, table, starts_at_zero=True)
        kind = table.kind or _named_kind(curve)
        scale = _stated_scale(table, curve, reading) or 1
        power = (values / dl_factor(ell) if kind == "dl" else values)[ell >= 2] * scale**2
        if np.any(power < 0):
            raise InputError("it is negative somewhere, which noise cannot be. Check its 'column'.")
        check_channel(table, curve, "noise", reading)
    if not kind and _could_be_dl(curve, ell, values):
        reading.faults.append(f"{table.file}: {_WHICH_KIND}")
    ell = ell[ell >= 2]
    has_unit = microkelvin(table.unit or curve.unit, 2)
    if not has_unit and (cause := _why_another_unit(curve, power[: max(np.sum(ell < size), 1)])):
        reading.faults.append(
            f'{table.file} states no unit, and {cause}. Write {{ file = "...", unit = ... }} with '
            '"uK", "mK" or "K".'
        )
    level = "it was continued at its first value"
    note_filling(table, ell, level, "it was taken as a power law", reading)
    _note_ends(table, ell, power, size, reading)
    start = "" if curve.ell is not None or table.lmin else ", taken to start at ℓ = 0"
    reading.notes.append(
        f"noise {table.file}: {curve.place}, as {'D' if kind == 'dl' else 'N'}_ℓ in units of "
        f"{scale**2:g} µK²{start}"
    )
    every = np.zeros(size)
    if power.any():
        logarithm = np.log(np.maximum(power, 1e-30 * power.max()))
        every = np.exp(np.interp(np.log(np.maximum(np.arange(size), 2)), np.log(ell), logarithm))
    return NoiseCurve(every, curve.column.is_polarised)
