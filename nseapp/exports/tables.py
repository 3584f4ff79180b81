"""Results as CSV, and the tuner's table."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from .._version import __version__
from ..files.disk import atomic
from ..files.runs import format_run, seen_from
from ..pipeline.checks.check import Check
from ..pipeline.result import Result
from ..settings import Settings
from ..settings.run import for_band

if TYPE_CHECKING:
    from ..studies.statistics import MonteCarlo
    from ..studies.tuning import Tuning

SPECTRUM_COLUMNS = "ell", "power", "error", "dl", "dl_error", "kept", "modes"
_CELL = 32_000  # The characters that a spreadsheet's cell holds.


def recorded(settings: Settings) -> str:
    """The run file as one line of ASCII with no comma: percent-encoded, with absolute paths."""
    return quote(format_run(seen_from(settings, None)), safe=" =[]{}/")


def recorded_lines(lines: Sequence[object]) -> str:
    """Inputs or checks, encoded as `recorded` is, with a line for each."""
    return quote("\n".join(map(str, lines)), safe=" []{}/():").replace("-", "%2D")


def cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run a cell that starts with one of these as a formula.
        return f"'{value}" if value.startswith(("=", "+", "-", "@")) else value
    return f"{value:.10g}"


def _write(
    path: Path,
    settings: Settings,
    tables: dict[tuple[str, str], dict[str, Any]],
    last: tuple[str, ...] = (),
    **records: Sequence[object],
) -> None:
    """One row for each pair of fields, estimate and band, from their columns.

    The columns that are named `last` follow the `records`, which only the first row has.
    """
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        first = [name for name in next(iter(tables.values())) if name not in last]
        later = {name: recorded_lines(lines) for name, lines in records.items()}
        heads = "estimate", "band", "lmin", "lmax", *first, "version", "settings", "pair"
        writer.writerow([*heads, *later, *last])
        record = recorded(settings)
        for (pair, name), columns in tables.items():
            for j, band in enumerate(settings.bands):
                values = name, j + 1, *band, *(columns[key][j] for key in first)
                row = *map(cell, values), __version__, record, pair, *later.values()
                writer.writerow([*row, *(cell(columns[key][j]) for key in last)])
                record, later = "", dict.fromkeys(later, "")


def _abridged(checks: Sequence[Check]) -> list[str]:
    """The first, which are those that failed, and a count of any that a cell has no room for."""
    lines = list(map(str, checks))
    sizes = np.cumsum([len(recorded_lines([line, ""])) for line in lines])
    count = int(np.searchsorted(sizes, _CELL))
    if not (rest := checks[count:]):
        return lines
    failed = sum(check.passed is False for check in rest)
    return [
        *lines[:count],
        f"{len(rest)} more, of which {failed} failed. SACC files have them all.",
    ]


def write_csv(result: Result, path: Path) -> None:
    tables = {}
    for own in map(result.of, result.pairs):
        for name, spectrum in own.items():
            columns = tables[own.pair, name] = {f: getattr(spectrum, f) for f in SPECTRUM_COLUMNS}
            test = own.noise_test if name == "aggregate" else None
            columns["noise_p"] = test.band_p_values if test else np.full(own.theory.size, np.nan)
            columns["note"] = [note.replace(",", ";") for note in spectrum.notes]
            columns["simulated"] = spectrum.simulated.astype(int)
    checks = _abridged(result.checks)
    _write(path, result.settings, tables, ("simulated",), inputs=result.inputs, checks=checks)


def save_tuning(tuning: "Tuning", path: str | os.PathLike[str]) -> None:
    """Each band's choice and its errors as shares of the band power, with the tuned settings."""
    settings, bands = tuning.settings, range(len(tuning.settings.bands))
    columns = {
        key: [for_band(getattr(settings, key), j) for j in bands]
        for key in ("opening", "threshold")
    }
    figures = "error_before error_after bias scatter width_before width_after edges"
    columns |= {name: getattr(tuning, name) for name in figures.split()}
    with atomic(Path(path)) as scratch:
        _write(scratch, settings, {(tuning.pair, "aggregate"): columns})


def _monte_carlo_tables(study: "MonteCarlo") -> dict[tuple[str, str], dict[str, Any]]:
    columns: dict[str, Any] = {
        "truth": study.truth,
        "mean": study.mean,
        "sd": study.sd,
        "error": study.error,
        "mse": study.mse,
        "normalised_mse": study.normalised_mse,
        "correlation": study.aggregate_correlation(),
        "simulations": len(study.powers),
    }
    return {
        (study.pair, name): {
            key: np.broadcast_to(value, study.mean.shape)[k] for key, value in columns.items()
        }
        for k, name in enumerate(study.names)
    }


def save_monte_carlo(study: "MonteCarlo", path: str | os.PathLike[str]) -> None:
    tables = {k: v for own in study.by_pair.values() for k, v in _monte_carlo_tables(own).items()}
    with atomic(Path(path)) as scratch:
        _write(scratch, study.settings, tables)


def tuning_rows(tuning: "Tuning") -> Sequence[Sequence[str]]:
    """A header, then each band's choice, with the gain in error beside the price in resolution."""
    settings = tuning.settings
    return [("band", "ℓ", "opening", "threshold", "error, %", "width Δℓ")] + [
        (
            str(j + 1),
            f"{lmin}–{lmax}",
            f"{for_band(settings.opening, j):g}",
            f"{for_band(settings.threshold, j):g}",
            f"{100 * tuning.error_before[j]:.2f} → {100 * tuning.error_after[j]:.2f}",
            f"{tuning.width_before[j]:.1f} → {tuning.width_after[j]:.1f}",
        )
        for j, (lmin, lmax) in enumerate(settings.bands)
        if np.isfinite(tuning.width_before[j])
    ]
