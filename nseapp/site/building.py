"""Writing the site. It is made beside its folder, part by part, and takes its place once whole."""

import json
import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bokeh.util.paths import static_path

from ..dashboard.opening import opening
from ..dashboard.templates import TEMPLATES, explore_script, joined, lesson_words
from ..engine.emulator import HIGHEST, LOWEST, Universe
from ..estimation.run import Progress, work
from ..files.archives import is_fetched
from ..files.disk import atomic
from ..files.runs import load_run
from ..lessons import catalogue
from ..lessons.catalogue import LESSONS, Position, stops
from ..lessons.runs import estimated
from ..support.errors import InputError
from ..support.store import code_stamp
from . import explore
from .game import game_part
from .parts import grid_of, packed, starts, thinned

_LIST = "nseapp-site.txt"  # Every file of a site, so that one with no others may be replaced.


@dataclass(frozen=True, kw_only=True)
class Plan:
    run: str = "six-experiments"  # That of Explore.
    game_run: str = "six-experiments"  # That with which the game's universes are observed.
    kiosk: float = 0  # The seconds alone after which it returns to the opening, if any.
    most_positions: int | None = None  # Of any lesson, in place of its own.

    @property
    def lessons(self) -> dict[str, dict[str, Any]]:
        return {name: thinned(lesson, self.most_positions) for name, lesson in LESSONS.items()}


def _files(folder: Path) -> set[str]:
    paths = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return {path.relative_to(folder).as_posix() for path in paths}


def _check_is_free(folder: Path, name: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{name}: this is a file. Give the name of a new or empty folder.")
    listing = folder / _LIST
    ours = listing.read_text("utf-8", "replace").splitlines() if listing.is_file() else []
    if others := sorted(_files(folder) - set(ours)):
        raise InputError(
            f"{name}: it holds other files, such as {others[0]}, and is left as it is. Give a new "
            "or empty folder."
        )
    if not folder.parent.is_dir() or folder in (Path.cwd(), *Path.cwd().parents):
        raise InputError(
            f"{name}: the site takes the place of this folder, so it must lie in one that exists, "
            "and not be the one that you are in. Choose another."
        )


def _draft_beside(folder: Path, plan: Plan) -> Path:
    """Where the site grows. What other code or another plan has left there is cleared away."""
    home = folder.with_name(f".{folder.name}.nseapp-partial")
    stamp = repr((code_stamp(), replace(plan, kiosk=0), is_fetched("wmap9")))
    mark = home / "stamp"
    if home.exists() and not (mark.is_file() and mark.read_text("utf-8", "replace") == stamp):
        shutil.rmtree(home)
    for name in ("parts", "pictures"):
        (home / "site" / name).mkdir(parents=True, exist_ok=True)
    mark.write_text(stamp, "utf-8")
    return home / "site"


def _write_part(draft: Path, name: str, make: Callable[[], Mapping[str, Any]]) -> None:
    """Unless it is there from before."""
    path = draft / "parts" / f"{name}.js"
    if not path.exists():
        part = json.dumps(make(), separators=(",", ":"))
        with atomic(path) as scratch:
            scratch.write_text(f"arrived({json.dumps(name)}, {part})\n", "ascii")


def _lesson_part(draft: Path, plan: Plan, name: str, progress: Progress | None) -> dict[str, Any]:
    """It writes the lesson's pictures too."""
    lessons = plan.lessons
    lesson = lessons[name]
    slots = {}

    def draw(position: Position) -> None:
        slots[position] = catalogue.scene(name, position).slots(lesson["numbers"])

    label = f"{list(lessons).index(name) + 1} of {len(lessons)}: {lesson['title']}"
    work([(label, [partial(draw, position) for position in grid_of(lesson)])], progress)
    part, pictures = packed(lesson, (slots[position] for position in grid_of(lesson)))
    for path, data in pictures.items():
        (draft / path).write_bytes(data)
    words = partial(lesson_words, lessons, name, starts(lesson))
    return part | {"words": [words(asking=False), words(asking=True)]}


def _write_explore(draft: Path, plan: Plan, progress: Progress | None) -> None:
    settings = load_run(plan.run)
    parts = explore.parts(settings)
    if not all((draft / "parts" / f"{name}.js").exists() for name in parts):
        work(explore.phases(settings), progress)
    for name, orders in parts.items():
        _write_part(draft, name, partial(explore.part, orders))
    # Bokeh's own file has its licence in it.
    bokeh = (static_path() / "js/bokeh.min.js").read_text("utf-8")
    (draft / "parts/plots.js").write_text(f"{bokeh}\n;{explore_script()}", "utf-8")


def _write_page(draft: Path, plan: Plan) -> None:
    lessons = plan.lessons
    dials = {
        name: [[key, stops(one["dials"][key]), start] for key, start in starts(one).items()]
        for name, one in lessons.items()
    }
    site = {
        "lessons": list(dials.items()),
        "route": [*catalogue.route(lessons), explore.NAME],
        "explore": {"name": explore.NAME, **explore.start(load_run(plan.run))},
        "kiosk": plan.kiosk,
        "parameters": Universe._fields,
        "planck": Universe(),
        "limits": list(zip(LOWEST, HIGHEST, strict=True)),
    }
    page = TEMPLATES.get_template("site.html").render(
        site=site,
        style=joined("page.css", "explore.css", "stage.css", "site.css"),
        opening=opening(),
        first_lesson=next(iter(lessons)),
        explore=explore.NAME,
        polarised=(),
        pairs=[],
    )
    (draft / "index.html").write_text(page, "utf-8")
    script = joined("slots.js", "stage.js", "game.js", "site_explore.js", "site.js")
    (draft / "site.js").write_text(script, "utf-8")
    (draft / _LIST).write_text("\n".join(sorted({_LIST, *_files(draft)})), "utf-8")


def _put_in_place(draft: Path, folder: Path) -> None:
    before = draft.with_name("before")
    shutil.rmtree(before, ignore_errors=True)
    if folder.exists():
        folder.rename(before)
    draft.rename(folder)
    shutil.rmtree(draft.parent)


def build(name: str, plan: Plan, progress: Progress | None = None) -> Path:
    """Write the site in the folder of this `name`, going on from any earlier try."""
    folder = Path(os.path.realpath(name))
    try:
        _check_is_free(folder, name)
        draft = _draft_beside(folder, plan)
        for lesson in plan.lessons:
            _write_part(draft, lesson, partial(_lesson_part, draft, plan, lesson, progress))
        _write_explore(draft, plan, progress)
        _write_part(draft, "game", lambda: game_part(estimated(load_run(plan.game_run))))
        _write_page(draft, plan)
        _check_is_free(folder, name)
        _put_in_place(draft, folder)
    except OSError as error:
        raise InputError(
            f"{name}: it cannot be written ({error.strerror}). Free some space, or choose another "
            "folder. The same command goes on from where it stopped."
        ) from None
    return folder
