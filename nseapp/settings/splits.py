"""Several maps of one experiment that show the same sky, each with noise of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from . import limits, sources
from .checks import Checked, is_list, key, list_of
from .sources import Source


@dataclass(frozen=True)
class Split(Checked):
    file: Source = key(sources.maps)
    weight: Source | None = key(sources.maps, None)  # Hits or an inverse variance, in any one unit.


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
