"""What a study found, in one sentence."""

import numpy as np

from ..support.words import counted
from .comparison import Comparison
from .statistics import MonteCarlo
from .tuning import Tuning

_SIGNIFICANT = 3.5  # Standard errors: chance passes this in one of forty bands 2 % of the time.
_OF_SPLITS = (
    "Splits are simulated as one map, with their measured noise spectrum and depth. That leaves "
    "out stripes and the scatter of measuring the noise, which a run's own error bars include."
)


def monte_carlo_verdict(study: MonteCarlo, name: str = "aggregate") -> str:
    """Whether an estimate is biased, and whether its error bars are true."""
    from scipy import stats

    label = name if study.settings.fields == "T" else f"{name} {study.pair}"
    k = study.names.index(name)
    count = len(study.powers)
    is_full = np.isfinite(study.mean[k])
    if not is_full.any():
        return f"Every band of {label} is empty."
    offset = (study.mean - study.truth)[k, is_full]
    limit = (
        stats.t.isf(stats.norm.sf(_SIGNIFICANT), count - 1) * study.sd[k, is_full] / np.sqrt(count)
    )
    biased = np.abs(offset) > limit
    pulls = np.abs(offset) / study.error[k, is_full]
    least = np.median(limit / study.error[k, is_full])  # The least bias that would show.
    if biased.any():
        verdict = (
            f"is biased in {biased.sum()} of {counted(is_full.sum(), 'band')}, "
            f"by up to {pulls[biased].max():.1f} error bars"
        )
    elif least > 1:
        return (
            f"{count} skies are too few to judge {label}: a bias under {least:.1f} error bars "
            "would not show. Simulate more."
        )
    else:
        verdict = f"shows no bias, down to {least:.1f} error bars"
    ratio = np.sqrt(np.mean((study.sd / study.error)[k, is_full] ** 2))
    has_splits = any(e.splits and e.enabled for e in study.settings.experiments)
    return (
        f"On {count} skies, {label} {verdict}, and scatters {ratio:.2f} times as much as it quotes."
        + (f" {_OF_SPLITS}" if has_splits else "")
    )


def tuning_verdict(tuning: Tuning) -> str:
    """What tuning gained, and where the grid may have held it back."""
    saving = 100 * (1 - tuning.error_after / tuning.error_before)
    saving = saving[np.isfinite(saving)]
    if np.isnan(tuning.error_after).all():
        return "Every band that was tried is empty, at every opening and threshold."
    if not np.any(saving > 0):
        return "No band gains from another opening or threshold at this resolution."
    sentence = (
        f"Tuning lowers the error in {np.sum(saving > 0)} of {counted(saving.size, 'band')}, "
        f"by up to {saving.max():.2g}\u00a0%"
    )
    if edges := sum(map(bool, tuning.edges)):
        sentence += (
            f"; in {edges} the best lies on the edge of the grid, and a better may lie beyond"
        )
    return f"{sentence}."


def null_verdict(comparison: Comparison, a: str, b: str) -> str:
    """The p-values of two experiments' difference, or why they have none."""
    nulls = {pair: comparison.difference(a, b, pair) for pair in comparison.pairs}
    tested = [
        f"{pair} {null.p_value:.2g}" for pair, null in nulls.items() if np.isfinite(null.p_value)
    ]
    if tested:
        return f"{a} less {b}: the p-values are {', '.join(tested)}."
    reason = nulls[comparison.pairs[0]].notes[0] or "Neither has any stated noise."
    return f"{a} and {b} cannot be compared. {reason}"
