"""A comparison as CSV, as SACC or as a figure."""

import csv
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from .._version import __version__
from ..pipeline.result import Spectrum
from ..studies.comparison import Comparison
from .results import format_of, save_figure
from .sacc_files import Traced, write_sacc
from .tables import SPECTRUM_COLUMNS, cell, recorded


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
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        labels = "kind", "first", "second", "pair", "band", "lmin", "lmax"
        writer.writerow([*labels, *SPECTRUM_COLUMNS, "p_value", "note", "version", "settings"])
        record = recorded(comparison.settings)
        for entry in _entries(comparison):
            spectrum = entry.spectrum
            for j, band in enumerate(comparison.settings.bands):
                values = [getattr(spectrum, column)[j] for column in SPECTRUM_COLUMNS]
                note = spectrum.notes[j].replace(",", ";")
                row = *entry[:4], j + 1, *band, *values, entry.p_value, note
                writer.writerow([*map(cell, row), __version__, record])
                record = ""


def _traced(entry: _Entry) -> Traced:
    """FITS holds only ASCII."""
    first, second = (quote(name, safe=" ") for name in (entry.first, entry.second))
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
        spectra,
        [one.spectrum.covariance[np.ix_(one.is_full, one.is_full)] for one in spectra],
        covariance="Within each spectrum alone. That between two spectra is not computed.",
        p_values="; ".join(p_values),
    )


def _write_figure(comparison: Comparison, path: Path) -> None:
    from ..plots.comparison import comparison_figure

    save_figure(comparison_figure(comparison), comparison.settings, path)


def comparison_writer(path: str | os.PathLike[str]) -> Callable[[Comparison, Path], None]:
    """What writes the format that the suffix of `path` names."""
    return {"csv": _write_csv, "sacc": _write_sacc, "figure": _write_figure}[format_of(path)]
