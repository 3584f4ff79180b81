"""Save a result or a comparison in the format that a file's name asks for."""

import os
from pathlib import Path

from ..files.disk import atomic
from ..pipeline.result import Result
from ..studies.comparison import Comparison
from .comparisons import comparison_writer
from .results import writer_for


def save_result(result: Result | Comparison, path: str | os.PathLike[str]) -> None:
    """Write a result in one of the formats of docs/api.md.

    Parameters
    ----------
    result : Result or Comparison
        What `estimate` or `compare` gave.
    path : str or path
        Its suffix chooses CSV (.csv), SACC (.sacc or .fits) or a figure (.png, .pdf or .svg).

    Examples
    --------
    >>> settings = nseapp.load_run("quick").replace(bands=[(11, 30), (31, 60)])
    >>> nseapp.save_result(nseapp.estimate(settings), "spectrum.csv")
    >>> nseapp.load_run("spectrum.csv").bands
    ((11, 30), (31, 60))
    """
    with atomic(Path(path)) as scratch:
        if isinstance(result, Comparison):
            comparison_writer(path)(result, scratch)
        else:
            writer_for(path)(result, scratch)
