"""The weights ω between experiments, at every point of one field (method, eq. 13).

Experiment e reads γ_e = a_e g + δ_e + noise. The best combination has c = R⁻¹a / aᵀR⁻¹a, where R is
the covariance of all that is not a g. Each experiment's share of the sky is then ω_e = c_e a_e.
With a plain threshold, a is one and R is the noise alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...support.compiling import borrowed, inlined, jit
from ..constants import NOISELESS, UNSHARED_LEAK
from .coverage import LAYOUT, Coverage
from .edges import TRANSMISSION_STEP
from .grid import Box, shape_of

# A member's place on the grid; where its c starts; the row after the last that has the same mask;
# and what turns its maps into variances, in the estimate's unit.
_MEMBER = np.dtype(
    [
        *LAYOUT.descr,
        *((name, np.int64) for name in ("factor_at", "mask_end")),
        *((name, float) for name in ("level", "leak", "threshold", "least")),
    ]
)
_NOISIEST = 1e30  # In an estimate's unit. Single precision holds this times any depth.
ONE, ZERO = np.float32(1), np.float32(0)  # A plain 1 would turn single precision into double.


class Patch(NamedTuple):
    """One experiment's values, as (rings, columns), in its box of the grid."""

    box: Box
    values: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Combination:
    """How an estimate's members make γ̃ = Σ c_e γ_e in one field (method, eq. 6).

    The three maps are (rings, columns) in one box, and are zero where no member is kept.
    """

    factors: dict[int, Patch]  # c_e, by experiment. It may have either sign.
    unit: float  # Of the two variances, in µK² sr. It keeps them in range in single precision.
    noise: np.ndarray  # ñ².
    variance: np.ndarray  # V: ñ² with the leak that weighted edges allow for.
    unmasked: np.ndarray  # f̃ = Σ ω_e f_e. Weighted edges divide by a, so with them it is one.


class _Maps(NamedTuple):
    """The maps of all experiments, end to end. With no edges, the last two hold one ring."""

    pool: np.ndarray
    factors: np.ndarray
    transmission: np.ndarray
    leak: np.ndarray
    has_edges: bool


@inlined
def _on_ring(maps: _Maps, member: Any, ring: int) -> Any:
    """A member's f, n², a, d and c on one ring. The middle three have yet to be scaled."""
    width = member.right - member.left
    start = (ring - member.top) * width
    of_edges = (member.gamma_at + start) * maps.has_edges
    return (
        maps.pool[member.unmasked_at + start :],
        maps.pool[member.noise_at + start :],
        maps.transmission[of_edges:],
        maps.leak[of_edges:],
        maps.factors[member.factor_at + start : member.factor_at + start + width],
    )


@inlined
def _scales(maps: _Maps, member: Any) -> Any:
    """What multiplies its n², the least n², and what multiplies its a and its d."""
    real = maps.factors.dtype.type
    return real(member.level), real(member.least), real(TRANSMISSION_STEP), real(member.leak)


@inlined
def _as_if_alone(maps: _Maps, member: Any, ring: int, total: np.ndarray) -> None:
    """Put 1 / (n² + d²) in place of a member's c where it is kept, and add that to `total`."""
    unmasked, noise, _, leak, out = _on_ring(maps, member, ring)
    level, least, _, leak_step = _scales(maps, member)
    threshold = out.dtype.type(member.threshold)
    for i in range(out.size):
        d = leak_step * np.float32(leak[i])
        out[i] = np.float32(unmasked[i] >= threshold) / (max(level * noise[i], least) + d * d)
    for i in range(out.size):
        total[i] += out[i]


@inlined
def _share_leak(maps: _Maps, members: Any, ring: int, unshared: float, room: Any) -> None:
    """Solve for R = diag(r) + (1 − κ) d dᵀ under one mask, by Sherman and Morrison's formula.

    Then R⁻¹a = (a − λ d) / r. This puts 1 / r in place of each c, and λ in `room`'s second row.
    """
    total, along, squared = room
    kappa, tiny = total.dtype.type(unshared), np.finfo(total.dtype).tiny
    for member in members:
        _, noise, transmission, leak, out = _on_ring(maps, member, ring)
        level, least, step, leak_step = _scales(maps, member)
        for i in range(out.size):
            d = leak_step * np.float32(leak[i])
            diagonal = out[i] * max(level * noise[i], least) + kappa * d * d * total[i]
            out[i] /= max(diagonal, tiny)
        for i in range(out.size):
            d = leak_step * np.float32(leak[i])
            along[i] += out[i] * d * (step * np.float32(transmission[i]))
            squared[i] += out[i] * d * d
    for i in range(along.size):
        along[i] /= ONE / (ONE - kappa) + squared[i]


@inlined
def _add_member(maps: _Maps, member: Any, ring: int, along: np.ndarray, sums: Any) -> None:
    """Make its c, before that is normalised, and add c a, c² n², c f, c d and |c| d to `sums`."""
    unmasked, noise, transmission, leak, out = _on_ring(maps, member, ring)
    level, least, step, leak_step = _scales(maps, member)
    passed, noises, shares, signed, sizes = sums
    for i in range(out.size):
        a = step * np.float32(transmission[i])
        out[i] *= a - along[i] * leak_step * np.float32(leak[i])
        passed[i] += out[i] * a
    for i in range(out.size):
        noises[i] += out[i] * max(level * noise[i], least) * out[i]
    if maps.has_edges:
        for i in range(out.size):
            leaked = out[i] * leak_step * np.float32(leak[i])
            signed[i] += leaked
            sizes[i] += abs(leaked)
    else:
        for i in range(out.size):
            shares[i] += out[i] * unmasked[i]


@inlined
def clear(values: np.ndarray) -> None:
    """Fill with zeros, several times faster than numba's assignment to a slice."""
    for i in range(values.size):
        values[i] = 0.0


@jit
def _alone(members: Any, maps: _Maps, corner: tuple[int, int], out: Any) -> None:
    """`_combine` for one member, whose c is 1 / a. Most estimates are such."""
    members, maps, out = borrowed((members, maps, out))
    member = members[0]
    level, least, step, leak_step = _scales(maps, member)
    threshold = out.dtype.type(member.threshold)
    for ring in range(member.top, member.bottom):
        unmasked, noise, transmission, leak, factors = _on_ring(maps, member, ring)
        row, left = ring - corner[0], member.left - corner[1]
        noises, variances, shares = out[0, row, left:], out[1, row, left:], out[2, row, left:]
        for i in range(factors.size):
            a = step * np.float32(transmission[i])
            factors[i] = ONE / a if (unmasked[i] >= threshold) & (a != ZERO) else ZERO
        for i in range(factors.size):
            noises[i] = factors[i] * max(level * noise[i], least) * factors[i]
            leaked = factors[i] * leak_step * np.float32(leak[i])
            variances[i] = noises[i] + leaked * leaked
        for i in range(factors.size):
            shares[i] = np.float32(factors[i] != ZERO) * (ONE if maps.has_edges else unmasked[i])


@jit
def _combine(
    members: Any, maps: _Maps, corner: tuple[int, int], unshared: float, may_cancel: bool, out: Any
) -> None:
    """Fill in c, and `out`: ñ², V and f̃ in the box that starts at `corner`."""
    members, maps, out = borrowed((members, maps, out))
    top, left = corner
    room = np.zeros((6, out.shape[2]), out.dtype)
    kappa = out.dtype.type(unshared)
    for row in range(out.shape[1]):
        ring = top + row
        noise, variance, unmasked = out[0, row], out[1, row], out[2, row]
        passed, sizes, leaks = room[0], room[1], variance
        for values in (noise, leaks, unmasked, passed, sizes):
            clear(values)
        first = 0
        while first < members.size:
            under_one_mask = members[first : members[first].mask_end]
            box = members[first]
            first = box.mask_end
            if not box.top <= ring < box.bottom:
                continue
            span = slice(box.left - left, box.right - left)
            total, along, squared, signed = (
                room[2, span],
                room[3, span],
                room[4, span],
                room[5, span],
            )
            for values in (total, along, squared, signed):
                clear(values)
            for member in under_one_mask:
                _as_if_alone(maps, member, ring, total)
            if may_cancel and under_one_mask.size > 1:
                _share_leak(maps, under_one_mask, ring, unshared, (total, along, squared))
            sums = passed[span], noise[span], unmasked[span], signed, sizes[span]
            for member in under_one_mask:
                _add_member(maps, member, ring, along, sums)
            # Unlike masks may have an edge in common, so their leaks are taken to be in step.
            of_all_masks = leaks[span]
            for i in range(signed.size):
                of_all_masks[i] += abs(signed[i])

        for i in range(passed.size):
            passed[i] = ONE / passed[i] if passed[i] > ZERO else ZERO
            noise[i] = noise[i] * passed[i] * passed[i]
        for i in range(passed.size):
            shared, unshared_part = variance[i] * passed[i], sizes[i] * passed[i]
            leaked = (ONE - kappa) * shared * shared + kappa * unshared_part * unshared_part
            variance[i] = noise[i] + leaked
        for i in range(passed.size):
            share = unmasked[i] * passed[i]
            unmasked[i] = np.float32(passed[i] > ZERO) if maps.has_edges else share
        for member in members:
            if member.top <= ring < member.bottom:
                factors = _on_ring(maps, member, ring)[-1]
                norms = passed[member.left - left :]
                for i in range(factors.size):
                    factors[i] *= norms[i]


def combine(
    coverage: Coverage,
    members: Sequence[int],
    box: Box,
    *,
    thresholds: np.ndarray,
    noise_scale: float,
    prior: float,
    cross: bool,
) -> Combination:
    """The weights ω = R⁻¹a / aᵀR⁻¹a of one estimate in one field (method, eq. 13 and 14).

    Its `members` must all take part in the band, and lie in `box`. `thresholds` has one for every
    experiment, and `prior` is the band power in µK² sr. A `cross` spectrum is normalised by the
    products of different members' ω, so those must stay positive: its R is only the diagonal.
    """
    dtype = coverage.pool.dtype
    order = sorted(members, key=coverage.layout["mask"].__getitem__)
    levels = coverage.noise_levels[order] * noise_scale**2
    unit = 2.0 ** np.frexp(prior + levels.min())[1]  # A power of two changes no digit of ω.
    sizes = coverage.sizes[order]
    starts = np.cumsum(sizes) - sizes
    places = coverage.layout[order]
    # An f in single precision passes these exactly when it passes the thresholds.
    rounded = thresholds[order].astype(dtype)
    passing = np.where(rounded < thresholds[order], np.nextafter(rounded, 2), rounded)
    edges = coverage.edges
    leaks = edges.leak.step * np.sqrt(edges.largest[order] / unit) if edges else 0 * levels
    each = zip(
        places.tolist(),
        starts.tolist(),
        np.searchsorted(places["mask"], places["mask"], "right").tolist(),
        np.minimum(levels / unit, _NOISIEST).tolist(),
        leaks.tolist(),
        passing.tolist(),
        strict=True,
    )
    rows = np.array([(*place, *rest, NOISELESS * prior / unit) for place, *rest in each], _MEMBER)

    rings, columns = shape_of(box)
    transmission = np.full(columns, 1 / TRANSMISSION_STEP, np.int16)
    leak = np.zeros_like(transmission)
    if edges:
        transmission, leak = edges.transmission.counts, edges.leak.counts
    maps = _Maps(coverage.pool, np.empty(sizes.sum(), dtype), transmission, leak, bool(edges))
    out = (np.zeros if sizes.max() < rings * columns else np.empty)((3, rings, columns), dtype)
    corner = int(box[0].start), int(box[1].start)
    if len(order) == 1:
        _alone(rows, maps, corner, out)
    else:
        _combine(rows, maps, corner, UNSHARED_LEAK, bool(edges) and not cross, out)

    start_of = dict(zip(order, starts.tolist(), strict=True))
    boxes = {e: coverage.box(e) for e in members}
    factors = {
        e: Patch(part, maps.factors[start_of[e] :][: coverage.sizes[e]].reshape(shape_of(part)))
        for e, part in boxes.items()
    }
    return Combination(factors=factors, unit=unit, noise=out[0], variance=out[1], unmasked=out[2])
