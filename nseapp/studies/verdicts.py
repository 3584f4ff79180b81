"""What a study found, in one sentence."""

import numpy as np

from .statistics import MonteCarlo
from .tuning import Tuning

_SIGNIFICANT = 3.5  # Standard errors: chance passes this in one of forty bands 2 % of the time.


def monte_carlo_verdict(study: MonteCarlo, name: str = "aggregate") -> str:
    """Whether an estimate is biased, and whether its error bars are true."""
    from scipy import stats

    label = name + f" {study.pair}" * (study.settings.fields != "T")
    k, count = study.names.index(name), len(study.powers)
    full = np.isfinite(study.mean[k])
    if not full.any():
        return f"Every band of {label} is empty."
    offset = (study.mean - study.truth)[k, full]
    limit = stats.t.isf(stats.norm.sf(_SIGNIFICANT), count - 1) * study.sd[k, full] / np.sqrt(count)
    biased, pulls = np.abs(offset) > limit, np.abs(offset) / study.error[k, full]
    found = (
        f"is biased in {biased.sum()} of {full.sum()} bands, "
        f"by up to {pulls[biased].max():.1f} error bars"
        if biased.any()
        else f"shows no bias, down to {np.median(limit / study.error[k, full]):.1f} error bars"
    )
    ratio = np.sqrt(np.mean((study.sd / study.error)[k, full] ** 2))
    return (
        f"On {count} skies, {label} {found}, and scatters {ratio:.2f} times as much as it quotes."
    )


def tuning_verdict(tuning: Tuning) -> str:
    """What tuning gained, and where the grid may have held it back."""
    gain = 100 * (1 - tuning.error_after / tuning.error_before)
    gain = gain[np.isfinite(gain)]
    if not np.any(gain > 0):
        return "No band gains from another opening or threshold at this resolution."
    edges = sum(map(bool, tuning.edges))
    return (
        f"Tuning lowers the error in {np.sum(gain > 0)} of {gain.size} bands, "
        + f"by up to {gain.max():.2g}\u00a0%"
        + f"; in {edges} the best lies on the edge of the grid, and a better may lie beyond"
        * bool(edges)
        + "."
    )
