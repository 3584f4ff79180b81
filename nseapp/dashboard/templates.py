"""The templates, styles and scripts that the served page and the static site have in common."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from ..frames.maps import THRESHOLD_STEPS
from ..frames.sliders import OPENING_STEPS
from ..lessons.catalogue import route
from ..lessons.game import DIALS
from ..support.internals import SCRIPT

STATIC = Path(__file__).with_name("static")
TEMPLATES = jinja2.Environment(loader=jinja2.FileSystemLoader(STATIC), autoescape=True)
TEMPLATES.globals["steps"] = {"opening": OPENING_STEPS, "threshold": THRESHOLD_STEPS}


def joined(*names: str) -> str:
    """The text of some static files, end to end."""
    return "".join((STATIC / name).read_text("utf-8") for name in names)


def explore_script() -> str:
    """It defines `followExplore`, and keeps its other names to itself."""
    names = "frames", "table", "plots", "spectrum", "needlet", "sky", "maps", "sliders", "explore"
    body = joined(*(f"explore/{name}.js" for name in names))
    return f"{SCRIPT}const followExplore = (() => {{\n{body}\nreturn followExplore\n}})()\n"


def lesson_words(
    lessons: Mapping[str, Any], name: str, values: Mapping[str, float], **more: object
) -> str:
    """A lesson's text, its dials at these `values`, and the way to the others."""
    template = TEMPLATES.get_template("lesson.html")
    return template.render(name=name, lessons=lessons, values=values, route=route(lessons), **more)


def universe_dials(values: tuple[float, ...]) -> str:
    """The six sliders of the game and of the Cosmology tab."""
    macros: Any = TEMPLATES.get_template("dial.html").module
    each = zip(DIALS.items(), values, strict=True)
    return "".join(macros.dial("universe", key, dial, value) for (key, dial), value in each)
