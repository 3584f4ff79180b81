"""The kinds of noise. Each class has its keys, its part of the form, and the making of σ²."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..cache import MAPS, stage
from ..engine.footprints import Disc, disc_mask, scan_variance
from ..engine.pixels import pixel_area
from ..errors import InputError
from . import sources
from .checks import Kind, choice, key, number, refuse, text
from .sources import ORDERINGS, Site, Source

Variance = tuple[float, np.ndarray | None]

_rms = number(0, 1e9, "µK")
_scan = stage(MAPS)(scan_variance)


class Noise(Kind):
    kinds: ClassVar[dict[str, Any]] = {}

    def pixel_variance(self, site: Site) -> Variance:
        """σ² in µK²: a number, and a whole RING map that multiplies it unless it is even.

        NaN marks unobserved pixels.
        """
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class _Level(Noise):
    pattern: str | None = key(
        choice(("scan",)), None, "Spread", "How the noise varies across the sky.",
        choices={"": "Even", "scan": "Simulated scan"},
    )  # fmt: skip

    def _spread(self, site: Site) -> np.ndarray | None:
        return _scan(site.nside, site.frame) if self.pattern else None


@dataclass(frozen=True, kw_only=True)
class PixelNoise(_Level, key="rms", label="µK per pixel"):
    rms: float = key(_rms, label="Noise (µK per pixel)", hint="The rms error of one pixel.")
    discs: tuple[Disc, ...] | None = key(
        sources.discs, None, "Discs of other noise", "Lon, lat, radius (°); …", rare=True
    )
    inside: float | None = key(
        number(1e-6, 1e9, "µK"), None, "Noise in them (µK)", "The rms of one pixel.", rare=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.discs is None) != (self.inside is None) or (self.discs and not self.rms):
            raise InputError("'discs' need both 'inside' and an 'rms' above zero. Set all three.")

    def pixel_variance(self, site: Site) -> Variance:
        spread = self._spread(site)
        if self.discs and self.inside:
            deep = 1 + disc_mask(site.nside, self.discs) * ((self.inside / self.rms) ** 2 - 1)
            spread = deep if spread is None else deep * spread
        return self.rms**2, spread


@dataclass(frozen=True, kw_only=True)
class DepthNoise(_Level, key="uk_arcmin", label="µK·arcmin"):
    uk_arcmin: float = key(_rms, label="Noise (µK·arcmin)", hint="The rms of a pixel 1′ wide.")

    def pixel_variance(self, site: Site) -> Variance:
        return np.radians(self.uk_arcmin / 60) ** 2 / pixel_area(site.nside), self._spread(site)


def _file() -> Any:
    return key(sources.source, label="Noise file", hint="It may be the map's own.", file=True)


@dataclass(frozen=True, kw_only=True)
class NoiseMap(Noise):
    """A map of σ to some `power`, which usually goes by one of the column names `usual`."""

    column: str | int | None = key(
        sources.column, None, "Noise column (optional)", "Its name, or its number from 0."
    )
    ordering: str | None = key(
        sources.ordering,
        None,
        "Noise ordering",
        "The order of its pixels.",
        choices=ORDERINGS,
        rare=True,
    )
    unit: str | None = key(text, None, "Noise unit (optional)", "K, mK or uK.")
    power: ClassVar[int]
    usual: ClassVar[tuple[str, ...]]

    def pixel_variance(self, site: Site) -> Variance:
        microkelvin, spread = site.read_noise(self)
        return (getattr(self, "sigma0", 1) * microkelvin) ** 2, spread


@dataclass(frozen=True, kw_only=True)
class SigmaMap(NoiseMap, key="sigma", label="A map of sigma"):
    sigma: Source = _file()
    power, usual = 1, ("SIGMA", "RMS")


@dataclass(frozen=True, kw_only=True)
class VarianceMap(NoiseMap, key="variance", label="A map of variance"):
    variance: Source = _file()
    power, usual = 2, ("II_COV", "VARIANCE", "VAR")


@dataclass(frozen=True, kw_only=True)
class InverseVarianceMap(NoiseMap, key="ivar", label="A map of inverse variance"):
    ivar: Source = _file()
    power, usual = -2, ("IVAR", "WEIGHT")


@dataclass(frozen=True, kw_only=True)
class HitsMap(NoiseMap, key="hits", label="A map of hits"):
    hits: Source = _file()
    sigma0: float = key(
        number(0, 1e12), label="σ₀, the noise of one hit", hint="In µK, unless a unit is given."
    )
    power, usual = -2, ("N_OBS", "HITS", "NOBS", "NHITS")


def check_noise(value: Any) -> Noise:
    if isinstance(value, Mapping | Noise):
        return Noise.from_table(value)
    if isinstance(value, np.ndarray):
        return SigmaMap(sigma=sources.source(value))
    if isinstance(value, str | os.PathLike):
        raise refuse(
            str(value),
            'a number in µK, or say what the map holds: { sigma = "file" }, or variance, ivar '
            "or hits; or { uk_arcmin = number }",
        )
    return PixelNoise(rms=_rms(value))
