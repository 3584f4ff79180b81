"""The response of one band's needlet sums, E Ĉ = Σ F_ℓ C_ℓ, and what it does to their error bar."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .calibration import Calibration
from .estimator import BandEstimate, Weighting
from .leak_shapes import EXCHANGE, FAR, NEAR, OTHER, Leaks
from .lumps import THRESHOLDS
from .mixed_sums import mixed_sums
from .needlets import BandFields
from .pair_sums import GAIN, LEAK, pair_sums
from .windows import padded

# How far the kept leak was seen to lie from its model: as a whole, just outside the band, and
# where it comes from E or through the slopes of the mask.
_SCALE_ERROR, _EXCHANGE_ERROR, _POLARISED_ERROR = 0.03, 0.5, 0.3


@dataclass(frozen=True, eq=False)
class CrossTerms:
    """Noise and leak that two maps do not share scatter their product without biasing it."""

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
    other: np.ndarray  # The same to BB in EE, and to EE in BB.
    levels: np.ndarray  # (fields, estimates): the sky's mean γ̃², leak and all, over its band power.
    # These are (estimates, experiments), in µK² sr: the scatter of each one's leak from large
    # scales; and for B its whole leak, and the scatter of that.
    scatter: np.ndarray
    leak: np.ndarray
    lumps: np.ndarray
    # Noise that is not white leaks too. These are what its mean is beyond that which the sums take
    # off, its mean over theirs, and the scatter of each experiment's.
    offset: np.ndarray
    noise: np.ndarray
    noise_scatter: np.ndarray
    cross: CrossTerms | None

    def mean(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        """Of the sums, on a sky with the pair's own C_ℓ and the other's."""
        both = zip((self.rows, self.other), spectra, strict=True)
        return self.offset + sum(rows @ padded(sky, rows.shape[1]) for rows, sky in both)


def _diagonal(sums: np.ndarray) -> np.ndarray:
    return np.diagonal(sums, axis1=1, axis2=2)


def _kept_shares(sums: np.ndarray, leaks: Leaks) -> np.ndarray:
    """Rows for the leak of the simulated skies, from far away and from near: (estimates, pairs)."""
    simulated, uniform, white = sums[LEAK:, :, leaks.first, leaks.second]
    simulated = simulated * leaks.scale
    near = uniform + (white / leaks.white - uniform) / leaks.nearness
    return np.where(np.isnan(leaks.white), simulated, [simulated, uniform, near])


def _unleaked(gains: np.ndarray, x: BandFields, y: BandFields, size: int) -> np.ndarray:
    rows = np.sum(gains @ y.beam_shapes * x.beam_shapes, axis=1) * x.window.shares
    return np.pad(rows, ((0, 0), (0, size - rows.shape[1])))


def _leaked(
    sums: np.ndarray, leaks: Leaks, spectra: np.ndarray, share: np.ndarray, own_error: float
) -> np.ndarray:
    """The leak's part of the response, to the pair's own C_ℓ and the other's: (2, estimates, ℓ).

    How much of the leak is kept depends on the ℓ that it comes from. It is known for three skies:
    a uniform one, a white one and the simulated one, which is `share` of `spectra`. The first two
    set the shape, and the least change that meets the third is added to it.
    """
    (simulated, far, near), shapes = _kept_shares(sums, leaks), leaks.shapes
    held = spectra * share
    totals = leaks.totals(held)
    missing = (simulated - far) * (totals[FAR] + totals[OTHER]) + (simulated - near) * totals[NEAR]
    whole = np.abs(shapes[FAR] + shapes[NEAR]) * share
    sizes = np.array([own_error * simulated, _EXCHANGE_ERROR * near, _POLARISED_ERROR * simulated])
    effects = sizes * np.array([whole @ held[0], totals[EXCHANGE], totals[OTHER]])[:, None]
    scale, exchange, other = sizes * effects * missing / np.maximum(np.sum(effects**2, 0), 1e-300)
    rows = far @ shapes[FAR] + near @ shapes[NEAR] + scale @ whole + exchange @ shapes[EXCHANGE]
    return np.array([rows, (far + other) @ shapes[OTHER]])


def band_response(
    fields: BandFields,
    known: Calibration,
    weighting: Weighting,
    prior: np.ndarray,
    spectra: Sequence[np.ndarray],
    pure: bool,
) -> Response:
    """E Ĉ = Σ w Σ ω_e ω_e′ (a_e a_e′ E g_e g_e′ + E δ_e δ_e′), with each term's shape in ℓ.

    The error bar is for a sky with `spectra`.
    """
    every = pair_sums(fields, weighting, prior, known.packed, with_noise=weighting.cross)
    sums = np.array(every[:4]) * (1 - weighting.cross * np.eye(known.white.size))
    own_error = _POLARISED_ERROR if pure else _SCALE_ERROR
    both = _leaked(sums, known.leaks, known.spectra, known.simulated, own_error)
    rows = both[0]
    rows += _unleaked(sums[GAIN], fields, fields, rows.shape[1])
    mean = np.einsum("fkl,fl->k", both, [padded(sky, rows.shape[1]) for sky in spectra])

    # Two experiments' leak is the geometric mean of their own. It is shared out between them.
    size = np.abs(known.total)
    shared = 2 * np.sqrt(np.outer(size, size)) / np.maximum(size[:, None] + size, 1e-300)
    kept = np.sum(sums[LEAK] * known.correlation * shared, -1)
    places = -np.log(1 - weighting.thresholds), -np.log(1 - np.array(THRESHOLDS))
    lumps = [np.interp(t, places[1], own) for t, own in zip(places[0], known.lumps, strict=True)]
    none, cross = np.zeros_like(kept), None
    if weighting.cross:
        pairs = sums[GAIN] / sums[GAIN].sum((1, 2), keepdims=True)
        sky = _diagonal(every.gain) * known.power + _diagonal(every.leak) * known.total
        unshared = every.noise + np.maximum(sky - mean[:, None] * pairs.sum(-1), 0)
        cross = CrossTerms(pairs, mean, every.noise, unshared)
    return Response(
        rows.astype(np.float32), both[1].astype(np.float32),
        np.array([mean]) / fields.window.band_power(spectra[0]),
        kept * known.scatter, kept * size, kept * size * lumps, none[:, 0], none[:, 0] + 1, none,
        cross,
    )  # fmt: skip


def mixed_response(
    fields: Sequence[BandFields],
    known: Sequence[Calibration],
    leaks: Leaks,
    weighting: Weighting,
    powers: Sequence[float],
) -> Response:
    """The same for a pair of two fields, whose own band powers on the sky are `powers`."""
    sums, *own, weighted = mixed_sums(fields, [side.packed for side in known], weighting)
    own[1][LEAK] = weighted[LEAK]
    # The leaks of the two fields' own skies are those of one sky in which the two are in step.
    size = leaks.shapes.shape[-1]
    in_step = np.sqrt(known[0].spectra[0, :size] * known[1].spectra[0, :size]) * [[1], [0]]
    rows = _leaked(sums, leaks, in_step, known[0].simulated[:size], _SCALE_ERROR)[0]
    rows += _unleaked(sums[GAIN], fields[0], fields[1], size)
    levels, scatter = [], []
    for side, one, power, band in zip(own, known, powers, fields, strict=True):
        unleaked, total = (np.sqrt(np.abs(np.outer(x, x))) for x in (one.power, one.total))
        leak = np.sum(side[LEAK] * one.correlation * total, axis=(1, 2))
        gain = np.sum(side[GAIN] * unleaked, axis=(1, 2)) / band.window.band_power(one.spectra[0])
        levels.append(np.nan_to_num(gain + leak / power, nan=1))
        scatter.append(np.nan_to_num(_diagonal(side[LEAK])) * one.scatter)
    none = 0 * scatter[0]
    return Response(
        rows.astype(np.float32), np.zeros((len(rows), 1), np.float32), np.array(levels),
        np.sqrt(scatter[0] * scatter[1] / 2), none, none, none[:, 0], none[:, 0] + 1, none, None,
    )  # fmt: skip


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
    band: BandEstimate, response: Response, weighting: Weighting
) -> tuple[np.ndarray, np.ndarray]:
    """The error bar, without the leak's own scatter, and the sky's share of it.

    The analytic ones assume that the sky comes through as Σ w f, and that the noise is just as the
    sums take it. Iterated weights have put the sums' own mean in already.
    """
    signal = band.shares * (1 if weighting.iterate else response.levels) / band.unmasked
    level = signal + (1 - band.shares) * response.noise
    factor, share = level[0], np.mean(signal / level, axis=0)
    if len(level) == 2:
        shared = weighting.correlation**2 * band.shares.prod(0)
        factor = np.sqrt((level.prod(0) + shared) / (1 + shared))
    return band.error * factor * (response.cross.inflation if response.cross else 1), share


def lumpiness(band: BandEstimate, response: Response) -> np.ndarray:
    """(estimates, experiments): the scatter of each one's false B, beyond that of an even field."""
    even = 2 * response.leak**2 / np.maximum(band.modes, 1)[:, None]
    return np.sqrt(np.maximum(response.lumps**2 - even, 0))
