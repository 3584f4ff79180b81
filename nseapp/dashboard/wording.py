"""Messages in the page's words. They are written for run files, whose keys the page never shows.

A message names a key as `'key'`, and gives it a value as `key = value` or `'key' to value`. Each
key becomes the label of its field or control, and each value what would be typed or chosen there.
"""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..settings import Noise, Settings
from ..settings.polarisation import CONVENTIONS
from ..settings.sources import FRAME_NAMES, ORDERINGS
from .controls import Controls
from .tabs.experiment_form import Form, to_form
from .tabs.form_fields import Field, all_fields, shown_fields

# What the page does in another way than by a field, each as a pattern and what replaces it.
_PHRASES = {
    r"([Ss])et purify_b = false": r"\1witch to Plain B",
    r", with enabled = false": " in the sidebar",
    r"set 'enabled' to false in (.*)\.$": r"switch \1 off.",
    r"add \{ ?without = \[\[.*, ([\d.]+)\]\].*\} to the 'mask'": r"mask \1° around it",
    r"its map with scale = ": "its map, with scale = ",
    r"Write \{ file = \S+, unit = \.\.\. \} with": "Set 'unit' to",
    r"Write \{ file = \S+, (.*?) \}": r"Set \1",
    r"be the noise's '(hits|variance)'": r"be the 'noise', as a map of \1",
    r"Remove the key 'polarisation'": "Set polarisation = false",
    r"Remove (the|that) key(?! ')": "Clear it",
    r"Remove (the key )?'": "Clear '",
    r"the key '": "'",
    r"\[(longitude, latitude, radius)\]": r"\1",
    r"(?<!noise's )'spectrum'": "assumed spectrum",
    r"'(bands|weight)'": r"\1",
}
_VALUE = r'\{.*?\}+|\[.*?\]+|"[^"]*"|true|false|[-−]?\d+(?:\.\d+)?(?:e[-+]?\d+)?'
_KEY = re.compile(
    # After these words, what is in quotes is the user's or the file's.
    r"(?<!column )(?<!extension )(?<!experiment )(?<!name )(?<!mean )(?<!says )(?<!unit )"
    r"(?P<lead>(?P<owner>noise|mask|polarisation|experiment)'s (?:own )?)?"
    rf"(?:'(?P<quoted>[a-z_0-9]+)'(?: to (?P<told>{_VALUE})(?! degrees))?"
    rf"|(?<![\w./])(?P<assigned>[a-z_0-9]+) = (?P<value>{_VALUE}))"
)
_ASKS = re.compile(r"(?i)\b(set|raise|lower|clear)\b")
_CHOICES = FRAME_NAMES | ORDERINGS | CONVENTIONS | {unit: unit for unit in ("K", "mK", "uK")}
_HOMES = "", "noise.", "mask.", "polarisation.", "beam.", "noise.spectrum."
_SWITCH = {"true": "yes", "false": ""}  # The values of the field that stands for `polarisation`.


@dataclass(frozen=True, kw_only=True)
class Mention:
    """A key that a message names, as the field that it is."""

    field: str
    value: Any  # None if it is given none.
    is_asked: bool  # Its sentence asks for it to be changed.


@dataclass(frozen=True, kw_only=True)
class Worded:
    words: str
    path: str  # Of the table that they are about, such as `mask.`.
    file: str  # The field with the file that they begin by naming, if any.
    mentions: list[Mention]


def _control(key: str) -> Field | None:
    """The sidebar's control for a key of the run."""
    if key not in Controls.param or key == "name":
        return None
    control = Controls.param[key]
    choices = {str(value): label for label, value in getattr(control, "names", {}).items()}
    return Field(name=key, label=control.label, hint="", choices=choices)


def _field(
    key: str, path: str, shown: Mapping[str, Field], every: Mapping[str, Field]
) -> Field | None:
    """The field for a key of the table at `path`, or of one above it, or else of any."""
    parts = path.split(".")
    near = ["".join(f"{part}." for part in parts[:n]) for n in reversed(range(len(parts)))]
    for fields, homes in ((shown, near), (every, (*near, *_HOMES))):
        for name in (f"{home}{key}{end}" for home in homes for end in ("", ".file")):
            if name in fields:
                return fields[name]
    return _control(key)


def _label(field: Field) -> str:
    return f"“{re.sub(r' [(].*', '', field.label)}”"


def _noise_words(noise: dict[str, Any]) -> str:
    """A noise's table, of which a message changes only the level."""
    levels = (key for key in noise if key in Noise.kinds and isinstance(noise[key], float))
    parts = [f"{noise[key]:g} {Noise.kinds[key].label}" for key in levels] or ["the same"]
    for key in ("sigma0", "scale"):
        if key in noise:
            parts.append(f"{_label(all_fields()[f'noise.{key}'])} = {noise[key]:g}")
    return ", with ".join(parts)


def _value_words(field: Field, value: Any) -> str:
    """A run file's value as it would be typed in a field, or chosen from its menu."""
    choices = field.choices or {}
    if isinstance(value, list):
        return ", ".join(_value_words(field, one) for one in value)
    if isinstance(value, dict):
        return _noise_words(value)
    if isinstance(value, bool):
        text = str(value).lower()
        if text not in choices:  # A menu's default has no value of its own.
            text = _SWITCH[text] if field.name == "polarised" else ""
        return choices.get(text, text)
    if isinstance(value, str):
        return choices.get(value, value)
    return (f"{value:g}" if isinstance(value, float) else str(value)).replace("-", "−")


def _parsed(text: str | None) -> Any:
    try:
        return tomllib.loads(f"value = {text}".replace("−", "-"))["value"]
    except tomllib.TOMLDecodeError:
        return None


def _translated(message: str, path: str, shown: Mapping[str, Field]) -> tuple[str, list[Mention]]:
    """The message with labels in place of its keys, and those keys. `path` is its table's."""
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    every = all_fields() if _KEY.search(message) else {}
    mentions = []

    def replaced(match: re.Match[str]) -> str:
        key, value = match["quoted"] or match["assigned"], _parsed(match["told"] or match["value"])
        home = {None: path, "experiment": ""}.get(match["owner"], f"{match['owner']}.")
        home = f"polarisation.{home}" if path.startswith(f"polarisation.{home}") else home
        if key == "polarisation":  # It is a switch, a file, or a table of columns.
            key = {bool: "polarised", dict: "polarisation.q"}.get(type(value), "polarisation.file")
            value = value if key == "polarised" else None
        if not (field := _field(key, home, shown, every)):
            return match[0]
        sentence = message[: match.start()].rpartition(". ")[2]
        is_asked = bool(_ASKS.search(sentence)) or message.startswith(" is missing", match.end())
        mentions.append(Mention(field=field.name, value=value, is_asked=is_asked))
        words = f"{match['lead'] or ''}{_label(field)}"
        if value is None:
            return words
        joint = "to" if is_asked and "as in " not in sentence else "="
        return f"{words} {joint} {_value_words(field, value)}"

    words = _KEY.sub(replaced, message)
    return re.sub(r'"(\w+)"', lambda match: _CHOICES.get(match[1], match[0]), words), mentions


def _table_path(words: str, form: Form, shown: Mapping[str, Field]) -> tuple[str, str]:
    """The path of the table that a message begins by naming, and the rest of the message."""
    path = ""
    while step := re.match(r"(\w+): ", words):
        inner = f"{path}{step[1]}."
        if not any(f"{name}.".startswith(inner) for name in shown):
            break
        path, words = inner, words[step.end() :]
    is_own = any(form.get(name) for name in shown if f"{name}.".startswith(path))
    # What Q and U do not state is the temperature's.
    return path if is_own or path == "polarisation." else path.removeprefix("polarisation."), words


def worded(message: str, form: Form) -> Worded:
    """A message about the experiment in a `form`, from after that experiment's name."""
    shown = shown_fields(form)
    path, words = _table_path(message, form, shown)
    holding = [
        name
        for name, one in shown.items()
        if one.is_file and form.get(name) and re.match(rf"{re.escape(form[name])}[: ]", words)
    ]
    file = max(holding, key=lambda name: name.startswith(path), default="")
    if "." in file:
        path = f"{file.rpartition('.')[0]}."
    words, mentions = _translated(words, path, shown)
    return Worded(words=words, path=path, file=file, mentions=mentions)


def in_page_words(message: str, settings: Settings | None = None) -> str:
    """Any message. One about an experiment of the `settings` names that experiment's fields."""
    for experiment in settings.experiments if settings else ():
        name = re.escape(experiment.name)
        if whose := re.match(rf"(experiment '{name}'|{name})(: |, (?=polarisation: ))", message):
            about = worded(message[whose.end() :], to_form(experiment))
            channel = ", polarisation" * message.startswith("polarisation: ", whose.end())
            return f"{experiment.name}{channel}: {about.words}"
    return _translated(message, "", {})[0]
