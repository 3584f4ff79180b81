"""What masks and beams do to a band, measured without cosmic variance."""

from collections.abc import Sequence

import numpy as np

from ..engine.estimator import BandEstimate, Weighting, estimate_band
from ..engine.needlets import coefficients
from ..pipeline import stages
from ..pipeline.analysis import Analysis


def leaked_power(
    noiseless: Analysis, j: int, weightings: Sequence[Weighting]
) -> list[tuple[BandEstimate, np.ndarray]]:
    """For each weighting, band j of a noiseless sky, and its power beyond Σ w f times the ideal.

    The ideal is the same sky with the same weights, but no mask and no beam. Its mean is the
    true band power C, so the estimator's mean is C Σ w f plus the mean of what is returned.
    """
    fields = noiseless.fields(j)
    seen = coefficients(fields, [noiseless.harmonics(e) for e in noiseless.experiments])
    sky = stages.sky_harmonics(noiseless.sky, fields.window.band[1])
    ideal = coefficients(fields, [sky * float(beam) for beam in fields.beams])
    found = []
    for weighting in weightings:
        bands = [
            estimate_band(fields, gamma[0], weighting, noiseless.spectrum)
            for gamma in (seen, ideal)
        ]
        # The auto-spectrum has subtracted a noise that this sky does not have.
        powers = [band.power + (0 if weighting.cross else band.noise) for band in bands]
        found.append((bands[0], powers[0] - bands[0].unmasked * powers[1]))
    return found
