"""The state as the query of a URL: a scenario, the settings, and what is on screen.

Values are JSON, or bare words. Settings go by their run-file keys.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

from ..engine.emulator import HIGHEST, LOWEST
from ..files.migration import FORMAT, migrated_link
from ..files.runs import PRESETS, plain
from ..lessons.catalogue import OPENING
from ..settings import Settings
from ..settings.checks import check_keys, integer, list_of, number, refuse, text
from ..settings.run import KEYS
from ..support.errors import InputError, blame, suggest
from ..support.internals import validate
from .access import Access, MissingFiles
from .state import MOST_PINS, State

_VIEW = (
    "band", "tab", "layer", "each", "data", "view", "compare", "spot", "dark", "presenting",
    "pair", "relative", "globe", "folded", "beside", "lesson", "dials", "universe", "bookmark",
    "ask", "scope", "round", "guess", "across", "upwards", "skies", "estimate", "blur", "editing",
    "adding", "cell", "field", "checked_ell", "played",
)  # fmt: skip
# Other settings, or lists of them. A link has what differs in each from its own settings,
# or for `unplanted` from the scenario's, which it is nearer to.
_BESIDE = "pin", "pins", "simulated", "waiting", "unplanted"
_LISTS = "pins", "simulated"
# A link states these whatever the scenario has, which stands only for its maps and its bands.
_STATED = tuple(key for key in KEYS if key not in ("experiments", "bands"))

CARRIED = ("scenario", "settings", *_VIEW, *_BESIDE)
TOO_LONG = "unshared"  # The key that stands for settings which an address has no room for.
_LONGEST = 4000  # Proxies often stop at 8 kB for the address, and again for the socket's token.


def address(query: str) -> str:
    """The query itself if it is short enough to work. The browser's history keeps all of it."""
    return query if len(query) <= _LONGEST else f"v={FORMAT}&{TOO_LONG}=1"


def _word(value: Any) -> str:
    bare = isinstance(value, str) and _value(value) == value and value
    return value if bare else json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def _value(word: str) -> Any:
    try:
        return json.loads(word)
    except (ValueError, RecursionError):
        return word


def _differences(settings: Settings, base: Settings) -> dict[str, Any]:
    changed = [key for key in KEYS if getattr(settings, key) != getattr(base, key)]
    values = {key: plain(getattr(settings, key)) for key in changed}
    if "experiments" in values:
        all_on = [[replace(e, enabled=True) for e in run.experiments] for run in (base, settings)]
        if all_on[0] == all_on[1]:
            del values["experiments"]
            values["off"] = [e.name for e in settings.experiments if not e.enabled]
    return values


def _changed(base: Settings, values: Mapping[str, Any]) -> Settings:
    """The inverse of `_differences`."""
    settings = base.replace(**{key: values[key] for key in KEYS if key in values})
    if "off" not in values:
        return settings
    with blame("off"):
        off = (values["off"] != [] and list_of(text, 99, "names")(values["off"])) or ()
        check_keys(dict.fromkeys(off), [e.name for e in settings.experiments])
    experiments = [replace(e, enabled=e.name not in off) for e in settings.experiments]
    return settings.replace(experiments=experiments)


def _base_of(key: str, state: State, access: Access) -> Settings:
    return access.scenarios[state.scenario] if key == "unplanted" else state.settings


def to_query(state: State, access: Access) -> str:
    query: dict[str, Any] = {"v": FORMAT, "scenario": state.scenario}
    query |= {key: plain(getattr(state.settings, key)) for key in _STATED}
    query |= _differences(state.settings, access.scenarios[state.scenario])
    for key in _BESIDE:
        if other := getattr(state, key):
            base = _base_of(key, state, access)
            query[key] = (
                [_differences(one, base) for one in other]
                if key in _LISTS
                else _differences(other, base)
            )
    shown = {key: getattr(state, key) for key in _VIEW}
    query |= {k: v for k, v in shown.items() if v != State.param[k].default or k == "band"}
    return urlencode({key: _word(value) for key, value in query.items()}, safe="[],:")


def view_value(key: str, value: Any) -> Any:
    """A checked value for one of the keys that say what is on screen."""
    check_keys({key: value}, _VIEW)
    with blame(key):
        if key == "spot" and value is not None:
            place = list_of(number(-90, 360), 2, "a longitude and a latitude")(value)
            value = (place[0], number(-90, 90)(place[-1]))
        if key == "universe" or (key == "guess" and value is not None):
            given = list_of(number(0, 100), 6, "six parameters")(value)
            value = tuple(number(a, b)(x) for x, a, b in zip(given, LOWEST, HIGHEST, strict=False))
        if key == "dials" and isinstance(value, dict):
            value = {name: number(-1e6, 1e6)(dial) for name, dial in list(value.items())[:9]}
        if key in ("blur", "checked_ell") and isinstance(value, str) and value.isdecimal():
            value = int(value[:9])  # A menu sends text.
        if key in ("round", "played", "skies", "checked_ell"):
            value = integer(*State.param[key].bounds)(value)
        try:
            validate(State.param[key], value)
        except (ValueError, TypeError):
            raise refuse(value, "a value that the page offers") from None
        return value


def _beside(key: str, value: Any, settings: Settings, access: Access) -> Any:
    """One of the other settings in a link. Pins whose files are gone are left out."""

    def one(values: Any) -> Settings:
        check_keys(values, (*KEYS, "off"))
        return _changed(settings, values)

    with blame(key):
        if key == "waiting":
            return one(value)
        asked = list_of(one, MOST_PINS + 1, "settings")(value) if key in _LISTS else [one(value)]
        admitted = []
        for other in asked:
            with suppress(MissingFiles):
                admitted.append(access.admit(other))
    return tuple(admitted) if key in _LISTS else next(iter(admitted), None)


def from_query(query: Mapping[str, str], access: Access) -> State:
    """Keys that are not ours are left alone: mail and chat programs add their own to links."""
    values = {key: _value(word) for key, word in query.items()}
    scenario = str(values.get("scenario", access.home))
    if scenario not in access.scenarios:
        raise InputError(
            f"there is no scenario '{scenario[:80]}'. {suggest(scenario, access.scenarios)}"
        )
    values = migrated_link(values, scenario, access.run_file)
    base = access.admit(access.scenarios[scenario])
    settings = _changed(base, values)
    state = State()
    try:
        state.open(scenario, access.admit(settings))
    except MissingFiles:
        lacking = [e for e in settings.experiments if access.missing(e)]
        state.open(scenario, access.without(settings, lacking, scenario))
        state.waiting = settings
    else:
        bases = {key: _base_of(key, state, access) for key in _BESIDE if key in values}
        state.param.update({k: _beside(k, values[k], one, access) for k, one in bases.items()})
    state.param.update({key: view_value(key, values[key]) for key in _VIEW if key in values})
    state.band = state.j + 1
    if scenario in PRESETS and not {"v", "scenario", "off", *KEYS, *_VIEW} & set(values):
        state.lesson = OPENING
    return state
