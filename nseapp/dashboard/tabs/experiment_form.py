"""An experiment to and from the fields of its form, which are named as its run-file keys are."""

import json
import re
import tomllib
from contextlib import suppress
from typing import Any

from ...errors import InputError, blame
from ...files.runs import inline, plain
from ...settings import Experiment, Mask, Noise, Table
from ...settings.checks import Kind, keys_of

BLANK = Experiment.from_table({
    "name": "My telescope", "nside": 512, "mask": {"discs": [[60, -50, 15]]}, "apodize": 1,
    "noise": {"uk_arcmin": 60}, "beam": 10,
})  # fmt: skip

_TEXT = ("name", "group", "map", "unit", "ordering", "frame")
_NUMBERS = ("nside", "column", "apodize", "lmax", "threshold", "hdu", "gain")
_FAMILIES: dict[str, type[Kind]] = {"mask": Mask, "noise": Noise}


def parts() -> dict[str, Any]:
    """For masks and for noise: each kind's label, and each key with the kinds that have it."""
    found = {}
    for part, family in _FAMILIES.items():
        keys: dict[str, Any] = {}
        for name, kind in family.kinds.items():
            for item in keys_of(kind):
                keys.setdefault(item.name, {**item.metadata, "kinds": []})["kinds"].append(name)
        found[part] = {name: kind.label for name, kind in family.kinds.items()}, keys
    return found


def _show(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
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


def _show_masks(masks: list[Any]) -> str:
    names = all(isinstance(mask, str) and not re.search(r"^\[|;", mask) for mask in masks)
    return "; ".join(masks) if names else json.dumps(masks, ensure_ascii=False)


def _read_masks(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    return [name.strip() for name in text.split(";") if name.strip()]


def _read_keys(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(f"keys = {{ {text} }}")["keys"]
    except (ValueError, RecursionError):
        raise InputError(
            "polarisation: these keys cannot be read. Write them as: noise = 5.0, beam = 30"
        ) from None


def to_form(experiment: Experiment) -> dict[str, str]:
    table = plain(experiment)
    form = {key: _show(table[key]) for key in (*_TEXT, *_NUMBERS) if key in table}
    form |= {key: str(getattr(experiment, key)).lower() for key in ("premasked", "pixel_window")}
    if experiment.polarisation:
        keys = {key: plain(item) for key, item in experiment.polarisation.given().items()}
        form |= {"polarised": "yes", "polarisation": inline(keys)[1:-1].strip()}
    for part in _FAMILIES:
        if isinstance(value := getattr(experiment, part), tuple):
            form[part], form["masks"] = "several", _show_masks(plain(value))
        elif value:
            form[part] = value.named_by
            form |= {f"{part}.{key}": _show(plain(item)) for key, item in value.given().items()}
    if isinstance(experiment.beam, float):
        return form | {"beam.fwhm": _show(experiment.beam)}
    return form | {
        f"beam.{key}": _show(plain(item)) for key, item in experiment.beam.given().items()
    }


def _part(form: dict[str, str], part: str, kind: type) -> dict[str, Any]:
    texts = {key: text for key in keys_of(kind) if (text := form.get(f"{part}.{key.name}"))}
    return {k.name: t if k.metadata.get("file") else _read(k.name, t) for k, t in texts.items()}


def from_form(fields: dict[str, Any], enabled: bool) -> Experiment:
    """Files come back as bare names, still to be admitted."""
    form = {key: str(text).strip() for key, text in fields.items()}
    real = bool(form.get("map"))
    unused = ("nside",) if real else ("column", "unit", "ordering", "hdu")
    given = [key for key in (*_TEXT, *_NUMBERS) if form.get(key) and key not in unused]
    table = {key: form[key] if key in _TEXT else _read(key, form[key]) for key in given}
    table |= {
        key: form[key] == "true"
        for key in ("premasked", "pixel_window")
        if form.get(key) in ("true", "false")
    }
    for part, family in _FAMILIES.items():
        if (kind := form.get(part, "")) in family.kinds:
            table[part] = _part(form, part, family.kinds[kind])
            if kind not in table[part]:
                raise InputError(f"{part}: its {kind} is missing. Fill it in.")
    if form.get("mask") == "several":
        table["mask"] = _read_masks(form.get("masks", ""))
    if form.get("polarised"):
        table["polarisation"] = _read_keys(form.get("polarisation", ""))
    beam = _part(form, "beam", Table)
    if "squared" in beam:
        beam["squared"] = beam["squared"] == "true"
    table["beam"] = beam if "file" in beam else _read("", form.get("beam.fwhm") or "0")
    with blame(form.get("name") or "The experiment"):
        return Experiment.from_table(table | {"enabled": enabled})
