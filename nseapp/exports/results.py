"""A result as SACC or as a figure, and the format that a file's name asks for."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._version import __version__
from ..estimation.result import Result
from ..files.records import encoded_lines
from ..settings.run import AGGREGATE
from ..studies.comparison import Comparison
from ..support.errors import InputError
from .sacc_files import Traced, write_sacc
from .tables import recorded, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRUE = "The mean of the values is weight.T @ C_ell. Do not renormalise the windows."
_NOMINAL = (
    "These are nominal, and leave out the masks and the shapes of the beams, which bias this "
    "method. For a likelihood, use a decoupled one."
)


def _write_sacc(result: Result, path: Path) -> None:
    """The aggregate alone: the other estimates share its data, with a covariance not computed."""
    names = AGGREGATE, AGGREGATE
    spectra = [Traced(result.of(pair)[AGGREGATE], pair, names) for pair in result.pairs]
    is_full = np.concatenate([one.is_full for one in spectra])
    write_sacc(
        path,
        result.settings,
        result.warnings,
        spectra,
        result.joint_covariance()[np.ix_(is_full, is_full)],
        tracer=AGGREGATE,
        inputs=encoded_lines(result.inputs),
        checks=encoded_lines(result.checks),
        simulated_errors=" ".join(
            f"{one.pair}:{j + 1}" for one in spectra for j in np.flatnonzero(one.spectrum.simulated)
        ),
        windows=_TRUE if result.settings.is_unbiased else _NOMINAL,
    )


def save_figure(figure: "Figure", result: Result | Comparison, path: Path) -> None:
    """With the result's warnings under it, and with those and the settings in its metadata."""
    from ..plots.figure import add_warnings

    add_warnings(figure, result.warnings)
    form = path.suffix.lower().removeprefix(".")
    kind = " comparison" if isinstance(result, Comparison) else ""
    about = f"nseapp {__version__}{kind}: {recorded(result.settings)}"
    metadata = {"Subject" if form == "pdf" else "Description": about}
    if result.warnings:
        metadata["Keywords"] = encoded_lines(result.warnings)
    # In memory, since matplotlib would hide a full disk behind an error of its own.
    with io.BytesIO() as stream:
        figure.savefig(stream, format=form, dpi=220, bbox_inches="tight", metadata=metadata)
        path.write_bytes(stream.getvalue())


def write_figure(result: Result, path: Path, groups: bool = False) -> None:
    """The screen's plot."""
    from ..plots.figure import spectrum_figure

    save_figure(spectrum_figure(result, groups), result, path)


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
