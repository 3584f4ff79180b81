"""Names for settings that are compared, in the sidebar's words."""

from collections.abc import Sequence

from ..settings import Settings
from ..settings.methods import METHODS
from ..settings.run import KEYS
from ..support.words import counted
from .controls import SPECTRUM_LABELS, Controls
from .estimators import WEIGHTED, estimator_of

_IN_ESTIMATOR = "method", "edges"
_OTHER_LABELS = {"spectrum": "Sky", "weights": "Prior"}
_VALUES = SPECTRUM_LABELS | {None: "the sky's", "prior": "given"}


def _estimator(settings: Settings) -> str:
    """The button that is pressed, or else the method that was chosen under More settings."""
    if settings.method in ("paper", "decoupled"):
        return estimator_of(settings)
    return METHODS[settings.method] + f", {WEIGHTED}" * settings.has_weighted_edges


def _words(settings: Settings, key: str) -> str:
    value = getattr(settings, key)
    if key == "experiments":
        return "+".join(e.name for e in value if e.enabled)
    if key == "bands":
        return counted(len(value), "band")
    control = Controls.param.objects(False).get(key)
    label = _OTHER_LABELS.get(key) or (control.label if control else key)
    if isinstance(value, tuple | float):
        return f"{label.lower()} {'by band' if isinstance(value, tuple) else f'{value:g}'}"
    choices = _VALUES | {value: name for name, value in getattr(control, "names", {}).items()}
    return f"{label.lower()}: {choices.get(value, getattr(value, 'file', value))}"


def variant_labels(variants: Sequence[Settings]) -> list[str]:
    """Each by its estimator and its threshold, and by whatever else tells it from the others."""
    keys = [
        key
        for key in KEYS
        if key not in (*_IN_ESTIMATOR, "seed")
        and (key == "threshold" or len({getattr(one, key) for one in variants}) > 1)
    ]
    return [
        f"{i}: {', '.join([_estimator(one), *(_words(one, key) for key in keys)])}"
        for i, one in enumerate(variants, 1)
    ]
