"""What one ring of a band adds to the sums of `sums.py`, for each kind of product."""

from typing import Any

import numpy as np

from .transforms import jit

PRECISION, SIGNAL, UNMASKED = range(3)  # Rows of one ring's running totals: P, S and Σ p f.
PAIRS, TRIPLES, PRODUCTS = range(3)  # Those of its products: Σ p p′, Σ p p′ p″ and Σ p p′ γ γ′.


@jit
def _add_moments(v: np.ndarray, area: float, out: Any) -> None:
    first = second = 0.0
    for i in range(v.size):
        first, second = first + v[i], second + np.float64(v[i]) ** 2
    out.v += area * first
    out.v2 += area * second


@jit
def add_auto(
    rows: np.ndarray, a: int, b: int, prior: float, signal: float, unit: float, v: np.ndarray,
    area: float, out: Any,
) -> None:  # fmt: skip
    """Add the sums of eq. 25 over columns a to b of a ring, whose points each have `area`.

    A slider waits on this loop, so it has the precision of `rows`. To stay in range there, w and
    `v` are multiplied by `unit`, which is about C̄ + ñ².
    """
    p, s, f, v = rows[PRECISION, a:b], rows[SIGNAL, a:b], rows[UNMASKED, a:b], v[a:b]
    real = rows.dtype.type
    zero, one, root, c, t = real(0), real(1), real(np.sqrt(unit)), real(prior), real(signal)
    weight = power = unmasked = noise = kept = v2 = zero
    for i in range(p.size):
        r = root / (c * p[i] + one)
        rp, rs = r * p[i], r * s[i]
        w_noise = r * rp
        weight += rp * rp
        power += rs * rs - w_noise
        unmasked += w_noise * f[i]
        noise += w_noise
        v[i] = here = w_noise * (t * f[i] + one)
        v2 += here * here
        kept += one if p[i] > zero else zero
    share = area / np.float64(root) ** 2
    out.weight += share * weight
    out.power += share * power
    out.unmasked += share * unmasked
    out.noise += share * noise
    out.v += share * (signal * unmasked + noise)
    out.v2 += share**2 / area * v2
    out.kept += area * kept
    out.auto = out.power


@jit
def add_cross(
    rows: np.ndarray,
    products: np.ndarray,
    a: int,
    b: int,
    prior: float,
    signal: float,
    v: np.ndarray,
    area: float,
    out: Any,
) -> None:
    """The same for x = Σ p p' γ γ' / Σ p p' over pairs (eq. 29), weighted by 1 / Var x."""
    for i in range(a, b):
        p, pairs = np.float64(rows[PRECISION, i]), products[PAIRS, i]
        v[i] = 0.0
        if pairs > 0:
            mixed = (p + 3 * products[TRIPLES, i] / pairs) / pairs
            w = 2 / (2 * prior**2 + prior * mixed + 1 / pairs)
            seen = signal * rows[UNMASKED, i] / p
            v[i] = w * np.sqrt(seen**2 + (seen * mixed + 1 / pairs) / 2)
            out.weight += area * w
            out.power += area * w * products[PRODUCTS, i] / pairs
            out.unmasked += area * w * rows[UNMASKED, i] / p
            out.noise += area * w / p
            out.kept += area
            out.auto += area * w * ((rows[SIGNAL, i] / p) ** 2 - 1 / p)
    _add_moments(v[a:b], area, out)


@jit
def add_mixed(
    x: np.ndarray, y: np.ndarray, a: int, b: int, prior: np.ndarray, signal: np.ndarray,
    rho: float, v: np.ndarray, area: float, out: Any,
) -> None:  # fmt: skip
    """The same for γ̃_X γ̃_Y, with 1/w = (C_X + ñ_X²)(C_Y + ñ_Y²) + C_XY² and C_XY² = ρ² C_X C_Y."""
    px, sx, fx, v = x[PRECISION, a:b], x[SIGNAL, a:b], x[UNMASKED, a:b], v[a:b]
    py, sy, fy = y[PRECISION, a:b], y[SIGNAL, a:b], y[UNMASKED, a:b]
    (cx, cy), (tx, ty) = prior, signal
    weight = power = unmasked = noise = unmasked_y = noise_y = kept = 0.0
    for i in range(px.size):
        both = np.float64(px[i]) * py[i]
        here = 1.0 if both > 0 else 0.0
        q = here / ((cx * px[i] + 1) * (cy * py[i] + 1) + rho**2 * cx * cy * both)
        weight += q * both
        power += q * sx[i] * sy[i]
        unmasked, noise = unmasked + q * py[i] * fx[i], noise + q * py[i]
        unmasked_y, noise_y = unmasked_y + q * px[i] * fy[i], noise_y + q * px[i]
        seen_x, seen_y = tx * fx[i], ty * fy[i]
        v[i] = q * np.sqrt(both * ((seen_x + 1) * (seen_y + 1) + rho**2 * seen_x * seen_y) / 2)
        kept += here
    out.weight += area * weight
    out.power += area * power
    out.unmasked += area * unmasked
    out.noise += area * noise
    out.unmasked_y += area * unmasked_y
    out.noise_y += area * noise_y
    out.kept += area * kept
    _add_moments(v, area, out)


@jit
def add_mixed_cross(
    x: np.ndarray, y: np.ndarray, own: np.ndarray, members: np.ndarray, a: int, b: int,
    prior: np.ndarray, signal: np.ndarray, rho: float, v: np.ndarray, area: float, out: Any,
) -> None:  # fmt: skip
    """The same over pairs of X from one experiment and Y from another."""
    (cx, cy), (tx, ty) = prior, signal
    for i in range(a, b):
        pairs = product = nx = ny = v[i] = 0.0
        for e in members:
            px, py = np.float64(own[0, e, PRECISION, i]), np.float64(own[1, e, PRECISION, i])
            rest_x, rest_y = x[PRECISION, i] - px, y[PRECISION, i] - py
            pairs += py * rest_x
            product += own[1, e, SIGNAL, i] * (x[SIGNAL, i] - own[0, e, SIGNAL, i])
            nx, ny = nx + px * rest_y**2, ny + py * rest_x**2
        if pairs > 0:
            nx, ny = nx / pairs**2, ny / pairs**2
            w = 1 / (cx * cy * (1 + rho**2) + cx * ny + cy * nx + 1 / pairs)
            fx, fy = x[UNMASKED, i] / x[PRECISION, i], y[UNMASKED, i] / y[PRECISION, i]
            variance = tx * fx * (ty * fy * (1 + rho**2) + ny) + ty * fy * nx + 1 / pairs
            v[i] = w * np.sqrt(variance / 2)
            out.weight += area * w
            out.power += area * w * product / pairs
            out.unmasked += area * w * fx
            out.noise += area * w * nx
            out.unmasked_y += area * w * fy
            out.noise_y += area * w * ny
            out.kept += area
    _add_moments(v[a:b], area, out)
