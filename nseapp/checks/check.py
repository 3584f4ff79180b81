"""A check as the user sees it, and the change of settings that would mend it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..settings import Experiment, Settings
from ..settings.masks import as_masks


@dataclass(frozen=True, kw_only=True)
class Remedy:
    """A new value for one key of an experiment, or of its polarisation."""

    experiment: str
    polarised: bool = False
    key: str
    value: Any  # A mask is added to those that are there.

    def applied(self, experiment: Experiment) -> Experiment:
        polarisation = experiment.polarisation
        if self.key != "mask":
            if self.polarised and polarisation:
                changed = replace(polarisation, **{self.key: self.value})
                return replace(experiment, polarisation=changed)
            return replace(experiment, **{self.key: self.value})
        if polarisation and polarisation.mask:
            polarisation = replace(
                polarisation, mask=self.value.joined(as_masks(polarisation.mask))
            )
        masks = self.value.joined(experiment.masks)
        return replace(experiment, mask=masks, polarisation=polarisation)


@dataclass(frozen=True, kw_only=True)
class Check:
    """One test of a map against its settings, or against another map.

    Attributes
    ----------
    name : str
        What was tested, such as "noise", "gain", "angle" or "source". docs/checks.md has them all.
    experiments : tuple of str
        The one experiment, or the two.
    fields : str
        "T" or "EB".
    passed : bool or None
        None if it could not be tested.
    p_value : float
        The chance of so large a departure, if the settings are right. "unit" has none.
    measured, error : float
        That departure and its standard error. docs/checks.md has the units.
    message : str
        The warning if it failed, or else why it could not be tested.

    Examples
    --------
    >>> twins = [{"name": "A", "nside": 32, "noise": 5}, {"name": "B", "nside": 32, "noise": 5}]
    >>> twins[1]["actual"] = {"gain": 1.03}
    >>> settings = nseapp.Settings(experiments=twins, bands=[(31, 60)])
    >>> (failed,) = (check for check in nseapp.estimate(settings).checks if check.passed is False)
    >>> failed.name, round(failed.mended(settings).experiments[1].gain, 2)
    ('gain', 1.03)
    """

    name: str
    experiments: tuple[str, ...]
    fields: str
    passed: bool | None
    p_value: float
    measured: float
    error: float
    message: str
    remedies: tuple[Remedy, ...] = ()

    def mended(self, settings: Settings) -> Settings:
        """The settings with the value that the message suggests, or as they are if it has none."""
        experiments = {experiment.name: experiment for experiment in settings.experiments}
        for remedy in self.remedies:
            if remedy.experiment in experiments:
                experiments[remedy.experiment] = remedy.applied(experiments[remedy.experiment])
        return settings.replace(experiments=list(experiments.values()))

    def __str__(self) -> str:
        state = {True: "passed", False: "failed", None: "not tested"}[self.passed]
        words = f"{' and '.join(self.experiments)}, {self.fields}, {self.name}: {state}"
        if self.passed is not None and math.isfinite(self.p_value):
            words += f" (p = {self.p_value:.2g})"
        return f"{words}. {self.message}".strip()


def tally(checks: Sequence[Check]) -> str:
    """How many there are of each kind, as a sentence."""
    states = [check.passed for check in checks]
    passed, failed, untested = map(states.count, (True, False, None))
    return (
        f"Of the maps' checks, {passed} passed, {failed} failed and {untested} could not be made."
    )
