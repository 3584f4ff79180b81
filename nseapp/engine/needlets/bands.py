"""Named sets of bands. A band is its first and last multipole."""

from collections.abc import Iterable, Sequence
from itertools import compress

Band = tuple[int, int]

# The paper's table prints 20 of its 39 bands. The others are filled in between them.
_EDGES = (
    *range(10, 60, 10), *range(60, 200, 20), 200, 225, 250, 280, 310,
    *range(350, 800, 50), *range(800, 1401, 75),
)  # fmt: skip

BAND_SETS: dict[str, tuple[Band, ...]] = {
    "paper": (
        (2, 20),
        *((low + 1, high) for low, high in zip(_EDGES, _EDGES[2:], strict=False)),
        (1326, 1475),
        (1426, 1625),
        (1501, 1750),
        (1626, 1875),
        (1751, 2000),
    ),
    # With the "needlet" window these form the tight frame of B = 2.
    "dyadic": tuple((2 ** (j - 1) + 1, 2 ** (j + 1) - 1) for j in range(1, 11)),
    "linear": tuple((max(low + 1, 2), low + 50) for low in range(0, 2000, 50)),
}


def last_multipole(bands: Iterable[Band]) -> int:
    """Where the highest band ends; 0 if there is none."""
    return max((lmax for _, lmax in bands), default=0)


def last_measured(bands: Sequence[Band], has_value: Iterable[bool]) -> int:
    """Where the highest band with a value ends, or the highest of all if none has one."""
    return last_multipole(compress(bands, has_value)) or last_multipole(bands)


def ending_by(lmax: int, bands: Iterable[Band]) -> tuple[Band, ...]:
    """The bands that end at or below `lmax`."""
    return tuple(band for band in bands if band[1] <= lmax)
