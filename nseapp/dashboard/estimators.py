"""The sidebar's three estimators, each of which sets a method and its edges."""

from ..settings import Settings

PUBLISHED, UNBIASED, WEIGHTED = ESTIMATORS = "Published", "Unbiased", "Weighted"


def estimator_of(settings: Settings) -> str:
    """Which of the three some settings are."""
    if settings.has_weighted_edges:
        return WEIGHTED
    return UNBIASED if settings.is_unbiased else PUBLISHED


def with_method(settings: Settings, method: str, edges: str, scenario: Settings) -> Settings:
    """Weighted edges begin at their own threshold. Unless it has been moved, it ends with them."""
    changed = settings.replace(method=method, edges=edges, threshold=settings.threshold)
    if changed.has_weighted_edges == settings.has_weighted_edges:
        return changed
    if changed.has_weighted_edges:
        return changed.replace(threshold=None)
    if settings.threshold != settings.usual_threshold:
        return changed
    fits = scenario.bands == settings.bands or isinstance(scenario.threshold, float)
    is_usable = fits and not scenario.has_weighted_edges
    return changed.replace(threshold=scenario.threshold if is_usable else None)


def with_estimator(settings: Settings, wanted: str, scenario: Settings) -> Settings:
    """The settings as a click on one of the `ESTIMATORS` leaves them."""
    if wanted == estimator_of(settings):
        return settings
    is_same_kind = settings.is_unbiased == (wanted != PUBLISHED)
    name = settings.method if is_same_kind else settings.counterpart
    if wanted == WEIGHTED and not settings.has_needlets:
        name = "decoupled"
    edges = {PUBLISHED: settings.edges, UNBIASED: "threshold", WEIGHTED: "weighted"}[wanted]
    return with_method(settings, name, edges, scenario)
