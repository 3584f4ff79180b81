"""One map against its settings: its power, how that follows the stated depth, and its nulls."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..constants import EVEN_DEPTH, SKY_AMPLITUDE, SKY_SHAPE
from ..instrument.foregrounds import DUST_POWERS, DUST_SLOPE
from ..needlets.windows import Window
from ..sphere.multipoles import padded, stacked
from .evidence import Cause, Series, Size
from .products import Product, by_band

_BLURS = np.geomspace(0.1, 1e4, 26)
# A filter is taken to leave 1 / (1 + size × (pivot / ℓ)^slope) of the power, for one of these.
FILTER_SLOPES = {"gentle filter": 1, "filter": 2, "steep filter": 5}
_FILTER_PIVOT = 20
LEAKAGES = "TQ", "TU"  # B, times the B that the map of T would give as Q, or as U.


def band_powers(windows: Sequence[Window], spectrum: np.ndarray) -> np.ndarray:
    return np.array([window.band_power(spectrum) for window in windows])


def _leeway(windows: Sequence[Window], sky: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """The covariance of the assumed band powers `sky`."""
    log_ell = np.log([window.ell for window in windows])
    tilt = sky * (log_ell - log_ell.mean())
    smooth = SKY_AMPLITUDE**2 * np.outer(sky, sky) + SKY_SHAPE**2 * np.outer(tilt, tilt)
    return smooth + np.diag((SKY_SHAPE * envelope) ** 2)


class Trend(NamedTuple):
    """A band's power against its stated noise, from tile to tile. The slope should be one."""

    slope: float
    error: float
    systematic: float


def trend(square: Product) -> Trend | None:
    """None where the stated noise is even."""
    tiles = square.by_tile
    weights = 1 / (tiles.error**2 + tiles.systematic_x**2)
    mean = np.average(tiles.noise_x, weights=weights)
    offsets = tiles.noise_x - mean
    if np.average(offsets**2, weights=weights) < (EVEN_DEPTH * mean) ** 2:
        return None
    information = weights @ offsets**2
    shares = weights * offsets / information
    return Trend(shares @ tiles.product, information**-0.5, abs(shares @ tiles.systematic_x))


def _power(squares: list[Product], spectrum: np.ndarray) -> Series:
    windows = [one.window for one in squares]
    means = by_band(squares)
    sky = band_powers(windows, spectrum)
    expected = sky + means.noise_x
    # A mask may add any power, but can only take away the share that it hides.
    hidden = expected * [one.edge for one in squares]
    systematic = np.where(
        means.product < expected, np.minimum(means.systematic_x, hidden), means.systematic_x
    )
    return Series(
        windows=windows,
        observed=means.product,
        expected=expected,
        error=means.error * np.sqrt((expected + systematic) / (expected + means.systematic_x)),
        systematic=systematic + [one.noise_precision for one in squares] * means.noise_x,
        is_power=True,
        noise=means.noise_x,
        growth=(means.product + systematic) / (expected + systematic),
        leeway=_leeway(windows, sky, sky),
    )


def _trends(squares: list[Product], power: Series) -> Series | None:
    trends = {j: line for j, square in enumerate(squares) if (line := trend(square))}
    if not trends:
        return None
    slope, error, systematic = np.transpose(list(trends.values()))
    return Series(
        windows=[squares[j].window for j in trends],
        observed=slope,
        expected=np.ones(slope.size),
        error=error,
        systematic=systematic + EVEN_DEPTH,
        growth=np.asarray(power.growth)[list(trends)],
    )


def _mixed(
    pair: str, products: list[Product], spectra: Mapping[str, np.ndarray], growth: float
) -> Series:
    windows = [one.window for one in products]
    means = by_band(products)
    sky = band_powers(windows, spectra[pair])
    envelope = np.sqrt(np.prod([band_powers(windows, spectra[2 * field]) for field in pair], 0))
    is_null = "B" in pair  # No mask can give it a mean.
    return Series(
        windows=windows,
        observed=means.product,
        expected=sky,
        error=means.error,
        systematic=np.sqrt(means.systematic_x * means.systematic_y) * (not is_null),
        growth=growth,
        leeway=0.0 if is_null else _leeway(windows, sky, envelope / 2),
    )


def _leakage(products: list[Product], growth: float) -> Series:
    """The share of T that is in Q, or in U."""
    means = by_band(products)
    # As Q or U, a map of T has a cusp at each pole, which adds power to every band.
    cusps = np.maximum(means.square_y / [one.power for one in products], 1)
    return Series(
        windows=[one.window for one in products],
        observed=means.product / means.square_y,
        expected=np.zeros(len(products)),
        error=means.error * np.sqrt(cusps) / means.square_y,
        systematic=np.sqrt(means.systematic_x * means.systematic_y) / means.square_y,
        growth=growth,
    )


def evidence_alone(
    products: Mapping[str, list[Product]], spectra: Mapping[str, np.ndarray], states_noise: bool
) -> dict[str, Series]:
    """From one channel's `products` in each band, by pair of fields.

    A field's trend with a stated noise goes under that field's letter.
    """
    evidence = {}
    for pair in (pair for pair in ("TT", "EE", "BB") if pair in products):
        evidence[pair] = _power(products[pair], spectra[pair])
        if states_noise and (trends := _trends(products[pair], evidence[pair])):
            evidence[pair[0]] = trends
    growth = max((np.max(one.growth) for one in evidence.values()), default=1)
    for pair in (pair for pair in ("TE", "TB", "EB") if pair in products):
        evidence[pair] = _mixed(pair, products[pair], spectra, np.sqrt(max(growth, 1)))
    for pair in (pair for pair in LEAKAGES if pair in products):
        evidence[pair] = _leakage(products[pair], np.sqrt(max(growth, 1)))
    return evidence


def blurred(windows: Sequence[Window], spectrum: np.ndarray, top: int, size: float) -> np.ndarray:
    """The band powers after a further Gaussian beam, whose σ² is `size` / `top`²."""
    shares = stacked([window.weights for window in windows])
    ell = np.arange(shares.shape[1])
    exponent = np.minimum(-size * ell * (ell + 1) / top**2, 30)
    return shares @ (padded(spectrum, ell.size) * np.exp(exponent))


def filtered_away(
    windows: Sequence[Window], spectrum: np.ndarray, slope: int, size: float
) -> np.ndarray:
    """What a filter takes from the band powers."""
    shares = stacked([window.weights for window in windows])
    odds = size * (_FILTER_PIVOT / np.maximum(np.arange(shares.shape[1]), 1)) ** slope
    return shares @ (padded(spectrum, odds.size) * odds / (1 + odds))


def filters(effect: Callable[[int, float], Mapping[str, np.ndarray]], top: int) -> dict[str, Cause]:
    """One for each slope, with sizes of either sign. None takes half of the power above `top`."""
    causes = {}
    for name, slope in FILTER_SLOPES.items():
        sizes = (np.geomspace(4, top, 10) / _FILTER_PIVOT) ** slope
        causes[name] = Cause(
            effect=partial(effect, slope),
            low=-sizes[-1],
            high=sizes[-1],
            starts=[*sizes, *-sizes],
            changes="g",
        )
    return causes


def share_lost(size: Size, slope: int, ell: float) -> Size:
    """Of the power at one multipole, to a filter. It has the sign of the filter's size."""
    value, error = np.multiply(size, (_FILTER_PIVOT / ell) ** slope)
    return Size(value / (1 + abs(value)), error / (1 + abs(value)) ** 2)


def causes_alone(
    evidence: Mapping[str, Series], spectra: Mapping[str, np.ndarray], top: int
) -> dict[str, Cause]:
    """The sizes of "noise", "depth" and "gain" are ratios of power, less one."""

    def sky(pair: str, series: str = "") -> np.ndarray:
        """A pair's band powers, in the bands of its own series or of another."""
        held = evidence.get(series or pair)
        return band_powers(held.windows, spectra[pair]) if held else np.zeros(1)

    skies = {pair: sky(pair) for pair in ("TT", "EE", "BB") if pair in evidence}
    trends = [pair[0] for pair in skies]
    te = sky("TE")

    def noise(size: float) -> dict[str, np.ndarray | float]:
        return depth(size) | {pair: size * evidence[pair].noise for pair in skies}

    def depth(size: float) -> dict[str, np.ndarray | float]:
        return dict.fromkeys(trends, size)

    def gain(size: float) -> dict[str, np.ndarray]:
        return {pair: size * skies[pair] for pair in skies} | {"TE": (np.sqrt(1 + size) - 1) * te}

    def beam(size: float) -> dict[str, np.ndarray]:
        pairs = [pair for pair in (*skies, "TE") if pair in evidence]
        return {p: blurred(evidence[p].windows, spectra[p], top, size) - sky(p) for p in pairs}

    def high_pass(slope: int, size: float) -> dict[str, np.ndarray]:
        pairs = [pair for pair in (*skies, "TE") if pair in evidence]
        return {p: -filtered_away(evidence[p].windows, spectra[p], slope, size) for p in pairs}

    causes = {name: replace(cause, low=0) for name, cause in filters(high_pass, top).items()}
    causes |= {
        "noise": Cause(effect=noise, low=-1),
        "depth": Cause(effect=depth),
        "gain": Cause(effect=gain, low=-1, changes="g"),
        "beam": Cause(effect=beam, starts=[*_BLURS, *-_BLURS[:10]]),
    }
    if "TT" in evidence:
        return causes

    gaps = {series: sky("EE", series) - sky("BB", series) for series in ("EE", "BB", "EB")}
    te_beside_tb = sky("TE", "TB") if "TB" in evidence else 0
    dust = np.maximum(np.arange(top + 1), 2) ** DUST_SLOPE
    dusts = {pair: band_powers(evidence[pair].windows, dust) for pair in skies}

    def angle(radians: float) -> dict[str, np.ndarray]:
        turned = np.sin(2 * radians) ** 2
        return {
            "EE": -turned * gaps["EE"],
            "BB": turned * gaps["BB"],
            "EB": np.sin(4 * radians) / 2 * gaps["EB"],
            "TE": (np.cos(2 * radians) - 1) * te,
            "TB": np.sin(2 * radians) * te_beside_tb,
        }

    def mirror(size: float) -> dict[str, np.ndarray]:
        """With a size of one, half of E has become B."""
        return {"EE": -size * gaps["EE"] / 2, "BB": size * gaps["BB"] / 2, "TE": -size * te}

    def foreground(size: float) -> dict[str, np.ndarray]:
        return {pair: size * dusts[pair] * DUST_POWERS[pair[0]] for pair in dusts}

    def leakage(name: str, share: float) -> dict[str, np.ndarray | float]:
        return {name: share} | {pair: share**2 * sky("TT", pair) / 2 for pair in skies}

    causes |= {name: Cause(effect=partial(leakage, name)) for name in LEAKAGES if name in evidence}
    return causes | {
        "angle": Cause(effect=angle, starts=np.radians(np.arange(-87, 88, 6))),
        "sign": Cause(effect=lambda size: {"TE": -2 * size * te}, low=0.6, high=1.4),
        "mirror": Cause(effect=mirror, low=0.6, high=1.4),
        "foreground": Cause(effect=foreground, low=0),
    }
