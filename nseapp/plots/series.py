"""Which points of a result are drawn."""

import numpy as np

from ..pipeline.result import Result
from .style import Look, Pen, compared, pens

WORST_SHOWN = 0.5  # Single points with a larger relative error would only hide the others.


def spectrum_series(result: Result) -> list[tuple[str, Pen, np.ndarray]]:
    """Each estimate's (ℓ, D, error), without the points that say nothing; the aggregate last."""
    names, pen = compared(result.settings, groups=True), pens(result.settings, Look())
    series = []
    for name in [*(names if len(names) > 1 else []), "aggregate"]:
        s = result[name]
        useful = s.dl_error < (np.inf if name == "aggregate" else WORST_SHOWN * result.theory)
        series.append((name, pen[name], np.column_stack([s.ell, s.dl, s.dl_error])[useful]))
    return series
