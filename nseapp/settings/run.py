"""The settings of a whole run. docs/run-files.md explains each key."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..engine.bands import BAND_SETS, Band
from ..engine.windows import WINDOWS
from ..errors import InputError, blame
from . import limits, sources
from .checks import (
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
)
from .experiment import Experiment, PerBand, Values, check_threshold, per_band
from .polarisation import FIELDS, check_fields
from .registry import methods
from .sources import Table

AGGREGATE = "aggregate"


def for_band(value: PerBand, j: int) -> float:
    """Band j's value of a key that takes one number, or one for each band."""
    return value[j] if isinstance(value, tuple) else value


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
    opening: PerBand = key(per_band(check_opening), 1.0)
    threshold: PerBand = key(check_threshold, 0.9)
    weights: str = key(choice(("prior", "iterated")), "prior")
    prior: str | Table | None = key(sources.spectrum, None)
    prior_scale: float = key(number(1e-3, 1e3), 1.0)
    prior_tilt: float = key(number(-2, 2), 0.0)
    noise_scale: float = key(number(0.01, 100), 1.0)
    r: float = key(number(0, 10), 0.0)
    fields: str = key(check_fields, "T")
    purify_b: bool = key(boolean, False)

    if TYPE_CHECKING:

        def __init__(
            self, *, experiments: Sequence[Experiment | Mapping[str, Any]],
            spectrum: Values = "wmap5", seed: int = 0, method: str = "paper",
            bands: str | Sequence[Sequence[int]] = "paper", window: str = "prolate",
            opening: float | Sequence[float] = 1.0, threshold: float | Sequence[float] = 0.9,
            weights: str = "prior", prior: Values | None = None, prior_scale: float = 1.0,
            prior_tilt: float = 0.0, noise_scale: float = 1.0, r: float = 0.0,
            fields: str = "T", purify_b: bool = False,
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
        if self.r and not isinstance(self.spectrum, str):
            raise InputError("r: it adds tensors to a built-in spectrum only. Remove the key.")
        if "E" in self.fields and not any(e.polarisation for e in self.experiments):
            raise InputError(
                f'fields = "{self.fields}" needs Q and U. Set polarisation = true in an experiment.'
            )
        if "T" in self.fields and not any(e.parts("T") for e in self.experiments):
            raise InputError(
                f'fields = "{self.fields}" needs a temperature. '
                "Give a 'map', or set fields = \"EB\"."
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
        return FIELDS[self.fields]

    def replace(self, **changes: Any) -> "Settings":
        """A copy with some keys changed, and checked again."""
        check_keys(changes, KEYS)
        return replace(self, **changes)


KEYS = tuple(item.name for item in fields(Settings))


def pair_named(settings: Settings, pair: Any) -> str:
    """One of the run's pairs of fields: the first, unless another is named."""
    if pair is None:
        return settings.pairs[0]
    if (name := str(pair).upper()) not in settings.pairs:
        raise InputError(
            f'the pair {name[:20]!r} is not estimated with fields = "{settings.fields}". '
            f"Choose from: {', '.join(settings.pairs)}."
        )
    return name


def band_index(settings: Settings, band: Any) -> int:
    """Users count bands from 1, as the paper does."""
    with blame("band"):
        return integer(1, len(settings.bands))(band) - 1
