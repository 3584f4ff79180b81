"""Several maps of one experiment that show the same sky, each with noise of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..support.errors import InputError
from . import limits, sources
from .checks import Checked, is_list, key, list_of, text
from .sources import Source

WEIGHT_KINDS = "ivar", "hits", "variance", "sigma"


@dataclass(frozen=True)
class Weight(Checked):
    """A split's noise map. Given as a `file`, its kind is told by its column's name or its unit."""

    file: Source | None = key(sources.maps, None)
    ivar: Source | None = key(sources.maps, None)
    hits: Source | None = key(sources.maps, None)
    variance: Source | None = key(sources.maps, None)
    sigma: Source | None = key(sources.maps, None)
    column: str | int | None = key(sources.column, None)
    hdu: str | int | None = key(sources.hdu, None)
    ordering: str | None = key(sources.ordering, None)
    unit: str | None = key(text, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(set(self.given()) & {"file", *WEIGHT_KINDS}) != 1:
            raise InputError(f"it needs one map. Set one of: file, {', '.join(WEIGHT_KINDS)}.")

    @property
    def kind(self) -> str | None:
        return next((kind for kind in WEIGHT_KINDS if getattr(self, kind)), None)

    @property
    def source(self) -> Source:
        return getattr(self, self.kind or "file")


def _weight(value: Any) -> Weight:
    return Weight.from_table(value) if isinstance(value, Mapping | Weight) else Weight(value)


@dataclass(frozen=True)
class Split(Checked):
    file: Source = key(sources.maps)
    weight: Weight | None = key(_weight, None)


def _split(value: Any) -> Split:
    return Split.from_table(value) if isinstance(value, Mapping | Split) else Split(value)


def check_splits(value: Any) -> tuple[Split, ...]:
    several = value if is_list(value) and not sources.image_wcs(value) else [value]
    splits = list_of(_split, limits.SPLITS, "splits")(several)
    files = [split.file for split in splits]
    if len(splits) == 1:
        raise InputError(
            f"{files[0]} is the only one, and the noise is measured from the differences of two or "
            "more. Add the others, or give it as 'map' with a 'noise'."
        )
    for number, split in enumerate(splits):
        if split.file in files[:number]:
            raise InputError(
                f"{split.file} is given twice, as numbers {files.index(split.file) + 1} and "
                f"{number + 1}. List each split once."
            )
        if (split.weight is None) != (splits[0].weight is None):
            bare = splits[0] if split.weight else split
            raise InputError(f"{bare.file} has no 'weight'. Give one for every split, or for none.")
    return splits
