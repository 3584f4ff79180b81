"""A comparison as CSV, as SACC or as a figure."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from ..pipeline.spectrum import Spectrum
from ..studies.comparison import Comparison
from .results import format_of, save_figure
from .sacc_files import Traced, write_sacc
from .tables import band_rows, spectrum_columns, write_rows


class _Entry(NamedTuple):
    kind: str  # "cross" or "difference".
    first: str
    second: str
    pair: str
    spectrum: Spectrum

    @property
    def p_value(self) -> float:
        return getattr(self.spectrum, "p_value", np.nan)


def _entries(comparison: Comparison) -> Iterator[_Entry]:
    for kind, spectrum in (("cross", comparison.cross), ("difference", comparison.difference)):
        for a, b in comparison.couples:
            for pair in comparison.pairs:
                yield _Entry(kind, a, b, pair, spectrum(a, b, pair))


def _write_csv(comparison: Comparison, path: Path) -> None:
    settings = comparison.settings
    rows = []
    for entry in _entries(comparison):
        labels = {name: getattr(entry, name) for name in ("kind", "first", "second", "pair")}
        for row in band_rows(settings, labels, spectrum_columns(entry.spectrum)):
            rows.append(row | {"p_value": entry.p_value})
    write_rows(path, rows, settings, warnings=comparison.warnings)


def _tracer(name: str) -> str:
    """FITS holds only ASCII. Nor may a name pass for a polarisation, or for a difference."""
    return re.sub(
        "_(?=pol$)| (?=minus )", lambda match: f"%{ord(match[0]):X}", quote(name, safe=" ")
    )


def _traced(entry: _Entry) -> Traced:
    first, second = _tracer(entry.first), _tracer(entry.second)
    if entry.kind == "difference":
        first = second = f"{first} minus {second}"
    return Traced(entry.spectrum, entry.pair, (first, second))


def _write_sacc(comparison: Comparison, path: Path) -> None:
    every = list(_entries(comparison))
    # If all are empty, they stay for the refusal to say why.
    entries = [one for one in every if np.isfinite(one.spectrum.power).any()] or every
    spectra = list(map(_traced, entries))
    p_values = [
        f"{traced.tracers[0][0]} {entry.pair}: {entry.p_value:.4g}"
        for entry, traced in zip(entries, spectra, strict=True)
        if entry.kind == "difference"
    ]
    write_sacc(
        path,
        comparison.settings,
        comparison.warnings,
        spectra,
        [one.spectrum.covariance[np.ix_(one.is_full, one.is_full)] for one in spectra],
        covariance="Within each spectrum alone. That between two spectra is not computed.",
        p_values="; ".join(p_values),
    )


def _write_figure(comparison: Comparison, path: Path) -> None:
    from ..plots.comparison import comparison_figure

    save_figure(comparison_figure(comparison), comparison, path)


def comparison_writer(path: str | os.PathLike[str]) -> Callable[[Comparison, Path], None]:
    """What writes the format that the suffix of `path` names."""
    return {"csv": _write_csv, "sacc": _write_sacc, "figure": _write_figure}[format_of(path)]
