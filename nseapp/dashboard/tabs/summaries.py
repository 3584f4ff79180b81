"""What each of a visitor's files seems to be."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...engine.sphere.pixelisation import Pixelisation
from ...files.describe import describe
from ...plots.pictures import coloured, encoded
from ...plots.projection import Raster, View
from ...plots.scale import Scale
from ...settings import File
from ...support.cache import RESULTS, stage
from ...support.errors import InputError
from ..wording import in_page_words, worded

# The form's field for each kind of table.
_FIELDS = {
    "beam": "beam.file",
    "noise spectrum": "noise.spectrum.file",
    "transfer function": "transfer.file",
}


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


def is_run_file(name: str) -> bool:
    return name.lower().endswith(".toml")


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
        problem = str(error).removeprefix(f"{file}: ")
        return Summary(problem=problem if is_run_file(file.name) else in_page_words(problem))
    form = {"noise": "spectrum", _FIELDS.get(description.kind, "map"): file.name}
    warnings = [worded(concern, form).words for concern in description.reading.concerns]
    contents = description.contents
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
