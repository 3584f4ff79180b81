"""A channel's mask and noise files, at the resolution and in the frame of its map."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..engine.sphere.pixelisation import Pixelisation
from ..engine.sphere.regrading import regraded
from ..settings import Array, Channel, Table
from ..settings.noise import HitsMap, Noise, NoiseMap
from ..settings.sources import Source
from ..settings.splits import WEIGHT_KINDS, Weight
from ..settings.units import is_unit, microkelvin
from ..support.errors import InputError, blame
from .extensions import columns_of
from .maps import MapKeys, SkyMap, read_map
from .names import MASK, POLARISED_MASK, TEMPERATURE, noise_names, stokes_names
from .reading import Reading
from .spectra import NoiseCurve, read_noise_spectrum


def as_mask(values: np.ndarray) -> np.ndarray:
    """Values from 0 to 1, from those or from 0 and 255."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if high == 255 and not np.any((values != 0) & (values != 255)):
        values = values > 0
    elif low < -1e-3 * high or high > 1 + 1e-3:
        raise InputError(
            f"its values run from {low:g} to {high:g}, where a mask's lie from 0 to 1. Check its "
            "'column', or list the values that mean good sky, as in keep = [1, 2]."
        )
    values = values.astype(np.float32, copy=False)
    return np.fmin(np.fmax(values, 0, out=values), 1, out=values)


def unlike_pixels(its: Pixelisation, others: Pixelisation, other: str) -> str:
    """How a file's pixels differ from those of an `other` map."""
    if str(its) != str(others):
        return f"it has {its} and {other} {others}"
    if its.lattice == others.lattice:
        return f"it covers other rows than {other}"
    return f"its pixels are shifted against those of {other}"


@dataclass
class MapSite:
    """A `settings.sources.Site`. Where the map states no frame, its first mask's file may."""

    channel: Channel
    pixelisation: Pixelisation
    stated_frame: str | None
    mislabelled: str | None  # The frame in the map's header, where the key `frame` overrides that.
    map_unit: float
    reading: Reading
    # The component whose noise is being read, and what has been learnt of it.
    component: str = "T"
    has_read_noise: bool = False
    level_is_polarised: bool = False  # Its size comes from a column for polarisation.
    map_is_polarised: bool = False  # Its map does, so the other component's may differ.
    _spectra: dict[Table, NoiseCurve] = field(default_factory=dict)
    _settled: bool = False

    @property
    def frame(self) -> str:
        self._settled = True
        return self.stated_frame or "galactic"

    def turn_to(self, component: str) -> None:
        self.component = component
        self.has_read_noise = self.level_is_polarised = self.map_is_polarised = False

    def _is_own(self, source: Source) -> bool:
        """Whether it is the file of the map, or of one of its splits."""
        return source in (self.channel.map, *(split.file for split in self.channel.splits))

    def _read(self, source: Source, part: Any, frame: str | None, **keys: Any) -> SkyMap:
        """A channel's `ordering` also holds for its arrays, and for its map's other columns."""
        channel = self.channel
        is_own = self._is_own(source)
        ordering = channel.ordering if is_own or isinstance(source, Array) else None
        every = MapKeys(
            column=part.column,
            hdu=channel.hdu if is_own and part.hdu is None else part.hdu,
            ordering=part.ordering or ordering,
            frame=channel.frame if is_own else frame,
            reach=channel.reach,
            **keys,
        )
        read = read_map(source, every, self.reading)
        # A map's noise is in its frame. So is a mask that was saved on its pixels, with its cards.
        is_with_map = (
            isinstance(part, NoiseMap) or read.pixelisation.lattice == self.pixelisation.lattice
        )
        if read.frame and read.frame == self.mislabelled and is_with_map and not frame:
            return replace(read, frame=self.stated_frame)
        return read

    def _aligned(
        self, values: np.ndarray, read: SkyMap, source: Source, frame: str | None
    ) -> np.ndarray:
        """Some `values` on the pixels of what was `read`, moved to the map's."""
        theirs = None if self._is_own(source) else frame
        frames = theirs or self.frame, self.frame
        return regraded(values, read.pixelisation, self.pixelisation, frames)

    def _name_passed_over(self, key: str, source: Source, taken: str, own: tuple[str, ...]) -> None:
        if taken not in own and (offered := [name for name in own if name in columns_of(source)]):
            self.reading.passed_over(key, source, f"column {taken}", offered[0])

    def read_mask(self, mask: Any) -> np.ndarray:
        source: Any = mask.file or self.channel.map
        own = POLARISED_MASK if self.channel.polarised else ()
        with blame(f"mask: {source}"):
            component = self.channel.components[0]
            plane = () if component == "T" or set(MASK) & set(columns_of(source)) else ("Q",)
            keys = {"usual": MASK, "own": (*own, *plane), "component": component}
            read = self._read(source, mask, mask.frame, **keys)
            values = as_mask(np.isin(read.values, mask.keep) if mask.keep else read.values)
        self._name_passed_over("mask", source, read.column, own)
        frame = mask.frame or read.frame
        if read.frame not in (None, frame):
            self.reading.overrode(source, read.frame, "frame", frame)
        if read.frame and not (mask.frame or self.stated_frame or self._settled):
            self.stated_frame = frame
            if frame != "galactic" and self.channel.map:
                self.reading.warnings.append(
                    f"{self.channel.map} states no frame, and was taken as {frame}, like its mask. "
                    "If it is galactic, or in a third frame, set the experiment's 'frame'."
                )
        self.reading.notes.append(
            f"mask {source}: {read.place}, {frame or 'in the frame of the map'}, "
            f"keeps {100 * read.pixelisation.mean(values):.3g} %"
        )
        return self._aligned(values, read, source, frame)

    def read_noise_spectrum(self, table: Table) -> np.ndarray:
        if table not in self._spectra:
            with blame("noise"):
                size = self.pixelisation.lmax + 1
                self._spectra[table] = read_noise_spectrum(table, size, self.reading)
        self.has_read_noise = True
        self.level_is_polarised = self._spectra[table].is_polarised
        return self._spectra[table].power

    def _own_noise_names(self, noise: NoiseMap) -> tuple[str, ...]:
        """The names that the column of this component's noise may have, apart from other ones'."""
        own = noise_names(noise.named_by, self.component)
        columns = columns_of(noise.source)
        if isinstance(noise, HitsMap) and (self.component == "T" or {"II", "TT"} & set(columns)):
            return ()  # QQ counts hits in WMAP's files. Beside II or TT it has a unit.
        # healpy names any three maps as if they were of the sky.
        has_usual = set(noise.usual) & set(columns)
        as_sky = () if self._is_own(noise.source) or has_usual else stokes_names(self.component)
        return (*own, *as_sky)

    def _read_noise_map(self, noise: NoiseMap) -> SkyMap:
        own = self._own_noise_names(noise)
        if self.component == "T":
            keys: dict[str, Any] = {"usual": (*noise.usual, *own)}
        elif "noise" in self.channel.borrowed:
            as_sky = TEMPERATURE if set(stokes_names("Q")) & set(own) else ()
            keys = {"own": own, "usual": (*noise.usual, *noise_names(noise.named_by, "T"), *as_sky)}
        else:
            keys = {"own": own, "usual": tuple(name for name in noise.usual if name != "II_COV")}
        keys["power"] = 2 // noise.power  # That which gives a variance.
        read = self._read(noise.source, noise, None, guess=False, component=self.component, **keys)
        if np.any(read.values < 0):
            raise InputError(
                f"it has negative values, which {noise.named_by} cannot. Check its 'column'."
            )
        if not np.any(read.values > 0):
            raise InputError("no pixel has a value above zero. For a noiseless map set noise = 0.")
        self.has_read_noise = True
        if self.component != "T":
            is_in_own_extension = read.extension in stokes_names(self.component)
            self.map_is_polarised = read.column in own or is_in_own_extension
            if self.component == "Q":
                self._name_passed_over("noise", noise.source, read.column, own)
        return read

    def _check_pixels(self, read: SkyMap, other: str, remedy: str) -> None:
        if read.pixelisation.lattice != self.pixelisation.lattice:
            cause = unlike_pixels(read.pixelisation, self.pixelisation, other)
            raise InputError(f"{cause}, and noise per pixel depends on the pixel. {remedy}")

    def read_noise(self, noise: NoiseMap) -> tuple[float, np.ndarray]:
        source = noise.source
        with blame(f"noise: {source}"):
            read = self._read_noise_map(noise)
            remedy = (
                f"Give a {noise.named_by} map at {self.pixelisation}, or the noise's 'spectrum'"
            )
            self._check_pixels(read, "the map", f"{remedy} beside this one.")
            if isinstance(noise, HitsMap):
                scale = microkelvin(noise.unit)
            else:
                scale = microkelvin(noise.unit or read.unit, noise.power)
                if not scale and self.map_unit != 1 and not isinstance(source, Array):
                    raise InputError(
                        "it states no unit, and the map is not in µK. Set the noise's 'unit' to "
                        '"K", "mK" or "uK".'
                    )
        self.level_is_polarised = self.map_is_polarised
        self.reading.notes.append(
            f"noise {source}: {read.place}, as {noise.named_by}, with σ in units of "
            f"{scale or 1:g} µK"
        )
        variance = _where_observed(read.values, 2 // noise.power)
        return scale or 1, _where_observed(self._aligned(variance, read, source, read.frame), 1)

    def read_depth(self, noise: NoiseMap) -> np.ndarray:
        with blame(f"noise: {noise.source}"):
            read = self._read_noise_map(noise)
        self.reading.notes.append(
            f"noise {noise.source}: {read.place}, as {noise.named_by}, for the depth alone"
        )
        relative = read.values / np.nanmax(read.values)
        weight = np.nan_to_num(_where_observed(relative, -2 // noise.power))
        if (areas := read.pixelisation.relative_areas()) is not None:
            weight /= areas
        weight = self._aligned(weight, read, noise.source, read.frame)
        mean = self.pixelisation.mean(weight) / (self.pixelisation.mean(weight > 0) or 1)
        return _where_observed(weight / (mean or 1), -1)

    def read_weight(self, weight: Weight) -> tuple[np.ndarray, float | None]:
        """A split's inverse variance, zero where it is unobserved; and µK in its unit, if any."""
        source = weight.source
        with blame(f"weight: {source}"):
            kind = weight.kind or _weight_kind(weight)
            keys = {key: getattr(weight, key) for key in ("column", "hdu", "ordering")}
            level = {"sigma0": 1} if kind == "hits" else {}
            read = self._read_noise_map(
                noise := Noise.kinds[kind](**{kind: source}, **keys, **level)
            )
            self._check_pixels(read, "its split", "Give a weight map on the split's own pixels.")
            unit = weight.unit or read.unit
            is_scaled = weight.unit or any(is_unit(unit, power) for power in (1, 2, -2))
            scale = microkelvin(unit, noise.power) if is_scaled else None
        self.reading.notes.append(f"weight {source}: {read.place}, as {noise.named_by}")
        with np.errstate(divide="ignore"):
            values = np.nan_to_num(read.values.astype(float) ** (-2 // noise.power), posinf=0)
        return self._aligned(values, read, source, read.frame), scale


def _weight_kind(weight: Weight) -> str:
    """By its column's name. Failing that it is a variance if it is in µK² or the like."""
    units = columns_of(weight.source)
    names = list(units)
    if (column := weight.column) is not None:
        names = [column.upper()] if isinstance(column, str) else names[column : column + 1]
    named = (k for k in WEIGHT_KINDS if {*Noise.kinds[k].usual, *noise_names(k, "T")} & set(names))
    unit = weight.unit or "".join(units.get(name, "") for name in names[:1])
    return next(named, "variance" if is_unit(unit) and not is_unit(unit, 1) else "ivar")


def _where_observed(values: np.ndarray, power: int) -> np.ndarray:
    """Values to a `power`, with NaN for zero and for infinity."""
    with np.errstate(divide="ignore", over="ignore"):
        result = (values**power).astype(np.float32)
    result[(result == 0) | np.isinf(result)] = np.nan
    return result
