"""What each of a visitor's files seems to be, and what it suggests for a new experiment."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath

import numpy as np

from ...cache import RESULTS, stage
from ...engine.sphere.pixelisation import Pixelisation
from ...errors import InputError
from ...files.describe import describe
from ...plots.pictures import coloured, encoded
from ...plots.projection import Raster, View
from ...plots.scale import Scale
from ...settings import File
from ...settings.units import microkelvin
from .experiment_form import shown_splits
from .form_fields import SPLITS

_SPLIT = re.compile(r"(?i)(?<![a-z])(set|split|half(?:mission|ring)?|hm|bundle|year|yr)[-_]?\d+")
_WEIGHT = re.compile(r"(?i)ivar|weight|hits|nobs")


@dataclass(frozen=True, eq=False, kw_only=True)
class Summary:
    """It keeps none of the file's maps."""

    kind: str = ""
    problem: str = ""
    lines: tuple[str, ...] = ()
    picture: str = ""
    pixelisation: Pixelisation | None = None
    frame: str | None = None
    seen: np.ndarray | None = None  # Which pixels of the picture have a value, or are kept.
    stated_unit: str | None = None
    likely_unit: str = ""  # From its size, if it states none.
    is_polarised: bool = False
    noise: Mapping[str, object] = field(default_factory=dict)  # Its keys, in the map's unit.


def _thumbnail(raster: Raster, values: np.ndarray, signed: bool) -> str:
    is_scaled = signed and np.isfinite(values).any()
    if is_scaled:
        values = values - np.nanmedian(values)
    scale = Scale.fitted("", values, "signed" if signed else "linear")
    if is_scaled:  # Or the Galaxy would leave the rest blank.
        high = 2 * float(np.nanpercentile(np.abs(values), 80)) or scale.high
        scale = replace(scale, low=-high, high=high)
    image = raster.image(values)
    opacity = np.uint8(255) * np.isfinite(image)
    return encoded(np.dstack([coloured(image, scale), opacity]), "png")


@stage(RESULTS)
def summarise(file: File) -> Summary:
    try:
        description = describe(file)
    except InputError as error:
        return Summary(problem=str(error).removeprefix(f"{file}: "))
    contents, warnings = description.contents, description.reading.concerns
    lines = [contents[0].split(": ", 1)[-1]] if len(contents) == 1 else contents[:4]
    if not (sky := description.sky):
        return Summary(kind=description.kind, lines=(*lines, *warnings))

    raster = Raster.of(View(), View().bounds, 240)
    values = sky.pixelisation.look_up(sky.values, raster.vectors, np.nan).astype(float)
    if description.kind == "mask":
        about = description.reading.notes[-1].split(", ")[-1].capitalize() + " of the sky."
    else:
        unit = f"Unit {sky.unit}" if sky.unit else "No unit stated"
        about = f"{unit}; {sky.frame or 'no frame stated'}."
    return Summary(
        kind=description.kind,
        lines=(*(lines or [str(sky.pixelisation)]), about, *warnings),
        picture=_thumbnail(raster, values, signed=description.kind == "map"),
        pixelisation=sky.pixelisation.lattice,
        frame=sky.frame,
        seen=np.nan_to_num(values) != 0,
        stated_unit=sky.unit,
        likely_unit=description.unit,
        is_polarised=description.is_polarised,
        noise=description.noise,
    )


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


def _split_label(file: File) -> str:
    match = _SPLIT.search(PurePath(file.name).name)
    return match[0].lower() if match else ""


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
            if _split_label(other) == _split_label(file)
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


def suggest(file: File, summaries: Mapping[File, Summary], taken: list[str]) -> Suggestion:
    """Only what the files themselves support is filled in."""
    sky = summaries[file]
    name = free_name(PurePath(file.name).name.split(".")[0][:40] or "Map", taken)
    form = {"name": name, "map": file.name, "unit": sky.likely_unit}
    masks = [other.name for other, summary in summaries.items() if _suits(summary, sky)]
    if len(masks) == 1:
        form |= {"mask": "file", "mask.file": masks[0]}

    scale = microkelvin(sky.likely_unit or sky.stated_unit) or 1
    form["noise"] = next(iter(sky.noise), "rms")
    for key, value in sky.noise.items():
        form[f"noise.{key}"] = f"{value * scale:.3g}" if isinstance(value, float) else str(value)
    advice = {
        "variance": "The noise is taken from the file's variance map.",
        "hits": "The noise follows the file's hit counts. Its level is measured on the map.",
        "rms": "The noise is measured on the map's smallest scales.",
    }[form["noise"]]
    if not sky.noise:
        advice = (
            "The map does not show its noise, since the sky is as strong on its smallest scales. "
            "Give its level, or 0 if it is too low to matter."
        )

    asked = ["name", "beam.file", "beam.fwhm", "mask", "mask.file"]
    asked += ["unit"] if sky.likely_unit else []
    asked += [] if sky.frame else ["frame"]
    polarised = ["polarised"] if sky.is_polarised else []
    if splits := splits_beside(file, summaries):
        stem = _SPLIT.sub("", PurePath(file.name).name.split(".")[0], 1).strip("_- ")
        form = {key: value for key, value in form.items() if not key.startswith("noise")}
        form |= {"name": free_name(stem[:40] or "Splits", taken), "noise": "rms"}
        form |= {"map": SPLITS, "splits": _as_splits(splits, summaries)}
        advice = "The noise is measured from the differences of the splits."
        return Suggestion(form=form, asked=[*asked, "splits", *polarised], advice=advice)
    asked += ["noise.rms", "noise.sigma0", *polarised]
    return Suggestion(form=form, asked=asked, advice=advice)
