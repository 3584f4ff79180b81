"""One channel of an experiment: its temperature, or its polarisation."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..engine.sphere.healpix import Healpix
from .actual import Actual
from .masks import Mask
from .noise import NO_NOISE, Noise
from .sources import Source, Table
from .splits import Split

# Images are never averaged down further than this multipole needs. Below it, the sky on smaller
# scales is strong enough to be aliased.
LEAST_REACH = 1536


@dataclass(frozen=True, kw_only=True)
class Channel:
    """All that one channel's maps and instrument depend on, resolved from an experiment's keys.

    docs/run-files.md explains each key. Without a `map` the channel is simulated at `nside`.
    """

    name: str  # The experiment's.
    polarised: bool = False
    present: bool = True

    map: Source | None = None  # With `splits`, it is the first of them.
    splits: tuple[Split, ...] = ()
    reach: int = LEAST_REACH  # The last multipole that the run needs of its map, or more.
    nside: int | None = None
    columns: tuple[str | int | Source | None, ...] = (None,)  # Of T; or of Q and U, or their files.
    hdu: str | int | None = None
    unit: str | None = None
    ordering: str | None = None
    frame: str | None = None
    convention: str | None = None
    # The temperature's keys, for a file of Q and U that states no unit or no frame.
    fallback_unit: str | None = None
    fallback_frame: str | None = None
    beside: Source | None = None  # The temperature's file, if it is another and its frame is a key.

    masks: tuple[Mask, ...] = ()
    premasked: bool | None = None
    apodize: float = 0.0
    apodize_holes: float | None = None
    noises: tuple[Noise, ...] = (NO_NOISE,)  # One for each of its `components`.
    beam: float | Table = 0.0
    unstated: tuple[str, ...] = ()  # Those of beam and noise that are none for want of a key.
    transfer: Table | None = None
    pixel_window: bool = True
    lmax: int | None = None
    gain: float = 1.0  # Times any polarisation efficiency.
    angle: float = 0.0  # In degrees.
    # Those of mask, noise, beam and transfer that Q and U take over from the temperature.
    borrowed: tuple[str, ...] = ()
    pure: bool = False  # Its B is purified: no E leaks into it through the mask.
    # If it is simulated otherwise than it is read: the mistakes, and the channel that it really is.
    actual: Actual | None = None
    truth: "Channel | None" = None

    @cached_property
    def as_read(self) -> "Channel":
        """All that the reading of its files depends on."""
        return (
            replace(self, pure=False, actual=None, truth=None) if self.pure or self.actual else self
        )

    @property
    def simulated_on(self) -> Healpix:
        """Its pixels, if it has no map."""
        return Healpix(self.nside or 1)

    @property
    def needs_pixel_window(self) -> bool:
        """Whether its beam is still to be multiplied by that."""
        return self.pixel_window and not getattr(self.beam, "has_pixel_window", False)

    @property
    def components(self) -> str:
        return "QU" if self.polarised else "T"

    @property
    def label(self) -> str:
        """What warnings and notes call it."""
        return f"{self.name}, polarisation" if self.polarised else self.name

    @property
    def place(self) -> str:
        """Where its keys are, for a refusal."""
        experiment = f"experiment '{self.name}'"
        return f"{experiment}: polarisation" if self.polarised else experiment


# What stands for a channel that an experiment lacks. It takes part in no band.
ABSENT = Channel(name="absent", present=False, nside=1)
