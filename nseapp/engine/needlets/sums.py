"""The one sum, Q(s, s′) = Σ w γ̃(s) γ̃(s′) (method, eq. 8).

On the maps it gives the band power, on probes the response, and between two probes the covariance.
Its time is proportional to the number of members, and their weights may have either sign.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...support.compiling import jit
from ...support.interruption import stop_if_stale
from .grid import Box, shape_of
from .weights import Weights

_ZONE = 2_000_000  # The values of γ̃, on all skies together, that are held at once.


class Scaled(NamedTuple):
    """One experiment's coefficients in its box, on some skies: `values` times each sky's scale."""

    values: np.ndarray  # (skies, rings, columns), or (1, rings, columns) if all have the same.
    scales: np.ndarray  # (skies,).

    @classmethod
    def of(cls, values: np.ndarray, scale: float = 1.0) -> "Scaled":
        """The coefficients of one sky, from its (rings, columns)."""
        return cls(values[None], np.array([scale], float))


Skies = Mapping[int, Scaled]  # By experiment. One that is left out sees nothing.


@jit
def _add_term(factors: np.ndarray, sky: Scaled, places: tuple[int, ...], out: np.ndarray) -> None:
    """Add c γ to (skies, rings, columns). `places` are those of `_places`."""
    first, count, top, left = places
    for index, scale in enumerate(sky.scales.astype(out.dtype)):
        for row in range(count):
            c = factors[first + row]
            gamma = sky.values[index % len(sky.values), first + row]
            total = out[index, top + row, left:]
            for i in range(c.size):
                total[i] += scale * c[i] * out.dtype.type(gamma[i])


@jit
def _dots(
    factors: np.ndarray,
    sky: Scaled,
    places: tuple[int, ...],
    weights: np.ndarray,
    partners: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add Σ weights × c γ × partners on each ring of a zone to `out`."""
    first, count, top, left = places
    for row in range(count):
        c, gamma = factors[first + row], sky.values[0, first + row]
        weight, partner = weights[top + row, left:], partners[top + row, left:]
        total = weights.dtype.type(0)
        for i in range(c.size):
            total += weight[i] * partner[i] * (c[i] * weights.dtype.type(gamma[i]))
        out[top + row] += total * sky.scales[0]


def _places(box: Box, zone: Box) -> tuple[int, ...]:
    """A box's first ring in a zone, their number, and the ring and column of the zone at which."""
    top = max(box[0].start, zone[0].start)
    count = max(min(box[0].stop, zone[0].stop) - top, 0)
    return top - box[0].start, count, top - zone[0].start, box[1].start - zone[1].start


class _Field(NamedTuple):
    """One side of the sum, in a zone of rings."""

    weights: Weights
    position: int  # 0 for the first field, and −1 for the last.
    skies: Skies
    zone: Box

    @property
    def rows(self) -> slice:
        """The zone's, among those of the weights."""
        top = self.weights.box[0].start
        return slice(self.zone[0].start - top, self.zone[0].stop - top)

    @property
    def members(self) -> list[int]:
        return [e for e in self.weights.factors[self.position] if e in self.skies]

    def total(self, members: Sequence[int], out: np.ndarray | None = None) -> np.ndarray:
        """Σ c_e γ_e over some members, as (skies, rings, columns), added to any `out`."""
        if out is None:
            out = np.zeros((_count(self.skies), *shape_of(self.zone)), self.weights.over_norm.dtype)
        for e in members:
            box, factors = self.weights.factors[self.position][e]
            _add_term(factors, self.skies[e], _places(box, self.zone), out)
        return out


def _count(skies: Skies) -> int:
    return max((one.scales.size for one in skies.values()), default=1)


def _terms(
    weights: Weights, x: Skies, y: Skies, independent: bool
) -> Iterator[tuple[_Field, list[int], np.ndarray]]:
    """Zone by zone: members of the first field, and the second's Σ c γ that multiplies them."""
    rows, columns = weights.box
    step = -(-_ZONE // (_count(y) * shape_of(weights.box)[1] or 1))
    for top in range(rows.start, rows.stop, step):
        stop_if_stale()
        zone = slice(top, min(top + step, rows.stop)), columns
        first, second = _Field(weights, 0, x, zone), _Field(weights, -1, y, zone)
        firsts, seconds = first.members, second.members
        if independent:
            yield from ((first, [e], second.total([e])) for e in firsts if e in seconds)
        elif not weights.cross:
            yield first, firsts, second.total(seconds)
        else:
            # Each meets those before it, and then those after: a total less its own would cancel.
            every = sorted({*firsts, *seconds})
            for order in (every, every[::-1]):
                others = second.total([])
                for e in order:
                    if e in firsts and e != order[0]:
                        yield first, [e], others
                    second.total([e] if e in seconds else [], others)


def products(weights: Weights, x: Skies, y: Skies) -> np.ndarray:
    """Q(s, s′) of one estimate between every two skies, as (skies of x, skies of y).

    `x` is in its first field and `y` in its last. Coefficients in µK √sr give µK² sr.
    """
    out = np.zeros((_count(x), _count(y)))
    for first, members, partners in _terms(weights, x, y, independent=False):
        is_square = x is y and len(weights.factors) == 1 and not weights.cross
        rows = first.rows
        w = weights.over_norm[rows] * weights.areas[rows, None].astype(partners.dtype)
        weighted = (partners if is_square else first.total(members)) * w
        left, right = weighted.reshape(len(out), -1), partners.reshape(len(partners), -1)
        out += left @ right.T
    return out


def product_by_ring(
    weights: Weights, x: Skies, y: Skies, *, independent: bool = False
) -> dict[int, np.ndarray]:
    """Q(s, s′) of one sky in each field, split by the member of the first field and by ring.

    Each member has a value for each ring of the weights' box. If the experiments see `independent`
    skies, as they do noise, then only each one's product with itself has a mean, and is summed.
    """
    place = {e: row for row, e in enumerate(e for e in weights.factors[0] if e in x)}
    out = np.zeros((len(place), weights.areas.size))
    for first, members, partners in _terms(weights, x, y, independent):
        rows = first.rows
        for e in members:
            box, factors = weights.factors[0][e]
            places = _places(box, first.zone)
            _dots(factors, x[e], places, weights.over_norm[rows], partners[0], out[place[e], rows])
    return dict(zip(place, out * weights.areas, strict=True))


def product(weights: Weights, x: Skies, y: Skies, *, independent: bool = False) -> float:
    """Q(s, s′) of one sky in each field, in µK² sr. Its rings are added in double precision."""
    by_ring = product_by_ring(weights, x, y, independent=independent)
    return float(sum(rings.sum() for rings in by_ring.values()))
