"""What the checks saw of one experiment, or of two: their null spectra, and a map of one band."""

from dataclasses import dataclass

import numpy as np

from ..engine.diagnostics.evidence import Series, evened
from ..engine.diagnostics.products import Product, Tiling, product
from ..engine.diagnostics.together import evidence_together
from ..engine.diagnostics.views import mismatch, parts
from ..engine.instrument.footprint import Footprint
from ..engine.needlets.bands import Band
from .alone import evidence_of_one, products_of
from .measuring import band_views
from .outcome import Inquiry
from .together import compared_of

_TILE = 20  # Its width in radians, times the band's last multipole: some fifteen modes.
_MOST_TILES = 3000  # On the observed sky.
_FEWEST_TILES = 60


def evidence_of(inquiry: Inquiry, experiments: tuple[int, ...]) -> dict[str, Series]:
    if len(experiments) == 2:
        return evidence_together(compared_of(inquiry, *experiments))
    return evidence_of_one(inquiry, *experiments)


def _tile_pulls(square: Product) -> np.ndarray:
    """Each tile's power less the expected, in error bars."""
    tiles = square.by_tile
    expected = square.power + tiles.noise_x
    excess = evened(
        tiles.product - expected, expected + tiles.systematic_x + tiles.error, 0 * tiles.error
    )
    return excess / np.hypot(tiles.error, tiles.systematic_x)


def misfits(
    inquiry: Inquiry, experiments: tuple[int, ...], of_source: bool
) -> dict[tuple[str, Band], float]:
    """How far off the sky is in each field and band, in standard deviations.

    It is the excess of the tiles' χ², or else the brightest spot, which a tile would dilute.
    """
    if len(experiments) == 2:
        every = compared_of(inquiry, *experiments).items()
        squares = [(field, one.null) for field, bands in every for one in bands]
    else:
        products = products_of(inquiry, *experiments)
        squares = [(field, one) for field in inquiry.fields for one in products.get(2 * field, ())]
    measured = dict(zip(inquiry.scope.bands, inquiry.bands, strict=True))

    def misfit(field: str, square: Product) -> float:
        if of_source:
            return measured[square.window.band].spots[experiments[0], field].sigmas
        pulls = _tile_pulls(square)
        return float(np.sum(pulls**2 - 1) / np.sqrt(2 * pulls.size))

    return {(field, square.window.band): misfit(field, square) for field, square in squares}


@dataclass(frozen=True, eq=False, kw_only=True)
class Disagreement:
    """The power of a map, or of the difference of two, less what is expected, in error bars."""

    band: Band
    tiling: Tiling
    pulls: np.ndarray  # Of every tile, with NaN where nothing is kept.
    footprint: Footprint  # The smaller of those that it is made from.


def disagreement(
    inquiry: Inquiry, experiments: tuple[int, ...], field: str, band: Band
) -> Disagreement | None:
    """In one of the checks' own bands."""
    views = band_views(inquiry.scope, inquiry.fields, band, list(experiments))
    if len(views) < len(experiments):
        return None
    instruments = [inquiry.instrument(e) for e in experiments]
    view = views[experiments[0]][field]
    if len(experiments) == 2:
        unlike = mismatch(view.window, *instruments)
        view = parts(view, views[experiments[1]][field], unlike).difference
    footprint = min((one.footprint for one in instruments), key=lambda one: one.fsky)
    limits = np.sqrt(4 * np.pi * footprint.fsky / np.array([_MOST_TILES, _FEWEST_TILES]))
    tiling = Tiling(min(round(np.pi / np.clip(_TILE / band[1], *limits)), 600))
    if not (square := product(view, view, tiling)):
        return None
    pulls = np.full(tiling.starts[-1], np.nan)
    pulls[square.tiles] = _tile_pulls(square)
    return Disagreement(band=band, tiling=tiling, pulls=pulls, footprint=footprint)
