"""An experiment to and from the fields of its form, which are named as its run-file keys are."""

import re
from contextlib import suppress
from typing import Any

from ...errors import InputError, blame
from ...files.runs import plain
from ...settings import Experiment
from ...settings.sources import MASK_KINDS, NOISE_KINDS, NOISE_MAPS

BLANK = Experiment.from_table({
    "name": "My telescope", "nside": 512, "mask": {"discs": [[60, -50, 15]]}, "apodize": 1,
    "noise": {"uk_arcmin": 60}, "beam": 10,
})  # fmt: skip

_TEXT = ("name", "group", "map", "unit", "ordering", "frame")
_NUMBERS = ("nside", "column", "apodize", "lmax", "threshold")
_KINDS = {"mask": MASK_KINDS, "noise": NOISE_KINDS}


def _show(value: Any) -> str:
    if isinstance(value, list):
        return ("; " if isinstance(value[0], list) else ", ").join(map(_show, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _read(key: str, text: str) -> Any:
    """A number or a list where the text is one. Other text is left for the checks to name."""
    if key == "discs":
        return [_read("keep", disc) for disc in text.split(";") if disc.strip()]
    if key == "keep" or (key == "threshold" and "," in text):
        return [_read("", item) for item in re.split(r"[,\s]+", text.strip())]
    with suppress(ValueError):
        return float(text)
    return text


def to_form(experiment: Experiment) -> dict[str, str]:
    table = plain(experiment)
    form = {key: _show(table[key]) for key in (*_TEXT, *_NUMBERS) if key in table}
    form |= {key: str(getattr(experiment, key)).lower() for key in ("premasked", "pixel_window")}
    for part, kinds in _KINDS.items():
        value = getattr(experiment, part)
        given = {key: _show(plain(item)) for key, item in value.given().items()} if value else {}
        form[part] = kind = next((kind for kind in kinds if kind in given), "")
        if kind in NOISE_MAPS:
            given["file"] = given.pop(kind)
        form |= {f"{part}.{key}": text for key, text in given.items()}
    if isinstance(experiment.beam, float):
        return form | {"beam.fwhm": _show(experiment.beam)}
    return form | {
        f"beam.{key}": _show(plain(item)) for key, item in experiment.beam.given().items()
    }


def _part(form: dict[str, str], part: str, keys: tuple[str, ...]) -> dict[str, Any]:
    texts = {key: form.get(f"{part}.{key}", "") for key in keys}
    return {key: text if key == "file" else _read(key, text) for key, text in texts.items() if text}


def from_form(fields: dict[str, Any], enabled: bool) -> Experiment:
    """Files come back as bare names, still to be admitted."""
    form = {key: str(text).strip() for key, text in fields.items()}
    real = bool(form.get("map"))
    unused = ("nside",) if real else ("column", "unit", "ordering")
    given = [key for key in (*_TEXT, *_NUMBERS) if form.get(key) and key not in unused]
    table = {key: form[key] if key in _TEXT else _read(key, form[key]) for key in given}
    table |= {
        key: form[key] == "true"
        for key in ("premasked", "pixel_window")
        if form.get(key) in ("true", "false")
    }
    for part, kinds in _KINDS.items():
        if (kind := form.get(part, "")) in kinds:
            source = "file" if kind in NOISE_MAPS else kind
            values = _part(form, part, (source, *kinds[kind]))
            if source not in values:
                raise InputError(f"{part}: its {source} is missing. Fill it in.")
            table[part] = {kind: values.pop(source), **values}
    beam = _part(form, "beam", ("file", "column", "lmin"))
    table["beam"] = beam if "file" in beam else _read("", form.get("beam.fwhm") or "0")
    with blame(form.get("name") or "The experiment"):
        return Experiment.from_table(table | {"enabled": enabled})
