"""An experiment to and from the texts of its form."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from ...files.runs import plain
from ...settings import Experiment
from ...settings.checks import Checked, Kind
from ...support.errors import InputError
from .form_fields import PAIR, SEVERAL, SPLITS, Field, all_fields, naming_fields

Form = Mapping[str, str]

BLANK = Experiment.from_table({
    "name": "My telescope", "nside": 512, "mask": {"discs": [[60, -50, 15]]}, "apodize": 1,
    "noise": {"uk_arcmin": 60}, "beam": 10,
})  # fmt: skip

_SELECTORS = "mask", "noise", "polarised"  # They choose which keys there are, and are none.
_TEXTS = "name", "group", "unit"
_NAMES_OR_NUMBERS = "column", "hdu", "q", "u"


class Mistakes(InputError):
    """What is wrong, by the name of its field. The empty name is for the form as a whole."""

    def __init__(self, fields: dict[str, str]) -> None:
        super().__init__(" ".join(fields.values()))
        self.fields = fields


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _flattened(table: Checked, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each key that is set, under the name of its field, and the choice of each selector."""
    for key, value in table.given().items():
        name = prefix + key
        if key == "polarisation":
            yield "polarised", "yes"
        if key == "splits":
            yield "map", SPLITS
        if isinstance(value, Kind):
            yield name, value.named_by
        if isinstance(value, Checked) and key != "actual":
            yield from _flattened(value, f"{name}.")
        elif key in ("mask", "noise"):
            kind = SEVERAL if key == "mask" else PAIR
            yield name, kind
            yield f"{name}.{kind}", value
        else:
            yield f"{name}.fwhm" if key == "beam" else name, value


def _values(experiment: Experiment) -> dict[str, Any]:
    return {"noise": "rms"} | dict(_flattened(experiment))


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return ("; " if isinstance(value[0], list) else ", ").join(map(_shown, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _shown_masks(masks: list[Any]) -> str:
    names = all(isinstance(mask, str) and not re.search(r"^\[|;", mask) for mask in masks)
    return "; ".join(masks) if names else json.dumps(masks, ensure_ascii=False)


def shown_splits(splits: list[Any]) -> str:
    """From their form in a run file. Tables, and names that hold a separator, are shown as JSON."""
    rows = [list(split.values()) if isinstance(split, dict) else [split] for split in splits]
    if any(re.search(r"^[\[{]|[;,]", str(name)) for row in rows for name in row):
        return json.dumps(splits, ensure_ascii=False)
    return "; ".join(map(", ".join, rows))


def _splits(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    rows = [[name.strip() for name in part.split(",")] for part in text.split(";") if part.strip()]
    if any(len(row) > 2 for row in rows) or [len(row) for row in rows] == [2]:
        raise InputError(
            "Put semicolons between the splits, and a comma before each one's weights."
        )
    return [dict(zip(("file", "weight"), row, strict=False)) for row in rows]


def to_form(experiment: Experiment) -> dict[str, str]:
    values = _values(experiment)
    ways: dict[str, Callable[[Any], str]] = {SEVERAL: _shown_masks, "splits": shown_splits}
    return {name: ways.get(_last(name), _shown)(plain(value)) for name, value in values.items()}


def _number(text: str) -> float:
    """A comma may be the decimal point, and a minus sign may be a typographer's."""
    text = re.sub("[−–]", "-", text)
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"“{text}” can be read in two ways. Write {text.replace(',', '')} or "
            f"{text.replace(',', '.')}."
        )
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"“{text[:40]}” is not a number.") from None


def _numbers(text: str) -> list[float]:
    """With spaces between them, commas may be decimal points. Without, they separate."""
    separator = r",?\s+" if re.search(r"\s", text.strip()) and "." not in text else r"[,\s]+"
    return [_number(item) for item in re.split(separator, text.strip())]


def _read(field: Field, text: str) -> Any:
    """Brackets and quotes, as a run file has them, may be there or not."""
    key = _last(field.name)
    if key in ("unit", *_NAMES_OR_NUMBERS):
        text = text.strip("\"'“”")
    if field.is_file or key in _TEXTS:
        return text
    if field.choices:
        return {"true": True, "false": False}.get(text, text)
    if key in _NAMES_OR_NUMBERS:
        return int(text) if re.fullmatch("[0-9]{1,9}", text) else text
    if key == "splits":
        return _splits(text)
    if key == SEVERAL:
        with suppress(ValueError, RecursionError):
            return json.loads(text)
        return [name.strip() for name in text.split(";") if name.strip()]
    text = re.sub(r"[][]", "", re.sub(r"\]\s*,?\s*\[", ";", text))
    if key in ("discs", "without"):
        return [_numbers(disc) for disc in text.split(";") if disc.strip()]
    if key == "keep" or (key == "threshold" and not re.fullmatch(r"\d*[.,]?\d*", text)):
        return _numbers(text)
    return _number(text)


def _typed(field: Field, text: str) -> Any:
    value = _read(field, text)
    try:
        if field.check:
            field.check(value)
    except InputError as error:
        # The field shows the value, and needs no quotes around it.
        remedy = str(error).rpartition(" is not valid. ")[2]
        raise InputError(remedy.replace(" in quotes", "")) from None
    return value


def _required(form: Form, shown: dict[str, Field]) -> list[str]:
    """The name, the map or its nside, and the key that names each kind of mask or noise."""
    names = ["name", "splits"]
    if not any(form.get(name) for name in ("map", "polarisation.file", "polarisation.q")):
        names.append("nside")
    for selector in shown:
        if _last(selector) in ("mask", "noise") and (kind := form.get(selector)):
            names += naming_fields(selector, kind)
    return [name for name in names if name in shown and name != "noise.rms"]


def _nested(values: dict[str, Any]) -> dict[str, Any]:
    table: dict[str, Any] = {"polarisation": {}} if values.get("polarised") else {}
    for name, value in values.items():
        *parents, key = name.split(".")
        if key in _SELECTORS:
            continue
        if key in ("fwhm", SEVERAL, PAIR):
            key = parents.pop()
        home = table
        for parent in parents:
            home = home.setdefault(parent, {})
        home[key] = value
    return table


def from_form(texts: Mapping[str, Any], before: Experiment | None = None) -> Experiment:
    """What was there `before` stays unless its field was changed. New files are bare names."""
    form = {name: str(text).strip() for name, text in texts.items()}
    old_values, old_form = (_values(before), to_form(before)) if before else ({}, {})
    fields = all_fields()
    shown = {name: field for name, field in fields.items() if field.is_shown(form)}

    values = {}
    for name, value in old_values.items():
        parent, _, key = name.rpartition(".")
        had_field = name in fields and fields[name].is_shown(old_form)
        is_chosen = key == PAIR and parent in shown and form.get(parent) == PAIR
        if is_chosen or not (parent or had_field or name in shown):
            values[name] = value

    mistakes = {name: "Fill this in." for name in _required(form, shown) if not form.get(name)}
    for name, field in shown.items():
        if text := form.get(name):
            try:
                values[name] = (
                    old_values[name] if text == old_form.get(name) else _typed(field, text)
                )
            except InputError as error:
                mistakes[name] = str(error)
    if values.get("polarisation.noise") == PAIR and f"polarisation.noise.{PAIR}" not in values:
        mistakes["polarisation.noise"] = "Only a run file can give these apart. Choose another."
    if mistakes:
        raise Mistakes(mistakes)
    if values.get("map"):
        values.pop("actual", None)  # The form has no field for it.
    if values.get("map") == SPLITS:
        del values["map"]
    return Experiment.from_table(_nested(values))
