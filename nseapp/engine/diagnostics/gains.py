"""Whether two maps see the sky at the same strength, band by band."""

from typing import NamedTuple

import numpy as np

from ..needlets.coverage import Coverage

_POINTS = 40_000  # Enough for a part in a thousand, in the bands where the sky drowns the noise.
_WELL_INSIDE = 0.7  # The least f of a point at which the two are compared.
_NOISE_ERROR = 0.1  # Stated noise variances may be off by this in opposite senses, unseen.

# The columns of a comparison. The noises are variances over twice the band power.
GAIN, UNSTATED_NOISE, FIRST_NOISE, SECOND_NOISE = range(4)


class GainFit(NamedTuple):
    """One map over another is exp(g + b ℓ²). Each array holds g, then b."""

    values: np.ndarray
    errors: np.ndarray


def compare_gains(
    coverage: Coverage,
    gamma: np.ndarray,
    experiments: tuple[int, int],
    noise_scale: float,
    power: float,
) -> np.ndarray:
    """The first experiment's gain over the second's, less one, and the noises that bear on it.

    The gain is (γ² − γ′²) / 2γγ′ with the stated noise taken off. `power` is the sky's in the band.
    """
    first, second = experiments
    common = coverage.common_box(first, coverage, second)
    step = int(np.sqrt(np.prod([part.stop - part.start for part in common]) / _POINTS)) + 1

    def sampled(values: np.ndarray, e: int) -> np.ndarray:
        return coverage.within(values, e, common)[::step, ::step].astype(float)

    x, y = (sampled(coverage.in_box(gamma, e), e) for e in experiments)
    noise_x, noise_y = (
        sampled(coverage.noise(e), e) * coverage.noise_levels[e] * noise_scale**2
        for e in experiments
    )
    is_inside = np.minimum(*(sampled(coverage.unmasked(e), e) for e in experiments)) > _WELL_INSIDE
    area = coverage.grid.area[common[0]][::step, None]
    weights = is_inside * area / (power + noise_x + noise_y) ** 2
    if not weights.any():
        return np.full(4, np.nan)

    def mean(values: np.ndarray) -> float:
        return np.average(values, weights=weights)

    noises = np.array([mean(noise_x), mean(noise_y)])
    shared = mean(x * y) if noises.max() < power else power
    comparison = np.zeros(4)
    comparison[GAIN] = (mean(x * x - y * y) - noises[0] + noises[1]) / (2 * shared)
    # A wrong gain reaches the difference of the maps only as its square.
    comparison[UNSTATED_NOISE] = (mean((x - y) ** 2) - noises.sum()) / (2 * power)
    comparison[FIRST_NOISE:] = noises / (2 * power)
    return comparison


def fit_gain(
    observed: np.ndarray, nulls: np.ndarray, ell: np.ndarray, sigmas: float
) -> GainFit | None:
    """A gain and a beam, if either is `sigmas` standard errors from none.

    `observed` has a comparison for each band, and `nulls` the same for each simulation.
    """
    usable = np.isfinite(observed[:, GAIN]) & (np.abs(observed[:, GAIN]) < 2)
    if not usable.any():
        return None
    observed = observed[usable]
    nulls = nulls[:, usable]
    excess = observed - nulls.mean(0)
    variances = nulls.var(0, ddof=1) + 1e-10

    # All of the unstated noise might be either map's, where it would pass for a gain.
    unstated = excess[:, UNSTATED_NOISE]
    stated = observed[:, FIRST_NOISE:]
    weighted = stated / variances[:, [UNSTATED_NOISE]]
    misstated = np.abs(unstated @ weighted) / np.maximum(np.sum(weighted * stated, 0), 1e-300)
    mimics = np.column_stack([stated * (_NOISE_ERROR + 2 * misstated), unstated])
    covariance = np.diag(variances[:, GAIN]) + mimics @ mimics.T

    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    data = whiten @ np.arcsinh(excess[:, GAIN])  # (a² − 1) / 2a is the sinh of ln a.
    design = whiten @ np.column_stack([np.ones(usable.sum()), ell[usable] ** 2])
    least_cost = data @ data
    best = None
    for terms in ([0], [1], [0, 1]):
        inverse = np.linalg.pinv(design[:, terms])
        fit = GainFit(values=np.zeros(2), errors=np.zeros(2))
        fit.values[terms] = inverse @ data
        fit.errors[terms] = np.linalg.norm(inverse, axis=1)
        cost = np.sum((data - design @ fit.values) ** 2) + sigmas**2 * len(terms)
        if cost < least_cost:
            least_cost = cost
            best = fit
    return best
