"""Save a result or a comparison in the format that a file's name asks for."""

import os

from ..estimation.result import Result
from ..files.outputs import output
from ..studies.comparison import Comparison
from .comparisons import comparison_writer
from .results import writer_for


def save_result(
    result: Result | Comparison, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a result in one of the formats of docs/api.md.

    Parameters
    ----------
    result : Result or Comparison
        What `estimate` or `compare` gave.
    path : str or path
        Its suffix chooses CSV (.csv), SACC (.sacc or .fits) or a figure (.png, .pdf or .svg).
    overwrite : bool
        Whether it may replace a file other than an earlier result of the same kind.

    Examples
    --------
    >>> settings = nseapp.load_run("quick").replace(bands=[(11, 30), (31, 60)])
    >>> nseapp.save_result(nseapp.estimate(settings), "spectrum.csv")
    >>> nseapp.load_run("spectrum.csv").bands
    ((11, 30), (31, 60))
    """
    if isinstance(result, Comparison):
        with output(path, "comparison", result.settings, overwrite) as scratch:
            comparison_writer(path)(result, scratch)
    else:
        with output(path, "spectrum", result.settings, overwrite) as scratch:
            writer_for(path)(result, scratch)
