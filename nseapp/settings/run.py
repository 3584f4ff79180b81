"""An experiment, and the settings of a whole run. docs/run-files.md explains each key."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.bands import BAND_SETS, Band
from ..engine.needlets import LEAST_THRESHOLD
from ..engine.windows import WINDOWS
from ..errors import InputError, blame
from . import limits, sources
from .checks import (
    Check,
    Checked,
    boolean,
    check_keys,
    choice,
    integer,
    is_list,
    key,
    list_of,
    number,
    refuse,
    text,
)
from .masks import ColumnMask, Mask, check_mask
from .noise import Noise, PixelNoise, check_noise
from .registry import methods
from .sources import Source, Table

AGGREGATE = "aggregate"

PerBand = float | tuple[float, ...]
Values = str | PathLike[str] | np.ndarray | Mapping[str, Any] | Source | Table


def for_band(value: PerBand, j: int) -> float:
    """Band j's value of a key that takes one number, or one for each band."""
    return value[j] if isinstance(value, tuple) else value


def _per_band(check: Check) -> Check:
    many = list_of(check, limits.BANDS, "numbers")
    return lambda value: many(value) if is_list(value) else check(value)


def check_band(value: Any) -> Band:
    if not is_list(value) or len(value) != 2:
        raise refuse(value, "each band as [lmin, lmax]")
    lmin, lmax = map(integer(2, limits.MULTIPOLE), value)
    if lmin > lmax:
        raise refuse([lmin, lmax], "the lower multipole first")
    return lmin, lmax


def _bands(value: Any) -> tuple[Band, ...]:
    if isinstance(value, str):
        return BAND_SETS[choice(BAND_SETS)(value)]
    return list_of(check_band, limits.BANDS, "bands")(value)


check_opening = number(0.01, 20)
_threshold = _per_band(number(LEAST_THRESHOLD, 1))


@dataclass(frozen=True, kw_only=True)
class Experiment(Checked):
    """One map of the sky. Without `map` it is simulated at `nside`.

    `map`, `mask`, `noise` (rms per pixel, µK) and `beam` (B_ℓ from ℓ = 0) take numpy arrays as
    well as everything that they take in a run file. Arrays are RING-ordered unless `ordering`
    says otherwise, and the map is in µK unless `unit` does. Quantities bring their own unit.
    """

    name: str = key(text)
    group: str | None = key(text, None)
    map: Source | None = key(sources.source, None)
    nside: int | None = key(integer(1, limits.NSIDE), None)
    column: str | int | None = key(sources.column, None)
    unit: str | None = key(text, None)
    ordering: str | None = key(sources.ordering, None)
    frame: str | None = key(sources.frame, None)
    mask: Mask | tuple[Mask, ...] | None = key(check_mask, None)
    premasked: bool | None = key(boolean, None)
    apodize: float = key(number(0, 30, "degrees", "deg"), 0.0)
    noise: Noise = key(check_noise, PixelNoise(rms=0.0))
    beam: float | Table = key(sources.beam, 0.0)
    pixel_window: bool = key(boolean, True)
    lmax: int | None = key(integer(2, 3 * limits.NSIDE), None)
    threshold: PerBand | None = key(_threshold, None)
    enabled: bool = key(boolean, True)
    hdu: str | int | None = key(sources.hdu, None)
    gain: float = key(number(1e-9, 1e9), 1.0)

    if TYPE_CHECKING:  # The fields say what is kept; these are the forms that are taken.

        def __init__(
            self, *, name: str, group: str | None = None, map: Values | None = None,
            nside: int | None = None, column: str | int | None = None, unit: str | None = None,
            ordering: str | None = None, frame: str | None = None,
            mask: Values | Mask | Sequence[Values | Mask] | None = None,
            premasked: bool | None = None, apodize: float = 0.0,
            noise: float | Values | Noise = 0.0, beam: float | Values = 0.0,
            pixel_window: bool = True, lmax: int | None = None,
            threshold: float | Sequence[float] | None = None, enabled: bool = True,
            hdu: str | int | None = None, gain: float = 1.0,
        ) -> None: ...  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.map is None and self.nside is None:
            raise InputError(
                "there is no map. Set 'map' to a FITS file, or 'nside' to simulate one."
            )
        if any(isinstance(mask, ColumnMask) for mask in self.masks) and not self.map:
            raise InputError("the mask is a column, but there is no file. Set the mask's 'file'.")

    @property
    def masks(self) -> tuple[Mask, ...]:
        return self.mask if isinstance(self.mask, tuple) else (self.mask,) if self.mask else ()

    @cached_property
    def inputs(self) -> "Experiment":
        """The same with only the keys that its arrays depend on."""
        return replace(self, group=None, threshold=None, enabled=True)


def _experiment(value: Any) -> Experiment:
    name = value.get("name") if isinstance(value, Mapping) else None
    with blame(f"'{name[:80]}'" if isinstance(name, str) else "one with no name"):
        return Experiment.from_table(value)


@dataclass(frozen=True, kw_only=True)
class Settings(Checked):
    """A whole run: the keys of a run file's [sky] and [estimator] tables, and its experiments."""

    experiments: tuple[Experiment, ...] = key(
        list_of(_experiment, limits.EXPERIMENTS, "experiments")
    )
    spectrum: str | Table = key(sources.spectrum, "wmap5")
    seed: int = key(integer(0, 2**53), 0)
    method: str = key(lambda name: choice(methods())(name), "paper")
    bands: tuple[Band, ...] = key(_bands, "paper")
    window: str = key(choice(WINDOWS), "prolate")
    opening: PerBand = key(_per_band(check_opening), 1.0)
    threshold: PerBand = key(_threshold, 0.9)
    weights: str = key(choice(("prior", "iterated")), "prior")
    prior: str | Table | None = key(sources.spectrum, None)
    prior_scale: float = key(number(1e-3, 1e3), 1.0)
    prior_tilt: float = key(number(-2, 2), 0.0)
    noise_scale: float = key(number(0.01, 100), 1.0)

    if TYPE_CHECKING:

        def __init__(
            self, *, experiments: Sequence[Experiment | Mapping[str, Any]],
            spectrum: Values = "wmap5", seed: int = 0, method: str = "paper",
            bands: str | Sequence[Sequence[int]] = "paper", window: str = "prolate",
            opening: float | Sequence[float] = 1.0, threshold: float | Sequence[float] = 0.9,
            weights: str = "prior", prior: Values | None = None, prior_scale: float = 1.0,
            prior_tilt: float = 0.0, noise_scale: float = 1.0,
        ) -> None: ...  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        lists = {"opening": self.opening, "threshold": self.threshold}
        lists |= {f"'{e.name}': threshold": e.threshold for e in self.experiments if e.threshold}
        for name, value in lists.items():
            if isinstance(value, tuple) and len(value) != len(self.bands):
                raise InputError(
                    f"{name}: there are {len(value)} values for {len(self.bands)} bands. "
                    "Give one number, or one for each band."
                )
        widest = max(lmax - lmin + 1 for lmin, lmax in self.bands)
        if self.window == "prolate" and widest > limits.PROLATE_WIDTH:
            raise InputError(
                f"bands: a prolate over {widest} multipoles is beyond the limit of "
                f"{limits.PROLATE_WIDTH}. Split the band, or choose another window."
            )
        names = Counter(self.names)
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(f"the name '{twice[0]}' would label two estimates. Rename one.")

    @property
    def names(self) -> list[str]:
        """Of every estimate, whether it is switched on or not."""
        return [AGGREGATE, *self._groups(), *(e.name for e in self.experiments)]

    def _groups(self) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for i, experiment in enumerate(self.experiments):
            if experiment.group:
                groups.setdefault(experiment.group, []).append(i)
        names = [e.name for e in self.experiments]
        return {group: own for group, own in groups.items() if [names[i] for i in own] != [group]}

    @cached_property
    def estimates(self) -> dict[str, list[int]]:
        """The experiments behind each estimate: the aggregate, the groups, then each alone."""
        every = {AGGREGATE: list(range(len(self.experiments))), **self._groups()}
        every |= {e.name: [i] for i, e in enumerate(self.experiments)}
        on = {name: [i for i in own if self.experiments[i].enabled] for name, own in every.items()}
        return {name: own for name, own in on.items() if own or name == AGGREGATE}

    @property
    def pairs(self) -> tuple[str, ...]:
        """The pairs of fields whose spectra are estimated."""
        return ("TT",)

    def replace(self, **changes: Any) -> "Settings":
        """A copy with some keys changed, and checked again."""
        check_keys(changes, [item.name for item in fields(self)])
        return replace(self, **changes)


def band_index(settings: Settings, band: Any) -> int:
    """Users count bands from 1, as the paper does."""
    with blame("band"):
        return integer(1, len(settings.bands))(band) - 1
