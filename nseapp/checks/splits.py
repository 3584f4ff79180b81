"""The null tests of an experiment's splits, as outcomes."""

from ..engine.diagnostics.evidence import Size
from ..engine.diagnostics.split_nulls import SplitNull, cross_spectra, gains, shared_noises
from ..pipeline import stages
from ..settings import Channel
from ..support.cache import RESULTS, stage
from .outcome import Finding, Inquiry, Outcome

SKY_LEFT, SHARED = "splits' sky", "splits' noise"
# These set the maps against a stated noise. Splits state none.
OF_STATED_NOISE = "noise", "noise pattern", "depth", "evenness"


@stage(RESULTS)
def _nulls(channel: Channel, lmax: int) -> tuple[list[SplitNull], list[SplitNull]]:
    loaded = stages.loaded(channel)
    assert loaded.splits
    spectra = cross_spectra(loaded.splits, loaded.instrument.footprint, lmax)
    return gains(*spectra), shared_noises(*spectra)


def _finding(name: str, channel: Channel, null: SplitNull) -> Finding:
    files = [str(channel.splits[i].file) for i in null.splits]
    share = Size(abs(null.size.value), null.size.error)
    facts = {"file": files[0], "other": files[-1], "share": share, "sign": null.size.value}
    return Finding(name, facts)


def outcomes_of_splits(inquiry: Inquiry, e: int) -> list[Outcome]:
    """The worst split, and the worst two. Their p-values allow for the number that were tried."""
    channel = inquiry.channel(e)
    if not channel.splits:
        return []
    reasons = {SKY_LEFT: "noise hides sky", SHARED: "few splits"}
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
        finding = _finding(name, channel, worst)
        outcomes.append(
            Outcome(
                name=name,
                experiments=(e,),
                fields=inquiry.fields,
                size=worst.size,
                p_value=p_value,
                findings={(e,): finding} if p_value < inquiry.least_p else {},
            )
        )
    return outcomes
