"""The settings of a whole run. docs/run-files.md explains each key."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..engine.constants import LEAST_THRESHOLD
from ..engine.needlets.bands import BAND_SETS, Band, last_multipole
from ..engine.needlets.windows import WINDOWS
from ..support.errors import InputError, blame
from ..support.words import counted
from . import limits, sources
from .channel import Channel
from .checks import (
    Checked,
    boolean,
    choice,
    integer,
    is_list,
    key,
    list_of,
    number,
    refuse,
)
from .experiment import Experiment, PerBand, Values, check_threshold, per_band
from .methods import METHODS, needlet_method
from .polarisation import FIELDS, check_fields
from .sources import Table

AGGREGATE = "aggregate"
PAPER_THRESHOLD = 0.9
# Harmonics end at a multiple of this, so that dragging the top band seldom calls for new ones.
LMAX_STEP = 512


class _Usual(float):
    """A threshold that nobody chose. A copy of the settings works it out again."""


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
    bands: tuple[Band, ...] = list_of(check_band, limits.BANDS, "bands")(value)
    if twice := [band for band, count in Counter(bands).items() if count > 1]:
        raise InputError(
            f"{list(twice[0])} is given twice, so its modes would count twice. List each band once."
        )
    return bands


check_opening = number(0.01, 20)


def _experiment(value: Any) -> Experiment:
    name = value.get("name") if isinstance(value, Mapping) else None
    with blame(f"'{name[:80]}'" if isinstance(name, str) else "one with no name"):
        return Experiment.from_table(value)


@dataclass(frozen=True, kw_only=True)
class Settings(Checked):
    """A whole run. It is frozen and hashable.

    It takes the keys of a run file's [sky] and [estimator] tables, and docs/run-files.md has
    them all.

    Parameters
    ----------
    experiments : sequence of Experiment or dict
        The maps that are combined.
    spectrum : str, path or ndarray
        The sky of simulated maps and of error bars: a built-in name, a file, or C_ℓ in µK² sr from
        ℓ = 0. For polarisation an array has the rows TT, EE, BB and TE. The default is
        "planck2018".
    method : str
        "decoupled", which is unbiased and the default; "paper" for the published estimator; or
        "cross", "cross-decoupled", "pcl-uniform" or "pcl-weighted".
    bands : str or sequence of (int, int)
        A named set, or the first and the last multipole of each band.
    opening : float or sequence of float
        The radius of the prolates' cap over the paper's, for all bands or for each.
    threshold : float or sequence of float
        The least unmasked share of a needlet that is kept, for all bands or for each. Unless
        it is given, it follows the method: 0.05 with weighted edges, and otherwise 0.9.
    fields : str
        "T", "EB" or "TEB".
    edges : str
        For the decoupled methods: "weighted", the default, which counts a mask's leak as noise,
        or "threshold".
    errors : str
        For the decoupled methods: "analytic", "simulated", or "auto" for simulated error bars
        wherever the analytic ones are doubtful.
    lensing : float
        The share of the lensing BB that delensing has left in the maps.

    Raises
    ------
    InputError
        If a key is unknown, or its value cannot be right.

    Examples
    --------
    >>> telescope = nseapp.Experiment(name="A", nside=32, mask={"galaxy": 0.8}, noise=20)
    >>> settings = nseapp.Settings(experiments=[telescope], bands=[(11, 30), (31, 60)])
    >>> settings.threshold, settings.replace(method="paper").threshold
    (0.05, 0.9)
    """

    experiments: tuple[Experiment, ...] = key(
        list_of(_experiment, limits.EXPERIMENTS, "experiments")
    )
    spectrum: str | Table = key(sources.spectrum, "planck2018")
    seed: int = key(integer(0, 2**53), 0)
    method: str = key(choice(METHODS), "decoupled")
    bands: tuple[Band, ...] = key(_bands, "paper")
    window: str = key(choice(WINDOWS), "prolate")
    opening: PerBand = key(per_band(check_opening), 1.0)
    threshold: PerBand = key(check_threshold, None)
    weights: str = key(choice(("prior", "iterated")), "prior")
    prior: str | Table | None = key(sources.spectrum, None)
    prior_scale: float = key(number(1e-3, 1e3), 1.0)
    prior_tilt: float = key(number(-2, 2), 0.0)
    noise_scale: float = key(number(0.01, 100), 1.0)
    r: float = key(number(0, 10), 0.0)
    fields: str = key(check_fields, "T")
    purify_b: bool = key(boolean, False)
    edges: str = key(choice(("threshold", "weighted")), "weighted")
    errors: str = key(choice(("auto", "analytic", "simulated")), "auto")
    lensing: float = key(number(0, 1), 1.0)

    if TYPE_CHECKING:

        def __init__(
            self, *, experiments: Sequence[Experiment | Mapping[str, Any]],
            spectrum: Values = "planck2018", seed: int = 0, method: str = "decoupled",
            bands: str | Sequence[Sequence[int]] = "paper", window: str = "prolate",
            opening: float | Sequence[float] = 1.0,
            threshold: float | Sequence[float] | None = None,
            weights: str = "prior", prior: Values | None = None, prior_scale: float = 1.0,
            prior_tilt: float = 0.0, noise_scale: float = 1.0, r: float = 0.0,
            fields: str = "T", purify_b: bool = False, edges: str = "weighted",
            errors: str = "auto", lensing: float = 1.0,
        ) -> None: ...  # fmt: skip

    def __post_init__(self) -> None:
        is_chosen = not isinstance(self.threshold, _Usual | None)
        super().__post_init__()
        if not is_chosen:
            object.__setattr__(self, "threshold", _Usual(self.usual_threshold))
        lists = {"opening": self.opening, "threshold": self.threshold}
        lists |= {f"'{e.name}': threshold": e.threshold for e in self.experiments if e.threshold}
        for name, value in lists.items():
            if isinstance(value, tuple) and len(value) != len(self.bands):
                raise InputError(
                    f"{name}: it has {counted(len(value), 'value')} for "
                    f"{counted(len(self.bands), 'band')}. Give one number, or one for each band."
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
        if "T" in self.fields and not any(e.temperature.present for e in self.experiments):
            raise InputError(
                f'fields = "{self.fields}" needs a temperature. '
                "Give a 'map', or set fields = \"EB\"."
            )
        names = Counter(self.names)
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(f"the name '{twice[0]}' would label two estimates. Rename one.")

    @property
    def has_needlets(self) -> bool:
        """Whether its method starts from the needlet sums, and so has thresholds and weights."""
        return not self.method.startswith("pcl")

    @property
    def is_cross(self) -> bool:
        """Whether those sums multiply only different maps."""
        return self.method.startswith("cross")

    @property
    def is_decoupled(self) -> bool:
        """Whether their response is found and undone. If not, no band affects another."""
        return self.method.endswith("decoupled")

    @property
    def is_unbiased(self) -> bool:
        """Whether masks and beams leave its method's mean alone."""
        return self.is_decoupled or not self.has_needlets

    @property
    def counterpart(self) -> str:
        """The needlet method that is unbiased if this one is not, and the other way round."""
        return needlet_method(cross=self.is_cross, decoupled=not self.is_unbiased)

    @property
    def has_weighted_edges(self) -> bool:
        """Only a needlet method that undoes the masks' effect can have them."""
        return self.edges == "weighted" and self.is_decoupled

    @property
    def usual_threshold(self) -> float:
        """That which its method and its edges have unless another is given."""
        return LEAST_THRESHOLD if self.has_weighted_edges else PAPER_THRESHOLD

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
    def channels(self) -> list[Channel]:
        """Those of every experiment that its `fields` need, whether it is switched on or not."""
        every = (channel for e in self.experiments for channel in e.channels(self.fields))
        return list(map(self._reaching, every))

    def _reaching(self, channel: Channel) -> Channel:
        """Its `reach` goes up in steps, so that moving the top band seldom reads it again."""
        reach = -(-max(last_multipole(self.bands), channel.lmax or 0) // LMAX_STEP) * LMAX_STEP
        return replace(channel, reach=reach) if channel.map and reach > channel.reach else channel

    def channels_for(self, field: str) -> tuple[Channel, ...]:
        """The channel in which each experiment sees T, E or B, which may be ABSENT."""
        every = (e.temperature if field == "T" else e.polarised for e in self.experiments)
        channels = tuple(map(self._reaching, every))
        if field == "B" and self.purify_b:
            return tuple(replace(one, pure=True) if one.present else one for one in channels)
        return channels

    @property
    def pairs(self) -> tuple[str, ...]:
        """The pairs of fields whose spectra are estimated."""
        return FIELDS[self.fields]

    def replace(self, **changes: Any) -> "Settings":
        """A copy with some keys changed. A threshold that was never given follows the method."""
        if isinstance(changes.get("threshold"), _Usual):
            changes["threshold"] = float(changes["threshold"])
        return super().replace(**changes)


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
