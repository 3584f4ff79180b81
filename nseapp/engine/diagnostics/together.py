"""Two maps against each other, where they overlap.

Their difference d holds no sky, so d² tests the noise. d times their mean s tests the gains and
the beams, and d of B times s of E tests the angle between them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..constants import LEAST_GAIN, NEGLIGIBLE
from .alone import blurred, filtered_away, filters
from .evidence import Cause, Series
from .products import Product, Tiling, by_band, product
from .views import View, parts

_WELL_MEASURED = 4  # The sky's band power over its error, for the maps' own to be used.
_BLURS = np.geomspace(0.01, 100, 17)


@dataclass(frozen=True, eq=False, kw_only=True)
class Compared:
    """Two maps in one band and one field."""

    null: Product  # d².
    ratio: Product  # d s.
    turn: Product | None  # For B, its d times the s of E.
    cross: Product | None  # For T and E, one map times the other.
    share: float  # Of the first map, in the noise of d.
    unlike: float  # The `mismatch` of their leaks.
    assumed: float  # The sky's band power.

    @property
    def sky(self) -> float:
        """Its band power in s."""
        means = self.ratio.whole
        null = self.null.whole
        error = null.error / (null.noise_x + null.systematic_x) * (self.assumed + means.noise_y)
        is_measured = self.assumed > _WELL_MEASURED * (error + means.systematic_y)
        return float(max(means.square_y - means.noise_y, 0)) if is_measured else self.assumed


def compare_views(
    x: Mapping[str, View], y: Mapping[str, View], unlike: float, tiling: Tiling
) -> dict[str, Compared]:
    """Two channels' views in one band, by field."""
    compared = {}
    mean_of_e = None
    for field in x:
        difference, mean, share = parts(x[field], y[field], unlike)
        null = product(difference, difference, tiling)
        ratio = null and product(difference, mean)
        if null and ratio:
            compared[field] = Compared(
                null=null,
                ratio=ratio,
                turn=product(difference, mean_of_e) if mean_of_e else None,
                cross=None if field == "B" else product(x[field], y[field]),
                share=share,
                unlike=unlike,
                assumed=mean.points.power,
            )
        mean_of_e = mean
    return compared


def _null(bands: list[Compared]) -> Series:
    means = by_band([band.null for band in bands])
    least = NEGLIGIBLE * np.array([band.assumed for band in bands])
    # Leaks only add to d², so they cannot be more than all of it.
    systematic = np.minimum(means.systematic_x + least, means.product)
    precision = [band.null.noise_precision for band in bands]
    systematic += precision * np.clip(means.product, NEGLIGIBLE * means.noise_x, means.noise_x)
    return Series(
        windows=[band.null.window for band in bands],
        observed=means.product,
        expected=means.noise_x,
        error=means.error * (means.noise_x + systematic) / (means.noise_x + means.systematic_x),
        systematic=systematic,
        is_power=True,
        growth=(means.product + systematic) / (means.noise_x + systematic),
    )


def _about_zero(products: list[Product], nulls: list[Product], systematic: np.ndarray) -> Series:
    """Of d times something else. Its errors are for the d² in the `nulls`, if that is larger."""
    means = by_band(products)
    squares = by_band(nulls)
    growth = np.maximum(squares.product / (squares.noise_x + squares.systematic_x), 1)
    return Series(
        windows=[one.window for one in products],
        observed=means.product,
        expected=np.zeros(len(products)),
        error=means.error * np.sqrt(growth),
        systematic=systematic,
    )


def _turning(compared: Mapping[str, list[Compared]]) -> list[tuple[int, Product, float]]:
    """The index among B's bands, the `turn` and E's band power, wherever all are there."""
    e_modes = {band.null.window.band: band.sky for band in compared.get("E", [])}
    return [
        (j, band.turn, e_modes[band.turn.window.band])
        for j, band in enumerate(compared.get("B", []))
        if band.turn and band.turn.window.band in e_modes
    ]


def evidence_together(compared: Mapping[str, list[Compared]]) -> dict[str, Series]:
    """From each field's bands. d² goes under a name such as "EE", and d s under "E"."""
    evidence = {}
    for field, bands in compared.items():
        evidence[2 * field] = _null(bands)
        ratios = [band.ratio for band in bands]
        means = by_band(ratios)
        unlike = np.array([band.unlike for band in bands])
        least = LEAST_GAIN * np.array([band.assumed for band in bands])
        systematic = means.systematic_x + unlike * means.systematic_y + least
        systematic += [one.noise_precision for one in ratios] * means.noise_y
        evidence[field] = _about_zero(ratios, [band.null for band in bands], systematic)
    if turning := _turning(compared):
        indices, turns, e_modes = map(list, zip(*turning, strict=True))
        nulls = [compared["B"][j].null for j in indices]
        evidence["EB"] = _about_zero(turns, nulls, LEAST_GAIN * np.array(e_modes))
    return evidence


@dataclass(frozen=True, eq=False, kw_only=True)
class _Levels:
    """One field's variances in each band."""

    sky: np.ndarray
    of_difference: np.ndarray  # The noise of d.
    of_mean: np.ndarray  # The noise of s.
    share: np.ndarray


def causes_together(
    compared: Mapping[str, list[Compared]], spectra: Mapping[str, np.ndarray], top: int
) -> dict[str, Cause]:
    """Those of the first map over the second. A gain is in amplitude, and a noise in variance."""
    levels = {
        field: _Levels(
            sky=np.array([band.sky for band in bands]),
            of_difference=by_band([band.null for band in bands]).noise_x,
            of_mean=by_band([band.ratio for band in bands]).noise_y,
            share=np.array([band.share for band in bands]),
        )
        for field, bands in compared.items()
    }

    def noises(first: float, second: float) -> dict[str, np.ndarray]:
        effect = {}
        for field, one in levels.items():
            effect[2 * field] = one.of_difference * (first * one.share + second * (1 - one.share))
            effect[field] = one.of_mean * (first - second)
        return effect

    def shared(correlation: float) -> dict[str, np.ndarray]:
        effect = {}
        for field, one in levels.items():
            covariance = correlation * np.sqrt(one.share * (1 - one.share)) * one.of_difference
            effect[2 * field] = -2 * covariance
            effect[field] = covariance * (2 * one.share - 1)
        return effect

    def stronger(ratios: Mapping[str, np.ndarray | float]) -> dict[str, np.ndarray]:
        effect = {}
        for field, one in levels.items():
            gap = (ratios[field] - 1) / (one.share + (1 - one.share) * ratios[field])  # d over s.
            effect[2 * field] = gap**2 * one.sky
            effect[field] = gap * one.sky
        return effect

    def gain(size: float) -> dict[str, np.ndarray]:
        return stronger(dict.fromkeys(levels, 1 + size))

    def scaled(size: float, powers: tuple[int, int]) -> dict[str, np.ndarray]:
        """A gain that is in one map's noise as well as in its sky."""
        of_noise = noises(*((1 + size) ** power - 1 for power in powers))
        return {name: of_sky + of_noise[name] for name, of_sky in gain(size).items()}

    def beam(size: float) -> dict[str, np.ndarray]:
        ratios = {}
        for field, bands in compared.items():
            windows = [band.null.window for band in bands]
            sharp = np.array([band.assumed for band in bands])
            ratios[field] = np.sqrt(blurred(windows, spectra[2 * field], top, size) / sharp)
        return stronger(ratios)

    def high_pass(slope: int, size: float) -> dict[str, np.ndarray]:
        """A filter is in the first map if its size is positive, and otherwise in the second."""
        ratios = {}
        for field, bands in compared.items():
            windows = [band.null.window for band in bands]
            lost = filtered_away(windows, spectra[2 * field], slope, abs(size))
            left = np.maximum(1 - lost / [band.assumed for band in bands], 1e-9)
            ratios[field] = left ** (np.sign(size) / 2)
        return stronger(ratios)

    # They change the first noise (a), the second (b), or the gain (g).
    causes = {
        "first noise": Cause(effect=lambda size: noises(size, 0), low=-1, changes="a"),
        "second noise": Cause(effect=lambda size: noises(0, size), low=-1, changes="b"),
        "both noises": Cause(effect=lambda size: noises(size, size), low=-1, changes="ab"),
        "shared noise": Cause(effect=shared, low=0, high=1, changes="ab"),
        "gain": Cause(effect=gain, low=-0.95, starts=np.geomspace(0.1, 10, 9) - 1, changes="g"),
        "first scaled": Cause(effect=lambda size: scaled(size, (2, 0)), low=-0.95, changes="ag"),
        "second scaled": Cause(effect=lambda size: scaled(size, (0, -2)), low=-0.95, changes="bg"),
        "beam": Cause(effect=beam, starts=[*_BLURS, *-_BLURS]),
    }
    causes |= filters(high_pass, top)
    if not (turning := _turning(compared)):
        return causes
    indices, _, e_modes = map(list, zip(*turning, strict=True))

    def angle(radians: float) -> dict[str, np.ndarray]:
        of_e = np.zeros(levels["B"].sky.size)
        of_e[indices] = e_modes
        return {"EB": np.sin(2 * radians) * of_e[indices], "BB": np.sin(2 * radians) ** 2 * of_e}

    return causes | {"angle": Cause(effect=angle, low=-np.pi / 4, high=np.pi / 4)}
