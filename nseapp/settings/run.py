"""An experiment, and the settings of a whole run. docs/run-files.md explains each key."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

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
from .sources import Mask, Noise, Source, Table

METHODS = ("paper", "decoupled", "cross", "pcl-uniform", "pcl-weighted")
AGGREGATE = "aggregate"

PerBand = float | tuple[float, ...]


def for_band(value: PerBand, j: int) -> float:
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
    says otherwise, and the map is in µK unless `unit` does.
    """

    name: str = key(text)
    group: str | None = key(text, None)
    map: Source | None = key(sources.source, None)
    nside: int | None = key(integer(1, limits.NSIDE), None)
    column: str | int | None = key(sources.column, None)
    unit: str | None = key(text, None)
    ordering: str | None = key(sources.ordering, None)
    frame: str | None = key(sources.frame, None)
    mask: Mask | None = key(sources.mask, None)
    premasked: bool | None = key(boolean, None)
    apodize: float = key(number(0, 30, "degrees"), 0.0)
    noise: Noise = key(sources.noise, Noise(rms=0.0))
    beam: float | Table = key(sources.beam, 0.0)
    pixel_window: bool = key(boolean, True)
    lmax: int | None = key(integer(2, 3 * limits.NSIDE), None)
    threshold: PerBand | None = key(_threshold, None)
    enabled: bool = key(boolean, True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.map is None and self.nside is None:
            raise InputError(
                "there is no map. Set 'map' to a FITS file, or 'nside' to simulate one."
            )
        if self.mask and self.mask.column is not None and not (self.mask.file or self.map):
            raise InputError("the mask is a column, but there is no file. Set the mask's 'file'.")

    @cached_property
    def _key(self) -> str:
        free = ("group", "threshold", "enabled")
        return repr({name: value for name, value in self.given().items() if name not in free})


def inputs_key(experiment: Experiment) -> str:
    """What an experiment's arrays depend on. As text, so that a cache key keeps no array alive."""
    return experiment._key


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
    method: str = key(choice(METHODS), "paper")
    bands: tuple[Band, ...] = key(_bands, "paper")
    window: str = key(choice(WINDOWS), "prolate")
    opening: PerBand = key(_per_band(check_opening), 1.0)
    threshold: PerBand = key(_threshold, 0.9)
    weights: str = key(choice(("prior", "iterated")), "prior")
    prior: str | Table | None = key(sources.spectrum, None)
    prior_scale: float = key(number(1e-3, 1e3), 1.0)
    prior_tilt: float = key(number(-2, 2), 0.0)
    noise_scale: float = key(number(0.01, 100), 1.0)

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
        names = Counter([AGGREGATE, *self._groups(), *(e.name for e in self.experiments)])
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(f"the name '{twice[0]}' would label two estimates. Rename one.")

    def _groups(self) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for i, experiment in enumerate(self.experiments):
            if experiment.group:
                groups.setdefault(experiment.group, []).append(i)
        names = [e.name for e in self.experiments]
        return {group: own for group, own in groups.items() if [names[i] for i in own] != [group]}

    @cached_property
    def _estimates(self) -> dict[str, list[int]]:
        every = {AGGREGATE: list(range(len(self.experiments))), **self._groups()}
        every |= {e.name: [i] for i, e in enumerate(self.experiments)}
        on = {name: [i for i in own if self.experiments[i].enabled] for name, own in every.items()}
        return {name: own for name, own in on.items() if own or name == AGGREGATE}

    def replace(self, **changes: Any) -> "Settings":
        """A copy with some keys changed, and checked again."""
        check_keys(changes, [item.name for item in fields(self)])
        return replace(self, **changes)


def estimates(settings: Settings) -> dict[str, list[int]]:
    """The experiments behind each estimate: the aggregate, the groups, then each one alone."""
    return settings._estimates


def uses_needlets(settings: Settings) -> bool:
    return not settings.method.startswith("pcl")


def band_index(settings: Settings, band: Any) -> int:
    """Users count bands from 1, as the paper does."""
    with blame("band"):
        return integer(1, len(settings.bands))(band) - 1
