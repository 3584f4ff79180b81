"""The lesson in which a class looks for a mistake in one of two simulated maps."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

from ..checks.details import disagreement, evidence_of
from ..checks.report import inquiries
from ..pipeline.analysis import Analysis
from ..plots import checks
from ..settings import Settings
from .scene import Panel, Scene


class _Case(NamedTuple):
    actual: dict[str, object]  # What the second map is really like.
    answer: str
    clue: str


_CASES = (
    _Case({}, "Nothing is wrong", "The points scatter about zero, and the map is even."),
    _Case({"source": [70, 45, 2500]}, "One map has a source", "Look for the one dark red place."),
    _Case({"noise": 46}, "One map is noisier than stated", "The whole sky is too red."),
    _Case(
        {"gain": 1.03},
        "One map is 3 % too strong",
        "The map shows nothing, but the orange crosses do: the difference follows the sky itself.",
    ),
    _Case(
        {"noise": {"rms": 38, "pattern": "scan"}},
        "One map is deeper in some places than stated",
        "Whole regions are blue, and others red.",
    ),
)


def settings_of(case: int) -> Settings:
    """Cases are counted from 0."""
    camera = {"nside": 128, "beam": 30, "noise": 40, "mask": {"galaxy": 0.8}, "apodize": 2}
    twins = [
        camera | {"name": "A", "noise": 15},
        camera | {"name": "B", "actual": _CASES[case].actual},
    ]
    return Settings(experiments=twins, bands=[(129, 256)], seed=case)


@cache
def _panels(case: int) -> tuple[Panel, Panel]:
    (inquiry,) = inquiries(Analysis(settings_of(case)))
    on_sky = disagreement(inquiry, (0, 1), "T", inquiry.scope.bands[0])
    assert on_sky
    labels = {"TT": "the difference, squared", "T": "the difference times the mean"}
    return (
        Panel("Where the two maps differ", *checks.disagreement_map(on_sky, inquiry.frame)),
        Panel("At which sizes", *checks.null_plot(evidence_of(inquiry, (0, 1)), labels, None)),
    )


def mistake(case: int, answer: int) -> Scene:
    on_sky, by_size = _panels(case - 1)
    if not answer:
        return Scene((on_sky, by_size), {"clue": "What is wrong here, if anything?"})
    told = _CASES[case - 1]
    return Scene(
        (replace(on_sky, title=f"The answer: {told.answer}"), by_size), {"clue": told.clue}
    )
