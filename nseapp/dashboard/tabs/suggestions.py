"""What a map's file, and the files beside it, suggest for a new experiment."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import PurePath

import numpy as np

from ...settings import File
from ...settings.units import microkelvin
from .experiment_form import shown_splits
from .form_fields import SPLITS
from .summaries import Summary

_SPLIT = re.compile(r"(?i)(?<![a-z])(set|split|half(?:mission|ring)?|hm|bundle|year|yr)[-_]?\d+")
_WEIGHT = re.compile(r"(?i)ivar|weight|hits|nobs")
_EXTENSION = re.compile(r"(?i)(\.(fits?|fts|npy|fz|gz|bz2|xz|zip))+$")
_SHORT_NAME = 16  # The characters for which a legend has room.
_PIXEL_WINDOW = "A map that healpy or pixell simulated usually has no pixel window."


def free_name(name: str, taken: list[str]) -> str:
    return next(n for n in (name, *(f"{name[:74]} {i}" for i in range(2, 99))) if n not in taken)


def _suits(mask: Summary, sky: Summary) -> bool:
    """It has the map's pixels, and keeps most of what the map has seen and hardly anything else."""
    if mask.kind != "mask" or mask.seen is None or sky.seen is None:
        return False
    if mask.pixelisation != sky.pixelisation:
        return False
    both = np.count_nonzero(mask.seen & sky.seen)
    is_same_frame = mask.frame in (None, sky.frame or "galactic")
    return bool(is_same_frame and both > 0.95 * mask.seen.sum() and both > 0.5 * sky.seen.sum())


@dataclass(frozen=True, kw_only=True)
class Suggestion:
    """The form for a map's file, the fields of it to ask about, and a word on its noise."""

    form: dict[str, str]
    asked: list[str]
    advice: str


def _split_label(file: File) -> list[str]:
    """The words that number a split, in its name or in its folders."""
    return [match[0].lower() for match in _SPLIT.finditer(file.name)]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _EXTENSION.sub("", name))


def _differences(file: File, other: File) -> list[int]:
    """The places at which their names have other words."""
    both = zip_longest(_words(file.name), _words(other.name))
    return [place for place, (ours, theirs) in enumerate(both) if ours != theirs]


def _other_maps(file: File, summaries: Mapping[File, Summary]) -> list[File]:
    return [one for one, summary in summaries.items() if summary.kind == "map" and one != file]


def _look_alikes(file: File, summaries: Mapping[File, Summary]) -> list[File]:
    """It and the maps on its pixels whose names differ from its own in one and the same word."""
    by_place: dict[int, list[File]] = {}
    for other in _other_maps(file, summaries):
        places = _differences(file, other)
        if len(places) == 1 and summaries[other].pixelisation == summaries[file].pixelisation:
            by_place.setdefault(places[0], [file]).append(other)
    most = max(by_place.values(), key=len, default=[file])
    return sorted(most, key=lambda one: one.name)


def _name_for(file: File, summaries: Mapping[File, Summary]) -> str:
    """Its file's. A long one keeps its first word, and those that tell it from like names."""
    stem = _EXTENSION.sub("", file.name)
    others = _other_maps(file, summaries)
    base = PurePath(stem).name
    if all(_EXTENSION.sub("", PurePath(other.name).name) != base for other in others):
        stem = base
    words = _words(file.name)
    each = (_differences(file, other) for other in others)
    places = {place for one in each if len(one) <= len(words) / 3 for place in one}
    if len(stem) > _SHORT_NAME and places:
        first = len(words) - len(_words(base))
        stem = " ".join(words[place] for place in sorted({first, *places}) if place < len(words))
    return stem[-74:] or "Map"


def splits_beside(file: File, summaries: Mapping[File, Summary]) -> list[File]:
    """The maps that are plainly splits with this one, in order, or else none.

    They have the same pixels, and their names differ only in a number after a word such as "set".
    """

    def family(one: File) -> object:
        summary = summaries.get(one)
        is_split = summary and summary.kind == "map" and _split_label(one)
        return summary and is_split and (_SPLIT.sub(r"\1", one.name), summary.pixelisation)

    alike = [other for other in summaries if family(file) and family(other) == family(file)]
    return sorted(alike, key=lambda one: (len(one.name), one.name)) if len(alike) > 1 else []


def _as_splits(files: list[File], summaries: Mapping[File, Summary]) -> str:
    """With weights, if just one map of hits or of inverse variance has each one's number."""
    weights = [
        [
            other.name
            for other, summary in summaries.items()
            if _split_label(file)
            and _split_label(other) == _split_label(file)
            and summary.pixelisation == summaries[file].pixelisation
            and _WEIGHT.search(PurePath(other.name).name)
            and other not in files
        ]
        for file in files
    ]
    if any(len(names) != 1 for names in weights):
        return shown_splits([file.name for file in files])
    both = zip(files, weights, strict=True)
    return shown_splits([{"file": file.name, "weight": name} for file, (name,) in both])


def _noise_form(sky: Summary) -> tuple[dict[str, str], str]:
    """The fields of the noise that a map shows, and a word on them."""
    scale = microkelvin(sky.likely_unit or sky.stated_unit) or 1
    form = {"noise": next(iter(sky.noise), "rms")}
    for key, value in sky.noise.items():
        form[f"noise.{key}"] = f"{value * scale:.3g}" if isinstance(value, float) else str(value)
    if not sky.noise:
        return form, (
            "Without the beam, the map's noise cannot be told from its sky. If you do not know the "
            "noise, give the beam and press Add, and it is measured if it shows."
        )
    return form, {
        "variance": "The noise is taken from the file's variance map.",
        "hits": "The noise follows the file's hit counts. Its level is measured on the map.",
        "rms": "The noise is measured on the map's smallest scales.",
    }[form["noise"]]


def suggest(file: File, summaries: Mapping[File, Summary], taken: list[str]) -> Suggestion:
    """Only what the files themselves support is filled in."""
    sky = summaries[file]
    form, advice = _noise_form(sky)
    form |= {"name": _name_for(file, summaries), "map": file.name, "unit": sky.likely_unit}
    masks = [other.name for other, summary in summaries.items() if _suits(summary, sky)]
    if len(masks) == 1:
        form |= {"mask": "file", "mask.file": masks[0]}

    plain_splits = splits_beside(file, summaries)
    splits = plain_splits or _look_alikes(file, summaries)
    form["splits"] = _as_splits(splits, summaries)
    if plain_splits:
        stem = _SPLIT.sub("", _EXTENSION.sub("", PurePath(file.name).name), 1).strip("_- ")
        form |= {"name": stem[-74:] or "Splits", "map": SPLITS}
        advice = "The noise is measured from the differences of the splits."
    elif len(splits) > 1:
        advice += (
            f" If the {len(splits)} maps that are named alike are splits of one, choose Several "
            "splits under Map."
        )
    form["name"] = free_name(form["name"], taken)

    asked = ["name", "map", "splits", "pixel_window", "beam.file", "beam.fwhm"]
    asked += ["noise", "noise.sigma0", "mask"]
    asked += ["unit"] if sky.likely_unit else []
    asked += [] if sky.frame else ["frame"]
    asked += ["polarised"] if sky.is_polarised else []
    return Suggestion(form=form, asked=asked, advice=f"{advice} {_PIXEL_WINDOW}")
