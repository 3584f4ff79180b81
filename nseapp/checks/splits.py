"""The null tests of an experiment's splits, as outcomes."""

from ..cache import RESULTS, stage
from ..engine.diagnostics.split_nulls import SplitNull, cross_spectra, gains, shared_noises
from ..pipeline import stages
from ..settings import Channel
from .outcome import Diagnosis, Inquiry, Outcome

SKY_LEFT, SHARED = "splits' sky", "splits' noise"
# These set the maps against a stated noise. Splits state none.
OF_STATED_NOISE = "noise", "noise pattern", "depth", "evenness"
MEASURED = "The noise is measured from the splits."


@stage(RESULTS)
def _nulls(channel: Channel, lmax: int) -> tuple[list[SplitNull], list[SplitNull]]:
    loaded = stages.loaded(channel)
    assert loaded.splits
    spectra = cross_spectra(loaded.splits, loaded.instrument.footprint, lmax)
    return gains(*spectra), shared_noises(*spectra)


def _words(name: str, channel: Channel, null: SplitNull) -> str:
    files = [str(channel.splits[i].file) for i in null.splits]
    size = f"{100 * abs(null.size.value):.2g} ± {100 * null.size.error:.1g} %"
    if name == SKY_LEFT:
        way = "stronger" if null.size.value > 0 else "weaker"
        return (
            f"the sky in {files[0]} is {size} {way} than in the other splits, and what is left of "
            "it counts as noise. Calibrate the splits against each other, and check their beams."
        )
    return (
        f"differences of its splits are correlated by {size}, most with {' and '.join(files)}, so "
        "some share noise, and that stays in the spectrum. Give splits with no data in common."
    )


def outcomes_of_splits(inquiry: Inquiry, e: int) -> list[Outcome]:
    """The worst split, and the worst two. Their p-values allow for the number that were tried."""
    channel = inquiry.channel(e)
    if not channel.splits:
        return []
    reasons = {
        SKY_LEFT: "The sky is nowhere far enough above the splits' noise.",
        SHARED: "This takes four splits, and a few hundred modes.",
    }
    outcomes = []
    every = _nulls(channel.as_read, inquiry.scope.reach(inquiry.fields, e))
    for (name, reason), nulls in zip(reasons.items(), every, strict=True):
        if not nulls:
            outcomes.append(
                Outcome(name=name, experiments=(e,), fields=inquiry.fields, untested=reason)
            )
            continue
        worst = min(nulls, key=lambda null: null.p_value)
        p_value = min(worst.p_value * len(nulls), 1)
        diagnosis = Diagnosis(words=_words(name, channel, worst))
        outcomes.append(
            Outcome(
                name=name,
                experiments=(e,),
                fields=inquiry.fields,
                size=worst.size,
                p_value=p_value,
                diagnoses={(e,): diagnosis} if p_value < inquiry.least_p else {},
            )
        )
    return outcomes
