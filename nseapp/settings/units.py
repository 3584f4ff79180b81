"""Temperature units in their usual spellings."""

import re
import unicodedata

from ..support.errors import InputError

_MICROKELVIN = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "mu": 1.0, "micro": 1.0, "n": 1e-3}
_T_CMB = 2.7255e6  # In µK (Fixsen 2009): the unit of a dimensionless ΔT/T.
_UNIT = re.compile(r"(1/)?(milli|micro|mu|m|u|n|)(?:kelvins?|k)(-?[12])?")


def is_unit(text: str, power: int = 2) -> bool:
    """Whether some text is a unit of temperature to that power, or without it, and nothing more."""
    try:
        return len(text.split()) < 3 and microkelvin(text, power) is not None
    except InputError:
        return False


def microkelvin(unit: str | None, power: int = 1) -> float | None:
    """µK in one `unit` of temperature, or None where the text names no unit at all.

    The unit of a map of temperature to some `power` may be spelt with or without that power.
    """
    plain = unicodedata.normalize("NFKC", unit or "").lower().replace("μ", "u").replace("−", "-")
    if re.search(r"dimensionless|unitless|[dδ]t/t", plain):
        return _T_CMB
    plain = re.sub(r"[-\s]*squared?", "2", plain).replace("²", "2")
    plain = re.sub(r"(?<=2)\s*\.?(sr|rad\^?2)$", "", plain.strip())
    plain = re.sub(r"cmb|thermodynamic|thermo|-(?!\d)|[\s_,()\[\]{}^*$\\]", "", plain)
    # spt3g's "Tcmb", of which a T is left, says what is measured and not in which unit.
    if plain in ("", "2", "t", "unknown", "unknown2", "none", "n/a", "unknown^2"):
        return None
    match = _UNIT.fullmatch(plain)
    if match is None:
        raise InputError(
            f'\'{unit}\' is not a unit of CMB temperature. Set \'unit\' to "K", "mK" or "uK"; '
            "convert intensity and Rayleigh-Jeans maps first."
        )
    inverse, prefix, exponent = match.groups()
    if (inverse or exponent) and int(exponent or 1) * (-1 if inverse else 1) != power:
        raise InputError(
            f"the unit '{unit}' does not fit what the file is read as. Check its 'column', and "
            "whether it holds sigma, variance or ivar; or set 'unit'."
        )
    return _MICROKELVIN[prefix]
