"""An experiment's splits and their weights, checked against each other."""

from dataclasses import dataclass, replace

import numpy as np

from ..settings import Channel
from ..support.errors import InputError
from .noises import ComponentNoise
from .reading import Reading
from .site import MapSite, unlike_pixels
from .stokes import StokesMap, read_stokes

_SAMPLE = 100_000  # Pixels on which two splits are compared.
_UNLIKE = 100  # A ratio of rms that only a unit explains. The nearest two differ by 1000.
# Where all other splits together have less than this share of the weight, they cannot measure the
# noise of the one, and the pixel is masked.
_LEAST_OTHERS = 0.02


def _sample(one: StokesMap) -> np.ndarray:
    values = one.sky.values
    return values[np.isfinite(values)][:: values.size // _SAMPLE + 1].astype(float)


def _check_alike(one: StokesMap, first: StokesMap, channel: Channel) -> None:
    """Refuse a split that cannot be another map of what the `first` shows."""
    frames = [channel.frame or each.sky.frame or "galactic" for each in (one, first)]
    cause = ""
    if one.sky.pixelisation != first.sky.pixelisation:
        cause = unlike_pixels(one.sky.pixelisation, first.sky.pixelisation, str(first.source))
    elif one.microkelvin != first.microkelvin:
        cause = f"it is in {one.sky.unit or 'µK'}, and {first.source} in {first.sky.unit or 'µK'}"
    elif frames[0] != frames[1]:
        cause = f"it is {frames[0]}, and {first.source} is {frames[1]}"
    if cause:
        raise InputError(f"{one.source}: {cause}. Give splits of one size, unit and frame.")
    ratio = np.std(_sample(one)) / (np.std(_sample(first)) or 1)
    if not 1 / _UNLIKE < ratio < _UNLIKE:
        raise InputError(
            f"{one.source}: its values are {ratio:.2g} times as large as those of {first.source}. "
            "Give splits in one unit."
        )


def read_splits(channel: Channel, reading: Reading) -> tuple[list[list[StokesMap]], str]:
    """Each split's components, and the convention that the first one's U had."""
    read = [read_stokes(replace(channel, map=split.file), reading) for split in channel.splits]
    splits = [maps for maps, _ in read]
    for number, maps in enumerate(splits[1:], 1):
        one = maps[0]
        _check_alike(one, splits[0][0], channel)
        for earlier in (other[0] for other in splits[:number]):
            if np.array_equal(one.sky.values, earlier.sky.values, equal_nan=True):
                raise InputError(
                    f"{one.source}: split {number + 1} holds the same map as {earlier.source}, so "
                    "their difference has no noise. List each split once."
                )
    return splits, read[0][1]


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitWeights:
    values: np.ndarray  # (splits, pixels), and zero where a split has no value.
    noise: ComponentNoise  # Roughly that of their mean. Its pattern is NaN where it is unknown.


def split_weights(splits: list[list[StokesMap]], site: MapSite) -> SplitWeights:
    """Q and U share theirs. Splits with no weight maps count alike."""
    channel = site.channel
    site.turn_to(channel.components[0])
    weights = np.ones((len(splits), site.pixelisation.size), np.float32)
    greatest = 0.0
    has_unit = set()
    for row, split, maps in zip(weights, channel.splits, splits, strict=True):
        if split.weight:
            values, microkelvin = site.read_weight(split.weight)
            has_unit.add(bool(microkelvin))
            if len(has_unit) > 1:
                raise InputError(
                    f"weight: of {split.weight.source} and the weights before it, only some state "
                    "a unit. Set the 'unit' of the others."
                )
            values /= (microkelvin or 1) ** 2
            greatest = greatest or values.max()
            row[:] = values / (greatest or 1)
        for one in maps:
            row[np.isnan(one.sky.values)] = 0
    total = weights.sum(0)
    is_known = total - weights.max(0) > _LEAST_OTHERS * total
    with np.errstate(divide="ignore", invalid="ignore"):
        pattern = site.pixelisation.by_area(np.where(is_known, 1 / total, np.float32(np.nan)))

    pixels = np.flatnonzero(is_known & (weights[0] > 0) & (weights[1] > 0))
    pixels = pixels[:: pixels.size // _SAMPLE + 1]
    first, second = (maps[0].sky.values[pixels].astype(float) for maps in splits[:2])
    scaled = (first - second) / np.sqrt(1 / weights[0, pixels] + 1 / weights[1, pixels])
    variance = float(np.var(scaled)) * splits[0][0].microkelvin ** 2 if pixels.size else 0.0
    noise = ComponentNoise(variance=variance, pattern=pattern, shape=None)
    return SplitWeights(values=weights, noise=noise)
