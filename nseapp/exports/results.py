"""A result as SACC or as a figure, and the format that a file's name asks for."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._version import __version__
from ..errors import InputError
from ..pipeline.result import Result
from ..settings import Settings
from ..settings.run import AGGREGATE
from .sacc_files import Traced, write_sacc
from .tables import recorded, recorded_lines, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _write_sacc(result: Result, path: Path) -> None:
    """The aggregate alone: the other estimates share its data, with a covariance not computed."""
    names = AGGREGATE, AGGREGATE
    spectra = [Traced(result.of(pair)[AGGREGATE], pair, names) for pair in result.pairs]
    is_full = np.concatenate([one.is_full for one in spectra])
    write_sacc(
        path,
        result.settings,
        spectra,
        result.joint_covariance()[np.ix_(is_full, is_full)],
        tracer=AGGREGATE,
        inputs=recorded_lines(result.inputs),
        checks=recorded_lines(result.checks),
        simulated_errors=" ".join(
            f"{one.pair}:{j + 1}" for one in spectra for j in np.flatnonzero(one.spectrum.simulated)
        ),
        windows="The mean of the values is weight.T @ C_ell. Do not renormalise the windows.",
    )


def save_figure(figure: "Figure", settings: Settings, path: Path) -> None:
    """With the settings in its metadata."""
    about = f"nseapp {__version__}: {recorded(settings)}"
    key = "Subject" if path.suffix.lower() == ".pdf" else "Description"
    figure.savefig(path, dpi=220, bbox_inches="tight", metadata={key: about})


def write_figure(result: Result, path: Path, groups: bool = False) -> None:
    """The screen's plot."""
    from ..plots.figure import spectrum_figure

    save_figure(spectrum_figure(result, groups), result.settings, path)


def format_of(path: str | os.PathLike[str]) -> str:
    """The one that its suffix names: "csv", "sacc" or "figure"."""
    suffix = Path(path).suffix.lower()
    if suffix in (".png", ".pdf", ".svg"):
        return "figure"
    if suffix in (".sacc", ".fits"):
        return "sacc"
    if suffix in (".csv", ".txt", ""):
        return "csv"
    raise InputError(f"{path}: '{suffix}' is no known format. Use .csv, .sacc, .png, .pdf or .svg.")


def writer_for(path: str | os.PathLike[str]) -> Callable[[Result, Path], None]:
    """What writes the format that the suffix of `path` names."""
    writers: dict[str, Callable[[Result, Path], None]]
    writers = {"csv": write_csv, "sacc": _write_sacc, "figure": write_figure}
    return writers[format_of(path)]
