"""A check as the user sees it, and the change of settings that would correct it."""

import math
from dataclasses import dataclass
from typing import Any

from ..settings import Experiment, Settings
from ..settings.masks import as_masks


@dataclass(frozen=True, kw_only=True)
class Remedy:
    """A new value for one key of an experiment or of its polarisation, or else of the run."""

    experiment: str = ""
    polarised: bool = False
    key: str
    value: Any  # A mask is added to those that are there.
    # A simulated map follows its keys. This is the key of `actual` that keeps it as it is, and
    # the value that the map has now.
    actual: tuple[str, Any] | None = None

    def applied(self, settings: Settings) -> Settings:
        if not self.experiment:
            return settings.replace(**{self.key: self.value})
        experiments = settings.experiments
        changed = [self._changed(e) if e.name == self.experiment else e for e in experiments]
        return settings.replace(experiments=changed)

    def _changed(self, experiment: Experiment) -> Experiment:
        polarisation = experiment.polarisation
        if self.key == "mask":
            if polarisation and polarisation.mask:
                polarisation = polarisation.replace(
                    mask=self.value.joined(as_masks(polarisation.mask))
                )
            return experiment.replace(
                mask=self.value.joined(experiment.masks), polarisation=polarisation
            )
        changes = {self.key: self.value}
        if self.polarised and polarisation:
            changes = {"polarisation": polarisation.replace(**changes)}
        if self.actual:
            earlier = experiment.actual.given() if experiment.actual else {}
            changes["actual"] = dict([self.actual]) | earlier
        return experiment.replace(**changes)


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
    culprits : tuple of str
        The experiments that the warning names as the likely cause.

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
    culprits: tuple[str, ...] = ()
    remedies: tuple[Remedy, ...] = ()

    def mended(self, settings: Settings) -> Settings:
        """The settings with the value that the message suggests, or as they are if it has none."""
        for remedy in self.remedies:
            settings = remedy.applied(settings)
        return settings

    def __str__(self) -> str:
        state = {True: "passed", False: "failed", None: "not tested"}[self.passed]
        words = f"{' and '.join(self.experiments)}, {self.fields}, {self.name}: {state}"
        if self.passed is not None and math.isfinite(self.p_value):
            words += f" (p = {self.p_value:.2g})"
        return f"{words}. {self.message}".strip()
