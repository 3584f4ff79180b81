"""The weights ω and w on a band's whole grid, from dense matrices in double precision."""

from typing import NamedTuple

import numpy as np

from nseapp.engine.constants import NOISELESS, UNSHARED_LEAK


class Field(NamedTuple):
    """The first three are (members, rings, columns)."""

    variance: np.ndarray
    omega: np.ndarray
    factors: np.ndarray
    noise: np.ndarray
    noise_and_leak: np.ndarray


class Weights(NamedTuple):
    fields: list
    norm: np.ndarray
    density: np.ndarray


def on_grid(coverage, each, members):
    """(members, rings, columns) of the maps that `each` gives in an experiment's box."""
    whole = np.zeros((len(members), coverage.grid.area.size, coverage.grid.columns))
    for out, e in zip(whole, members, strict=True):
        out[coverage.box(e)] = each(e)
    return whole


def partners(values, cross):
    """For each experiment's row, the sum of the rows that it is multiplied with."""
    return np.tensordot(1 - cross * np.eye(len(values)), values, 1)


def _field(coverage, weighting, members, prior):
    def sampled(each):
        return on_grid(coverage, each, members)

    is_kept = sampled(coverage.unmasked) >= weighting.thresholds[members, None, None]
    levels = coverage.noise_levels * weighting.noise_scale**2
    variance = sampled(lambda e: coverage.noise(e) * levels[e])
    noise = np.maximum(variance, NOISELESS * prior)
    a, d = is_kept * 1.0, np.zeros_like(noise)
    masks = coverage.layout["mask"][members]
    same_mask = masks[:, None] == masks
    if edges := coverage.edges:
        a *= sampled(lambda e: coverage.in_box(edges.transmission.values(float), e))
        d = sampled(
            lambda e: coverage.in_box(edges.leak.values(float), e) * edges.largest[e] ** 0.5
        )
        d *= is_kept
    factors = a / (noise + d**2)
    if edges and not weighting.cross and same_mask.sum() > len(members):
        alone = is_kept / (noise + d**2)
        unshared = UNSHARED_LEAK * d**2 * np.tensordot(same_mask, alone, 1) * (noise + d**2)
        matrix = (1 - UNSHARED_LEAK) * np.einsum("exy,oxy,eo->xyeo", d, d, same_mask)
        matrix += np.einsum("exy,eo->xyeo", noise + unshared, np.eye(len(members)))
        factors = np.linalg.solve(matrix, np.moveaxis(a, 0, -1)[..., None])[..., 0]
        factors = np.moveaxis(factors, -1, 0)
    total = np.sum(factors * a, axis=0)
    factors /= np.where(total > 0, total, np.inf)
    of_noise = np.where(total > 0, np.sum(factors**2 * noise, axis=0), np.inf)
    in_step = sum(np.abs(np.sum((factors * d)[masks == mask], 0)) for mask in set(masks))
    leak = (1 - UNSHARED_LEAK) * in_step**2 + UNSHARED_LEAK * np.abs(factors * d).sum(0) ** 2
    return Field(variance, factors * a, factors, of_noise, of_noise + leak)


def weights_on_grid(coverages, weighting, members):
    fields = [
        _field(coverage, weighting, list(members), prior)
        for coverage, prior in zip(coverages, weighting.priors, strict=True)
    ]
    x, y = fields[0], fields[-1]
    of_x, of_y = partners(y.omega, weighting.cross), partners(x.omega, weighting.cross)
    norm = np.sum(x.omega * of_x, axis=0)
    noise_x = x.noise_and_leak / weighting.priors[0]
    noise_y = y.noise_and_leak / weighting.priors[-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (
            (1 + weighting.correlation**2)
            + noise_x * np.sum(x.omega * of_x**2, axis=0) / norm**2
            + noise_y * np.sum(y.omega * of_y**2, axis=0) / norm**2
            + noise_x * noise_y / norm
        )
        return Weights(fields, norm, np.where(norm > 0, 1 / variance, 0))
