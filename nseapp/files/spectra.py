"""Spectra of the sky and of noise, as functions of ℓ from ℓ = 0."""

import re
from dataclasses import replace
from functools import cache
from importlib.resources import files

import numpy as np

from ..errors import InputError, blame
from ..settings import Table
from ..settings.units import microkelvin
from .curves import Curve, every_multipole, multipoles, note_filling, read_curve
from .reading import Reading

_SAYS_DL = re.compile(r"\bd_?\{?\\?(l|ell)(?![a-z])|(l|ell)\s*\*?\s*\(\s*\\?(l|ell)\s*\+\s*1\s*\)")
_SAYS_CL = re.compile(r"\bc_?\{?\\?(l|ell)(?![a-z])")
SKY_PAIRS = "TT", "EE", "BB", "TE"  # TB and EB are zero.
_UNITS = "uK", "mK", "K", "dimensionless"


def _stated_kind(curve: Curve) -> str | None:
    for text in map(str.lower, (curve.name, curve.heading)):
        if _SAYS_DL.search(text):
            return "dl"
        if _SAYS_CL.search(text):
            return "cl"
    return "cl" if curve.in_memory else None


def _dl_factor(ell: np.ndarray) -> np.ndarray:
    return np.maximum(ell * (ell + 1), 1) / (2 * np.pi)


def to_dl(spectrum: np.ndarray) -> np.ndarray:
    return spectrum * _dl_factor(np.arange(spectrum.size))


@cache
def _built_in(name: str) -> np.ndarray:
    with (files("nseapp") / "data" / f"{name}.txt").open() as stream:
        dl = np.loadtxt(stream).T
    return dl / _dl_factor(np.arange(dl.shape[1]))


def theory(name: str, pair: str = "TT", tensors: bool = False) -> np.ndarray:
    """A built-in C_ℓ in µK²: the lensed one, or that of `tensors` with r = 1."""
    return _built_in(name)[SKY_PAIRS.index(pair) + 4 * tensors].copy()


def _resemblance(ell: np.ndarray, dl: np.ndarray) -> tuple[float, float]:
    """The typical ratio of a D_ℓ to the CMB's, and the slope of that ratio with ℓ."""
    use = (ell >= 2) & (ell <= 1500) & (dl > 0)
    if use.sum() < 5:
        return np.nan, np.nan
    ratio = np.log(dl[use] / to_dl(theory("wmap5"))[ell[use].astype(int)])
    return np.exp(np.median(ratio)), np.polyfit(np.log(ell[use]), ratio, 1, w=ell[use] ** -0.5)[0]


def is_like_tt(chosen: np.ndarray, other: np.ndarray) -> bool:
    use = (chosen > 0) & np.isfinite(other)
    return bool(use.any() and np.mean(np.abs(other[use] / chosen[use] - 1) < 0.5) > 0.7)


def _scale(table: Table, curve: Curve, reading: Reading) -> float | None:
    """µK in the table's unit of temperature, if it or its key states one."""
    scale = microkelvin(table.unit or curve.unit, 2)
    if (
        table.unit
        and curve.unit
        and re.search("(?i)k|dimensionless", curve.unit)
        and microkelvin(curve.unit, 2) not in (None, scale)
    ):
        reading.warnings.append(
            f"{table.file} says '{curve.unit}', but unit = \"{table.unit}\" was used. "
            "Remove the key if the file is right."
        )
    return scale or (1.0 if curve.in_memory else None)


def read_spectrum(spectrum: str | Table, reading: Reading | None = None) -> np.ndarray:
    """C_ℓ in µK². What a file does not say is inferred only if one reading looks like the CMB."""
    if isinstance(spectrum, str):
        return theory(spectrum)
    reading = reading or Reading()
    with blame(spectrum.file):
        curve = read_curve(spectrum, is_like_tt, reading)
        ell, values = multipoles(curve, spectrum, not curve.values[:2].any())
        readings = {"dl": values, "cl": values * _dl_factor(ell)}
        looks = [kind for kind, dl in readings.items() if abs(_resemblance(ell, dl)[1]) < 0.9]
        # A FITS file's comments may speak of any of its tables, so they yield to the shape.
        loose = looks and curve.place.startswith("extension")
        named = _stated_kind(
            replace(curve, name=curve.name.split(" ")[0], heading="") if loose else curve
        )
        kind = spectrum.kind or named or next(iter(looks), None)
        if kind is None or (
            not spectrum.kind and not curve.in_memory and looks not in ([], [kind])
        ):
            raise InputError(
                "it is not clear whether it holds C_ℓ or D_ℓ = ℓ(ℓ+1)C_ℓ/2π. "
                'Write { file = "...", kind = "cl" } or kind = "dl".'
            )
        scale, level = _scale(spectrum, curve, reading), _resemblance(ell, readings[kind])[0]
        if scale is None and not 0.03 < level < 30:
            sizes = {unit: level * (microkelvin(unit) or 1) ** 2 for unit in _UNITS}
            fits = [
                f'"{unit}" it is {size:.2g} times the CMB'
                for unit, size in sizes.items()
                if 0.03 < size < 30
            ]
            raise InputError(
                "it states no unit, and does not look like the CMB in µK². "
                + (f"With unit = {', and with '.join(fits)}. " if fits else "")
                + 'Write { file = "...", unit = ... } with "uK", "mK", "K" or, as CLASS has it, '
                '"dimensionless".'
            )
        every = every_multipole(ell)
        dl = np.interp(every, ell, readings[kind]) * (scale or 1) ** 2
        if ell[0] > 2:
            standard, start = to_dl(theory("planck2018")), min(int(ell[0]), every[-1], 10_000)
            dl[:start] *= standard[:start] / standard[start]
        note_filling(
            spectrum,
            ell,
            "it was given the shape of Planck's 2018 fit",
            "D_ℓ was taken as linear",
            reading,
        )
        reading.notes.append(
            f"spectrum {spectrum.file}: {curve.place}, as {kind[0].upper()}_ℓ in units of "
            f"{(scale or 1) ** 2:g} µK², ℓ = {ell[0]:g} to {ell[-1]:g}"
        )
        dl[:2] = 0
        # A measured spectrum dips below zero in its noisy tail. It is of use up to there.
        dl[np.maximum.accumulate(dl < 0)] = 0
        return dl / _dl_factor(every)


def read_noise_spectrum(table: Table, size: int, reading: Reading) -> np.ndarray:
    """`size` values of N_ℓ in µK² sr, which it is taken to be in unless it says otherwise."""
    with blame(table.file):
        curve = read_curve(table, lambda chosen, other: bool(np.all(other[2:] >= 0)), reading)
        ell, values = multipoles(curve, table, curve.ell is None and table.lmin is None)
        kind, scale = table.kind or _stated_kind(curve), _scale(table, curve, reading) or 1
        values = (values / _dl_factor(ell) if kind == "dl" else values)[ell >= 2] * scale**2
        if np.any(values < 0) or not values.any():
            raise InputError(
                "it is negative somewhere, or zero throughout, which noise cannot be. Check its "
                "'column'."
            )
        ell, every = ell[ell >= 2], np.log(np.maximum(np.arange(size), 2))
        note_filling(
            table,
            ell,
            "it was continued at its first value",
            "it was taken as a power law",
            reading,
        )
        if ell[-1] < 2 * size / 3:
            reading.warnings.append(
                f"{table.file} ends at ℓ = {ell[-1]:.4g}, and was continued at its last value. "
                f"Give it up to ℓ = {size - 1} to avoid that."
            )
        start = "" if curve.ell is not None or table.lmin else ", taken to start at ℓ = 0"
        reading.notes.append(
            f"noise {table.file}: {curve.place}, as {'D' if kind == 'dl' else 'N'}_ℓ in units of "
            f"{scale**2:g} µK²{start}"
        )
        return np.exp(
            np.interp(every, np.log(ell), np.log(np.maximum(values, 1e-30 * values.max())))
        )
