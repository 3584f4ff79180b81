"""EE, BB and TE from the table that holds a TT spectrum. Programs put them in different orders."""

import re
from dataclasses import replace

import numpy as np

from ..errors import InputError, blame
from ..settings import Table
from .curves import multipoles, read_curve
from .reading import Reading
from .spectra import is_like_tt, read_spectrum, theory

_NAMES = {
    "TE": r"(?<![A-Z])(TE|ET|G[-_* ]?T|T[-_* ][EG]|T-E|TEMP\w*-GRAD\w*)(?![A-Z])|[CD]L?TE$",
    "EE": r"(?<![A-Z])(EE|GRADIENT|E[-_ ]?MODE)(?![A-Z])|^E$|[CD]L?EE$",
    "BB": r"(?<![A-Z])(BB|CURL|B[-_ ]?MODE)(?![A-Z])|^B$|[CD]L?BB$",
}


def _standard(pair: str, ell: np.ndarray) -> np.ndarray:
    """A pair's usual ratio to TT."""
    ell = np.clip(ell.astype(int), 2, 10_000)
    return theory("planck2018", pair)[ell] / theory("planck2018")[ell]


def _looks_like(ell: np.ndarray, ratio: np.ndarray) -> str:
    """The pair that a column is, by its `ratio` to TT; or nothing."""
    use = (ell >= min(30, ell[-1] / 2)) & (ell <= 1500)
    ratio, te, ee = ratio[use], _standard("TE", ell[use]), _standard("EE", ell[use])
    if ratio.min() < 0:
        return "TE" if 0.5 < ratio @ te / (te @ te) < 2 else ""
    size = np.median(ratio / ee)
    return "EE" if 0.4 < size < 2.5 else "BB" if size <= 0.4 else ""


def read_polarised(table: Table, reading: Reading) -> dict[str, np.ndarray]:
    """C_ℓ in µK² by pair. Each is read as its ratio to TT, whose kind and unit it shares."""
    tt = read_spectrum(table)
    with blame(table.file):
        curve = read_curve(table, is_like_tt, Reading())
        from_zero = not curve.values[:2].any()
        ell, base = multipoles(curve, table, from_zero)
        use, ratios, taken = (ell >= 2) & (base > 0), {}, {}
        others = [(name.strip(), v) for name, v in curve.others() if v.size == curve.values.size]
        names = [
            next((p for p, words in _NAMES.items() if re.search(words, name.upper())), "")
            for name, _ in others
        ]
        for place, ((name, values), pair) in enumerate(zip(others, names, strict=True)):
            if not pair and (any(names) or place > 2):
                continue
            found = np.interp(
                ell[use], *multipoles(replace(curve, values=values), table, from_zero)
            )
            pair = pair or _looks_like(ell[use], found / base[use])
            if pair and pair not in ratios:
                ratios[pair], taken[pair] = found / base[use], f"{pair} in column {name}"
        if "EE" not in ratios:
            raise InputError(
                "it has no column that is named EE or looks like it. Give a table of TT, EE, BB "
                'and TE, or set fields = "T".'
            )
    how = "" if any(names) else ", told apart by their shapes"
    reading.notes.append(f"spectrum {table.file}: {', '.join(taken.values())}{how}")
    every, spectra = np.arange(tt.size), {}
    for pair in _NAMES:
        if pair not in ratios:
            reading.warnings.append(
                f"{table.file} has no {pair}, which was taken as zero. Add that column."
            )
        ratio = np.interp(every, ell[use], ratios.get(pair, 0 * ell[use]))
        below = every < ell[use][0]
        spectra[pair] = tt * np.where(below, _standard(pair, every) * ratio.any(), ratio)
    spectra["EE"], spectra["BB"] = np.maximum(spectra["EE"], 0), np.maximum(spectra["BB"], 0)
    most = np.sqrt(tt * spectra["EE"])
    return spectra | {"TE": np.clip(spectra["TE"], -most, most)}
