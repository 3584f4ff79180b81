"""The pseudo-C_ℓ estimators of the paper's appendix, for one experiment and any pair of fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np

from .instrument import Footprint, Instrument
from .leakage import DipoleLoss, MaskCoupling, coupled_fields, sky_reach
from .needlets import DEAD_BEAM
from .purity import curl_factor, term_factors
from .transforms import (
    coupling,
    filtered,
    legendre_series,
    lmax_of,
    pixel_centres,
    power_spectrum,
    synthesis,
)
from .windows import padded


@dataclass(frozen=True, eq=False)
class Coupling:
    """What a pseudo-C_ℓ estimate needs that does not depend on the map.

    The sky is modelled as `shape` times one amplitude for each bin of multipoles. EE and BB are
    solved for together, so each takes both pseudo-spectra: its own, then the other.
    """

    noise: np.ndarray  # The pseudo-spectra of the noise, end to end.
    shape: np.ndarray  # (bins, ℓ): the C_ℓ of a unit amplitude.
    solver: np.ndarray  # From the pseudo-spectra to the amplitudes.
    windows: np.ndarray  # (bins, ℓ): from the true C_ℓ to the amplitudes.
    signal_covariance: np.ndarray  # (bins, bins)
    covariance: np.ndarray  # (bins, bins)
    squared: np.ndarray  # The a_ℓm of the product of the weights, to a low ℓ, scaled to unit norm.


@dataclass(frozen=True, eq=False)
class _Part:
    """Something in a masked field: the harmonics of where its variance lies, and its spectrum."""

    where: np.ndarray  # With a mean of one.
    pseudo: np.ndarray
    is_noise: bool = False


def coupling_matrix(mask_spectrum: np.ndarray, lmax: int, spins: str = "00") -> np.ndarray:
    """M, with E C̃_ℓ = Σ M_ℓℓ' C_ℓ'."""
    return coupling(mask_spectrum, lmax, spins) * (2 * np.arange(lmax + 1) + 1)


def flat_bins(width: int, lmax: int) -> np.ndarray:
    """Rows of ones over `width` multipoles each, from ℓ = 2; the last takes what is left."""
    count = max((lmax - 1) // width, 1)
    index = np.minimum((np.arange(lmax + 1) - 2) // width, count - 1)
    return (index == np.arange(count)[:, None]).astype(float)


def bin_solver(matrix: np.ndarray, bins: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The matrix that takes a pseudo-spectrum to the amplitudes of the rows of `shape`."""
    binned = bins @ matrix @ shape.T
    scale = np.diag(binned)
    return np.linalg.solve(binned / scale, bins) / scale[:, None]


def resolution(mask_spectrum: np.ndarray) -> int:
    """The narrowest bins that a mask can separate: 1 if it has pairs of points at all angles."""
    theta = np.linspace(0, np.pi, 721)
    pairs = legendre_series(mask_spectrum, theta)
    # Bins must be wider than π over the largest separation that the mask measures well.
    scarce = theta[pairs < 0.005 * pairs[0]]
    return int(np.ceil(1.3 * np.pi / scarce[0])) if scarce.size else 1


def noise_weighted(instrument: Instrument) -> Instrument:
    """With W/σ² for its mask."""
    footprint, pattern = instrument.footprint, instrument.pattern
    if pattern is None:
        return instrument
    weight = footprint.mask * pattern.least / np.maximum(pattern.values, pattern.least)
    return replace(instrument, footprint=replace(footprint, mask=weight))


def _harmonics(own: Instrument, values: np.ndarray, lmax: int, frame: str) -> np.ndarray:
    return own.footprint.harmonics(values, min(2 * lmax, 3 * own.footprint.nside - 1), frame)


def _part(
    own: Instrument, values: np.ndarray, pseudo: np.ndarray, frame: str, is_noise: bool = False
) -> _Part:
    where = _harmonics(own, values / (own.footprint.mean(values) or 1), pseudo.size - 1, frame)
    return _Part(where, np.maximum(pseudo, 0), is_noise)


def _mask_spectrum(x: Instrument, y: Instrument, lmax: int, frame: str) -> np.ndarray:
    if x.slopes and y.slopes:
        return x.slopes.spectrum
    return power_spectrum(*(_harmonics(own, own.footprint.mask, lmax, frame) for own in (x, y)))


def _matrix(
    x: Instrument, y: Instrument, mask_spectrum: np.ndarray, lmax: int, spins: str = ""
) -> np.ndarray:
    """From C_ℓ to the pseudo-spectrum, beams and all. Pure B is a scalar, N_ℓ times larger."""
    first, second = sorted(0 if own.slopes else own.spin for own in (x, y))
    matrix = coupling_matrix(mask_spectrum, lmax, spins or ("++" if first else f"0{second}"))
    factor = curl_factor(lmax + 1) ** (bool(x.slopes) + bool(y.slopes))
    return matrix * (factor * x.beam[: lmax + 1] * y.beam[: lmax + 1]) / factor[:, None]


def _noise(own: Instrument, lmax: int, frame: str) -> list[_Part]:
    """Its parts: that under the weights, and for pure B that along their slopes."""
    footprint, pattern = own.footprint, own.pattern.values if own.pattern else 1.0
    terms = [(own.noise_shape, np.ones(lmax + 1))]
    if own.slopes:
        pairs = zip(own.slopes.weights[:2], term_factors(lmax + 1), strict=False)
        terms += [(np.abs(weight) ** 2 * pattern, factor**2) for weight, factor in pairs]
    levels = np.array([own.white_level * footprint.mean(where) * factor for where, factor in terms])
    if own.colour:
        excess = own.excess_noise()
        reach = min(sky_reach(own, lmax), excess.beam.size - 1)
        known = MaskCoupling.of(excess.footprint, lmax, reach, frame).seen_by(own)
        leaked = coupled_fields(excess.beam[: reach + 1] ** 2, known.pairs, lmax, (own, own)).sum(0)
        if not own.spin:
            leaked += DipoleLoss.of(excess, known, np.ones(excess.beam.size), lmax, frame).power
        levels *= own.colour.floor + leaked / levels.sum(0)
    return [
        _part(own, where, level, frame, True)
        for (where, _), level in zip(terms, levels, strict=True)
    ]


def _signal(own: Instrument, pseudo: np.ndarray, leak: np.ndarray, frame: str) -> list[_Part]:
    """Its parts: the sky under the weights, and any `leak` into B along their edges."""
    footprint = own.footprint
    parts = [_part(own, footprint.mask**2, pseudo, frame)]
    if leak.any() and not footprint.is_even:
        alm = _harmonics(own, footprint.mask, pseudo.size - 1, footprint.frame)
        gradient = filtered(np.array([alm, 0 * alm]), np.arange(lmax_of(alm) + 1.0))
        rim = np.sum(synthesis(gradient, footprint.rings, 1) ** 2, axis=0)
        parts.append(_part(own, rim, leak, frame))
    return parts


def _narrow_kernel(a: _Part, b: _Part) -> np.ndarray:
    root = np.sqrt(a.pseudo * b.pseudo)
    return np.outer(root, root) * coupling(power_spectrum(a.where, b.where), root.size - 1)


def couple(
    pair: str, sides: Sequence[Instrument], lmax: int, priors: Sequence[np.ndarray],
    spectra: dict[str, np.ndarray], noise_scale: float, frame: str,
) -> Coupling:  # fmt: skip
    """Invert the mode coupling up to `lmax`; the covariance is that of a sky with `spectra`.

    `sides` see the pair's two fields; for EE and BB, that field and then the other. `priors` are
    the positive shapes of the spectra that are solved for.
    """
    lmax = min(lmax, *(np.flatnonzero(np.abs(own.beam) > DEAD_BEAM / 100)[-1] for own in sides))
    sky = {name: padded(values, lmax + 1) for name, values in spectra.items()}
    fields = dict(zip({"EE": "EB", "BB": "BE"}.get(pair, pair), sides, strict=True))
    blocks, parts = {}, {}
    for field, own in fields.items():
        mask_spectrum = _mask_spectrum(own, own, lmax, frame)
        blocks[field, field] = matrix = _matrix(own, own, mask_spectrum, lmax)
        pseudo, leak = matrix @ sky[2 * field], np.zeros(lmax + 1)
        if own.slopes:
            scalar = replace(own, slopes=None, spin=0)
            leak = np.maximum(pseudo - _matrix(scalar, scalar, mask_spectrum, lmax) @ sky["BB"], 0)
            pseudo = pseudo - leak
        elif own.spin:
            other = "E" if field == "B" else "B"
            blocks[field, other] = _matrix(own, own, mask_spectrum, lmax, "--")
            leak = blocks[field, other] @ sky[2 * other]
        scaled = [replace(p, pseudo=p.pseudo * noise_scale**2) for p in _noise(own, lmax, frame)]
        parts[field] = _signal(own, pseudo, leak, frame) + scaled

    x, y, first, second = pair[0], pair[1], fields[pair[0]], fields[pair[1]]
    mask_spectrum = _mask_spectrum(first, second, lmax, frame)
    if x == y:
        matrix = np.block([[blocks.get((a, b), 0 * blocks[a, a]) for b in fields] for a in fields])
        noise = np.concatenate([sum(p.pseudo for p in parts[f] if p.is_noise) for f in fields])
    else:
        matrix, noise = _matrix(first, second, mask_spectrum, lmax), np.zeros(lmax + 1)
        if x == "E" and not second.slopes:
            matrix -= blocks["E", "B"]
    from scipy.linalg import block_diag  # Slow to import, and few runs need it.

    bins = flat_bins(resolution(mask_spectrum), lmax)
    shapes = [bins * np.maximum(p, 1e-12 * p.max()) for p in (padded(p, lmax + 1) for p in priors)]
    solver = bin_solver(matrix, block_diag(*[bins] * len(shapes)), block_diag(*shapes))[: len(bins)]

    # The narrow-kernel approximation, with each part as the mask leaves it.
    signal, rest = np.zeros((2, lmax + 1, lmax + 1))
    for a, b in (
        combinations_with_replacement(parts[x], 2) if x == y else product(parts[x], parts[y])
    ):
        total = rest if a.is_noise or b.is_noise else signal
        total += _narrow_kernel(a, b) * (1 if x != y else 2 if a is b else 4)
    both = _overlap(first.footprint, second.footprint)
    if pair == "TE":
        pseudo, part = matrix @ sky["TE"], _part(first, both, noise, frame)
        signal += np.outer(pseudo, pseudo) * coupling(power_spectrum(part.where), lmax)
    if pair == "EB" and not second.slopes:
        # Between two modes, what the first gives to the second's B it takes from its own.
        seen = parts["E"][0]
        exchange = coupling(power_spectrum(seen.where), lmax, "--")
        signal -= np.outer(seen.pseudo, seen.pseudo) * exchange / 4
    near = solver[:, : lmax + 1]
    signal, rest = near @ signal @ near.T, near @ rest @ near.T
    outline = first.footprint.harmonics(both, 128, frame)
    outline /= np.sqrt(power_spectrum(outline) @ (2 * np.arange(129) + 1))
    windows = solver @ matrix[:, : lmax + 1]
    return Coupling(noise, shapes[0], solver, windows, signal, signal + rest, outline)


def _overlap(x: Footprint, y: Footprint) -> np.ndarray:
    """The product of two masks, on the first one's rings."""
    if x.digest == y.digest:
        return x.mask**2
    points = pixel_centres(x.nside, x.pixels)
    return x.mask * np.nan_to_num(y.look_up(y.mask, points, x.frame))
