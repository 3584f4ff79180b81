"""The kinds of noise. Each class has its keys, its part of the form, and the making of σ²."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..engine.instrument.masks import Disc, disc_mask, scan_variance
from ..support.cache import MAPS, stage
from ..support.errors import InputError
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

    scale: float = key(
        number(1e-9, 1e9), 1.0, "Noise factor", "The noise's rms is multiplied by this.", rare=True
    )
    level: ClassVar[str] = "scale"  # The key to which its rms is proportional.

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

    @property
    def is_per_pixel(self) -> bool:
        """If not, its variance is that of a pixel of the mean area, and so states a depth."""
        return getattr(self, "spectrum", None) is None

    def scaled(self, factor: float) -> Self:
        """With `factor` times the rms, to four digits."""
        has_level = getattr(self, self.level) and not getattr(self, "inside", None)
        name = self.level if has_level else "scale"
        changes: dict[str, Any] = {name: float(f"{getattr(self, name) * factor:.4g}")}
        return replace(self, **changes)

    def shape(self, site: Site) -> np.ndarray | None:
        """N_ℓ over Ω σ² for every ℓ that the pixels hold, unless it is one throughout."""
        if self.knee is None:
            return None
        return 1 + (np.maximum(np.arange(site.pixelisation.lmax + 1), 1) / self.knee) ** (
            self.slope or 0
        )


@dataclass(frozen=True, kw_only=True)
class _Level(Noise):
    pattern: str | None = key(
        choice(("scan",)), None, "Spread", "How the noise varies across the sky.",
        choices={"": "Even", "scan": "Simulated scan"},
    )  # fmt: skip

    def _spread(self, site: Site) -> np.ndarray | None:
        return _scan(site.pixelisation, site.frame) if self.pattern else None


@dataclass(frozen=True, kw_only=True)
class PixelNoise(_Level, key="rms", label="µK per pixel"):
    rms: float = key(_rms, label="Noise (µK per pixel)", hint="The rms error of one pixel.")
    level = "rms"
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
            raise InputError("'discs' need 'inside', and 'rms' above zero. Set all three.")

    def pixel_variance(self, site: Site) -> Variance:
        spread = self._spread(site)
        if self.discs and self.inside:
            deep = 1 + disc_mask(site.pixelisation, self.discs) * (
                (self.inside / self.rms) ** 2 - 1
            )
            spread = deep if spread is None else deep * spread
        return self.rms**2, spread


NO_NOISE = PixelNoise(rms=0.0)


@dataclass(frozen=True, kw_only=True)
class DepthNoise(_Level, key="uk_arcmin", label="µK·arcmin"):
    uk_arcmin: float = key(
        number(0, 1e9, "µK·arcmin", "uK arcmin"),
        label="Noise (µK·arcmin)",
        hint="The rms of a pixel 1′ wide.",
    )
    level = "uk_arcmin"

    @property
    def is_per_pixel(self) -> bool:
        return False

    def pixel_variance(self, site: Site) -> Variance:
        return np.radians(self.uk_arcmin / 60) ** 2 / site.pixelisation.mean_area, self._spread(
            site
        )


def _file() -> Any:
    return key(sources.source, label="Noise file", hint="It may be the map's own.", file=True)


def _typical(spectrum: np.ndarray) -> float:
    """What a noise spectrum is taken to be a multiple of, in µK² sr."""
    return float(np.median(spectrum[spectrum > 0])) if spectrum.any() else 0.0


def _white_variance(table: Table, site: Site) -> float:
    return _typical(site.read_noise_spectrum(table)) / site.pixelisation.mean_area


def _measured_shape(table: Table, site: Site, knee: np.ndarray | None) -> np.ndarray:
    spectrum = site.read_noise_spectrum(table)
    return spectrum / (_typical(spectrum) or 1) * (1 if knee is None else knee)


@dataclass(frozen=True, kw_only=True)
class NoiseMap(Noise):
    """A map of σ to some `power`, which usually goes by one of the column names `usual`.

    Beside a `spectrum` it gives only the relative depth.
    """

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
    spectrum: Table | None = key(
        sources.power_table,
        None,
        "Noise spectrum",
        "Nℓ in µK² sr. Beside a map it is that at the mean depth, and is optional.",
        file=True,
    )
    power: ClassVar[int]
    usual: ClassVar[tuple[str, ...]]

    @property
    def source(self) -> Source:
        return getattr(self, self.named_by)

    def pixel_variance(self, site: Site) -> Variance:
        if self.spectrum:
            return _white_variance(self.spectrum, site), site.read_depth(self)
        microkelvin, spread = site.read_noise(self)
        return (getattr(self, "sigma0", 1) * microkelvin) ** 2, spread

    def shape(self, site: Site) -> np.ndarray | None:
        knee = super().shape(site)
        return _measured_shape(self.spectrum, site, knee) if self.spectrum else knee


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
    sigma0: float | None = key(
        number(0, 1e12, "", "uK"),
        None,
        label="σ₀, the noise of one hit",
        hint="In µK, unless a unit is given.",
    )
    power, usual = -2, ("N_OBS", "HITS", "NOBS", "NHITS")
    level = "sigma0"

    def __post_init__(self) -> None:
        if hasattr(self.sigma0, "unit") and self.unit:
            raise InputError("'sigma0' has a unit of its own. Remove the key 'unit'.")
        if self.sigma0 is None and self.spectrum is None:
            raise InputError("the key 'sigma0' is missing. Add it, or the noise's 'spectrum'.")
        if self.sigma0 is not None and self.spectrum is not None:
            raise InputError(
                "'sigma0' and the noise's 'spectrum' both set the level. Remove one of them."
            )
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
        return _white_variance(self.spectrum, site), None

    def shape(self, site: Site) -> np.ndarray:
        return _measured_shape(self.spectrum, site, super().shape(site))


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
