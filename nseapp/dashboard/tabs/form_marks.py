"""A refusal as marks on the experiment form: at the field that it is about, in the form's words."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...support.errors import InputError
from ..wording import Mention, in_page_words, worded
from .experiment_form import Form, Mistakes
from .form_fields import Field, naming_fields, shown_fields


@dataclass(frozen=True)
class Marks:
    # What is wrong, by the name of its field. The empty name is for the form as a whole.
    fields: dict[str, str] = field(default_factory=dict)
    mentioned: list[str] = field(default_factory=list)  # Other fields that must be in sight.
    suggested: dict[str, str] = field(default_factory=dict)  # Texts that the map gives for some.


def _stating(name: str, form: Form, shown: Mapping[str, Field]) -> str:
    """The field that states a mask, a noise or a beam, in place of the choice of its kind."""
    names = [*naming_fields(name, form.get(name, "")), name.replace("beam.file", "beam.fwhm")]
    return next((one for one in (*names, name) if one in shown), "")


def _suggested(mentions: list[Mention]) -> dict[str, str]:
    texts = {}
    for mention in (one for one in mentions if not one.is_asked):
        if mention.field.endswith("beam.file") and isinstance(mention.value, float):
            texts[mention.field.replace("file", "fwhm")] = f"{mention.value:g}"
        elif mention.field.endswith("noise") and isinstance(mention.value, dict):
            ((kind, level),) = mention.value.items()
            texts |= {mention.field: kind, f"{mention.field}.{kind}": f"{level:g}"}
    return texts


def marks_of(error: InputError, form: Form) -> Marks:
    if isinstance(error, Mistakes):
        return Marks({name: in_page_words(words) for name, words in error.fields.items()})
    words = str(error)
    if whose := re.match(r"(?:experiments?:? )?'(.*?)': ", words):
        words = words[whose.end() :]
        if whose[1] != form.get("name", "").strip() and not form.get("copy"):
            return Marks({"": f"{whose[1]}: {in_page_words(words)}"})
    about, shown = worded(words, form), shown_fields(form)
    named = [_stating(one.field, form, shown) for one in about.mentions]
    asked = [name for name, one in zip(named, about.mentions, strict=True) if one.is_asked]
    table = [_stating(name, form, shown) for name in (about.path[:-1], f"{about.path}file")]
    texts = (name for name in shown if name != "name" and not shown[name].choices)
    quoted = [name for name in texts if form.get(name) and f"'{form[name]}'" in about.words]
    place = next(filter(None, [*asked, *quoted, about.file, *table, *named]), "")
    # A file's name keeps its case.
    words = (
        about.words
        if about.file
        else re.sub("^(?!nside)[a-z]", lambda m: m[0].upper(), about.words)
    )
    return Marks({place: words}, list(filter(None, named)), _suggested(about.mentions))
