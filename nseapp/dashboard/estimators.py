"""The sidebar's three estimators, each of which sets a method, its edges and its threshold."""

from ..engine.needlets.coverage import LEAST_THRESHOLD
from ..settings import Settings
from ..settings.registry import methods
from ..settings.run import PAPER_THRESHOLD

PUBLISHED, UNBIASED, WEIGHTED = ESTIMATORS = "Published", "Unbiased", "Weighted"


def estimator_of(settings: Settings) -> str:
    """Which of the three some settings are."""
    if settings.has_weighted_edges:
        return WEIGHTED
    return UNBIASED if methods()[settings.method].unbiased else PUBLISHED


def with_estimator(settings: Settings, wanted: str, scenario: Settings) -> Settings:
    """Weighted takes the lowest threshold. Unless that has been moved, leaving it gives it back."""
    present = estimator_of(settings)
    if wanted == present:
        return settings
    method = methods()[settings.method]
    is_unbiased = wanted != PUBLISHED
    name = method.name if method.unbiased == is_unbiased else method.counterpart
    if wanted == WEIGHTED:
        name = name if method.needlets else "decoupled"
        return settings.replace(method=name, edges="weighted", threshold=LEAST_THRESHOLD)
    threshold = settings.threshold
    if present == WEIGHTED and threshold == LEAST_THRESHOLD:
        fits = scenario.bands == settings.bands or isinstance(scenario.threshold, float)
        is_usable = fits and not scenario.has_weighted_edges
        threshold = scenario.threshold if is_usable else PAPER_THRESHOLD
    return settings.replace(method=name, edges="threshold", threshold=threshold)
