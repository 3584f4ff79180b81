"""The response of one band's needlet sums: E Ĉ = Σ F_ℓ C_ℓ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..needlets.coverage import Coverage
from ..needlets.weights import Weighting
from ..sphere.multipoles import padded
from .calibration import Calibration
from .leak_shapes import EXCHANGE, FAR, NEAR, OTHER, LeakShapes
from .product_sums import LEAK, TRANSMISSION, UNIFORM, WHITE, ProductSums, product_sums
from .variance_sums import variance_sums

# How far the kept leak may lie from its model: as a whole; just outside the band; and where it
# comes from E or through the slopes of the mask.
_SCALE_ERROR = 0.03
_EXCHANGE_ERROR = 0.5
_POLARISED_ERROR = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossTerms:
    """What two maps do not share scatters their product, without biasing it. All is in µK² sr."""

    weights: np.ndarray  # (estimates, e, e′): the share of each product in the sums.
    mean: np.ndarray  # That of the sums.
    noise: np.ndarray  # (estimates, e): each map's, times the weight of all its products.
    unshared: np.ndarray  # The same with its leak, and whatever else it has alone.


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """One band's, with a row for each estimate; NaN if nothing was kept. Powers are in µK² sr."""

    to_same: np.ndarray  # F_ℓ.
    to_other: np.ndarray  # The same to BB in EE, and to EE in BB.
    offset: np.ndarray  # The mean of noise that is not white, beyond what the sums take off.

    # What an error bar needs.
    levels: np.ndarray  # (fields, estimates): the sky's mean γ̃², leak and all.
    noise_factor: np.ndarray  # The noise's mean over that which the sums take off.
    cross: CrossTerms | None = None

    # What says whether the analytic error bar will do.
    leaks: np.ndarray  # (fields, estimates): the part of γ̃² that is leak, of sky or of noise.
    leak_scatter: np.ndarray  # Roughly how much the leak in the sums differs between skies.

    def mean(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        """Of the sums, on a sky with the pair's own C_ℓ and the other's."""
        return self.offset + _applied((self.to_same, self.to_other), spectra)


def _applied(responses: Sequence[np.ndarray], spectra: Sequence[np.ndarray]) -> np.ndarray:
    both = zip(responses, spectra, strict=True)
    return np.sum([rows @ padded(spectrum, rows.shape[1]) for rows, spectrum in both], axis=0)


def _transmitted(products: np.ndarray, x: Coverage, y: Coverage, size: int) -> np.ndarray:
    """The part of the response that comes by a g, as (estimates, ℓ)."""
    beams = np.sum(products[TRANSMISSION] @ y.beam_shapes * x.beam_shapes, axis=1)
    return np.pad(beams * x.window.weights, ((0, 0), (0, size - beams.shape[1])))


def _kept_shares(products: np.ndarray, leaks: LeakShapes) -> np.ndarray:
    """(3, estimates, products): of the simulated skies' leak, of that from afar, and from near."""
    each = products[:, :, leaks.first, leaks.second]
    simulated = each[LEAK] * leaks.scale
    far = each[UNIFORM]
    near = far + (each[WHITE] / leaks.white - far) / leaks.nearness
    return np.where(np.isnan(leaks.white), simulated, [simulated, far, near])


def _leaked(
    products: np.ndarray, leaks: LeakShapes, spectra: np.ndarray, share: np.ndarray, error: float
) -> tuple[np.ndarray, np.ndarray]:
    """The part of the response that comes by δ: to the pair's own C_ℓ, and to the other's.

    How much of the leak is kept depends on the ℓ that it comes from. It is known for three skies:
    a uniform one, a white one and the simulated one, which is `share` of `spectra`. The first two
    set the shape, and the least change that meets the third is added to it. `error` is how far the
    leak as a whole may be off.
    """
    simulated, far, near = _kept_shares(products, leaks)
    shapes = leaks.shapes
    sky = spectra * share
    totals = leaks.totals(sky)
    missing = (simulated - far) * (totals[FAR] + totals[OTHER]) + (simulated - near) * totals[NEAR]

    whole = np.abs(shapes[FAR] + shapes[NEAR]) * share
    allowed = np.array([error * simulated, _EXCHANGE_ERROR * near, _POLARISED_ERROR * simulated])
    effects = allowed * np.array([whole @ sky[0], totals[EXCHANGE], totals[OTHER]])[:, None]
    changes = allowed * effects * missing / np.maximum(np.sum(effects**2, 0), 1e-300)
    scale, exchange, other = changes

    to_same = far @ shapes[FAR] + near @ shapes[NEAR] + scale @ whole + exchange @ shapes[EXCHANGE]
    return to_same, (far + other) @ shapes[OTHER]


def _cross_terms(sums: ProductSums, calibration: Calibration, mean: np.ndarray) -> CrossTerms:
    transmitted = sums.products[TRANSMISSION]
    weights = transmitted / transmitted.sum((1, 2), keepdims=True)
    exact = calibration.exact
    sky = sums.squares[TRANSMISSION] * exact.power + sums.squares[LEAK] * exact.total
    unshared_sky = np.maximum(sky - mean[:, None] * weights.sum(-1), 0)
    return CrossTerms(
        weights=weights, mean=mean, noise=sums.noise, unshared=sums.noise + unshared_sky
    )


def _kept_leaks(products: np.ndarray, calibration: Calibration) -> np.ndarray:
    """(estimates, experiments): the share of each one's whole leak that is in the sums.

    Two experiments' leak is the geometric mean of their own. It is shared out between them.
    """
    sizes = np.abs(calibration.exact.total)
    shared = 2 * np.sqrt(np.outer(sizes, sizes)) / np.maximum(sizes[:, None] + sizes, 1e-300)
    return np.sum(products[LEAK] * calibration.places.correlation * shared, -1)


def band_response(
    coverage: Coverage,
    calibration: Calibration,
    weighting: Weighting,
    priors: np.ndarray,
    spectra: Sequence[np.ndarray],
) -> Response:
    """E Ĉ = Σ w Σ ω_e ω_e′ (a_e a_e′ E g_e g_e′ + E δ_e δ_e′), with each term's shape in ℓ.

    `priors` are the C̄ in w, as (1, estimates). The error bar is for a sky with `spectra`.
    """
    sums = product_sums(
        [coverage], weighting, priors, [calibration.maps], with_each=weighting.cross
    )
    exact, places = calibration
    error = _POLARISED_ERROR if exact.is_pure else _SCALE_ERROR
    to_same, to_other = _leaked(sums.products, places.leaks, exact.spectra, exact.simulated, error)
    to_same += _transmitted(sums.products, coverage, coverage, to_same.shape[1])
    mean = _applied((to_same, to_other), spectra)
    kept = _kept_leaks(sums.products, calibration)
    return Response(
        to_same=to_same.astype(np.float32),
        to_other=to_other.astype(np.float32),
        offset=np.zeros(mean.size),
        levels=mean[None],
        noise_factor=np.ones(mean.size),
        cross=_cross_terms(sums, calibration, mean) if weighting.cross else None,
        leaks=(kept @ np.abs(exact.total))[None],
        leak_scatter=kept @ places.scatter,
    )


def _level(
    sums: np.ndarray, coverage: Coverage, calibration: Calibration, power: float
) -> np.ndarray:
    """The sky's mean γ̃² in one field of two, from its `variance_sums` and its band `power`."""
    exact = calibration.exact
    variances = np.sqrt(np.abs(np.outer(exact.power, exact.power)))
    totals = np.sqrt(np.abs(np.outer(exact.total, exact.total)))
    assumed = coverage.window.band_power(exact.spectra[0])
    transmitted = np.sum(sums[TRANSMISSION] * variances, axis=(1, 2)) * power / assumed
    leaked = np.sum(sums[LEAK] * calibration.places.correlation * totals, axis=(1, 2))
    return np.nan_to_num(transmitted + leaked, nan=power)


def mixed_response(
    coverages: Sequence[Coverage],
    calibrations: Sequence[Calibration],
    leaks: LeakShapes,
    weighting: Weighting,
    powers: Sequence[float],
) -> Response:
    """The same for a pair of two fields, whose own band powers on the sky are `powers`."""
    count = len(weighting.members)
    priors = np.outer(weighting.priors, np.ones(count))
    maps = [calibration.maps for calibration in calibrations]
    products = product_sums(coverages, weighting, priors, maps).products
    # The leaks of the two fields' own skies are those of one sky in which the two are in step.
    x, y = (calibration.exact for calibration in calibrations)
    size = leaks.shapes.shape[-1]
    in_step = np.array([np.sqrt(x.spectra[0, :size] * y.spectra[0, :size]), np.zeros(size)])
    to_same, _ = _leaked(products, leaks, in_step, x.simulated[:size], _SCALE_ERROR)
    to_same += _transmitted(products, coverages[0], coverages[1], size)

    each_field = variance_sums(coverages, weighting, priors, maps)
    levels = list(map(_level, each_field, coverages, calibrations, powers))
    kept = np.nan_to_num(np.diagonal(each_field[:, LEAK], axis1=-2, axis2=-1))
    scatters = [share @ one.places.scatter for share, one in zip(kept, calibrations, strict=True)]
    return Response(
        to_same=to_same.astype(np.float32),
        to_other=np.zeros((count, 1), np.float32),
        offset=np.zeros(count),
        levels=np.array(levels),
        noise_factor=np.ones(count),
        leaks=np.array([kept[0] @ np.abs(x.total), kept[1] @ np.abs(y.total)]),
        leak_scatter=np.sqrt(np.abs(scatters[0] * scatters[1]) / 2),
    )


def with_coloured_noise(
    response: Response,
    coverage: Coverage,
    calibration: Calibration,
    weighting: Weighting,
    priors: np.ndarray,
    excess: np.ndarray,
) -> Response:
    """Add what masks do to the share `excess` of each experiment's n² that is not white.

    The `calibration` is that of this part of the noise.
    """
    sums = product_sums([coverage], weighting, priors, [calibration.maps], with_each=True)
    squares = sums.squares * weighting.noise_scale**2
    exact, places = calibration
    beyond = squares[TRANSMISSION] * exact.power + squares[LEAK] * exact.total - sums.noise * excess
    response = replace(response, leaks=response.leaks + squares[LEAK] @ np.abs(exact.total))
    if cross := response.cross:
        return replace(response, cross=replace(cross, unshared=cross.unshared + beyond))
    return replace(
        response,
        offset=beyond.sum(1),
        noise_factor=1 + beyond.sum(1) / sums.noise.sum(1),
        leak_scatter=np.hypot(response.leak_scatter, squares[LEAK] @ places.scatter),
    )
