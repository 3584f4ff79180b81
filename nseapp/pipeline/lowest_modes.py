"""The response of TE to the sky's lowest multipoles, as the sum over every one of their modes.

The calibration infers where TE leaks from where T and E each do. That fails on the largest scales,
where the product of the two leaks changes sign along an edge.
"""

from dataclasses import replace

import numpy as np

from ..cache import FIELDS, MAPS, stage
from ..engine.covariance.sky_products import (
    SampledGamma,
    SimulatedField,
    sampled_gamma,
    sky_products,
)
from ..engine.instrument.instrument import Instrument
from ..engine.response.response import Response
from ..engine.sphere.harmonics import filtered
from . import band_sums, stages
from .stages import BandChoice, Needlet, Survey

_LAST = 5  # The calibration's response to higher multipoles is good to a few percent.
_LAST_OF_BAND = 96  # A band that ends higher takes next to nothing from the lowest ones.


def _real_harmonics() -> tuple[np.ndarray, np.ndarray]:
    """The ℓ of each mode from 2 to `_LAST`, and its a_ℓm, as a sky with C_ℓ = 1 has it.

    Each m > 0 has two modes, a real and an imaginary one, which share its power.
    """
    m, ell = np.triu_indices(_LAST + 1)  # In the order in which a_ℓm are stored.
    real = np.diag(np.where(m > 0, np.sqrt(0.5), 1)).astype(np.complex64)
    imaginary = 1j * real[m > 0]
    modes = np.vstack([real, imaginary])
    ells = np.concatenate([ell, ell[m > 0]])
    return ells[ells >= 2], modes[ells >= 2]


_ELL, _MODES = _real_harmonics()


@stage(MAPS)
def _masked(instrument: Instrument, frame: str) -> np.ndarray:
    """(modes, a_ℓm) of T, or of E, as an instrument sees them."""
    coarse = instrument.coarsened(2 * _LAST_OF_BAND - 1)
    lmax = min(_LAST_OF_BAND, instrument.lmax)
    every = []
    for mode in filtered(_MODES, instrument.beam[: _LAST + 1]):
        sky = np.array([mode, np.zeros_like(mode)] if instrument.spin else [mode])
        every.append(coarse.harmonics(coarse.footprint.sample(sky, frame), lmax, frame)[0])
    return np.array(every, np.complex64)


@stage(FIELDS)
def _gamma(survey: Survey, needlet: Needlet, e: int) -> SampledGamma:
    modes = _masked(stages.instruments(survey)[e], stages.frame_of(survey))
    return sampled_gamma(stages.coverage(survey, needlet), e, list(modes))


def with_lowest_modes(response: Response, choice: BandChoice) -> Response:
    """The response with TE's F_ℓ up to `_LAST` summed over modes. Any other is left as it is."""
    first, last = choice.needlet.band
    if choice.theory.pair != "TE" or first > _LAST or last > _LAST_OF_BAND:
        return response
    weighting = band_sums.weighting(choice)
    fields = [
        SimulatedField(
            coverage=coverage,
            gammas={e: _gamma(survey, choice.needlet, e) for e in coverage.experiments},
        )
        for survey, coverage in zip(choice.surveys, band_sums.coverages(choice), strict=True)
    ]
    to_same = response.to_same.copy()
    for row, members in zip(to_same, choice.members, strict=True):
        if not np.isfinite(row).all():  # This estimate keeps no point.
            continue
        from_each_mode = np.diag(sky_products(fields, weighting, list(members)))
        if from_each_mode.any():  # A few kept points may all lie between those that are summed.
            from_each_ell = np.bincount(_ELL, weights=from_each_mode)
            row[2 : _LAST + 1] = from_each_ell[2 : row.size]
    return replace(response, to_same=to_same)
