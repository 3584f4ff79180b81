"""The error bars of the largest scales in polarisation, from coarse simulations.

There E lies in a few multipoles, and a needlet is as large as the mask, so no local count of modes
holds. For two independent skies, the square of Σ w γ̃ γ̃′ is half the variance of the estimate. So n
skies measure that n(n−1)/2 times, for any weights.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .estimator import Weighting
from .instrument import Footprint, Instrument, RelativeVariance
from .needlets import BandFields
from .transforms import healpix_rings, pixel_centres
from .weights import mixed_weights, weights_on_grid

TRIALS = 128  # They give an error bar to 3 % where it rests on 50 modes.
LAST = 32  # Bands that end above this do as well without.
_NSIDE = 64


def coarse(own: Instrument) -> Instrument:
    """The same instrument as seen at the centres of large pixels, with the same noise per area."""
    fine, nside = own.footprint, min(own.footprint.nside, _NSIDE)
    first, last = np.searchsorted(healpix_rings(nside).theta, fine.rings.theta[[0, -1]]).tolist()
    rings = Footprint(nside, fine.frame, max(first - 1, 0), min(last + 1, 4 * nside - 1), fine.mask)
    centres = pixel_centres(nside, rings.pixels)

    def at_centres(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(fine.look_up(values, centres, fine.frame))

    footprint, slopes = replace(rings, mask=at_centres(fine.mask)), own.slopes
    return replace(
        own,
        footprint=footprint,
        variance=own.variance * (nside / fine.nside) ** 2,
        pattern=own.pattern and RelativeVariance(at_centres(own.pattern.values)),
        beam=own.beam[: 3 * nside],
        slopes=slopes
        and replace(slopes, footprint=footprint, weights=tuple(map(at_centres, slopes.weights))),
    )


def on_grid(fields: BandFields, harmonics: dict[int, np.ndarray]) -> np.ndarray:
    """γ_e / B_e as (experiments, trials, points), from some experiments' (trials, a_ℓm)."""
    gamma = np.zeros((fields.sizes.size, TRIALS, fields.grid.area.size, fields.grid.columns), "f4")
    for e, trials in harmonics.items():
        for out, alm in zip(gamma[e], trials, strict=True):
            out[fields.box(e)] = fields.filtered(alm, e)
    return gamma.reshape(*gamma.shape[:2], -1)


def products(
    fields: Sequence[BandFields], gammas: Sequence[np.ndarray], weighting: Weighting
) -> np.ndarray:
    """Σ w γ̃_X γ̃_Y between every two trials, as (estimates, trials, trials) in µK² sr."""
    found = np.full((len(weighting.members), TRIALS, TRIALS), np.nan)
    for out, members in zip(found, weighting.members, strict=True):
        if not (own := np.flatnonzero(members).tolist()):
            continue
        sides = [
            weights_on_grid(side, replace(weighting, priors=(prior,)), own, prior)
            for side, prior in zip(fields, weighting.priors, strict=True)
        ]
        both = mixed_weights(sides[0], sides[1], weighting) if sides[1:] else sides[0]
        w = (both.density * fields[0].grid.area[:, None]).ravel()
        if not (kept := np.flatnonzero(w > 0)).size:
            continue
        omegas = [side.omega.reshape(len(own), -1)[:, kept].astype(np.float32) for side in sides]
        terms = [
            np.array([gamma[e].take(kept, 1) * part for e, part in zip(own, omega, strict=True)])
            for gamma, omega in zip(gammas, omegas, strict=True)
        ]
        w, x, y = w[kept] / w[kept].sum(), terms[0], terms[-1]
        if weighting.cross:
            others = 1 - np.eye(len(own), dtype=np.float32)
            w /= np.maximum(np.sum(others @ omegas[0] * omegas[-1], 0), 1e-30)
            out[:] = np.sum((x * w.astype("f4")) @ np.tensordot(others, y, 1).swapaxes(1, 2), 0)
        else:
            out[:] = (x.sum(0) * w.astype("f4")) @ y.sum(0).T
    return (found + found.swapaxes(1, 2)) / 2


def variance(products: np.ndarray) -> float:
    """That of an estimate on one sky, from its (trials, trials) of `products`."""
    return float(2 * np.mean(products[np.triu_indices(TRIALS, 1)] ** 2))
