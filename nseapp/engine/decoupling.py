"""The response of the needlet sums, E Ĉ = Σ F_ℓ C_ℓ, and the estimator that undoes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .calibration import Calibration
from .estimator import BandEstimate, Weighting
from .needlets import BandFields
from .pair_sums import pair_sums
from .windows import padded

# Loose restraints: they only decide what the bands cannot.
_ROUGHNESS = 0.1  # How far the truth may drift from the prior between one band and the next.
_TILT = 1.0  # How far it may drift in each e-fold of ℓ, all the way along.
# How far the kept leak was seen to lie from its model: as a whole, and just outside the band.
_SCALE_ERROR, _EXCHANGE_ERROR = 0.03, 0.5


@dataclass(frozen=True, eq=False)
class CrossTerms:
    """What two maps do not share, be it noise or leak, scatters their product without biasing it."""

    pairs: np.ndarray  # (estimates, e, e′): the weight of each in the sums.
    mean: np.ndarray  # The sums' own. This and the rest are in µK² sr.
    noise: np.ndarray  # (estimates, e): that which the analytic error bar knows of.
    unshared: np.ndarray  # All of it.

    def per_map(self, sums: np.ndarray) -> np.ndarray:
        return sums / np.maximum(self.pairs.sum(-1), 1e-300)

    @property
    def inflation(self) -> np.ndarray:
        """Var x = 2 tr (M K)², for weights M and the maps' covariance K, over the analytic one."""
        products = (
            self.pairs
            @ (self.mean[:, None, None] + self.per_map(own)[..., None] * np.eye(own.shape[1]))
            for own in (self.unshared, self.noise)
        )
        actual, known = (np.einsum("kij,kji->k", product, product) for product in products)
        return np.sqrt(actual / known)


@dataclass(frozen=True, eq=False)
class Response:
    """One band's, with a row for each estimate; NaN where nothing was kept."""

    rows: np.ndarray  # F_ℓ.
    scatter: np.ndarray  # (estimates, experiments): that of each one's leak, in µK² sr.
    # Noise that is not white leaks too. These are what its mean is beyond that which the sums take
    # off, its mean over theirs, and the scatter of each experiment's.
    offset: np.ndarray
    noise: np.ndarray
    noise_scatter: np.ndarray
    cross: CrossTerms | None


def _diagonal(sums: np.ndarray) -> np.ndarray:
    return np.diagonal(sums, axis1=1, axis2=2)


def band_response(
    fields: BandFields, known: Calibration, weighting: Weighting, prior: np.ndarray
) -> Response:
    """E Ĉ = Σ w Σ ω_e ω_e′ (a_e a_e′ E g_e g_e′ + E δ_e δ_e′), with each term's shape in ℓ.

    How much of the leak is kept depends on the ℓ that it comes from. It is known for three skies:
    a uniform one, a white one and the assumed one. The first two set the shape, and the least
    change that meets the third is added to it.
    """
    sums = pair_sums(fields, weighting, prior, known.packed, with_noise=weighting.cross)
    gains, assumed, uniform, white = np.array(sums[:4]) * (
        1 - weighting.cross * np.eye(known.white.size)
    )
    white /= np.sqrt(np.outer(known.white, known.white))
    # Two experiments' leak is the geometric mean of their own. It is shared out between them.
    size = np.abs(known.total)
    shared = 2 * np.sqrt(np.outer(size, size)) / np.maximum(size[:, None] + size, 1e-300)
    assumed, white, uniform = np.sum(
        np.array([assumed, white, uniform]) * known.correlation * shared, -1
    )
    close = uniform + (white - uniform) / known.nearness

    ways = np.abs(known.far + known.near), known.exchange
    sizes = np.array([_SCALE_ERROR * assumed, _EXCHANGE_ERROR * white])
    effects = sizes * (np.array(ways) @ known.spectrum)[:, None]
    missing = (assumed - uniform) * (known.far @ known.spectrum)
    missing += (assumed - close) * (known.near @ known.spectrum)
    scale, exchange = sizes * effects * missing / np.maximum(np.sum(effects**2, 0), 1e-300)
    rows = uniform @ known.far + close @ known.near + scale @ ways[0] + exchange @ ways[1]
    beams = fields.beam_shapes
    rows[:, : beams.shape[1]] += np.sum(gains @ beams * beams, axis=1) * fields.window.shares
    none, cross = np.zeros_like(assumed), None
    if weighting.cross:
        pairs, mean = gains / gains.sum((1, 2), keepdims=True), rows @ known.spectrum
        sky = _diagonal(sums.gain) * known.power + _diagonal(sums.leak) * known.total
        unshared = sums.noise + np.maximum(sky - mean[:, None] * pairs.sum(-1), 0)
        cross = CrossTerms(pairs, mean, sums.noise, unshared)
    return Response(
        rows.astype(np.float32), assumed * known.scatter, none[:, 0], none[:, 0] + 1, none, cross
    )


def with_coloured_noise(
    response: Response,
    fields: BandFields,
    known: Calibration,
    excess: np.ndarray,
    weighting: Weighting,
    prior: np.ndarray,
) -> Response:
    """Add what masks do to the share `excess` of each experiment's n² that is not white.

    `known` is the calibration of that part.
    """
    sums = pair_sums(fields, weighting, prior, known.packed, with_noise=True)
    gains, leaks = (_diagonal(x) * weighting.noise_scale**2 for x in sums[:2])
    each = gains * known.power + leaks * known.total - sums.noise * excess
    if response.cross:
        return replace(
            response, cross=replace(response.cross, unshared=response.cross.unshared + each)
        )
    offset = each.sum(1)
    noise = 1 + offset / sums.noise.sum(1)
    return replace(response, offset=offset, noise=noise, noise_scatter=leaks * known.scatter)


def calibrated_error(
    band: BandEstimate, mean: float, response: Response
) -> tuple[np.ndarray, np.ndarray]:
    """The error bar and the sky's share of it, for sums whose mean is `mean` times the band power.

    The analytic ones assume that it is Σ w f, and that the noise is just as the sums take it.
    """
    signal = band.signal_share * mean / band.unmasked
    level = signal + (1 - band.signal_share) * response.noise
    inflation = response.cross.inflation if response.cross else 1
    return band.error * level * inflation, signal / level


def stacked(rows: Sequence[np.ndarray], size: int = 0) -> np.ndarray:
    """Functions of ℓ as the rows of one matrix, at least `size` wide."""
    size = max(size, *(row.size for row in rows))
    return np.array([padded(row, size) for row in rows])


def band_covariance(
    responses: np.ndarray,
    targets: np.ndarray,
    spectrum: np.ndarray,
    signal_share: np.ndarray,
    error: np.ndarray,
) -> np.ndarray:
    """The covariance of band powers: their error bars, correlated by the multipoles they share.

    The sky enters a band through its row of `responses`, and the noise through that of `targets`.
    """
    signal = responses * spectrum
    signal *= (signal_share / signal.sum(1))[:, None]
    modes = signal + (1 - signal_share[:, None]) * targets
    modes /= np.sqrt(2 * np.arange(spectrum.size) + 1)
    modes *= (error / np.linalg.norm(modes, axis=1))[:, None]
    return modes @ modes.T


def decoupling_matrix(
    responses: np.ndarray, targets: np.ndarray, prior: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """R such that R Ĉ estimates Σ T_ℓ C_ℓ, from the rows F of `responses` and T of `targets`.

    Each band is divided by its own response, after the power that it takes from elsewhere is
    removed. That power comes from the estimates themselves: the prior, times a tilt plus a
    factor that is linear between band centres, is fitted to them.
    """
    ell = np.arange(prior.size)
    centres = np.unique(np.round(targets @ ell))
    tilt = np.log(np.maximum(ell, 1) / np.median(centres))
    basis = (
        np.array([*(np.interp(ell, centres, row) for row in np.eye(centres.size)), tilt]) * prior
    )
    design = responses @ basis.T / error[:, None]
    unit = np.eye(centres.size + 1)
    restraints = [*np.diff(unit[:-1], axis=0) / _ROUGHNESS, unit[-1] / _TILT]
    fit = np.linalg.pinv(np.vstack([design, *restraints]), rcond=1e-12)[:, : error.size] / error
    own = np.sum(responses * prior * (targets > 0), axis=1) / (targets @ prior)
    leak = (responses - own[:, None] * targets) @ basis.T @ fit
    return (np.eye(error.size) - leak) / own[:, None]
