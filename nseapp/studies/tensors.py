"""The tensor-to-scalar ratio r from BB, with the amplitude of lensing left free.

There are no foregrounds in it, so it compares settings and is no forecast of a real survey.
"""

from typing import NamedTuple

import numpy as np

from ..engine.covariance.between_bands import whitening
from ..engine.sphere.multipoles import padded
from ..estimation.result import Result
from ..files.theory import theory

_DEGENERATE = 1e-9  # The share of the tensors' signal that rounding could leave beside lensing.


class TensorFit(NamedTuple):
    r: float
    error: float  # It is infinite where the bands cannot tell tensors from lensing.


def fit_tensors(result: Result, name: str = "aggregate") -> TensorFit:
    """The least χ² of one estimate's BB, against its windows times r tensors + A lensing."""
    spectrum = result.of("BB")[name]
    source = result.settings.spectrum if isinstance(result.settings.spectrum, str) else "planck2018"
    is_full = np.isfinite(spectrum.power)
    whiten = whitening(spectrum.covariance[np.ix_(is_full, is_full)])
    windows = whiten @ spectrum.windows[is_full]
    lensing, tensors = (
        windows @ padded(theory(source, "BB", tensors=kind), windows.shape[1])
        for kind in (False, True)
    )
    # Only the part of the tensors' signal that lensing cannot mimic measures r.
    telling = tensors - lensing * (lensing @ tensors) / (lensing @ lensing or 1)
    information = telling @ telling
    if information <= _DEGENERATE * (tensors @ tensors):
        return TensorFit(r=np.nan, error=np.inf)
    r = telling @ whiten @ spectrum.power[is_full] / information
    return TensorFit(r=float(r), error=float(information**-0.5))
