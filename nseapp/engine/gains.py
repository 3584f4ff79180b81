"""Whether two maps see the sky at the same strength, band by band."""

import numpy as np

from .needlets import BandFields

_POINTS = 40_000  # Enough for a part in a thousand, in the bands where the sky drowns the noise.
_NOISE_ERROR = 0.1  # Stated noise variances may be off by this in opposite senses, unseen.


def relative_gain(
    fields: BandFields, gamma: np.ndarray, e: int, other: int, white: np.ndarray, power: float
) -> np.ndarray:
    """e's gain over the other's, less one; the unstated noise of both; and the stated one of each.

    Noises are variances over twice `power`. The gain
    is (γ² − γ′²) / 2γγ′ with the stated noise taken off, where both are well inside their masks.
    """
    boxes = fields.box(e), fields.box(other)
    both = [range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(*boxes, strict=True)]
    step = int(np.sqrt(len(both[0]) * len(both[1]) / _POINTS)) + 1
    rows, columns = (np.array(part[::step], int) for part in both)
    parts = []
    for i, box in zip((e, other), boxes, strict=True):
        at = np.ix_(rows - box[0].start, columns - box[1].start)
        parts.append(
            [
                x[at].astype(float)
                for x in (fields.gamma(gamma, i), fields.unmasked(i), fields.noise(i))
            ]
        )
    (x, f, n), (y, g, m) = parts
    n, m = n * white[e], m * white[other]
    weights = (np.minimum(f, g) > 0.7) * fields.grid.area[rows, None] / (power + n + m) ** 2
    if not weights.any():
        return np.full(4, np.nan)
    difference, n, m, product = (
        np.average(z, weights=weights) for z in (x * x - y * y, n, m, x * y)
    )
    shared = product if max(n, m) < power else power
    # A wrong gain reaches the difference of the maps only as its square.
    unstated = np.average((x - y) ** 2, weights=weights) - n - m
    return np.array([(difference - n + m) / shared, unstated / power, n / power, m / power]) / 2


def fit_gain(
    observed: np.ndarray, nulls: np.ndarray, ell: np.ndarray, sigmas: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """A gain and a beam, as g and b in exp(g + b ℓ²), with errors, if either is `sigmas` from 0.

    `observed` is (bands, 4) from `relative_gain`, and `nulls` holds the same for simulations.
    """
    use = np.isfinite(observed[:, 0]) & (np.abs(observed[:, 0]) < 2)
    if not use.any():
        return None
    y, unstated = (observed[use, :2] - nulls[:, use, :2].mean(0)).T
    variances, stated = nulls[:, use, :2].var(0, ddof=1) + 1e-10, observed[use, 2:]
    # All of the unstated noise might be either map's, where it would pass for a gain.
    weighted = stated / variances[:, 1:]
    off = np.abs(unstated @ weighted) / np.maximum(np.sum(weighted * stated, 0), 1e-300)
    noises = np.column_stack([stated * (_NOISE_ERROR + 2 * off), unstated])
    covariance = np.diag(variances[:, 0]) + noises @ noises.T
    y = np.arcsinh(y)  # (a² − 1) / 2a is the sinh of ln a.
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    y, design = whiten @ y, whiten @ np.column_stack([np.ones(use.sum()), ell[use] ** 2])
    best, found = y @ y, None
    for terms in ([0], [1], [0, 1]):
        inverse = np.linalg.pinv(design[:, terms])
        values, errors = np.zeros((2, 2))
        values[terms], errors[terms] = inverse @ y, np.linalg.norm(inverse, axis=1)
        cost = np.sum((y - design @ values) ** 2) + sigmas**2 * len(terms)
        if cost < best:
            best, found = cost, (values, errors)
    return found
