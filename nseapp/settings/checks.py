"""Checked dataclass fields. Each check returns the value in its one canonical, hashable form."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields, replace
from numbers import Real
from typing import Any, ClassVar, Self, cast

import numpy as np

from ..support.errors import InputError, blame, suggest

Check = Callable[[Any], Any]


def key(check: Check, default: Any = MISSING, label: str = "", hint: str = "", **form: Any) -> Any:
    """A key of a run file. With a label it is also a field of the dashboard's form.

    In `form`, `file` offers the visitor's files, `choices` maps values to their labels, and
    `rare` folds the field away.
    """
    metadata = {"check": check, "label": label, "hint": hint, **form}
    return field(default=default, metadata=metadata)


def keys_of(table: Any) -> list[Field[Any]]:
    """A table's keys, with the one that names its kind first."""
    return sorted(fields(table), key=lambda item: item.name != getattr(table, "named_by", ""))


@dataclass(frozen=True)
class Checked:
    """A frozen dataclass whose fields are the keys of a run-file table."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if value is not None or item.default is not None:
                with blame(item.name):
                    object.__setattr__(self, item.name, item.metadata["check"](value))

    @classmethod
    def from_table(cls, table: Any) -> Self:
        """From a mapping of keys, with a plain message for one that is unknown or missing."""
        if isinstance(table, cls):
            return table
        check_keys(table, [item.name for item in fields(cls)])
        for item in fields(cls):
            if item.default is MISSING and item.name not in table:
                raise InputError(f"the key '{item.name}' is missing. Add it.")
        return cls(**table)

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, and checked again."""
        check_keys(changes, [item.name for item in fields(self)])
        return replace(self, **changes)

    def given(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        values = ((item, getattr(self, item.name)) for item in keys_of(type(self)))
        return {item.name: value for item, value in values if value != item.default}


class Kind(Checked):
    """One of a family of tables, such as masks, which the first of its keys tells from the others.

    A subclass joins the family by its class statement: `class Mine(Mask, key=…, label=…)`.
    """

    kinds: ClassVar[dict[str, Any]]
    named_by: ClassVar[str]
    label: ClassVar[str]

    def __init_subclass__(cls, key: str = "", label: str = "") -> None:
        if key:
            cls.named_by, cls.label, cls.kinds[key] = key, label, cls

    @classmethod
    def from_table(cls, table: Any) -> Self:
        if isinstance(table, cls):
            return table
        defaults = {f.name: f.default for kind in cls.kinds.values() for f in fields(kind)}
        check_keys(table, defaults)
        given = {
            k: v for k, v in table.items() if v is not None and (is_list(v) or v != defaults[k])
        }
        chosen = next((name for name in cls.kinds if name in given), None)
        if chosen is None:
            raise InputError(f"the table says too little. Set one of: {', '.join(cls.kinds)}.")
        kind = cls.kinds[chosen]
        if extra := sorted(set(given) - {item.name for item in fields(kind)}):
            raise InputError(f"'{extra[0]}' does not go with '{chosen}'. Remove one of them.")
        return cast(Self, super(Kind, kind).from_table(given))


def refuse(value: Any, wanted: str) -> InputError:
    """The error for a value that is not what is `wanted`."""
    shown = repr(value)
    shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
    return InputError(f"{shown} is not valid. Give {wanted}.")


def check_keys(table: Any, known: Iterable[str]) -> None:
    if not isinstance(table, Mapping):
        raise refuse(table, "a table of keys and values")
    for name in table:
        if name not in known:
            raise InputError(f"unknown key '{name}'. {suggest(name, known)}")


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _within(value: Any, low: float, high: float) -> bool:
    return (
        isinstance(value, Real) and not isinstance(value, bool) and low <= float_of(value) <= high
    )


def float_of(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def in_unit(value: Any, unit: str) -> Any:
    """An astropy Quantity as a plain number in `unit`. Anything else is left as it is."""
    if not hasattr(value, "to_value"):
        return value
    try:
        return value.to_value(unit)
    except (ValueError, TypeError):
        raise refuse(
            str(value), f"it in {unit or 'no unit'}, or in a unit that converts to that"
        ) from None


def number(low: float, high: float, unit: str = "", quantity: str = "") -> Check:
    """`unit` is for the message, and `quantity` is how astropy spells it."""

    def check(value: Any) -> float:
        value = in_unit(value, quantity)
        if not _within(value, low, high):
            raise refuse(value, f"a number from {low:g} to {high:g} {unit}".strip())
        return float(value)

    return check


def integer(low: int, high: int) -> Check:
    def check(value: Any) -> int:
        if not _within(value, low, high) or value != int(value):
            raise refuse(value, f"a whole number from {low} to {high}")
        return int(value)

    return check


def boolean(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise refuse(value, "true or false")
    return bool(value)


def text(value: Any) -> str:
    if not isinstance(value, str) or not 0 < len(value.strip()) <= 80 or not value.isprintable():
        raise refuse(value, "one line of text in quotes, of 1 to 80 characters")
    return value.strip()


def choice(options: Iterable[str]) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in options:
            raise InputError(f"{str(value)[:60]!r} is not known. {suggest(value, options)}")
        return value.strip().lower()

    return check


def list_of(check: Check, most: int, what: str) -> Check:
    def check_all(values: Any) -> tuple[Any, ...]:
        if not is_list(values) or not len(values):
            raise refuse(values, f"a list of {what}")
        if len(values) > most:
            raise InputError(f"{len(values)} {what} are over the limit of {most}. Give fewer.")
        return tuple(check(value) for value in values)

    return check_all
