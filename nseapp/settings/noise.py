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
from .sources import HDU, ORDERINGS, Site, Source, Table

Variance = tuple[float, np.ndarray | None]

_rms = number(0, 1e9, "µK", "uK")
_scan = stage(MAPS)(scan_variance)


@dataclass(frozen=True, kw_only=True)
class Noise(Kind):
    """σ times a field of unit white noise, to which `knee` adds (ℓ/knee)^slope as much power."""

    kinds: ClassVar[dict[str, Any]] = {}
    knee: float | None = key(
        number(1, 1e5), None, "Knee ℓ (optional)", "Where noise that is not white equals the white."
    )
    slope: float | None = key(
        number(-8, 8), None, "Slope (with a knee)", "It goes as (ℓ/knee) to this power, such as −3."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.knee is None) != (self.slope is None):
            raise InputError(
                "'knee' and 'slope' go together. Set both, as in knee = 1000, slope = -3."
            )

    def pixel_variance(self, site: Site) -> Variance:
        """σ² in µK²: a number, and a whole RING map that multiplies it unless it is even.

        NaN marks unobserved pixels.
        """
        raise NotImplementedError

    def shape(self, site: Site) -> np.ndarray | None:
        """N_ℓ over Ω σ² for every ℓ under 3·nside, unless it is one throughout."""
        if self.knee is None:
            return None
        return 1 + (np.maximum(np.arange(3 * site.nside), 1) / self.knee) ** (self.slope or 0)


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
        number(1e-6, 1e9, "µK", "uK"),
        None,
        "Noise in them (µK)",
        "The rms of one pixel.",
        rare=True,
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
    uk_arcmin: float = key(
        number(0, 1e9, "µK·arcmin", "uK arcmin"),
        label="Noise (µK·arcmin)",
        hint="The rms of a pixel 1′ wide.",
    )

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
    hdu: str | int | None = key(sources.hdu, None, "Noise extension", HDU, rare=True)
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
        number(0, 1e12, "", "uK"),
        label="σ₀, the noise of one hit",
        hint="In µK, unless a unit is given.",
    )
    power, usual = -2, ("N_OBS", "HITS", "NOBS", "NHITS")

    def __post_init__(self) -> None:
        if hasattr(self.sigma0, "unit") and self.unit:
            raise InputError("'sigma0' has a unit of its own. Remove the key 'unit'.")
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class NoiseSpectrum(Noise, key="spectrum", label="A spectrum Nℓ"):
    spectrum: Table = key(
        sources.power_table,
        label="Noise spectrum",
        hint="Nℓ in µK² sr, even over the sky.",
        file=True,
    )

    def pixel_variance(self, site: Site) -> Variance:
        return self._typical(site) / pixel_area(site.nside), None

    def shape(self, site: Site) -> np.ndarray:
        knee = super().shape(site)
        return (
            site.read_noise_spectrum(self.spectrum)
            / self._typical(site)
            * (1 if knee is None else knee)
        )

    def _typical(self, site: Site) -> float:
        values = site.read_noise_spectrum(self.spectrum)
        return float(np.median(values[values > 0]))


def check_noise(value: Any) -> Noise:
    if isinstance(value, Mapping | Noise):
        return Noise.from_table(value)
    if sources.is_array(value):
        return SigmaMap(sigma=sources.source(value))
    if hasattr(value, "unit") and value.unit.is_equivalent("uK arcmin"):
        return DepthNoise(uk_arcmin=value)
    if isinstance(value, str | os.PathLike):
        raise refuse(
            str(value),
            'a number in µK, or say what the map holds: { sigma = "file" }, or variance, ivar '
            "or hits; or { uk_arcmin = number }",
        )
    return PixelNoise(rms=_rms(value))
