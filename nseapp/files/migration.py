"""Run files, results and links of format 1, as format 2 has them. Nothing else knows format 1.

Format 1 left its defaults unsaid, and they were other ones. Filling them in keeps the numbers.
Whatever is malformed is passed on as it is, for the usual checks to refuse.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

from ..settings.checks import integer
from ..support.errors import InputError, blame

Keys = dict[str, Any]

FORMAT = 2

_DEFAULTS = {"spectrum": "wmap5", "method": "paper", "edges": "threshold"}
# What each preset stated, of the keys that it has since left to the defaults.
_PRESETS: dict[str, Keys] = {
    "six-experiments": {},
    "uneven-noise": {},
    "quick": {},
    "polarisation": {"spectrum": "planck2018", "threshold": 0.5},
    "quick-polarisation": {"spectrum": "planck2018", "threshold": 0.5},
    "wmap9": {"spectrum": "planck2018", "threshold": 0.5, "method": "decoupled"},
}
# The lesson that each value of a link's `tour` opened, and the link's keys that set its dials.
_TOUR = (
    ("",),
    ("ripples", "band"),
    ("needlets", "opening"),
    ("masks", "threshold", "weighted"),
    ("noise", "band"),
    ("sharing", "band"),
    ("aggregate", "without"),
    ("design", "radius", "beam"),
)


def _is_format_1(version: Any) -> bool:
    """Refuse a version that is no format at all."""
    try:
        number = math.nan if isinstance(version, bool) else float(version)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if number not in (1, FORMAT):
        remedy = ", or upgrade nseapp" * (number > FORMAT)
        raise InputError(
            f"version = {str(version)[:40]!r} is not a format that this nseapp reads. Set version "
            f"= {FORMAT}{remedy}."
        )
    return number == 1


def _each(change: Callable[[Keys], Keys], value: Any) -> Any:
    """A table, or a list of them, with each one changed."""
    if isinstance(value, list):
        return [change(one) if isinstance(one, dict) else one for one in value]
    return change(value) if isinstance(value, dict) else value


def _split(split: Keys) -> Keys:
    """Its `file` could also be called `map`."""
    return split if "file" in split else {"file" if k == "map" else k: v for k, v in split.items()}


def _experiment(table: Keys) -> Keys:
    """A real map had no beam and no noise unless it said so."""
    if "splits" in table:
        return {"beam": 0} | table | {"splits": _each(_split, table["splits"])}
    polarisation = table.get("polarisation")
    keys = set(polarisation) if isinstance(polarisation, dict) else set()
    is_real = "map" in table or isinstance(polarisation, str) or keys & {"file", "q"}
    return {"beam": 0, "noise": 0} | table if is_real else table


def _settings(keys: Keys) -> Keys:
    """Keys of [estimator], with any `experiments`. A band that was given twice stays once."""
    keys = dict(keys)
    if "experiments" in keys:
        keys["experiments"] = _each(_experiment, keys["experiments"])
    if not isinstance(bands := keys.get("bands"), list):
        return keys
    first = [j for j, band in enumerate(bands) if bands.index(band) == j]

    def once(table: Keys) -> Keys:
        lists = {key: table.get(key) for key in ("bands", "opening", "threshold")}
        return table | {
            key: [values[j] for j in first]
            for key, values in lists.items()
            if isinstance(values, list) and len(values) == len(bands)
        }

    if "experiments" in keys:
        keys["experiments"] = _each(once, keys["experiments"])
    return once(keys)


def migrated_run(document: Keys) -> Keys:
    """A run file's tables in today's format. One that names no method gets today's estimator."""
    if not _is_format_1(document.get("version", FORMAT)):
        return document
    sky, estimator = document.get("sky", {}), document.get("estimator", {})
    if not (isinstance(sky, dict) and isinstance(estimator, dict)):
        return document
    if "method" in estimator:
        estimator = {"edges": _DEFAULTS["edges"]} | estimator
    estimator = _settings(estimator | {"experiments": document.get("experiment")})
    return {
        "version": FORMAT,
        "sky": {"spectrum": _DEFAULTS["spectrum"]} | sky,
        "experiment": estimator.pop("experiments"),
        "estimator": estimator,
    }


def _with_lesson(link: Keys) -> Keys:
    with blame("tour"):
        lesson, *dials = _TOUR[integer(0, len(_TOUR) - 1)(link["tour"])]
    moved = {key: link[key] for key in dials if isinstance(link.get(key), int | float)}
    return link | {"lesson": lesson, "dials": moved}


def _as_it_was(stated: Mapping[str, Any]) -> Keys:
    """The keys whose defaults have changed, for a scenario that `stated` some of them."""
    keys = {key: stated.get(key, default) for key, default in _DEFAULTS.items()}
    is_weighted = keys["edges"] == "weighted" and "decoupled" in keys["method"]
    return keys | {"threshold": stated.get("threshold", 0.05 if is_weighted else 0.9)}


def migrated_link(link: Keys, scenario: str, run_file: Callable[[], Keys]) -> Keys:
    """A link's values in today's format. It had only what differed from its `scenario`.

    `run_file` gives the tables of the one that is served, as they are written.
    """
    link = _with_lesson(link) if "tour" in link else link
    if not _is_format_1(link.get("v", FORMAT)):
        return link
    unsaid: Keys = {}
    if scenario in _PRESETS:
        unsaid = _as_it_was(_PRESETS[scenario])
    elif (document := run_file()) and _is_format_1(document.get("version", 1)):
        stated = document.get("sky", {}) | document.get("estimator", {})
        unsaid = _as_it_was(stated)
        if "method" not in stated | link:  # The link gets the estimator that its run file does.
            unsaid = {"spectrum": unsaid["spectrum"]}
    others = {"pin", "pins", "simulated", "waiting"} & set(link)
    return unsaid | _settings(link) | {key: _each(_settings, link[key]) for key in others}
