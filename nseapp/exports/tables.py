"""Results as CSV, and the tuner's table."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..estimation.result import Result
from ..files.records import encoded_lines, encoded_run
from ..files.runs import format_run, seen_from
from ..pipeline.spectrum import Spectrum
from ..settings import Settings
from ..settings.run import for_band

if TYPE_CHECKING:
    from ..studies.statistics import MonteCarlo
    from ..studies.tuning import Tuning

_CELL = 32_000  # The characters that a spreadsheet's cell holds.


def recorded(settings: Settings) -> str:
    """The run file as one line of ASCII with no comma: percent-encoded, with absolute paths."""
    return encoded_run(format_run(seen_from(settings, None)))


def cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run a cell that starts with one of these as a formula.
        return f"'{value}" if value.startswith(("=", "+", "-", "@")) else value
    return f"{value:.10g}"


def _abridged(lines: Sequence[object]) -> str:
    """The first, which are the gravest, and a count of any that a cell has no room for."""
    sizes = np.cumsum([len(encoded_lines([line, ""])) for line in lines])
    count = int(np.searchsorted(sizes, _CELL))
    rest = [f"{len(lines) - count} more. SACC files have them all."] * (count < len(lines))
    return encoded_lines([*lines[:count], *rest])


def write_rows(
    path: Path, rows: Iterable[dict[str, Any]], settings: Settings, **lists: Sequence[object]
) -> None:
    """A CSV of `rows`, with the version in each. The first has the settings and the `lists` too."""
    once = {"settings": recorded(settings)} | {name: _abridged(lists[name]) for name in lists}
    first, *rest = (
        {name: cell(value) for name, value in row.items()} | {"version": __version__}
        for row in rows
    )
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, [*first, *once], lineterminator="\n")
        writer.writeheader()
        writer.writerows([first | once, *rest])


def band_rows(
    settings: Settings, labels: dict[str, str], columns: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    """A row for each band, from some `labels` and from `columns` that have a value for each."""
    for j, (lmin, lmax) in enumerate(settings.bands):
        values = {name: column[j] for name, column in columns.items()}
        yield labels | {"band": j + 1, "lmin": lmin, "lmax": lmax} | values


def spectrum_columns(spectrum: Spectrum) -> dict[str, Any]:
    names = "ell", "power", "error", "dl", "dl_error", "kept", "modes"
    notes = [note.replace(",", ";") for note in spectrum.notes]
    return {name: getattr(spectrum, name) for name in names} | {"note": notes}


def _estimate_rows(
    settings: Settings, name: str, pair: str, columns: dict[str, Any]
) -> list[dict[str, Any]]:
    return [row | {"pair": pair} for row in band_rows(settings, {"estimate": name}, columns)]


def write_csv(result: Result, path: Path) -> None:
    rows = []
    for pair in result.pairs:
        for name, spectrum in result.of(pair).items():
            columns = spectrum_columns(spectrum) | {"simulated": spectrum.simulated.astype(int)}
            rows += _estimate_rows(result.settings, name, pair, columns)
    lists = {"warnings": result.warnings, "inputs": result.inputs, "checks": result.checks}
    write_rows(path, rows, result.settings, **lists)


def write_tuning(tuning: "Tuning", path: Path) -> None:
    """Each band's choice and its errors as shares of the band power, with the tuned settings."""
    settings, bands = tuning.settings, range(len(tuning.settings.bands))
    columns = {
        key: [for_band(getattr(settings, key), j) for j in bands]
        for key in ("opening", "threshold")
    }
    figures = "error_before error_after bias scatter width_before width_after edges"
    columns |= {name: getattr(tuning, name) for name in figures.split()}
    rows = _estimate_rows(settings, "aggregate", tuning.pair, columns)
    write_rows(path, rows, settings, warnings=tuning.warnings)


def _monte_carlo_rows(study: "MonteCarlo") -> Iterator[dict[str, Any]]:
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
    for k, name in enumerate(study.names):
        own = {key: np.broadcast_to(value, study.mean.shape)[k] for key, value in columns.items()}
        yield from _estimate_rows(study.settings, name, study.pair, own)


def write_monte_carlo(study: "MonteCarlo", path: Path) -> None:
    rows = (row for own in study.by_pair.values() for row in _monte_carlo_rows(own))
    write_rows(path, rows, study.settings, warnings=study.warnings)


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
